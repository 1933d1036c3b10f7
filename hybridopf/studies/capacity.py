"""The largest factor on all loads that the hybrid grid and the AC grid can serve."""

from hybridopf.errors import InputError
from hybridopf.grid.conversion import original_ac_grid
from hybridopf.grid.model import Grid
from hybridopf.opf.method import Method
from hybridopf.opf.solution import Solution
from hybridopf.studies.ac_grid import solve_tightly


def notes_of(found: dict[str, Solution]) -> list[str]:
    return [note for solution in found.values() for note in solution.notes]


def capacity(hybrid: Grid, method: Method) -> dict[str, Solution]:
    """For each grid, a solution whose objective and bound are minus the factor."""
    if not hybrid.energised().buses.load.any():
        raise InputError("the case has no load to scale. Add some, for example with --load.")
    grids = {"hybrid": hybrid, "ac": original_ac_grid(hybrid)}
    return {name: solve_tightly(grid, method, maximise_load=True) for name, grid in grids.items()}
