"""AC optimal transmission switching: the cheapest topology that keeps every island connected."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from hybridopf.arrays import Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import grow_forest, is_ac_corridor
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.gap import Status
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import conclude, prepare_model
from hybridopf.studies.ac_grid import solve_tightly
from hybridopf.studies.search import Judged, Search, batches, on_loops
from hybridopf.studies.workers.workers import Workers

_EXHAUSTIVE_WORK = 4000  # topologies × buses

# A topology, as the rows of the branches that are switched off.
Opened = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Switching:
    solution: Solution  # its bound holds for every topology, or is None
    opened: Opened
    exhaustive: bool
    topologies: int  # how many were solved
    ended: str


@dataclass(frozen=True, eq=False)
class _Topology(Judged):
    noise = 1e-6
    opened: Opened
    solution: Solution

    @property
    def merit(self) -> tuple[int, float]:
        return 0, math.inf if self.solution.objective is None else self.solution.objective


def switch(grid: Grid, whole: Solution, workers: Workers, deadline: float) -> Switching:
    """Improve on `whole`, the solution with every branch in service."""
    live, start = grid.energised(), _Topology((), whole)
    topologies = _all_topologies(live, _EXHAUSTIVE_WORK // len(live.buses))
    if topologies is None:
        search = Search(workers, deadline, "topologies searched", judged=1)
        best = search.climb(start, partial(_with_one_more_open, live, search, set()))
        opened = tuple(sorted(best.opened))
        return Switching(_unbounded(best.solution), opened, False, search.judged, search.ended)
    search = Search(workers, deadline, "topologies solved", len(topologies), judged=1)
    found = [start, *search.judge_all(partial(_solve_tightly, live), topologies[1:])]
    best, is_complete = _first_best(found), len(found) == len(topologies)
    bounds = [t.solution.lower_bound for t in found if t.solution.status is not Status.INFEASIBLE]
    solution = best.solution
    if not is_complete or None in bounds:
        solution = _unbounded(solution)
    elif bounds:
        status = solution.status if solution.status.is_valid else Status.BOUND_ONLY
        solution = replace(solution, status=status).with_bound(min(np.array(bounds)))
    return Switching(solution, best.opened, is_complete, search.judged, search.ended)


def _unbounded(solution: Solution) -> Solution:
    """Without every topology there is no bound, and no proof that none is feasible."""
    status = Status.FEASIBLE if solution.status.is_valid else Status.FAILED
    return replace(solution, status=status, lower_bound=None)


def _first_best(found: list[_Topology]) -> _Topology:
    """Equal circuits cost the same but for noise, and the first of them is taken."""
    return reduce(lambda best, other: best.or_better([other]), found)


def _without(live: Grid, opened: Opened) -> Grid:
    return replace(live, ac=live.ac.take(~np.isin(live.ac.row, opened)))


def _openable(live: Grid) -> Ints:
    """The branches whose loss splits no island: those on a loop, or with a parallel circuit."""
    forest = grow_forest(live)
    corridors = forest.corridors
    spare = corridors.total(np.ones(len(live.ac))) > 1
    spare[on_loops(forest)] = True
    spare &= is_ac_corridor(live, corridors)
    return np.flatnonzero(np.append(spare, True)[corridors.of_circuit])


def _all_topologies(live: Grid, most: int) -> list[Opened] | None:
    topologies: list[Opened] = [()]
    for opened in topologies:
        rest = _without(live, opened)
        rows = rest.ac.row[_openable(rest)].tolist()
        topologies += [(*opened, row) for row in rows if row > max(opened, default=0)]
        if len(topologies) > max(most, 1):
            return None
    return topologies


def _solve_tightly(live: Grid, opened: Opened) -> _Topology:
    return _Topology(opened, solve_tightly(_without(live, opened), Method()))


def _solve_if_promising(live: Grid, to_beat: float, seconds: float, opened: Opened) -> _Topology:
    relaxation = relax(prepare_model(_without(live, opened)))
    if relaxation.answer.bound >= to_beat:
        return _Topology(opened, Solution(live, Status.SKIPPED))
    method = Method().at(Depth.POINT, seconds)
    return _Topology(opened, conclude(relaxation, method))


def _with_one_more_open(
    live: Grid, search: Search, failed: set[int], here: _Topology
) -> Iterator[list[_Topology]]:
    """A row whose opening gains nothing joins `failed`, and is not tried again."""
    rows = _by_promise(live, here.opened, here.solution)
    for batch in batches([(*here.opened, row) for row in rows if row not in failed]):
        seconds = max(search.deadline - time.monotonic(), 0.1)
        found = search.judge_all(partial(_solve_if_promising, live, here.merit[1], seconds), batch)
        failed.update(each.opened[-1] for each in found if not each.beats(here))
        yield [_first_best([here, *found])]


def _by_promise(live: Grid, opened: Opened, best: Solution) -> list[int]:
    """The rows that can still be opened, first those whose power flows towards a lower price."""
    rest = _without(live, opened)
    gain = np.zeros(len(rest.ac))
    if best.audit is not None and best.prices is not None:
        price, ac = best.prices.nodal.conj(), rest.ac
        worth = price[ac.from_bus] * best.audit.power_from + price[ac.to_bus] * best.audit.power_to
        gain = worth.real  # what the branch takes from its two buses, at their prices
    candidates = _openable(rest)
    return rest.ac.row[candidates[np.argsort(-gain[candidates], kind="stable")]].tolist()
