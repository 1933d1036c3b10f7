"""Closing the gap on a tree: bounds and branching on the few corridors that invent power.

Inside a box on its P, Q and w, a corridor's w·l = P² + Q² has a linear upper envelope, which
limits what the relaxation can invent there. Boxes shrink by optimising each side over the points
that could beat the best one, and are split when that no longer helps.
"""

import heapq
import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.repair import Candidate, examine, warm_repair
from hybridopf.opf.solution import relative_gap
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Cones, Iterate, Outcome, Program

_CORRIDORS_A_ROUND = 4
_IMPROVEMENT = 1e-5  # less than this can come from the audit's tolerance alone


@dataclass(frozen=True)
class Effort:
    gap: float
    deadline: float
    rounds: Iterable[int]


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Floats
    upper: Floats
    bound: float
    iterate: Iterate


def close_gap(
    model: Model, best: Candidate, start: Iterate, bound: float, effort: Effort
) -> tuple[Candidate, float]:
    """The best valid point and lower bound when the gap is met or the effort is spent.

    The bound holds for the points that are no worse than the best. That one lies in some node, so
    a bound far above it shows an error, and is left for the caller to see.
    """
    order = itertools.count()
    queue = [(bound, next(order), _Node(model.program.lower, model.program.upper, bound, start))]
    for step in effort.rounds:
        if relative_gap(best.value, queue[0][0]) <= effort.gap:
            break
        node = queue[0][2]
        blame = _blame(model, node, best)
        if time.monotonic() > effort.deadline or not blame.max(initial=0) > 0:
            break
        heapq.heappop(queue)
        children = _improve(model, node, blame, best, effort.deadline)
        for child in children:
            heapq.heappush(queue, (child.bound, next(order), child))
        if queue[0][0] < best.value:
            # The first point is mostly the best, so a repair is tried ever more rarely.
            best = _better_point(model, queue[0][2], best, always_repair=step.bit_count() <= 1)
    return best, queue[0][0]


def _better_point(model: Model, node: _Node, best: Candidate, always_repair: bool) -> Candidate:
    """The best of the point so far, the node's own, and the local optimum near that."""
    rows = len(model.program.inequalities)  # without the envelopes
    near = replace(node.iterate, inequalities=node.iterate.inequalities[:rows])
    own = examine(model, near, "relaxation", stationary=False)
    is_better = own.audit.valid and relative_gap(best.value, own.value) > _IMPROVEMENT
    if is_better:
        best = own
    repaired = warm_repair(model, near) if is_better or always_repair else None
    # At the same cost, a stationary point is the better one, since it has true prices.
    if repaired and relative_gap(repaired.value, best.value) <= _IMPROVEMENT * is_better:
        return repaired
    return best


def _blame(model: Model, node: _Node, best: Candidate) -> Floats:
    """What each corridor's invented power, then each link's burning, is roughly worth."""
    cones, x = model.program.cones, node.iterate.x
    price = np.maximum(-best.iterate.cones, 0) + 1e-4 * cones.scale
    slack = np.where(cones.excess(x) > 1e-6, cones.slack(x), 0)
    burnt = limits.circulating_dc_flow(model.grid, x[model.variables.dc_flow])
    return np.r_[price * slack, np.where(burnt > 1e-6, burnt, 0) * model.grid.dc.loss_factor * 1e-2]


def _improve(
    model: Model, node: _Node, blame: Floats, best: Candidate, deadline: float
) -> list[_Node]:
    """Nodes that together hold every point of this one that could beat the best."""
    cones, worst = model.program.cones, int(blame.argmax())
    if worst >= len(cones):
        along, against = limits.dc_routes(model.grid)
        routes = (along[worst - len(cones)], against[worst - len(cones)])
        closed = [model.variables.dc_flow[along == route] for route in routes]
        boxes = [(node.lower, _changed(node.upper, flow, node.lower[flow])) for flow in closed]
        return _solved(model, node, boxes)

    guilty = np.argsort(-blame[: len(cones)])[:_CORRIDORS_A_ROUND]
    guilty = guilty[blame[guilty] > 0.05 * blame[worst]]
    shrunk = _solved(model, node, [_shrink(model, node, guilty, best, deadline)])
    if shrunk[0].bound - node.bound > 0.1 * (best.value - node.bound):
        return shrunk
    node = shrunk[0]
    sides = np.array([cones.p[worst], cones.q[worst]])
    x = node.iterate.x[sides]
    room = (x - node.lower[sides]) * (node.upper[sides] - x)  # the envelope's error
    if _blame(model, node, best).argmax() != worst or not np.isfinite(room).all():
        return shrunk
    side = sides[[room.argmax()]]
    middle = (node.iterate.x[side] + (node.lower[side] + node.upper[side]) / 2) / 2
    halves = [
        (node.lower, _changed(node.upper, side, middle)),
        (_changed(node.lower, side, middle), node.upper),
    ]
    return _solved(model, node, halves)


def _changed(values: Floats, index: Ints, new: Floats) -> Floats:
    values = values.copy()
    values[index] = new
    return values


def _solved(model: Model, parent: _Node, boxes: list[tuple[Floats, Floats]]) -> list[_Node]:
    nodes = []
    for lower, upper in boxes:
        answer = solve_conic(_boxed(model.program, lower, upper), tolerance=1e-8)
        bound = np.inf if answer.outcome is Outcome.INFEASIBLE else max(answer.bound, parent.bound)
        nodes.append(_Node(lower, upper, bound, answer.iterate or parent.iterate))
    return nodes


def _shrink(
    model: Model, node: _Node, corridors: Ints, best: Candidate, deadline: float
) -> tuple[Floats, Floats]:
    cones, lower, upper = model.program.cones, node.lower.copy(), node.upper.copy()
    for k in corridors:
        sides = [(v[k], sign) for v in (cones.q, cones.p) for sign in (1, -1)] + [(cones.w[k], 1)]
        for variable, sign in sides:
            if time.monotonic() > deadline:
                break
            program = _no_worse_than(_boxed(model.program, lower, upper), best.value)
            direction = np.zeros(program.size)
            direction[variable] = sign
            reach = solve_conic(program.minimising(direction), tolerance=1e-5).bound - 1e-4
            if sign > 0:
                lower[variable] = np.clip(reach, lower[variable], upper[variable] - 1e-4)
            else:
                upper[variable] = np.clip(-reach, lower[variable] + 1e-4, upper[variable])
    return lower, upper


def _boxed(program: Program, lower: Floats, upper: Floats) -> Program:
    """The program inside a box, with the envelope of each corridor that the box encloses."""
    cones = program.cones
    chosen = np.isfinite(upper - lower)[[cones.p, cones.q]].all(axis=0) & (lower[cones.w] > 0)
    w, p, q, l = (v[chosen] for v in (cones.w, cones.p, cones.q, cones.l))
    # P² ≤ (P̲ + P̄)·P − P̲·P̄, and the same for Q
    squares = sum((lower[v] + upper[v]) * Affine.of(v) - lower[v] * upper[v] for v in (p, q))
    least = sum(np.clip(0, lower[v], upper[v]) ** 2 for v in (p, q)) / upper[w]
    most = sum(np.maximum(lower[v] ** 2, upper[v] ** 2) for v in (p, q)) / lower[w]
    # w·l ≥ w̲·l + l̲·w − w̲·l̲, and the same with both upper bounds
    cuts = [
        (at_w * Affine.of(l) + at_l * Affine.of(w) - at_w * at_l - squares) * (1 / (1 + most))
        for at_w, at_l in ((lower[w], least), (upper[w], most))
    ]
    inequalities = Affine.stack([program.inequalities, *cuts])
    return replace(program, lower=lower, upper=upper, inequalities=inequalities)


def _no_worse_than(program: Program, value: float) -> Program:
    """Add objective ≤ value. Each x² in it becomes a cone x² + 0² ≤ 1·t."""
    curved = np.flatnonzero(program.quadratic)
    count, cones = len(curved), program.cones
    lower = np.r_[np.ones(count), np.full(2 * count, -np.inf)]
    wider, new = program.extended(lower, np.r_[np.ones(count), np.full(2 * count, np.inf)])
    one, zero, square = new.reshape(3, count)
    priced = np.flatnonzero(program.linear)
    terms = Affine.stack(
        [program.linear[priced] * Affine.of(priced), program.quadratic[curved] * Affine.of(square)]
    )
    ceiling = (value + 1e-7 * abs(value)) / program.unit - program.constant
    excess = terms.sum_into(np.zeros(len(terms), int), 1) - ceiling
    return replace(
        wider,
        inequalities=Affine.stack([program.inequalities, excess]),
        cones=Cones(
            *(np.r_[cones.w, one], np.r_[cones.p, curved], np.r_[cones.q, zero]),
            *(np.r_[cones.l, square], np.r_[cones.scale, np.full(count, 0.04)]),
        ),
    )
