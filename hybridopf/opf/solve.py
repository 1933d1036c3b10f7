"""Relax, measure, repair, audit: a valid point with a certified gap."""

import math
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.limits import has_ratings_as_currents
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import ac_chords
from hybridopf.opf import assumptions
from hybridopf.opf.bounds.narrowing import (
    Narrowed,
    Narrowing,
    narrow_with_loops,
    refute,
    tree_narrowing,
)
from hybridopf.opf.explain.prices import bound_slack, prices_at
from hybridopf.opf.explain.unbounded import unlimited_traders
from hybridopf.opf.method import DEFAULT_METHOD, Method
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
from hybridopf.opf.relaxation import Relaxation, relax
from hybridopf.opf.solution import Diagnosis, Solution, Status, relative_gap
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Iterate, Outcome
from hybridopf.solvers.second_core import beside
from hybridopf.stopwatch import timed

_WORTH_A_CORE = 300  # buses; below this the cones take no longer than a fork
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
    with beside(partial(method.run, model), len(model.grid.buses) >= _WORTH_A_CORE) as cones:

        def is_pointless() -> bool:
            return cones.is_ready() and cones.result().iterate is None

        with timed("local solve"):
            tried = Tried(None if is_pointless() else first_local_optimum(model, is_pointless))
        with timed("waiting for the cones"):
            relaxation = relax(model, method, cones.result())
    return conclude(relaxation, method, started, tried)


def with_diagnosis(solution: Solution, grid: Grid, method: Method) -> Solution:
    """Add to an infeasible solution what would help. That takes several more solves."""
    if solution.status is not Status.INFEASIBLE:
        return solution
    from hybridopf.opf.explain.diagnosis import diagnose, diagnose_loops

    with timed("diagnosis"):
        if solution.bound_by == "blocks":
            diagnosis = _with_what_has_a_point(diagnose_loops(solution.grid), grid)
        else:
            is_as_asked = solution.relaxation == method.relaxation
            diagnosis = diagnose(grid, method if is_as_asked else Method(solution.relaxation))
    solution = replace(solution, diagnosis=diagnosis)
    return solution.with_notes(*assumptions.diagnosis_notes(solution))


def _with_what_has_a_point(diagnosis: Diagnosis, grid: Grid) -> Diagnosis:
    quick, remedies = Method(free_rounds=0, sdp_buses=0), dict[str, str | float]()
    in_mva = grid.with_settings(flow_limit="mva")
    if has_ratings_as_currents(grid) and solve(in_mva, quick).status.is_valid:
        remedies["flow_limit"] = "mva"
    most = solve(grid, quick, maximise_load=True).objective
    share = -most if most is not None and -most < 1 else None
    return replace(diagnosis, remedies=remedies, servable_share=share)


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
    solution = _conclude(relaxation, method, started, tried)
    solution = replace(solution, had_time_limit=method.time_limit is not None)
    return solution.with_notes(*assumptions.assumption_notes(solution))


def _conclude(
    relaxation: Relaxation, method: Method, started: float, tried: Tried | None = None
) -> Solution:
    model, answer, own = relaxation.model, relaxation.answer, relaxation.candidate
    loops = len(ac_chords(model.grid, model.forest))
    by = "cones" if relaxation.form == "soc" else "sdp"
    blank = Solution(model.grid, Status.FAILED, relaxation.form, loops, notes=relaxation.notes)
    if answer.outcome is Outcome.INFEASIBLE:
        return replace(blank, status=Status.INFEASIBLE, bound_by=by)
    if traders := unlimited_traders(model, answer.ray):
        return replace(blank, unlimited=traders)
    if own is None:  # no bound, which is no reason to go without a point
        best = tried.found if tried else first_local_optimum(model, should_stop=lambda: False)
        return blank if best is None else _with_point(blank, model, Narrowed(best))

    rank = relaxation.measure_rank() if method.measures_rank else None
    solution = replace(blank, status=Status.BOUND_ONLY, exact=own.audit.valid, rank=rank)
    effort, bounds = method.effort(model.grid, started), [(by, answer.bound)]
    start, deadline = own.iterate, started + (method.time_limit or math.inf)
    if relaxation.form == "sdp" and not own.audit.valid:
        # The warm step needs the cones' multipliers, and V holds small flows in its last digits.
        start = solve_conic(model.program).iterate or start
    elif relaxation.form == "sdp" and not loops:
        own = _with_more_digits(model, own)
    with _narrowing(model, replace(answer, iterate=start), method) as narrow:
        best = own if own.audit.valid else None
        # The relaxation understates a station's loss, which may pass within the audit's tolerance.
        if best is None or len(model.grid.converters):
            best = _local_optimum(model, start, deadline, tried) or best
        if best is None and not model.is_tree and method.may_refute(model.grid):
            if (refutation := refute(model, effort)).outcome is Outcome.INFEASIBLE:
                return replace(blank, status=Status.INFEASIBLE, bound_by="blocks")
            bounds.append(("blocks", refutation.bound))
        if best is None:
            with timed("repair"):
                best = last_resort(model, start, deadline)
        if best is None:
            return solution.with_bounds(bounds)

        found = Narrowed(best, bounds)
        if relative_gap(best.value, found.bound) > effort.gap:
            with timed("closing the gap"):
                narrow(found, effort)
    return _with_point(solution, model, found)


def _narrowing(model: Model, relaxed: Answer, method: Method) -> AbstractContextManager[Narrowing]:
    if model.is_tree:
        return tree_narrowing(model, relaxed, is_wanted=method.is_asked or method.free_rounds > 0)
    may_use_sdp = method.may_use_sdp(model.grid)
    return nullcontext(partial(narrow_with_loops, model, may_use_sdp=may_use_sdp))


def _with_more_digits(model: Model, own: Candidate) -> Candidate:
    """The SDP's point has about five digits. On a tree, the cones find the same one with more."""
    if (iterate := solve_conic(model.program).iterate) is None:
        return own
    finer = examine(model, iterate, own.found_by, True)
    is_same = abs(finer.point.generation - own.point.generation).max(initial=0) < _SAME_POINT
    return finer if finer.audit.valid and is_same else own


def _local_optimum(
    model: Model, start: Iterate, deadline: float, tried: Tried | None
) -> Candidate | None:
    """The first try always finishes: the warm step on a tree, and a cold start with loops."""
    with timed("repair"):
        if tried is not None:
            first = tried.found
        elif not model.is_tree:
            first = first_local_optimum(model, should_stop=lambda: False)
        else:
            first = warm_repair(model, start)
        return repair(model, start, first, deadline)


def _with_point(solution: Solution, model: Model, found: Narrowed) -> Solution:
    grid, best = model.grid, found.best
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
    ).with_bounds(found.bounds)
    if not verdict.valid:
        return replace(solution, status=Status.BOUND_ONLY, objective=None)
    return solution
