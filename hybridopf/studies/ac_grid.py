"""The AC grid in a study, whose bound decides whether a saving is certain."""

from collections.abc import Iterable
from dataclasses import replace

from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import solve


def solve_tightly(grid: Grid, method: Method, *, maximise_load: bool = False) -> Solution:
    """Solve, with the SDP on larger grids than get it unasked in a plain solve."""
    solution = solve(grid, method.for_baseline(), maximise_load=maximise_load)
    is_semidefinite = solution.loops and solution.bound_by not in (None, "cones")
    return replace(solution, relaxation="sdp") if is_semidefinite else solution


def notes_of_both(of_hybrid: Iterable[str], of_ac: Iterable[str]) -> tuple[str, ...]:
    """A note that only the AC grid gives says so."""
    own = tuple(of_hybrid)
    return (*own, *(f"On the AC grid: {note}" for note in of_ac if note not in own))
