"""Finding a valid point when the relaxation's own is not one."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hybridopf.grid import limits
from hybridopf.opf.model.branch_flow import of_leads
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.parts.links import BOTH_WAYS
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.model.station_lifting import SMOOTHING
from hybridopf.opf.points import polar
from hybridopf.opf.points.audit import Audit, audit
from hybridopf.opf.points.recovery import recover, recover_voltages, unpack
from hybridopf.solvers.local.ipopt import Angles, Moduli, solve_ipopt
from hybridopf.solvers.program import Iterate, Program
from hybridopf.solvers.warm_step import close_cones, solve_near_limits
from hybridopf.stopwatch import timed

_LocalSolver = Callable[[Model, Program, Any], tuple[Iterate, bool]]  # from an iterate, or cold
_DIRECTION_ROUNDS = 6  # of closing links that run both ways
_FOLLOWING_STEPS = 30  # a start that needs more was not near
_SAME_COST = 1e-4  # the gap that counts as optimal
_AUDIT_MARGIN = 5  # a bus adds up the errors of its branches


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point of the problem as posed, which has no lower bounds if the settings say so."""

    iterate: Iterate
    point: OperatingPoint
    audit: Audit
    value: float  # what the model minimises: the objective, or minus the load factor
    found_by: str
    stationary: bool  # so the multipliers are prices of the real problem


def examine(model: Model, iterate: Iterate, found_by: str, stationary: bool) -> Candidate:
    grid = model.grid
    with np.errstate(all="ignore"):  # a wild point fails the audit, which is all that matters
        point = recover(model, iterate.x)
        verdict = audit(model.states, point, lower_bounds=grid.settings.lower_bounds)
    value = -1 - float(point.load_growth[0]) if model.maximises_load else verdict.objective
    return Candidate(iterate, point, verdict, value, found_by, stationary)


class Follower:
    """Local optima of one model under other loads and maxima, each from a solution nearby."""

    def __init__(self, model: Model) -> None:
        self._solver = polar.PolarSolver(model, model.program)

    def solve(self, model: Model, near: Iterate) -> Candidate | None:
        """None if that is not enough, and the full solve has to do it."""
        if len(near.x) != model.program.size or not self._solver.retarget(model):
            return None
        with timed("local solver"):
            ended = self._solver.solve(near, polar.NEIGHBOUR_MU, lambda: False, _FOLLOWING_STEPS)
        found = examine(model, ended.iterate, "newton", ended.converged)
        return found if found.stationary and found.audit.valid else None


def first_local_optimum(model: Model, should_stop: Callable[[], bool]) -> Candidate | None:
    """From a cold start, which needs nothing of the relaxation."""
    return _descend(model, None, "newton", partial(_polar, should_stop=should_stop))


def warm_repair(model: Model, start: Iterate) -> Candidate | None:
    """The local optimum near a relaxation's point."""
    if not (model.is_tree and model.program.has_unit_discs):
        return _descend(model, start, "newton", partial(_polar, mu=polar.RELAXED_MU))
    return _descend(model, start, "newton", _newton)


def repair(
    model: Model, start: Iterate, first: Candidate | None, deadline: float
) -> Candidate | None:
    """A valid point by other starts of the polar method, unless the first try is a good one."""

    def is_late() -> bool:
        return time.monotonic() > deadline

    if not model.is_tree:
        starts = [(None, polar.CAUTIOUS_MU), (start, polar.RELAXED_MU)]
    else:
        starts = [(None, polar.COLD_MU)] if first is None else []
    best = first
    for near, mu in starts:
        if (best is not None and best.stationary) or is_late():
            break
        found = _descend(model, near, "newton", partial(_polar, mu=mu, should_stop=is_late))
        best = _better(best, found)
    return best


def last_resort(model: Model, start: Iterate, deadline: float) -> Candidate | None:
    """Ipopt, which has a line search and a restoration phase, and is ten times as slow."""
    if time.monotonic() > deadline:
        return None
    return _descend(model, start, "ipopt", partial(_ipopt, deadline=deadline))


def _better(old: Candidate | None, new: Candidate | None) -> Candidate | None:
    """A point that stopped short can be a hair cheaper, but only a stationary one has prices."""
    if old is None or new is None:
        return old or new
    is_as_good = new.stationary and new.value <= old.value + _SAME_COST * abs(old.value)
    return new if is_as_good or new.value < old.value else old


def _descend(
    model: Model, iterate: Iterate | None, name: str, solver: _LocalSolver
) -> Candidate | None:
    program = model.program
    for round_ in range(_DIRECTION_ROUNDS):
        if iterate is not None:
            program = _fix_directions(model, program, iterate, all_in_use=round_ > 0)
        with timed("local solver"), np.errstate(all="ignore"):
            iterate, stationary = solver(model, program, iterate)
        found = examine(model, iterate, name, stationary)
        if found.audit.faults != (BOTH_WAYS,):
            break
    return found if found.audit.valid else None


def _polar(
    model: Model,
    program: Program,
    near: Iterate | None,
    mu: float = polar.COLD_MU,
    should_stop: Callable[[], bool] = lambda: False,
) -> tuple[Iterate, bool]:
    found = polar.solve_polar(model, program, near, mu, should_stop)
    return found.iterate, found.converged


def _fix_directions(model: Model, program: Program, iterate: Iterate, all_in_use: bool) -> Program:
    """Close the lesser direction of each link that burns power by running both ways.

    The burning tends to move to a neighbour, so later rounds fix every link that is in use.
    """
    flow = model.variables.dc_flow
    along, against = limits.dc_flows_along_and_against(model.grid, iterate.x[flow])
    route, opposite = limits.dc_routes(model.grid)
    lesser = (along < against) | ((along == against) & (route >= opposite))
    closed = flow[lesser & ((against if all_in_use else along) > power_tolerance(model.grid) / 2)]
    upper = program.upper.copy()
    upper[closed] = program.lower[closed]
    return replace(program, upper=upper)


def _newton(model: Model, program: Program, start: Iterate) -> tuple[Iterate, bool]:
    tolerance = power_tolerance(model.grid) / _AUDIT_MARGIN
    return solve_near_limits(program, start, partial(close_cones, tolerance=tolerance))


def _ipopt(model: Model, program: Program, start: Iterate, deadline: float) -> tuple[Iterate, bool]:
    x, cones = start.x.copy(), program.cones
    x[cones.l] -= cones.slack(x)
    angles = _angles(model, start) if len(model.forest.chords) else None
    own, w = model.variables, model.variables.w[model.grid.converters.bus]
    of_stations = own.station_p, own.station_q, own.station_squared, own.station_current
    moduli = Moduli(w, *of_stations, SMOOTHING)
    return solve_ipopt(model.without_station_cones(program), x, angles, moduli, deadline)


def _angles(model: Model, start: Iterate) -> Angles:
    ac, forest = model.grid.ac, model.forest
    lead, idle = forest.corridors.lead, ac.idle_angle
    across = of_leads(model.flows.across * np.exp(-1j * idle), forest.corridors)
    voltage = recover_voltages(model.grid, forest, unpack(model, start.x))
    theta = forest.sum_from_root(np.angle(voltage / voltage[forest.parent]))
    # Shifts that add up to a full turn around a loop still close it.
    turns = np.round((theta[ac.to_bus] - theta[ac.from_bus] - idle) / (2 * np.pi))
    idle = (idle + 2 * np.pi * turns)[lead]
    return Angles(across, idle, ac.from_bus[lead], ac.to_bus[lead], forest.roots, theta)
