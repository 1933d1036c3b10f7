"""`plan --invest`: which lines to convert, how many, and how large.

The search adds, drops and opens one corridor at a time, in the order of what the present prices say
that it would earn. It judges by local solves on a few scenarios. The best choices are then sized,
costed and bounded in full, as `invest` does.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links
from hybridopf.grid.topology import spanning_tree
from hybridopf.grid.trees import forest_without
from hybridopf.opf.method import Method
from hybridopf.opf.tree_choice import claims_to_stay_ac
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
from hybridopf.studies.workers.workers import STOPS, Workers

_SEARCH_BUSES, _MOST_GROUPS = 600, 5  # the scenarios that each option is judged on
_BATCH = 8  # options judged before the best is taken; fixed, so that --jobs changes no path
_MOST_FRUITLESS = 6  # batches without a gain
_EXTRA_LINES = 2  # shown beyond the best number, to show the benefit falling
_FINALISTS = 8
_SEARCH_SHARE = 0.7  # of the time; the rest is for the finalists
_SMALL_GRID = 1000  # buses × scenarios; the SDP takes about a second for each finalist there


@dataclass(eq=False)
class InvestmentPlan:
    """The state of a search, which is whole at any moment, so that Ctrl-C can return it."""

    appraiser: Appraiser
    table: Table
    ended: str = "interrupted"  # or complete, time_limit, workers_lost or out_of_memory
    judged: int = 0
    trials: dict[Choice, Trial] = field(default_factory=dict)
    ac: Operation | None = None
    finalists: list[Upgrade] = field(default_factory=list)
    openings: Openings = field(default_factory=Openings)  # set against the best option

    @property
    def options(self) -> list[Upgrade]:
        """The cheapest first, and at the same cost the one that changes less."""
        return sorted(self.finalists, key=lambda u: (_or_inf(u.total_cost), len(u.corridors)))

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
        of_best = self.options[0].notes if self.finalists else ()
        return notes_of_both(of_best, self.ac.notes if self.ac else ())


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
    state = InvestmentPlan(appraiser, group_scenarios(grid, request.scenarios))
    may_change = corridor_ranks(grid, appraiser.corridors, request, whole_tree=False) == LINE
    is_small = len(appraiser.live.buses) * len(state.table) <= _SMALL_GRID
    method = replace(method, gap=None, time_limit=None, free_rounds=method.free_rounds * is_small)
    try:
        state.ac = operate_as_ac(grid, state.table, method, workers)
        state.finalists.append(_as_it_is(state, method, workers))
        deadline = started + _SEARCH_SHARE * seconds
        search = _Search(state, may_change, request.max_lines or math.inf, workers, deadline)
        search.run()
        ended = "complete" if time.monotonic() < deadline else "time_limit"
    except STOPS as stop:
        if not state.finalists:
            raise
        ended = workers.stopped_by(stop)
        workers = Workers(progress=workers.progress)  # the best choice is still worth its costing
    try:
        last = started + seconds if ended in ("complete", "time_limit") else 0
        _cost_finalists(state, method, workers, last)
    except STOPS as stop:
        ended = workers.stopped_by(stop)
    state.ended = ended
    return state


class _Search:
    def __init__(
        self,
        state: InvestmentPlan,
        may_change: Bools,
        most: float,
        workers: Workers,
        deadline: float,
    ) -> None:
        self.state, self.appraiser, self.may_change = state, state.appraiser, may_change
        self.most, self.workers, self.deadline = most, workers, deadline
        self.asked: set[Choice] = set()

    def run(self) -> None:
        """Climb from the AC grid and from a whole tree, then look a little beyond the best."""
        starts = [self._best([choice]) for choice in (Choice(), self._whole_tree())]
        climbs = [self._climb(start) for start in sorted(starts, key=lambda trial: trial.total)]
        best = min(climbs, key=lambda trial: trial.total)
        for _ in range(_EXTRA_LINES):
            more = [
                c for c in self._moves(best, again=True) if len(c.linked) > len(best.choice.linked)
            ]
            best = self._best(more[:_BATCH], longer_than=len(best.choice.linked))

    def _climb(self, best: Trial) -> Trial:
        fruitless = 0
        while fruitless < _MOST_FRUITLESS and time.monotonic() < self.deadline:
            if not (batch := self._moves(best)[:_BATCH]):
                break
            found = self._best(batch)
            best, fruitless = (found, 0) if found.beats(best) else (best, fruitless + 1)
        return best

    def _best(self, choices: list[Choice], longer_than: int = -1) -> Trial:
        choices = [choice for choice in choices if len(choice.changed) <= self.most]
        self.asked.update(choices)
        new = [choice for choice in choices if choice not in self.state.trials]
        found = [self.state.trials[choice] for choice in choices if choice not in new]
        for trial in self.workers.map(self.appraiser, new, self.deadline):
            found.append(self.state.trials.setdefault(trial.choice, trial))
            self.state.judged += 1
            self.workers.progress("options solved", self.state.judged, None)
        found = [trial for trial in found if len(trial.choice.linked) > longer_than]
        return min(found, key=lambda trial: trial.total, default=Trial(Choice()))

    def _moves(self, trial: Trial, again: bool = False) -> list[Choice]:
        """The choices one step away, the most promising first."""
        linked, opened = trial.choice.linked, trial.choice.opened
        gains = [trial.link_gain, trial.opening_gain]
        if trial.link_gain is None:  # no point, so no prices: try the heaviest flows
            gains = [self._claims, -self._claims] if not trial.choice.changed else []
        scored: list[tuple[float, Choice]] = []
        for k in self._on_loops(trial.choice) if gains else ():
            scored.append((_at(gains[0], k), Choice(linked | {k}, opened)))
            if self.appraiser.allows_opening:
                scored.append((_at(gains[1], k), Choice(linked, opened | {k})))
        # The prices say nothing of undoing a change, so that ranks as neither gain nor loss.
        scored += [(0.0, Choice(linked - {k}, opened - {k})) for k in sorted(linked | opened)]
        scored += [(0.0, Choice(linked | {k}, opened - {k})) for k in sorted(opened)]
        moves = [choice for _, choice in sorted(scored, key=lambda pair: -pair[0])]
        return [c for c in moves if len(c.changed) <= self.most and (again or c not in self.asked)]

    def _on_loops(self, choice: Choice) -> list[int]:
        forest = forest_without(self.appraiser.live, choice.changed, len(self.may_change))
        spare = [k for k in forest.chords.tolist() if k not in choice.changed]
        on_loops = {*spare, *(k for chord in spare for k in forest.loop_corridors(chord).tolist())}
        return [k for k in sorted(on_loops) if self.may_change[k]]

    def _whole_tree(self) -> Choice:
        live, corridors = self.appraiser.live, self.appraiser.corridors
        order = np.lexsort((-self._claims, self.may_change))
        chords = ~spanning_tree(len(live.buses), corridors, order) & self.may_change
        return Choice(frozenset(np.flatnonzero(chords).tolist()))

    @cached_property
    def _claims(self) -> Floats:
        return claims_to_stay_ac(self.appraiser.live)


def _as_it_is(state: InvestmentPlan, method: Method, workers: Workers) -> Upgrade:
    """Converting nothing more. With no corridor pinned, that is the AC grid, which gains 0."""
    grid, terms, ac = state.appraiser.grid, state.appraiser.terms, state.ac
    assert ac is not None
    if Links.of(grid).corridors:
        return best_upgrade(grid, state.table, terms, method, workers)
    return Upgrade.of_nothing(grid, terms, ac, state.table)


def _cost_finalists(
    state: InvestmentPlan, method: Method, workers: Workers, deadline: float
) -> None:
    """The best choice whatever the time. A long table is costed for no other."""
    assert state.ac is not None
    finalists = _finalists(state)
    if state.table.is_grouped or time.monotonic() > deadline:
        costed: Iterator[Upgrade] = map(
            partial(_cost, state.appraiser, state.table, method, workers), finalists[:1]
        )
        state.finalists.extend(costed)
    else:
        cost = partial(_cost, state.appraiser, state.table, method, Workers())
        for upgrade in workers.map(cost, finalists[: workers.count]):
            state.finalists.append(upgrade)
        for upgrade in workers.map(cost, finalists[workers.count :], deadline):
            state.finalists.append(upgrade)
    linkless = [trial.choice.opened for trial in state.by_lines if not trial.choice.linked]
    known = [state.appraiser.names(opened) for opened in linkless if opened]
    state.openings = openings_of(state.options[0], state.ac, state.table, workers, known)


def _finalists(state: InvestmentPlan) -> list[Choice]:
    """The best of all, the best for each number of links, then the next best."""
    ranked = sorted(state.trials.values(), key=lambda trial: trial.total)
    ranked = [
        *ranked[:1],
        *sorted(state.by_lines, key=lambda t: t.total)[: _FINALISTS // 2],
        *ranked,
    ]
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


def _at(gains: Floats | None, corridor: int) -> float:
    return 0.0 if gains is None else float(gains[corridor])


def _or_inf(value: float | None) -> float:
    return math.inf if value is None else value
