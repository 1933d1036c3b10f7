"""The best size of each link: one size for all scenarios, which bounds its P and Q and costs."""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid import limits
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
    corridor: Ints  # for each DC branch of the copies, or −1
    terms: Terms
    is_built: Bools
    is_closed: Bools

    def add(self, b: Builder, x: Variables) -> Ints:
        grid, full = self.copies.grid, self.links.full
        size = b.variables(len(full), 0, np.where(self.is_closed, 0, full))
        for_mw = self.terms.hourly(self.terms.investment(grid.base_mva, 0))
        fixed = self.terms.hourly(self.terms.cost_per_corridor)
        spread = fixed * ~self.is_built / np.maximum(full, 1e-12)
        b.minimise((for_mw + spread) * Affine.of(size) + fixed * self.is_built)

        # Each branch has its full limits times the share of its corridor that is built.
        is_sized = self.corridor >= 0
        is_sized[is_sized] = full[self.corridor[is_sized]] > 0
        own, dc = self.corridor[is_sized], grid.dc.take(is_sized)
        built = Affine.of(size[own]) * (1 / full[own])
        b.nonpositive(Affine.of(x.dc_flow[is_sized]) - dc.p_max * built)
        ends, buses = np.r_[dc.from_bus, dc.to_bus], len(grid.buses)
        reach = np.r_[dc.q_max_from, dc.q_max_to]  # a converted line's range is symmetric
        lacking = (reach * (1 - Affine.stack([built, built]))).sum_into(ends, buses)
        low, high = limits.converter_range(grid)
        q, is_terminal = Affine.of(x.converter_q), np.bincount(ends, reach, buses) > 0
        b.nonpositive((q - high + lacking)[is_terminal & np.isfinite(high)])
        b.nonpositive((low + lacking - q)[is_terminal & np.isfinite(low)])
        return size

    def model(self) -> Model:
        return build_model(self.copies.grid, coupling=self)

    def in_mw(self, model: Model, x: Floats) -> Floats:
        base = self.copies.grid.base_mva
        mw = np.ceil(x[model.shared] * base * 10**_DIGITS) / 10**_DIGITS
        return np.where(mw < LEAST_MW, 0, np.minimum(mw, self.links.full * base))

    def decided(self, is_built: Bools) -> "Sizes":
        return replace(self, is_built=is_built, is_closed=~is_built)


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
    full = resize(grid, dict(zip(links.corridors, links.full * grid.base_mva, strict=True)))
    check_solvable(live := full.energised())
    states = [state_under(live, scenario) for scenario in scenarios]
    copies = Copies.of(states, np.array([scenario.weight for scenario in scenarios]))
    corridor = links.of_branch[np.searchsorted(grid.dc.row, copies.grid.dc.row)]
    undecided = np.zeros(len(links.corridors), bool)
    return Sizes(copies, links, corridor, terms, undecided, undecided)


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
    share = sizes_mw / np.maximum(sizes.links.full * sizes.copies.grid.base_mva, 1e-12)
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
            share = answer.iterate.x[model.shared] / np.maximum(node.links.full, 1e-12)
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
