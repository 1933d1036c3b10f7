"""Why a problem has no least cost."""

from collections.abc import Sequence

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid.limits import dc_flows_along_and_against
from hybridopf.opf.model.build import Model
from hybridopf.solvers.conic import RAY_SHARE

_MOST_NAMED = 6


def unlimited_traders(model: Model, ray: Floats | None) -> tuple[str, ...]:
    """The units and links that move along a ray of the relaxation, if a real point can follow it.

    It cannot where the ray burns power in a converter, or in a link that runs both ways.
    """
    if ray is None:
        return ()
    grid, x, moves = model.grid, model.variables, abs(ray) > RAY_SHARE * abs(ray).max()
    burnt = np.minimum(*dc_flows_along_and_against(grid, grid.dc.p_min + moves[x.dc_flow]))
    if (burnt > 0.5).any() or moves[x.station_squared].any():
        return ()
    tables = ((grid.generators, moves[x.p] | moves[x.q]), (grid.dc, moves[x.dc_flow]))
    return tuple(grid.describe(table, k) for table, rows in tables for k in np.flatnonzero(rows))


def unbounded_remark(traders: Sequence[str], maximises_load: bool = False) -> str:
    """What every command says of an unbounded problem."""
    more = f" and {len(traders) - _MOST_NAMED:,} more" if len(traders) > _MOST_NAMED else ""
    cause = "the objective falls for ever, because these trade"
    if maximises_load:
        cause = "the load can grow for ever, because these supply it"
    names = ", ".join(traders[:_MOST_NAMED]) + more
    remedy = "Give them limits on their power."
    return f"The problem is unbounded: {cause} without limit: {names}. {remedy}"
