"""The largest factor on all loads that the hybrid grid and the AC grid can serve."""

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.conversion import original_ac_grid
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.measures.unbounded import unbounded_remark, unlimited_traders
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import prepare_model
from hybridopf.studies.ac_grid import notes_of_both, solve_tightly


def notes_of(found: dict[str, Solution]) -> list[str]:
    notes = list(notes_of_both(found["hybrid"].notes, found["ac"].notes))
    if unlimited := [solution.unlimited for solution in found.values() if solution.unlimited]:
        notes += [unbounded_remark(traders, maximises_load=True) for traders in unlimited]
    elif traders := _traders_at_least_cost(found["hybrid"].grid):
        notes.append(
            f"{unbounded_remark(traders)} The factors on the load hold, as they ignore costs."
        )
    return notes


def _traders_at_least_cost(live: Grid) -> tuple[str, ...]:
    """What makes the cost unbounded, which the search for the largest load does not notice."""
    units = live.generators
    if np.isfinite(units.p_max - units.p_min).all():
        return ()
    relaxation = relax(prepare_model(live))
    return unlimited_traders(relaxation.model, relaxation.answer.ray)


def capacity(hybrid: Grid, method: Method) -> dict[str, Solution]:
    """For each grid, a solution whose objective and bound are minus the factor."""
    if not hybrid.energised().buses.load.any():
        raise InputError("the case has no load to scale. Add some, for example with --load.")
    grids = {"hybrid": hybrid, "ac": original_ac_grid(hybrid)}
    return {name: solve_tightly(grid, method, maximise_load=True) for name, grid in grids.items()}
