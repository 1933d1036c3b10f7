"""Which corridors to convert: every tree, a search by edge exchange, or a few at a time."""

import operator
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.arrays import Ints
from hybridopf.errors import InputError
from hybridopf.grid.conversion import Corridor, circuits_of, corridor_names, original_ac_grid
from hybridopf.grid.demand import Scenario, check_scenarios
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, is_ac_corridor, spanning_tree
from hybridopf.grid.trees import FIXED, Chords, all_trees, count_trees
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.solve import prepare_model
from hybridopf.studies.planning.exchange import Exchange
from hybridopf.studies.planning.judging import Judge, Option, Plan
from hybridopf.studies.search import Search
from hybridopf.studies.sweep import under
from hybridopf.studies.workers.workers import STOPS, Workers

DEFAULT_SECONDS = 60.0
# Sizes decide between the methods, never the clock, so that a run can be repeated.
_EXHAUSTIVE_WORK = 60_000  # trees × buses × scenarios, for the default time

LINE, _TRANSFORMER, _KEPT = 0, 1, 2  # how firmly a corridor stays AC


@dataclass(frozen=True)
class PlanRequest:
    keep: Sequence[Corridor] = ()
    convert_transformers: bool = False
    scenarios: Sequence[Scenario] = (Scenario(),)
    max_lines: int | None = None


def plan(grid: Grid, request: PlanRequest, method: Method, workers: Workers) -> Plan:
    """Search the corridors of `grid` that are still AC, within the method's time limit."""
    seconds = method.time_limit or DEFAULT_SECONDS
    search = Search(workers, time.monotonic() + seconds)
    quick = method.at(Depth.POINT) if method.gap is None else replace(method, time_limit=None)
    judge = Judge(grid, quick, request.scenarios)
    quick.check_fits(grid)
    check_scenarios(request.scenarios, partial(under, prepare_model(grid)))
    if not sum(scenario.weight for scenario in request.scenarios) > 0:
        raise InputError("every scenario has weight 0. Give at least one a positive weight.")
    rank = corridor_ranks(grid, judge.corridors, request, whole_tree=request.max_lines is None)
    state = Plan(judge, *count_trees(judge.live))
    try:
        if request.max_lines is not None:
            _stage(state, rank, request.max_lines, search)
        else:
            _choose_tree(state, rank, seconds, search)
    except STOPS as stop:
        if not state.found and not isinstance(stop, KeyboardInterrupt):
            raise
        search.ended = workers.stopped_by(stop)
    state.ended, state.judged = search.ended, search.judged
    return state


def corridor_ranks(
    grid: Grid, corridors: Corridors, request: PlanRequest, whole_tree: bool
) -> Ints:
    live, pinned = grid.energised(), circuits_of(grid, request.keep)
    if len(both := np.flatnonzero(pinned & ~grid.ac.in_service)):
        label = grid.label(grid.ac.from_bus[both[0]], grid.ac.to_bus[both[0]])
        raise InputError(f"corridor {label} is both kept and converted. Choose one.")
    kept = corridors.total(np.isin(live.ac.row, grid.ac.row[pinned])) > 0
    closing = kept & ~spanning_tree(len(live.buses), corridors, np.flatnonzero(kept))
    if closing.any() and whole_tree:
        ((a, b), *_) = corridor_names(live, corridors, closing)
        raise InputError(
            f"the corridors in --keep form a loop, which {a}-{b} closes. Leave one out."
        )
    transformer = (corridors.total(live.ac.is_transformer) > 0) & (not request.convert_transformers)
    is_fixed = ~is_ac_corridor(live, corridors)
    return np.select([is_fixed, kept, transformer], [FIXED, _KEPT, _TRANSFORMER], LINE)


def _judge_ac(state: Plan, deadline: float) -> Judge:
    """The judge of the AC grid, whose local solves get a share of the time left."""
    judge = state.judge
    seconds = max((deadline - time.monotonic()) / 3 / len(judge.scenarios), 0.1)
    method = Method().unasked(seconds).for_baseline(len(judge.scenarios))
    return Judge(original_ac_grid(judge.grid), method, judge.scenarios)


def _judge_to_list(judge: Judge, chords: Chords) -> Option:
    """Without what only a search from it would need, since thousands are kept."""
    return replace(judge(chords), dc_penalty=None, relaxed=())


def _start(state: Plan, first: Chords, search: Search) -> Option:
    """Judge the first option and the AC grid side by side, whatever the time."""
    tasks = [partial(state.judge, first), partial(_judge_ac(state, search.deadline), Chords())]
    search.workers.progress("the first option and the AC grid", 0, None)
    results = search.workers.map(operator.call, tasks)
    state.found, search.judged = (next(results),), 1
    state.ac = next(results)
    return state.found[0]


def _choose_tree(state: Plan, rank: Ints, seconds: float, search: Search) -> None:
    live, first = state.judge.live, state.judge.auto_chords(rank)
    work = _EXHAUSTIVE_WORK * max(min(seconds, 1e6) / DEFAULT_SECONDS, 0.1)
    trees = all_trees(live, first, rank, int(work / (len(live.buses) * len(state.judge.scenarios))))
    if trees is None:
        Exchange(state, rank, search).run(_start(state, first, search))
        return
    state.search, state.allowed_trees, search.total = "exhaustive", len(trees), len(trees)
    _start(state, first, search)
    state.found += tuple(search.judge_all(partial(_judge_to_list, state.judge), trees[1:]))


def _stage(state: Plan, rank: Ints, steps: int, search: Search) -> None:
    """Convert, one after another, the corridor on a loop that saves most."""
    state.search = "staged"
    here, deadline = _start(state, Chords(), search), search.deadline
    for steps_left in range(steps, 0, -1):
        lines = state.judge.still_on_loops(here.chords, rank == LINE)
        if here.dc_penalty is not None:
            lines.sort(key=here.dc_penalty.item)
        now = time.monotonic()
        search.deadline = now + (deadline - now) / steps_left
        judge = partial(state.judge, to_beat=here.merit[1], near=here.relaxed)
        best = here.or_better(search.judge_all(judge, [here.chords | {k} for k in lines]))
        if best is here:
            break
        here, state.found = best, (*state.found, best)
