"""Relax, measure, repair, audit: a valid point with a certified gap."""

import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.audit import audit
from hybridopf.opf.conic import solve_conic
from hybridopf.opf.method import Method
from hybridopf.opf.model import Model, build_model
from hybridopf.opf.program import Answer, Outcome
from hybridopf.opf.rank import Rank, measure_rank
from hybridopf.opf.recovery import unpack
from hybridopf.opf.repair import Candidate, examine, repair
from hybridopf.opf.solution import OPTIMAL_GAP, Prices, Solution, Status, relative_gap
from hybridopf.opf.stopwatch import timed
from hybridopf.opf.tightening import Effort, close_gap

DEFAULT_METHOD = Method()
_DEFAULT_SECONDS = 60.0  # for work on the gap, when only the gap is given
_SMALL_GRID = 1000  # buses; a round of work on the gap takes about a second there


@dataclass(frozen=True, eq=False)
class Relaxation:
    model: Model
    answer: Answer
    candidate: Candidate | None = None  # its own point, audited
    rank: Rank | None = None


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
    from hybridopf.opf.diagnosis import diagnose

    with timed("diagnosis"):
        return replace(solution, diagnosis=diagnose(grid, method))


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
    if method.relaxation == "soc":
        answer = method.run(model)
    else:
        from hybridopf.opf.sdp import in_branch_flow

        paper = method.build(model.grid, maximise_load=model.maximises_load)
        if (answer := method.run(paper)).iterate is not None:
            answer = replace(answer, iterate=in_branch_flow(paper, answer.iterate))
    if answer.iterate is None:
        return Relaxation(model, answer)
    with timed("measuring"):
        relaxed = unpack(model, answer.iterate.x)
        rank = measure_rank(model.grid, model.forest, relaxed, answer.matrix)
        return Relaxation(model, answer, examine(model, answer.iterate, "relaxation", True), rank)


def conclude(
    relaxation: Relaxation, method: Method = DEFAULT_METHOD, started: float | None = None
) -> Solution:
    """Go from a solved relaxation to the best valid point that the method's effort finds."""
    model, answer, grid = relaxation.model, relaxation.answer, relaxation.model.grid
    blank = Solution(grid, Status.FAILED, method.relaxation, len(model.forest.chords))
    if relaxation.candidate is None:
        proven = answer.outcome is Outcome.INFEASIBLE
        return replace(blank, status=Status.INFEASIBLE) if proven else blank

    best, bound = _best_point(model, relaxation.candidate, answer.bound, method, started)
    exact = relaxation.candidate.audit.valid
    solution = replace(
        blank, status=Status.BOUND_ONLY, lower_bound=bound, exact=exact, rank=relaxation.rank
    )
    if best is None:
        return solution
    verdict = best.audit if grid.settings.lower_bounds else audit(grid, best.point)
    solution = replace(
        solution,
        point=best.point,
        audit=verdict,
        prices=_prices(model, best),
        found_by=best.found_by,
    )
    return replace(solution, objective=best.value).with_bound(bound) if verdict.valid else solution


def _best_point(
    model: Model, own: Candidate, bound: float, method: Method, started: float | None
) -> tuple[Candidate | None, float]:
    started = time.monotonic() if started is None else started
    deadline = started + (method.time_limit or math.inf)
    is_tree = not len(model.forest.chords)
    start = own.iterate
    if is_tree and method.relaxation == "sdp" and not own.audit.valid:
        # The warm step needs the cones' multipliers, which the SDP does not have.
        start = solve_conic(model.program).iterate or start
    with timed("repair"):
        best = own if own.audit.valid else repair(model, start, deadline)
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


def _prices(model: Model, found: Candidate) -> Prices:
    iterate, unit = found.iterate, model.program.unit
    active, reactive = (iterate.equalities[rows] * unit for rows in model.balance_rows)
    shadow = {limit: np.zeros(len(found.audit.margins[limit].value)) for limit in Limit}
    for family in model.families:
        worth = family.multipliers(iterate) * family.rate.at(iterate.x) * unit
        shadow[family.limit][family.members] += worth
    return Prices(active + 1j * reactive, shadow, approximate=not found.stationary)
