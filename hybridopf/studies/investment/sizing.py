"""The best size of each link: the scenarios as states, tied by the sizes."""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.demand import Scenario, state_under
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.gap import OPTIMAL_GAP, relative_gap
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.model.states import States
from hybridopf.opf.model.ties.sizes import Sizes
from hybridopf.opf.points.recovery import recover
from hybridopf.opf.points.repair import Candidate, first_local_optimum
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import check_solvable, solve_model
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Outcome
from hybridopf.studies.investment.money import Terms

LEAST_MW = 0.01  # a smaller size is none
_NOISE_MW = 1e-4  # what a solver leaves of a size that is 0
_DIGITS = 3  # sizes are rounded up to these, which leaves a link that is needed a little room
_BRANCHING_WORK = 60_000  # solves × buses, unasked


@dataclass(frozen=True, eq=False)
class SizingProblem:
    states: States
    sizes: Sizes

    def model(self) -> Model:
        return build_model(self.states.tied_by(self.sizes))

    def decided(self, is_built: Bools) -> "SizingProblem":
        return replace(self, sizes=self.sizes.decided(is_built))

    def in_mw(self, size: Floats) -> Floats:
        base = self.states.grid.base_mva
        mw = np.ceil(size * base * 10**_DIGITS) / 10**_DIGITS
        return np.where(mw < LEAST_MW, 0, np.minimum(mw, self.sizes.links.most * base))

    def total(self, value: float, size: Floats) -> float:
        """The program's value, with each corridor's fixed cost as it really falls due."""
        unpaid = (self.in_mw(size) > 0) - self.sizes.paid_share(size)  # the value has no rounding
        return value + self.sizes.fixed_cost * float(unpaid.sum())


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
    model: Model
    found: Candidate


def pose_sizes(grid: Grid, scenarios: Sequence[Scenario], terms: Terms) -> SizingProblem:
    price = terms.hourly(terms.investment(grid.base_mva, 0))
    sizes, grid = Sizes.of(grid, price, terms.hourly(terms.cost_per_corridor))
    check_solvable(live := grid.energised())
    states = [state_under(live, scenario) for scenario in scenarios]
    return SizingProblem(States.of(states, [scenario.weight for scenario in scenarios]), sizes)


def estimate(problem: SizingProblem, deadline: float = np.inf) -> Estimate | None:
    """With a fixed cost, the smallest links are then closed for as long as that pays."""
    best = _local(problem, deadline)
    if best is None or not problem.sizes.fixed_cost:
        return best
    best = _local(problem.decided(best.sizes_mw > 0), deadline) or best
    while (is_built := best.sizes_mw > 0).any():
        is_built[np.where(is_built, best.sizes_mw, np.inf).argmin()] = False
        fewer = _local(problem.decided(is_built), deadline)
        if fewer is None or fewer.total >= best.total:
            break
        best = fewer
    return best


def size_links(problem: SizingProblem, method: Method, started: float) -> Sizing:
    model = problem.model()
    has_fixed_cost = problem.sizes.fixed_cost > 0
    # With a fixed cost, the time is better spent on branching over the corridors.
    first = method.unasked() if has_fixed_cost else method
    solution = solve_model(model, first, started)
    if solution.point is None or solution.objective is None:
        return Sizing(solution)
    size = solution.point.size
    is_in_use = size * model.grid.base_mva > _NOISE_MW
    best = Sizing(solution, problem.in_mw(size), problem.total(solution.objective, size), is_in_use)
    if not has_fixed_cost:
        return best
    deadline = method.deadline(started)
    if (found := estimate(problem, deadline)) and found.total < best.total:
        best = Sizing(solution, found.sizes_mw, found.total)
    return _branch(problem, best, method, deadline)


def _local(problem: SizingProblem, deadline: float) -> Estimate | None:
    model = problem.model()
    if (found := first_local_optimum(model, lambda: time.monotonic() > deadline)) is None:
        return None
    size = found.point.size
    return Estimate(problem.in_mw(size), problem.total(found.value, size), model, found)


def _branch(root: SizingProblem, best: Sizing, method: Method, deadline: float) -> Sizing:
    """Branch on whether each corridor is built, with the cones as the bound."""
    order, target = itertools.count(), OPTIMAL_GAP if method.gap is None else method.gap
    queue, settled = [(-np.inf, next(order), root)], np.inf
    most = np.inf if method.is_asked else _BRANCHING_WORK / len(root.states.grid.buses)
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
        sizes, unpaid = node.sizes, np.zeros(len(node.sizes.is_built))
        if answer.iterate is not None and bound < best.total:
            size = recover(model, answer.iterate.x).size
            # A link with no cap has paid none of its fixed cost yet.
            share = np.where(np.isinf(sizes.links.most), 0.5, sizes.paid_share(size))
            sizes_mw = node.in_mw(size)
            unpaid = np.where(sizes.is_built | (sizes_mw == 0), 0, share * (1 - share))
            if node.total(bound, size) < best.total:
                found = _local(node.decided(sizes_mw > 0), deadline)
                if found and found.total < best.total:
                    best = replace(best, sizes_mw=found.sizes_mw, total=found.total)
        if not unpaid.max(initial=0) > 0:
            settled = min(settled, bound)
            continue
        chosen = np.arange(len(unpaid)) == unpaid.argmax()
        for child in (
            replace(sizes, is_built=sizes.is_built | chosen),
            replace(sizes, is_closed=sizes.is_closed | chosen),
        ):
            heapq.heappush(queue, (bound, next(order), replace(node, sizes=child)))
    bound = min(settled, queue[0][0] if queue else np.inf)
    solution = replace(best.solution, objective=best.total).with_bounds([("branching", bound)])
    return replace(best, solution=solution)
