"""Relax, measure, repair, audit: a valid point with a certified gap."""

import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.model import Grid
from hybridopf.opf import assumptions
from hybridopf.opf.bounds.tightening import Effort, close_gap
from hybridopf.opf.explain.prices import bound_slack, prices_at
from hybridopf.opf.explain.rank import Rank, measure_rank
from hybridopf.opf.explain.unbounded import unlimited_traders
from hybridopf.opf.method import Method
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.points.audit import audit
from hybridopf.opf.points.recovery import unpack
from hybridopf.opf.points.repair import Candidate, examine, repair
from hybridopf.opf.solution import OPTIMAL_GAP, Solution, Status, relative_gap
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Outcome
from hybridopf.stopwatch import timed

DEFAULT_METHOD = Method()
_DEFAULT_SECONDS = 60.0  # for work on the gap, when only the gap is given
_SMALL_GRID = 1000  # buses; a round of work on the gap takes about a second there
_FELL_BACK = (
    "The SDP gave no answer that can be trusted, so this result is that of the cone relaxation. "
    "Very small impedances are the usual cause."
)


@dataclass(frozen=True, eq=False)
class Relaxation:
    model: Model
    answer: Answer
    candidate: Candidate | None = None  # its own point, audited
    rank: Rank | None = None
    form: str = "soc"  # the relaxation that gave the answer
    notes: tuple[str, ...] = ()


def solve(grid: Grid, method: Method = DEFAULT_METHOD, *, maximise_load: bool = False) -> Solution:
    """The optimal power flow of a grid, or the largest factor on its loads."""
    started = time.monotonic()
    method.check_fits(grid)
    return conclude(
        relax(prepare_model(grid, maximise_load=maximise_load), method), method, started
    )


def with_diagnosis(solution: Solution, grid: Grid, method: Method) -> Solution:
    """Add to an infeasible solution what would help. That takes several more solves."""
    if solution.status is not Status.INFEASIBLE:
        return solution
    from hybridopf.opf.explain.diagnosis import diagnose

    with timed("diagnosis"):
        grid = replace(grid, has_wide_angles=solution.grid.has_wide_angles)
        if solution.relaxation != method.relaxation:
            method = Method(solution.relaxation)
        solution = replace(solution, diagnosis=diagnose(grid, method))
    return solution.with_notes(*assumptions.diagnosis_notes(solution))


def prepare_model(grid: Grid, *, maximise_load: bool = False) -> Model:
    with timed("building"):
        live = grid.energised()
        check_solvable(live)
        return build_model(live, maximise_load=maximise_load)


def check_solvable(live: Grid) -> None:
    if not len(live.buses):
        raise InputError("the case has no bus in service. Put at least one in service.")
    if len(shorted := np.flatnonzero(live.ac.z == 0)):
        raise InputError(
            f"{live.describe(live.ac, shorted[0])} has no impedance, so its flow does not follow "
            "from the voltages. Give it a small reactance such as 1e-5 p.u., or merge its buses."
        )


def relax(model: Model, method: Method = DEFAULT_METHOD) -> Relaxation:
    """Solve the relaxation, with wider angles if the limit that we assume is in its way."""
    relaxation = _relax(model, method)
    iterate, outcome = relaxation.answer.iterate, relaxation.answer.outcome
    binds = iterate is not None and assumptions.assumed_angle_binds(model, iterate.x)
    if (binds or outcome is Outcome.INFEASIBLE) and assumptions.can_widen(model.grid):
        return _relax(assumptions.widened(model), method)
    return relaxation


def _relax(model: Model, method: Method) -> Relaxation:
    if method.relaxation == "soc":
        return _measured(model, method.run(model), "soc")
    from hybridopf.opf.bounds.sdp import in_branch_flow, is_accurate

    paper = method.build(model.grid, maximise_load=model.maximises_load)
    answer = method.run(paper)
    if answer.outcome is not Outcome.INFEASIBLE and not is_accurate(paper, answer):
        # A rough SDP is still worth having where it proves more than the cones do.
        cones = solve_conic(model.program)
        if cones.outcome is not Outcome.SOLVED or not answer.bound > cones.bound:
            return replace(_measured(model, cones, "soc"), notes=(_FELL_BACK,))
    if answer.iterate is not None:
        answer = replace(answer, iterate=in_branch_flow(paper, answer.iterate))
    return _measured(model, answer, "sdp")


def _measured(model: Model, answer: Answer, form: str) -> Relaxation:
    if answer.iterate is None:
        return Relaxation(model, answer, form=form)
    with timed("measuring"):
        relaxed = unpack(model, answer.iterate.x)
        rank = measure_rank(model.grid, model.forest, relaxed, answer.matrix)
        own = examine(model, answer.iterate, "relaxation", True)
    return Relaxation(model, answer, own, rank, form)


def conclude(
    relaxation: Relaxation, method: Method = DEFAULT_METHOD, started: float | None = None
) -> Solution:
    """Go from a solved relaxation to the best valid point that the method's effort finds."""
    started = time.monotonic() if started is None else started
    solution = _conclude(relaxation, method, started)
    if assumptions.may_be_held_back(solution):
        wide = _conclude(_relax(assumptions.widened(relaxation.model), method), method, started)
        solution = wide if wide.point is not None else solution
    return solution.with_notes(*assumptions.assumption_notes(solution))


def _conclude(relaxation: Relaxation, method: Method, started: float) -> Solution:
    model, answer, grid = relaxation.model, relaxation.answer, relaxation.model.grid
    loops = len(model.forest.chords)
    blank = Solution(grid, Status.FAILED, relaxation.form, loops, notes=relaxation.notes)
    if answer.outcome is Outcome.INFEASIBLE:
        return replace(blank, status=Status.INFEASIBLE)
    if answer.ray is not None:
        return replace(blank, unlimited=unlimited_traders(model, answer.ray))
    if relaxation.candidate is None:
        return blank

    best, tightened = _best_point(relaxation, method, started)
    exact = relaxation.candidate.audit.valid
    solution = replace(blank, status=Status.BOUND_ONLY, exact=exact, rank=relaxation.rank)
    if best is None:
        return solution.with_bound(answer.bound)
    verdict = best.audit if grid.settings.lower_bounds else audit(grid, best.point)
    prices = prices_at(model, best)
    solution = replace(
        solution,
        point=best.point,
        audit=verdict,
        prices=prices,
        found_by=best.found_by,
        objective=best.value,
        bound_slack=bound_slack(model, best, prices),
    )
    solution = solution.with_bound(answer.bound).with_bound(tightened)
    return (
        solution if verdict.valid else replace(solution, status=Status.BOUND_ONLY, objective=None)
    )


def _best_point(
    relaxation: Relaxation, method: Method, started: float
) -> tuple[Candidate | None, float]:
    model, own, bound = relaxation.model, relaxation.candidate, relaxation.answer.bound
    assert own is not None
    deadline = started + (method.time_limit or math.inf)
    is_tree = not len(model.forest.chords)
    start = own.iterate
    if is_tree and relaxation.form == "sdp" and not own.audit.valid:
        # The warm step needs the cones' multipliers, which the SDP does not have.
        start = solve_conic(model.program).iterate or start
    with timed("repair"):
        best = own if own.audit.valid else repair(model, start, deadline)
        if best is None and not is_tree and relaxation.form == "sdp":
            # V holds the flow on a tiny impedance in its last digits, which makes a poor start.
            best = repair(model, solve_conic(model.program).iterate or start, deadline)
    target = OPTIMAL_GAP if method.gap is None else method.gap
    if best is None or not is_tree or relative_gap(best.value, bound) <= target:
        return best, bound
    rounds: Iterable[int] = itertools.count()
    if method.gap is None and method.time_limit is None:
        rounds = range(method.free_rounds if len(model.grid.buses) <= _SMALL_GRID else 0)
    elif method.time_limit is None:
        deadline = started + _DEFAULT_SECONDS
    with timed("closing the gap"):
        return close_gap(model, best, start, bound, Effort(target, deadline, rounds))
