"""AC optimal transmission switching: the cheapest topology that keeps every island connected."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.arrays import Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import grow_forest
from hybridopf.opf.method import Method
from hybridopf.opf.solution import Solution, Status
from hybridopf.opf.solve import conclude, prepare_model, relax
from hybridopf.studies.ac_grid import solve_tightly
from hybridopf.studies.workers.workers import STOPS, Workers

_EXHAUSTIVE_WORK = 4000  # topologies × buses
_BATCH = 8  # fixed, so that the search takes the same path with any number of workers
_IMPROVEMENT = 1e-6  # a smaller relative gain may be the solver's noise

# A topology, as the rows of the branches that are switched off.
Opened = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Switching:
    solution: Solution  # its bound holds for every topology, or is None
    opened: Opened
    exhaustive: bool
    topologies: int  # how many were solved
    ended: str = "complete"  # or time_limit, or the name of a stop


def switch(grid: Grid, whole: Solution, workers: Workers, deadline: float) -> Switching:
    """Improve on `whole`, the solution with every branch in service."""
    live = grid.energised()
    topologies = _all_topologies(live, _EXHAUSTIVE_WORK // len(live.buses))
    if topologies is None:
        return _search(live, whole, workers, deadline)
    solutions, ended = [whole], "time_limit"
    try:
        for solution in workers.map(partial(_solve_tightly, live), topologies[1:], deadline):
            solutions.append(solution)
            workers.progress("topologies solved", len(solutions), len(topologies))
    except STOPS as stop:
        ended = workers.stopped_by(stop)
    best = 0
    for k, solution in enumerate(solutions):
        if _beats(solution, solutions[best]):
            best = k
    is_complete = len(solutions) == len(topologies)
    bounds = [s.lower_bound for s in solutions if s.status is not Status.INFEASIBLE]
    solution = solutions[best]
    if not is_complete or None in bounds:
        solution = _unbounded(solution)
    elif bounds:
        status = solution.status if solution.status.is_valid else Status.BOUND_ONLY
        solution = replace(solution, status=status).with_bound(min(np.array(bounds)))
    ended = "complete" if is_complete else ended
    return Switching(solution, topologies[best], is_complete, len(solutions), ended)


def _unbounded(solution: Solution) -> Solution:
    """Without every topology there is no bound, and no proof that none is feasible."""
    status = Status.FEASIBLE if solution.status.is_valid else Status.FAILED
    return replace(solution, status=status, lower_bound=None)


def _beats(solution: Solution, other: Solution) -> bool:
    if solution.objective is None or other.objective is None:
        return solution.objective is not None
    return solution.objective < other.objective - _IMPROVEMENT * abs(other.objective)


def _without(live: Grid, opened: Opened) -> Grid:
    return replace(live, ac=live.ac.take(~np.isin(live.ac.row, opened)))


def _openable(live: Grid) -> Ints:
    """The branches whose loss splits no island: those on a loop, or with a parallel circuit."""
    forest = grow_forest(live)
    corridors = forest.corridors
    spare = corridors.total(np.ones(len(live.ac))) > 1
    for chord in forest.chords.tolist():
        spare[chord] = spare[forest.loop_corridors(chord)] = True
    return np.flatnonzero(np.append(spare, True)[corridors.of_circuit] & (live.ac.is_own))


def _all_topologies(live: Grid, most: int) -> list[Opened] | None:
    topologies: list[Opened] = [()]
    for opened in topologies:
        rest = _without(live, opened)
        rows = rest.ac.row[_openable(rest)].tolist()
        topologies += [(*opened, row) for row in rows if row > max(opened, default=0)]
        if len(topologies) > max(most, 1):
            return None
    return topologies


def _solve_tightly(live: Grid, opened: Opened) -> Solution:
    return solve_tightly(_without(live, opened), Method())


def _solve_if_promising(live: Grid, to_beat: float, seconds: float, opened: Opened) -> Solution:
    relaxation = relax(prepare_model(_without(live, opened)))
    if relaxation.answer.bound >= to_beat:
        return Solution(live, Status.SKIPPED)
    return conclude(relaxation, Method(time_limit=seconds, is_search=True, sdp_buses=0))


def _search(live: Grid, best: Solution, workers: Workers, deadline: float) -> Switching:
    """Open one branch at a time, the most promising first."""
    opened: Opened = ()
    tried: set[int] = set()
    count, ended = 1, "complete"
    try:
        while untried := [row for row in _by_promise(live, opened, best) if row not in tried]:
            choices = [(*opened, row) for row in untried[:_BATCH]]
            to_beat = math.inf if best.objective is None else best.objective
            seconds = max(deadline - time.monotonic(), 0.1)
            task = partial(_solve_if_promising, live, to_beat, seconds)
            before, expected = best, count + len(choices)
            solutions = workers.map(task, choices, deadline)  # ends early at the deadline
            for choice, solution in zip(choices, solutions, strict=False):
                count += 1
                if not _beats(solution, before):
                    tried.add(choice[-1])
                elif _beats(solution, best):
                    best, opened = solution, choice
                workers.progress("topologies searched", count, None)
            if count < expected:
                ended = "time_limit"
                break
    except STOPS as stop:
        ended = workers.stopped_by(stop)
    return Switching(_unbounded(best), tuple(sorted(opened)), False, count, ended)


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
