"""Why a problem has no least cost."""

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.opf.model.build import Model
from hybridopf.solvers.conic import RAY_SHARE


def unlimited_traders(model: Model, ray: Floats) -> tuple[str, ...]:
    """The units and links that move along a ray of the relaxation."""
    grid, x, moves = model.grid, model.variables, abs(ray) > RAY_SHARE * abs(ray).max()
    tables = ((grid.generators, moves[x.p] | moves[x.q]), (grid.dc, moves[x.dc_flow]))
    return tuple(grid.describe(table, k) for table, rows in tables for k in np.flatnonzero(rows))
