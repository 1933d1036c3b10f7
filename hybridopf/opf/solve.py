"""Relax, measure, repair, audit: a valid point with a certified gap."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import ac_chords
from hybridopf.opf import assumptions
from hybridopf.opf.bounds import narrowing
from hybridopf.opf.bounds.work import Work
from hybridopf.opf.effort import DEFAULT_METHOD, Effort, Method, is_worth_a_core
from hybridopf.opf.gap import Status, relative_gap
from hybridopf.opf.measures.prices import bound_slack, prices_at
from hybridopf.opf.measures.unbounded import unlimited_traders
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.points.audit import audit
from hybridopf.opf.points.repair import (
    Candidate,
    examine,
    first_local_optimum,
    last_resort,
    repair,
    warm_repair,
)
from hybridopf.opf.relaxation import Relaxation, relax, solve_relaxed
from hybridopf.opf.solution import Solution
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Outcome
from hybridopf.solvers.second_core import beside
from hybridopf.stopwatch import timed

_SAME_POINT = 1e-4  # p.u.


@dataclass(frozen=True, eq=False)
class Tried:
    """What a first local solve has found."""

    found: Candidate | None


def solve(
    grid: Grid,
    method: Method = DEFAULT_METHOD,
    *,
    maximise_load: bool = False,
    started: float | None = None,
) -> Solution:
    """The optimal power flow of a grid, or the largest factor on its loads."""
    started = time.monotonic() if started is None else started
    method.check_fits(grid)
    return solve_model(prepare_model(grid, maximise_load=maximise_load), method, started)


def solve_model(
    model: Model, method: Method = DEFAULT_METHOD, started: float | None = None
) -> Solution:
    started = time.monotonic() if started is None else started
    if model.is_tree or method.relaxation == "sdp":
        return conclude(relax(model, method), method, started)

    # With loops, the point and the cones need nothing of each other.
    with beside(partial(solve_relaxed, model, method), is_worth_a_core(model)) as cones:

        def is_pointless() -> bool:
            return cones.is_ready() and cones.result().iterate is None

        with timed("local solve", lambda: (found.value if found else None, None)):
            found = None if is_pointless() else first_local_optimum(model, is_pointless)
        with timed("waiting for the cones"):
            answer = cones.result()
    return conclude(relax(model, method, answer), method, started, Tried(found))


def prepare_model(grid: Grid, *, maximise_load: bool = False) -> Model:
    with timed("building"):
        live = lower(grid).energised()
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


def conclude(
    relaxation: Relaxation,
    method: Method = DEFAULT_METHOD,
    started: float | None = None,
    tried: Tried | None = None,
) -> Solution:
    """Go from a solved relaxation to the best valid point that the method's effort finds."""
    started = time.monotonic() if started is None else started
    model, answer, own = relaxation.model, relaxation.answer, relaxation.candidate
    effort, by = Effort(method, model, started), "cones" if relaxation.form == "soc" else "sdp"
    loops, had_time_limit = len(ac_chords(model.grid, model.forest)), method.time_limit is not None
    blank = Solution(model.grid, Status.FAILED, relaxation.form, loops, notes=relaxation.notes)
    target = effort.gap if method.is_asked else None
    blank = replace(blank, had_time_limit=had_time_limit, target=target)
    if answer.outcome is Outcome.INFEASIBLE:
        return replace(blank, status=Status.INFEASIBLE, bound_by=by)
    if traders := unlimited_traders(model, answer.ray):
        return replace(blank, unlimited=traders)
    if own is None:  # no bound, which is no reason to go without a point
        best = tried.found if tried else first_local_optimum(model, should_stop=lambda: False)
        return blank if best is None else _with_point(blank, model, best, [])

    work = Work(effort, own.iterate, [], own if own.audit.valid else None)
    test = "cones" if relaxation.form == "soc" else "matrix"
    work.prove(by, answer.bound, Multipliers.in_answer(model.program, answer), test=test)
    if relaxation.form == "sdp":
        _with_more_digits(work)
    _run_stages(work, tried)
    if work.best is None and work.bound == np.inf:
        return replace(blank, status=Status.INFEASIBLE, bound_by="blocks")
    rank = relaxation.measure_rank() if effort.measures_rank else None
    solution = replace(blank, status=Status.BOUND_ONLY, exact=own.audit.valid, rank=rank)
    solution = replace(solution, evidence=work.evidence[1])
    if work.best is None:
        return solution.with_bounds(work.bounds)
    return _with_point(solution, model, work.best, work.bounds)


def _run_stages(work: Work, tried: Tried | None) -> None:
    """First for a point, until there is one. Then for the bound, until the gap or the time ends."""
    is_tree = work.model.is_tree
    with (narrowing.tree_stages if is_tree else narrowing.loop_stages)(work) as for_the_bound:
        # The relaxation understates a station's loss, which may pass within the audit's tolerance.
        if work.best is None or len(work.model.grid.converters):
            _local_solves(work, tried)
        for stage in (narrowing.refutation, _ipopt):
            if work.best is None and work.bound < np.inf:
                stage(work)
        if work.best is None or relative_gap(work.best.value, work.bound) <= work.effort.gap:
            return
        if not is_tree:
            narrowing.own_multipliers(work)
        for narrow in for_the_bound:
            if not work.is_over:
                narrow()


def _with_more_digits(work: Work) -> None:
    """V holds small flows in its last digits. The cones have more, and their multipliers."""
    model, own = work.model, work.best
    if (own and len(model.forest.chords)) or not (iterate := solve_conic(model.program).iterate):
        return
    if own is None:
        work.start = iterate
        return
    finer = examine(model, iterate, own.found_by, True)
    is_same = abs(finer.point.generation - own.point.generation).max(initial=0) < _SAME_POINT
    work.best = finer if finer.audit.valid and is_same else own


def _local_solves(work: Work, tried: Tried | None) -> None:
    """The first try always finishes: the warm step on a tree, and a cold start with loops."""
    with work.stage("repair"):
        if tried is not None:
            first = tried.found
        elif not work.model.is_tree:
            first = first_local_optimum(work.model, should_stop=lambda: False)
        else:
            first = warm_repair(work.model, work.start)
        work.best = repair(work.model, work.start, first, work.effort.point_deadline) or work.best


def _ipopt(work: Work) -> None:
    with work.stage("Ipopt"):
        work.best = last_resort(work.model, work.start, work.effort.point_deadline)


def _with_point(
    solution: Solution, model: Model, best: Candidate, bounds: list[tuple[str, float]]
) -> Solution:
    grid = model.grid
    verdict = best.audit if grid.settings.lower_bounds else audit(model.states, best.point)
    prices = prices_at(model, best)
    solution = replace(
        solution,
        point=best.point,
        iterate=best.iterate,
        audit=verdict,
        prices=prices,
        found_by=best.found_by,
        objective=best.value,
        bound_slack=bound_slack(model, best, prices),
        status=Status.FEASIBLE,
    ).with_bounds(bounds)
    if not verdict.valid:
        solution = replace(solution, status=Status.BOUND_ONLY, objective=None)
    return solution.with_notes(*assumptions.assumption_notes(solution))
