"""Finding a valid point when the relaxation's own is not one."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.grid import limits
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.products import of_leads
from hybridopf.opf.points.audit import BOTH_WAYS, Audit, OperatingPoint, audit, power_tolerance
from hybridopf.opf.points.recovery import recover, recover_voltages, unpack
from hybridopf.solvers.ipopt import Angles, solve_ipopt
from hybridopf.solvers.program import Iterate, Program, with_fixed_variables
from hybridopf.solvers.warm_step import close_cones
from hybridopf.stopwatch import timed

_LocalSolver = Callable[[Model, Program, Iterate], tuple[Iterate, bool]]
_DIRECTION_ROUNDS = 6  # of closing links that run both ways
_AUDIT_MARGIN = 5  # a bus adds up the errors of its branches
# A repair moves flows a little, so limits further off than this are left out at first.
_NEAR_ROW, _NEAR_DISC = 0.6, 0.6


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
        point = recover(grid, model.forest, unpack(model, iterate.x))
        verdict = audit(grid, point, lower_bounds=grid.settings.lower_bounds)
    value = -point.load_scale if model.maximises_load else verdict.objective
    return Candidate(iterate, point, verdict, value, found_by, stationary)


def repair(model: Model, start: Iterate, deadline: float) -> Candidate | None:
    """A valid point near `start`: by the warm step on a tree, and otherwise by Ipopt."""
    found = None if len(model.forest.chords) else warm_repair(model, start)
    for each in (start, _flat(model, start)):
        if found is None and time.monotonic() < deadline:
            found = _descend(model, each, "ipopt", partial(_ipopt, deadline=deadline))
    return found


def _flat(model: Model, like: Iterate) -> Iterate:
    """1 p.u. and no flow. Under a negative price the relaxation's point can be far from any."""
    x = np.zeros_like(like.x)
    x[model.variables.w] = 1
    return replace(like, x=x.clip(model.program.lower, model.program.upper))


def warm_repair(model: Model, start: Iterate) -> Candidate | None:
    return _descend(model, start, "newton", _newton)


def _descend(model: Model, iterate: Iterate, name: str, solver: _LocalSolver) -> Candidate | None:
    program = model.program
    for round_ in range(_DIRECTION_ROUNDS):
        program = _fix_directions(model, program, iterate, all_in_use=round_ > 0)
        with timed("local solver"), np.errstate(all="ignore"):
            iterate, stationary = solver(model, program, iterate)
        found = examine(model, iterate, name, stationary)
        if found.audit.faults != (BOTH_WAYS,):
            break
    return found if found.audit.valid else None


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
    """The warm step without the limits that are far from binding, then with all if one broke."""
    tolerance = power_tolerance(model.grid) / _AUDIT_MARGIN
    rows = program.inequalities.at(start.x) > -_NEAR_ROW
    discs = abs(program.discs.at(start.x)) > _NEAR_DISC
    while True:
        reduced, free = program.with_rows(rows, discs).without_fixed_variables()
        warm = replace(start, inequalities=start.inequalities[rows], discs=start.discs[discs])
        warm = replace(warm, x=start.x[free], bounds=start.bounds[free])
        found, converged = close_cones(reduced, warm, tolerance)
        on_rows, on_discs = np.zeros(len(rows)), np.zeros(len(discs))
        on_rows[rows], on_discs[discs] = found.inequalities, found.discs
        found = replace(found, inequalities=on_rows, discs=on_discs)
        found = with_fixed_variables(program, free, found)
        excess, loading = program.inequalities.at(found.x), abs(program.discs.at(found.x))
        if not ((excess[~rows] > 0).any() or (loading[~discs] > 1).any()):
            return found, converged
        rows, discs = np.ones_like(rows), np.ones_like(discs)
        if program.cones.excess(found.x).max(initial=0) < tolerance:
            start = found


def _ipopt(model: Model, program: Program, start: Iterate, deadline: float) -> tuple[Iterate, bool]:
    x, cones = start.x.copy(), program.cones
    x[cones.l] -= cones.slack(x)
    angles = _angles(model, start) if len(model.forest.chords) else None
    return solve_ipopt(program, x, angles, deadline)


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
