"""The AC grid in a study: a local optimum, under the tightest bound that is quick to get."""

import math
from dataclasses import replace

from hybridopf.errors import InputError
from hybridopf.grid.model import Grid
from hybridopf.opf.method import Method
from hybridopf.opf.solution import Solution, Status
from hybridopf.opf.solve import solve
from hybridopf.solvers.program import Outcome

SDP_BUSES = 120  # up to here the SDP takes a few seconds


def solve_tightly(grid: Grid, method: Method, *, maximise_load: bool = False) -> Solution:
    """Solve, and on a small grid with loops let the SDP narrow the gap or prove infeasibility."""
    solution = solve(grid, method, maximise_load=maximise_load)
    is_settled = solution.status in (Status.OPTIMAL, Status.INFEASIBLE)
    is_small = len(solution.grid.buses) <= SDP_BUSES
    if is_settled or not is_small or not solution.loops or method.relaxation == "sdp":
        return solution
    # A proof must not rest on the narrow angle limit that we assume.
    sdp, wide = Method("sdp"), replace(solution.grid, has_wide_angles=True)
    try:
        answer = sdp.run(sdp.build(wide, maximise_load=maximise_load))
    except InputError:  # too densely meshed
        return solution
    if answer.outcome is Outcome.INFEASIBLE:
        if solution.status.is_valid:
            return solution.with_bound(math.inf)  # which the point refutes, with a note
        return Solution(wide, Status.INFEASIBLE, "sdp", solution.loops)
    if solution.lower_bound is not None and answer.bound > solution.lower_bound:
        tighter = solution.with_bound(answer.bound)
        is_taken = tighter.lower_bound != solution.lower_bound
        return replace(tighter, relaxation="sdp") if is_taken else tighter
    return solution
