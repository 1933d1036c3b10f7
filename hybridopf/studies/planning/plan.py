"""Which corridors to convert: every tree, a search by edge exchange, or a few at a time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Ints
from hybridopf.errors import InputError
from hybridopf.grid.conversion import Corridor, circuits_of, corridor_names, original_ac_grid
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, is_ac_corridor, spanning_tree
from hybridopf.grid.trees import FIXED, Chords, all_trees, count_trees, forest_without
from hybridopf.opf.method import Method
from hybridopf.opf.solve import prepare_model
from hybridopf.opf.tree_choice import claims_to_stay_ac
from hybridopf.studies.ac_grid import SDP_BUSES
from hybridopf.studies.planning.exchange import Exchange
from hybridopf.studies.planning.judging import Judge, Option, Plan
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
    deadline = time.monotonic() + seconds
    quick = replace(method, time_limit=None, free_rounds=0, sdp_buses=0, measures_rank=False)
    judge = Judge(grid, quick, request.scenarios)
    _check(judge, request)
    rank = corridor_ranks(grid, judge.corridors, request, whole_tree=request.max_lines is None)
    state = Plan(judge, *count_trees(judge.live))
    try:
        if request.max_lines is not None:
            state.search = "staged"
            is_complete = _stage(state, rank, request.max_lines, workers, deadline)
        else:
            is_complete = _choose_tree(state, rank, seconds, workers, deadline)
        state.ended = "complete" if is_complete else "time_limit"
    except STOPS as stop:
        if not state.found and not isinstance(stop, KeyboardInterrupt):
            raise
        state.ended = workers.stopped_by(stop)
    return state


def _check(judge: Judge, request: PlanRequest) -> None:
    judge.method.check_fits(judge.grid)
    if request.max_lines is not None and request.max_lines < 1:
        raise InputError(f"--max-lines is {request.max_lines}. Give 1 or more.")
    model = prepare_model(judge.grid)
    for scenario in request.scenarios:
        try:
            under(model, scenario)
        except InputError as error:
            raise InputError(f"scenario {scenario.name!r}: {error}") from None
    if not sum(scenario.weight for scenario in request.scenarios) > 0:
        raise InputError("every scenario has weight 0. Give at least one a positive weight.")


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
    method = Method(time_limit=seconds, is_search=True, sdp_buses=SDP_BUSES // len(judge.scenarios))
    return Judge(original_ac_grid(judge.grid), method, judge.scenarios)


def _judge_one(task: tuple[Judge, Chords]) -> Option:
    return task[0](task[1])


def _start(state: Plan, first: Chords, workers: Workers, deadline: float) -> Option:
    """Judge the first option and the AC grid side by side, whatever the time."""
    tasks = [(state.judge, first), (_judge_ac(state, deadline), Chords())]
    workers.progress("the first option and the AC grid", 0, None)
    results = workers.map(_judge_one, tasks)
    state.start = next(results)
    state.found, state.judged = (state.start,), 1
    state.ac = next(results)
    return state.start


def _choose_tree(
    state: Plan, rank: Ints, seconds: float, workers: Workers, deadline: float
) -> bool:
    live, corridors = state.judge.live, state.judge.corridors
    in_tree = spanning_tree(
        len(live.buses), corridors, np.lexsort((-claims_to_stay_ac(live), -rank))
    )
    first = frozenset(np.flatnonzero(~in_tree & (rank != FIXED)).tolist())
    work = _EXHAUSTIVE_WORK * max(min(seconds, 1e6) / DEFAULT_SECONDS, 0.1)
    trees = all_trees(live, first, rank, int(work / (len(live.buses) * len(state.judge.scenarios))))
    if trees is None:
        start = _start(state, first, workers, deadline)
        return Exchange(state, rank, workers, deadline).search(start)
    state.search, state.allowed_trees = "exhaustive", len(trees)
    _start(state, first, workers, deadline)
    for option in state.judge_all(trees[1:], None, workers, deadline):
        state.found += (replace(option, dc_penalty=None, relaxed=()),)
    return len(state.found) == len(trees)


def _stage(state: Plan, rank: Ints, steps: int, workers: Workers, deadline: float) -> bool:
    """Convert, one after another, the corridor on a loop that saves most."""
    best, is_complete = _start(state, Chords(), workers, deadline), True
    for step in range(steps):
        forest = forest_without(state.judge.live, best.chords, len(rank))
        spare = [k for k in forest.chords.tolist() if k not in best.chords]
        on_loops = {*spare, *(k for chord in spare for k in forest.loop_corridors(chord).tolist())}
        penalty = np.zeros(len(rank)) if best.dc_penalty is None else best.dc_penalty
        lines = sorted((k for k in on_loops if rank[k] == LINE), key=lambda k: (penalty[k], k))
        if not lines:
            break
        now = time.monotonic()
        choices = [best.chords | {k} for k in lines]
        share = now + (deadline - now) / (steps - step)
        options: list[Option] = []
        try:
            for option in state.judge_all(choices, best, workers, share):
                options.append(option)
        finally:  # a step that is cut short still gives its best
            winner = min(options, key=lambda option: option.merit, default=best)
            state.found += (winner,) if winner.beats(best) else ()
        is_complete &= len(options) == len(choices)
        if not winner.beats(best):
            break
        best = winner
    return is_complete
