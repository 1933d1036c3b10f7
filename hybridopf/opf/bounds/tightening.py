"""Closing the gap by bound tightening and branching, on the few corridors and buses where it sits.

Inside a box on its P, Q and w, a corridor's w·l = P² + Q² has a linear upper envelope, which
limits what the relaxation can invent there. A bus's cut, too, is as tight as its box. Boxes shrink
by optimising each side over the points that are cheap enough to matter, and are split when that no
longer helps.
"""

import heapq
import itertools
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.opf.bounds.low_rank import Tilted
from hybridopf.opf.effort import Effort
from hybridopf.opf.gap import OPTIMAL_GAP, relative_gap
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.recovery import misstated_losses
from hybridopf.opf.points.repair import Candidate, examine, warm_repair
from hybridopf.solvers.program import Iterate
from hybridopf.solvers.second_core import beside
from hybridopf.stopwatch import timed

_CORRIDORS_A_ROUND = 4
_BUS_SIDES_A_ROUND = 12
# What a corridor's side is taken to gain, as a share of the gap: before any is tried, and at least.
_FIRST_GAIN, _LEAST_GAIN = 0.004, 0.001
_BUS_FATIGUE = 0.3
_MINOR_BLAME = 0.05  # of the worst corridor's; less is not worth five solves
_GOOD_SHRINK = 0.1  # of the gap; a box that gains less by shrinking is split
_EXHAUSTED = 0.01  # of a corridor's promise
_NARROWEST = 1e-4  # p.u.; a solver needs an interior
_NOISE = 1e-6  # p.u. of invented or burnt power
_IMPROVEMENT = 1e-5  # less than this can come from the audit's tolerance alone


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each variable, with the relaxation's bound and point inside it."""

    lower: Floats
    upper: Floats
    bound: float
    iterate: Iterate
    promise: Floats | float = 1.0  # for each corridor; it falls where shrinking has gained little
    # From the SDP
    tilted: Tilted | None = None
    worth: Floats | None = None  # what each variable's range costs the cuts at its bus, in $/h
    bus_promise: Floats | float = 1.0
    gain: float = _FIRST_GAIN  # of each side of the last corridors that were shrunk

    @property
    def ranges(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper


class BoxSolver(Protocol):
    @property
    def fatigue(self) -> float:
        """The factor on that promise. With 1, the worst corridor is split instead."""

    @property
    def are_sides_apart(self) -> bool:
        """Whether `least` gains nothing from the sides before it, so that cores can share them."""

    def solve(self, box: Box, cutoff: float) -> Box:
        """The box with the bound and point of its own ranges, where it had its parent's."""

    def least(self, box: Box, variable: int, sign: int, cutoff: float) -> float:
        """A lower bound on sign·variable over the box's points that cost at most the cutoff."""

    def slack_prices(self, best: Candidate) -> Floats:
        """What a unit of slack in each corridor's l is roughly worth to the relaxation."""


@dataclass(eq=False)
class _Clock:
    """A conic solve cannot be stopped, and a shrunk side counts only after a second solve."""

    effort: Effort
    longest: float = 0.0  # of the solves so far, in seconds
    for_a_box: float = 0.0

    def is_late(self) -> bool:
        return self.effort.seconds_left() <= max(2 * self.longest, self.for_a_box)


def close_gap(
    model: Model, solver: BoxSolver, root: Box, best: Candidate, effort: Effort, seconds: float = 0
) -> tuple[Candidate, float]:
    """The best valid point and lower bound when the gap is met or the effort is spent.

    The boxes hold every point that costs at most the cutoff. If the best point is one of those, a
    bound far above it shows an error, and is left for the caller to see. The root took `seconds`.
    """
    order, clock = itertools.count(), _Clock(effort, for_a_box=seconds)
    queue = [(root.bound, next(order), root)]
    for step in effort.rounds():
        box = queue[0][2]
        blame = _blame(model, solver, box, best)
        if effort.is_over(best.value, box.bound) or clock.is_late() or not blame.max(initial=0) > 0:
            break
        heapq.heappop(queue)
        with timed(f"now {relative_gap(best.value, box.bound):.4%}"):
            for child in _improve(model, solver, box, blame, best, clock):
                heapq.heappush(queue, (child.bound, next(order), child))
            if queue[0][0] < best.value and not effort.is_late():
                # The first point is mostly the best, so a repair is tried ever more rarely.
                best = better_point(model, queue[0][2].iterate, best, step.bit_count() <= 1)
    bound, cutoff = queue[0][0], effort.cutoff(best.value)
    return best, min(bound, cutoff) if cutoff < best.value else bound


def better_point(model: Model, relaxed: Iterate, best: Candidate, always_repair: bool) -> Candidate:
    """The best of the point so far, a relaxation's own, and the local optimum near that."""
    own_rows, size = relaxed.inequalities[: len(model.program.inequalities)], model.program.size
    near = replace(relaxed, x=relaxed.x[:size], bounds=relaxed.bounds[:size], inequalities=own_rows)
    own = examine(model, near, "relaxation", stationary=False)
    is_better = own.audit.valid and relative_gap(best.value, own.value) > _IMPROVEMENT
    repaired = warm_repair(model, near) if is_better or always_repair else None
    # Its own point can gain a little from the audit's tolerance, and has no true prices.
    if is_better and not (repaired and relative_gap(repaired.value, own.value) <= OPTIMAL_GAP):
        return own
    if repaired and relative_gap(best.value, repaired.value) > _IMPROVEMENT:
        return repaired
    return best


def _blame(model: Model, solver: BoxSolver, box: Box, best: Candidate) -> Floats:
    """What each corridor's slack, each converter's, then each link's burning is roughly worth."""
    cones, x = model.program.cones, box.iterate.x
    slack = np.where(cones.excess(x) > _NOISE, cones.slack(x), 0)
    burnt = limits.circulating_dc_flow(model.grid, x[model.variables.dc_flow])
    lost = np.where(burnt > _NOISE, burnt, 0) * model.grid.dc.loss_factor
    price = abs(best.iterate.equalities[model.rows.active_balance[model.grid.converters.dc_bus]])
    misstated = abs(misstated_losses(model, x))
    at_converters = price * misstated * (misstated > _NOISE)
    worth = np.r_[solver.slack_prices(best) * slack, at_converters]
    return np.r_[worth * box.promise, lost / 100]  # burning is mostly nearly free


def _improve(
    model: Model, solver: BoxSolver, box: Box, blame: Floats, best: Candidate, clock: _Clock
) -> list[Box]:
    """Boxes that together hold every point of this one that costs at most the cutoff."""
    cutoff = clock.effort.cutoff(best.value)
    if (at_buses := _improve_buses(model, solver, box, cutoff, clock)) is not None:
        return [at_buses]
    count, worst = len(blame) - len(model.grid.dc), int(blame.argmax())
    if worst >= count:
        return [solver.solve(half, cutoff) for half in _one_way(model, box, worst - count)]
    guilty = np.argsort(-blame[:count])[:_CORRIDORS_A_ROUND]
    guilty = guilty[blame[guilty] > _MINOR_BLAME * blame[worst]]
    sides = [side for k in guilty.tolist() for side in _sides(model, k)]
    shrunk = solver.solve(_shrink(solver, box, sides, cutoff, clock), cutoff)
    share = (shrunk.bound - box.bound) / (cutoff - box.bound)
    shrunk, has_gained = replace(shrunk, gain=share / len(sides)), share > _GOOD_SHRINK
    if not has_gained:
        is_tried = np.isin(np.arange(count), guilty)
        shrunk = replace(shrunk, promise=box.promise * np.where(is_tried, solver.fatigue, 1))
    has_moved_on = _blame(model, solver, shrunk, best).argmax() != worst
    is_exhausted = np.broadcast_to(shrunk.promise, count)[worst] < _EXHAUSTED
    if has_gained or clock.is_late() or (has_moved_on and not is_exhausted):
        return [shrunk]
    two_sided = [variable for variable, sign in _sides(model, worst)[:-1] if sign < 0]
    return [solver.solve(half, cutoff) for half in _halves(shrunk, np.array(two_sided, int))] or [
        shrunk
    ]


def _improve_buses(
    model: Model, solver: BoxSolver, box: Box, cutoff: float, clock: _Clock
) -> Box | None:
    """The box after a round on the worst buses, or None if corridors promise more for each side."""
    if box.worth is None:
        return None
    share = box.worth * box.bus_promise / (cutoff - box.bound)
    worst = np.argsort(-share)[:_BUS_SIDES_A_ROUND]
    if not len(worst := worst[share[worst] > max(box.gain, _LEAST_GAIN)]) > 1:
        return None
    # A secant errs by (x − x̲)·(x̄ − x), so the far end gains the most.
    is_high = 2 * box.iterate.x[worst] > box.lower[worst] + box.upper[worst]
    sides = list(zip(worst.tolist(), np.where(is_high, 1, -1).tolist(), strict=True))
    promise = box.bus_promise * np.where(np.isin(np.arange(len(share)), worst), _BUS_FATIGUE, 1)
    shrunk = solver.solve(_shrink(solver, box, sides, cutoff, clock), cutoff)
    return replace(shrunk, bus_promise=promise)


def _sides(model: Model, k: int) -> list[tuple[int, int]]:
    """For a corridor, or after them a converter: each variable and sign to bound."""
    cones, x = model.program.cones, model.variables
    if k < len(cones):
        return [(v[k], sign) for v in (cones.q, cones.p) for sign in (1, -1)] + [(cones.w[k], 1)]
    current, w = x.station_current[k - len(cones)], x.w[model.grid.converters.bus[k - len(cones)]]
    return [(current, 1), (current, -1), (w, -1)]


def _one_way(model: Model, box: Box, link: int) -> list[Box]:
    along, against = limits.dc_routes(model.grid)
    closed = [model.variables.dc_flow[along == route] for route in (along[link], against[link])]
    return [replace(box, upper=_changed(box.upper, flow, box.lower[flow])) for flow in closed]


def _halves(box: Box, sides: Ints) -> list[Box]:
    """Split across the side on which the envelope errs most, between its point and its middle."""
    x, lower, upper = box.iterate.x[sides], box.lower[sides], box.upper[sides]
    error = (x - lower) * (upper - x)
    if not len(sides) or not np.isfinite(error).all():
        return []
    k = [int(error.argmax())]
    cut = (x[k] + (lower[k] + upper[k]) / 2) / 2
    return [
        replace(box, upper=_changed(box.upper, sides[k], cut)),
        replace(box, lower=_changed(box.lower, sides[k], cut)),
    ]


def _changed(values: Floats, index: Ints, new: Floats) -> Floats:
    values = values.copy()
    values[index] = new
    return values


def _shrink(
    solver: BoxSolver, box: Box, sides: list[tuple[int, int]], cutoff: float, clock: _Clock
) -> Box:
    in_turn = partial(_shrink_in_turn, solver, box, cutoff=cutoff, clock=clock)
    if not solver.are_sides_apart:
        return in_turn(sides)
    with beside(lambda: in_turn(sides[1::2]).ranges) as other:
        own, (lower, upper) = in_turn(sides[::2]), other.result()
    return replace(own, lower=np.maximum(own.lower, lower), upper=np.minimum(own.upper, upper))


def _shrink_in_turn(
    solver: BoxSolver, box: Box, sides: list[tuple[int, int]], cutoff: float, clock: _Clock
) -> Box:
    lower, upper = box.lower.copy(), box.upper.copy()
    box = replace(box, lower=lower, upper=upper)
    for variable, sign in sides:
        if clock.is_late():
            break
        started = time.monotonic()
        reach = solver.least(box, variable, sign, cutoff) - _NARROWEST
        clock.longest = max(clock.longest, time.monotonic() - started)
        if sign > 0:
            lower[variable] = max(min(reach, upper[variable] - _NARROWEST), lower[variable])
        else:
            upper[variable] = min(max(-reach, lower[variable] + _NARROWEST), upper[variable])
    return box
