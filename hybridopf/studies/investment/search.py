"""`plan --invest`: which lines to convert, how many, and how large.

The search adds, drops and opens one corridor at a time, in the order of what the present prices say
that it would earn. It judges by local solves on a few scenarios. The best choices are then sized,
costed and bounded in full, as `invest` does.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.grid.conversion import Corridor
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links
from hybridopf.grid.trees import FIXED
from hybridopf.opf.effort import Method
from hybridopf.studies.ac_grid import notes_of_both
from hybridopf.studies.investment.appraisal import Appraiser, Choice, Trial
from hybridopf.studies.investment.invest import (
    Upgrade,
    best_upgrade,
    group_scenarios,
    openings_of,
    operate_as_ac,
)
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.opening import Openings
from hybridopf.studies.investment.operation import Operation
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.planning.plan import DEFAULT_SECONDS, LINE, PlanRequest, corridor_ranks
from hybridopf.studies.search import BATCH, Search, batches
from hybridopf.studies.workers.workers import Workers

_SEARCH_BUSES, _MOST_GROUPS = 600, 5  # the scenarios that each option is judged on
_MOST_FRUITLESS = 6  # batches without a gain
_EXTRA_LINES = 2  # shown beyond the best number, to show the benefit falling
_FINALISTS = 8
_SEARCH_SHARE = 0.7  # of the time; the rest is for the finalists


@dataclass(eq=False)
class InvestmentPlan:
    """What a search has found. It is whole at any moment, so that Ctrl-C can return it."""

    appraiser: Appraiser
    table: Table
    ac: Operation
    ended: str = "complete"
    judged: int = 0
    trials: dict[Choice, Trial] = field(default_factory=dict)
    options: list[Upgrade] = field(default_factory=list)  # costed in full, the best first
    openings: Openings = field(default_factory=Openings)  # set against the best option

    def add(self, upgrade: Upgrade) -> None:
        """Sized in full, a choice can lose links and so become another. The cheaper one stays."""
        distinct: dict[tuple[frozenset[Corridor], ...], Upgrade] = {}
        for each in sorted([*self.options, upgrade], key=_cheapest_then_smallest):
            distinct.setdefault((frozenset(each.corridors), frozenset(each.unbuilt)), each)
        self.options = list(distinct.values())

    @property
    def by_lines(self) -> list[Trial]:
        """The best valid choice for each number of links, on the search's scenarios."""
        best: dict[int, Trial] = {}
        for trial in sorted(self.trials.values(), key=lambda trial: trial.total):
            if math.isfinite(trial.total):
                best.setdefault(len(trial.choice.linked), trial)
        return [best[count] for count in sorted(best)]

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of_both(self.options[0].notes, self.ac.notes)


def plan_investment(
    grid: Grid,
    request: PlanRequest,
    terms: Terms,
    allows_opening: bool,
    method: Method,
    workers: Workers,
) -> InvestmentPlan:
    started, seconds = time.monotonic(), method.time_limit or DEFAULT_SECONDS
    method.check_fits(grid)
    groups = int(np.clip(_SEARCH_BUSES // grid.buses.in_service.sum(), 1, _MOST_GROUPS))
    few = Table.of(grid, request.scenarios, groups)
    appraiser = Appraiser(grid, few.means(), terms, allows_opening)
    table = group_scenarios(grid, request.scenarios)
    may_change = corridor_ranks(grid, appraiser.corridors, request, whole_tree=False) == LINE
    method = method.for_best_point(len(appraiser.live.buses) * len(table))
    state = InvestmentPlan(appraiser, table, operate_as_ac(grid, table, method, workers))
    state.add(_as_it_is(state, method, workers))
    search, deadline = Search(workers, started + _SEARCH_SHARE * seconds), started + seconds
    with search.stoppable():
        _Changes(appraiser, state.trials, may_change, request.max_lines or math.inf, search).run()
    if search.is_stopped:  # the best choice is still worth its costing
        workers, deadline = Workers(progress=workers.progress), 0
    with search.stoppable():
        _cost_finalists(state, method, workers, deadline)
    state.ended, state.judged = search.ended, search.judged
    return state


@dataclass
class _Changes:
    appraiser: Appraiser
    trials: dict[Choice, Trial]  # by the choice that each became, once its links were sized
    may_change: Bools
    most: float
    search: Search
    asked: set[Choice] = field(default_factory=set)

    def run(self) -> None:
        """Climb from the AC grid and from a whole tree, then look a little beyond the best."""
        tree = Choice(self.appraiser.auto_chords(np.where(self.may_change, LINE, FIXED)))
        starts = [_cheapest(self._judged([choice])) for choice in (Choice(), tree)]
        starts.sort(key=lambda trial: trial.total)
        best = _cheapest([self.search.climb(start, self._neighbours) for start in starts])
        for _ in range(_EXTRA_LINES):
            links = len(best.choice.linked)
            more = [choice for choice in self._moves(best) if len(choice.linked) > links]
            trials = self._judged(more[:BATCH])
            best = _cheapest([trial for trial in trials if len(trial.choice.linked) > links])

    def _neighbours(self, here: Trial) -> Iterator[list[Trial]]:
        moves = [choice for choice in self._moves(here) if choice not in self.asked]
        yield from map(self._judged, batches(moves)[:_MOST_FRUITLESS])

    def _judged(self, choices: list[Choice]) -> list[Trial]:
        choices = [choice for choice in choices if len(choice.changed) <= self.most]
        self.asked.update(choices)
        known = [self.trials[choice] for choice in choices if choice in self.trials]
        new = self.search.judge_all(self.appraiser, [c for c in choices if c not in self.trials])
        return known + [self.trials.setdefault(trial.choice, trial) for trial in new]

    def _moves(self, trial: Trial) -> list[Choice]:
        """The choices one step away, the most promising first."""
        linked, opened = trial.choice.linked, trial.choice.opened
        link_gain, opening_gain = trial.link_gain, trial.opening_gain
        if link_gain is None and not trial.choice.changed:  # no prices: try the heaviest flows
            link_gain, opening_gain = self.appraiser.claims, -self.appraiser.claims
        scored: list[tuple[float, Choice]] = []
        if link_gain is not None and opening_gain is not None:
            for k in self.appraiser.still_on_loops(trial.choice.changed, self.may_change):
                scored.append((link_gain[k], Choice(linked | {k}, opened)))
                if self.appraiser.allows_opening:
                    scored.append((opening_gain[k], Choice(linked, opened | {k})))
        # The prices say nothing of undoing a change, so that ranks as neither gain nor loss.
        scored += [(0.0, Choice(linked - {k}, opened - {k})) for k in sorted(linked | opened)]
        scored += [(0.0, Choice(linked | {k}, opened - {k})) for k in sorted(opened)]
        moves = [choice for _, choice in sorted(scored, key=lambda pair: -pair[0])]
        return [choice for choice in moves if len(choice.changed) <= self.most]


def _as_it_is(state: InvestmentPlan, method: Method, workers: Workers) -> Upgrade:
    """Converting nothing more. With no corridor pinned, that is the AC grid, which gains 0."""
    grid, terms, ac = state.appraiser.grid, state.appraiser.terms, state.ac
    if Links.of(grid).corridors:
        return best_upgrade(grid, state.table, terms, method, workers)
    return Upgrade.of_nothing(grid, terms, ac, state.table)


def _cost_finalists(
    state: InvestmentPlan, method: Method, workers: Workers, deadline: float
) -> None:
    """The best choice whatever the time. A long table is costed for no other."""
    finalists = _finalists(state)
    if state.table.is_grouped or time.monotonic() > deadline:
        for choice in finalists[:1]:
            state.add(_cost(state.appraiser, state.table, method, workers, choice))
    else:
        cost = partial(_cost, state.appraiser, state.table, method, Workers())
        for upgrade in workers.map(cost, finalists[: workers.count]):
            state.add(upgrade)
        for upgrade in workers.map(cost, finalists[workers.count :], deadline):
            state.add(upgrade)
    linkless = [trial.choice.opened for trial in state.by_lines if not trial.choice.linked]
    known = [state.appraiser.names(opened) for opened in linkless if opened]
    state.openings = openings_of(state.options[0], state.ac, state.table, workers, known)


def _finalists(state: InvestmentPlan) -> list[Choice]:
    """The best of all, the best for each number of links, then the next best."""
    ranked = sorted(state.trials.values(), key=lambda trial: trial.total)
    of_each_size = sorted(state.by_lines, key=lambda trial: trial.total)[: _FINALISTS // 2]
    ranked = [*ranked[:1], *of_each_size, *ranked]
    choices = [trial.choice for trial in ranked if math.isfinite(trial.total)]
    return [choice for choice in dict.fromkeys(choices) if choice.changed][:_FINALISTS]


def _cost(
    appraiser: Appraiser, table: Table, method: Method, workers: Workers, choice: Choice
) -> Upgrade:
    upgrade = best_upgrade(appraiser.grid_of(choice), table, appraiser.terms, method, workers)
    unbuilt = set(map(frozenset, upgrade.unbuilt))
    named = zip(sorted(choice.linked), appraiser.names(choice.linked), strict=True)
    kept = frozenset(k for k, name in named if frozenset(name) not in unbuilt)
    if kept != choice.linked and not appraiser.allows_opening:
        return _cost(appraiser, table, method, workers, Choice(kept))
    return upgrade


def _cheapest(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.total, default=Trial(Choice()))


def _cheapest_then_smallest(upgrade: Upgrade) -> tuple[float, int]:
    return math.inf if upgrade.total_cost is None else upgrade.total_cost, len(upgrade.corridors)
