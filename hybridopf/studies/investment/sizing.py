"""The best size of each link: one size for all scenarios, which bounds its P and Q and costs."""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.conversion import REACTIVE_LIMITS
from hybridopf.grid.demand import Scenario, state_under
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links, resize
from hybridopf.opf.method import Method
from hybridopf.opf.model.build import Model, Variables, build_model
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.copies import Copies
from hybridopf.opf.points.repair import Candidate, first_local_optimum
from hybridopf.opf.solution import OPTIMAL_GAP, Solution, relative_gap
from hybridopf.opf.solve import check_solvable, solve_model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Outcome
from hybridopf.studies.investment.money import Terms

LEAST_MW = 0.01  # a smaller size is none
_NOISE_MW = 1e-4  # what a solver leaves of a size that is 0
_DIGITS = 3  # sizes are rounded up to these, which leaves a link that is needed a little room
_BRANCHING_WORK = 60_000  # solves × buses, unasked


@dataclass(frozen=True, eq=False)
class Sizes:
    """The coupling. A corridor's fixed cost counts in proportion to its size, until it is built."""

    copies: Copies
    links: Links
    sized: Ints  # the DC branches of the copies that belong to a link
    corridor: Ints  # for each of those
    share: Floats  # its limits for a size of 1: on P, then on Q at each end
    terms: Terms
    is_built: Bools
    is_closed: Bools

    def add(self, b: Builder, x: Variables) -> Ints:
        grid, most = self.copies.grid, self.links.most
        size = b.variables(len(most), 0, np.where(self.is_closed, 0, most))
        for_mw = self.terms.hourly(self.terms.investment(grid.base_mva, 0))
        fixed = self.terms.hourly(self.terms.cost_per_corridor)
        spread = fixed * ~self.is_built / np.maximum(most, 1e-12)
        b.minimise((for_mw + spread) * Affine.of(size) + fixed * self.is_built)

        own, buses = Affine.of(size[self.corridor]), len(grid.buses)
        b.nonpositive(Affine.of(x.dc_flow[self.sized]) - self.share[0] * own)
        # A bus's converters add their ranges up, and a converted line's is symmetric.
        ends, reach = self._terminals(), self.share[1:].ravel()
        gained = (reach * Affine.stack([own, own])).sum_into(ends, buses)
        others = grid.dc.take(~np.isin(np.arange(len(grid.dc)), self.sized))
        low, high = limits.converter_range(replace(grid, dc=others))
        q, is_terminal = Affine.of(x.converter_q), np.bincount(ends, reach, buses) > 0
        b.nonpositive((q - high - gained)[is_terminal & np.isfinite(high)])
        b.nonpositive((low - gained - q)[is_terminal & np.isfinite(low)])
        return size

    def model(self) -> Model:
        return build_model(self.copies.grid, coupling=self)

    def in_mw(self, model: Model, x: Floats) -> Floats:
        base, most, size = self.copies.grid.base_mva, self.links.most, x[model.shared]
        # Where converters are free, nothing holds the size of an unrated link down to its use.
        own, used = model.variables, np.zeros(len(size))
        power = abs(x[np.r_[own.dc_flow[self.sized], own.converter_q[self._terminals()]]])
        share = np.where(self.share > 0, self.share, np.inf).ravel()
        np.maximum.at(used, np.tile(self.corridor, 3), power / share)
        size = np.where(np.isinf(most), np.minimum(size, used), size)
        mw = np.ceil(size * base * 10**_DIGITS) / 10**_DIGITS
        return np.where(mw < LEAST_MW, 0, np.minimum(mw, most * base))

    def decided(self, is_built: Bools) -> "Sizes":
        return replace(self, is_built=is_built, is_closed=~is_built)

    def _terminals(self) -> Ints:
        dc = self.copies.grid.dc
        return np.r_[dc.from_bus[self.sized], dc.to_bus[self.sized]]


@dataclass(frozen=True, eq=False)
class Sizing:
    solution: Solution  # of all the scenarios together; its bound is on the total cost
    sizes_mw: Floats | None = None  # for each corridor of `Links`
    total: float = np.inf
    is_in_use: Bools | bool = False  # also the links that are too small to count


@dataclass(frozen=True, eq=False)
class Estimate:
    """A local optimum alone, which is all that a search needs."""

    sizes_mw: Floats
    total: float
    copies: Copies
    model: Model
    found: Candidate


def pose_sizes(grid: Grid, scenarios: Sequence[Scenario], terms: Terms) -> Sizes:
    links = Links.of(grid)
    is_unlimited = np.isinf(links.most)
    nominal = np.where(is_unlimited, 1, links.most)
    grid = resize(grid, dict(zip(links.corridors, nominal * grid.base_mva, strict=True)))
    dc, of_branch = grid.dc, np.append(nominal, 0)[links.of_branch]
    shares = np.array([dc.p_max, dc.q_max_from, dc.q_max_to])[:, of_branch > 0]
    shares /= of_branch[of_branch > 0]
    # Only the size limits an unrated link.
    is_lifted = np.append(is_unlimited, False)[links.of_branch]
    lifted = {
        name: np.where(is_lifted & (limit != 0), np.copysign(np.inf, limit), limit)
        for name, limit in ((name, getattr(dc, name)) for name in ("p_max", *REACTIVE_LIMITS))
    }
    check_solvable(live := replace(grid, dc=replace(dc, **lifted)).energised())
    states = [state_under(live, scenario) for scenario in scenarios]
    copies = Copies.of(states, np.array([scenario.weight for scenario in scenarios]))
    rows = dc.row[of_branch > 0]
    sized = np.flatnonzero(np.isin(copies.grid.dc.row, rows))
    place = np.searchsorted(rows, copies.grid.dc.row[sized])
    corridor, undecided = links.of_branch[of_branch > 0][place], np.zeros(len(nominal), bool)
    return Sizes(copies, links, sized, corridor, shares[:, place], terms, undecided, undecided)


def estimate(sizes: Sizes, deadline: float = np.inf) -> Estimate | None:
    """With a fixed cost, the smallest links are then closed for as long as that pays."""
    best = _local(sizes, deadline)
    if best is None or not sizes.terms.cost_per_corridor:
        return best
    best = _local(sizes.decided(best.sizes_mw > 0), deadline) or best
    while (is_built := best.sizes_mw > 0).any():
        is_built[np.where(is_built, best.sizes_mw, np.inf).argmin()] = False
        fewer = _local(sizes.decided(is_built), deadline)
        if fewer is None or fewer.total >= best.total:
            break
        best = fewer
    return best


def size_links(sizes: Sizes, method: Method, started: float) -> Sizing:
    model = sizes.model()
    has_fixed_cost = sizes.terms.cost_per_corridor > 0
    # With a fixed cost, the time is better spent on branching over the corridors.
    first = replace(method, gap=None, time_limit=None) if has_fixed_cost else method
    solution = solve_model(model, first, started)
    if solution.iterate is None or solution.objective is None:
        return Sizing(solution)
    sizes_mw = sizes.in_mw(model, solution.iterate.x)
    is_in_use = solution.iterate.x[model.shared] * model.grid.base_mva > _NOISE_MW
    best = Sizing(solution, sizes_mw, _total(sizes, solution.objective, sizes_mw), is_in_use)
    if not has_fixed_cost:
        return best
    deadline = method.effort(model.grid, started).deadline
    if (found := estimate(sizes, deadline)) and found.total < best.total:
        best = Sizing(solution, found.sizes_mw, found.total)
    return _branch(sizes, best, method, deadline)


def _local(sizes: Sizes, deadline: float) -> Estimate | None:
    model = sizes.model()
    if (found := first_local_optimum(model, lambda: time.monotonic() > deadline)) is None:
        return None
    sizes_mw = sizes.in_mw(model, found.iterate.x)
    return Estimate(sizes_mw, _total(sizes, found.value, sizes_mw), sizes.copies, model, found)


def _total(sizes: Sizes, value: float, sizes_mw: Floats) -> float:
    """The program's value, with each corridor's fixed cost as it really falls due."""
    share = sizes_mw / np.maximum(sizes.links.most * sizes.copies.grid.base_mva, 1e-12)
    unpaid: Floats = np.where(sizes_mw > 0, 1.0, 0.0) - np.where(sizes.is_built, 1, share)
    return value + sizes.terms.hourly(sizes.terms.cost_per_corridor) * float(unpaid.sum())


def _branch(root: Sizes, best: Sizing, method: Method, deadline: float) -> Sizing:
    """Branch on whether each corridor is built, with the cones as the bound."""
    order, target = itertools.count(), OPTIMAL_GAP if method.gap is None else method.gap
    queue, settled = [(-np.inf, next(order), root)], np.inf
    most = np.inf if method.is_asked else _BRANCHING_WORK / len(root.copies.grid.buses)
    for solves in itertools.count():
        if not queue or relative_gap(best.total, queue[0][0]) <= target:
            break
        if solves >= most or time.monotonic() > deadline:
            break
        bound, _, node = heapq.heappop(queue)
        answer = solve_conic((model := node.model()).program)
        if answer.outcome is Outcome.INFEASIBLE:
            continue
        bound = max(bound, answer.bound)
        unpaid: Floats = np.zeros(len(node.is_built))
        if answer.iterate is not None and bound < best.total:
            sizes_mw = node.in_mw(model, answer.iterate.x)
            share = answer.iterate.x[model.shared] / np.maximum(node.links.most, 1e-12)
            share[np.isinf(node.links.most)] = 0.5  # none of its fixed cost is paid yet
            unpaid = np.where(node.is_built | (sizes_mw == 0), 0, share * (1 - share))
            if _total(node, bound, sizes_mw) < best.total:
                found = _local(node.decided(sizes_mw > 0), deadline)
                if found and found.total < best.total:
                    best = replace(best, sizes_mw=found.sizes_mw, total=found.total)
        if not unpaid.max(initial=0) > 0:
            settled = min(settled, bound)
            continue
        chosen = np.arange(len(unpaid)) == unpaid.argmax()
        for child in (
            replace(node, is_built=node.is_built | chosen),
            replace(node, is_closed=node.is_closed | chosen),
        ):
            heapq.heappush(queue, (bound, next(order), child))
    bound = min(settled, queue[0][0] if queue else np.inf)
    solution = replace(best.solution, objective=best.total).with_bounds([("branching", bound)])
    return replace(best, solution=solution)
