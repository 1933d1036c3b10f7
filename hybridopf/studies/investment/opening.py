"""What opening lines saves with no converter at all, which is never credited to the links."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from hybridopf.grid.conversion import Corridor, circuits_of, without_conversions
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import QUICK
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.operation import Operation, operate
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.investment.sizing import estimate, pose_sizes
from hybridopf.studies.workers.workers import Workers

_SCREENING_GROUPS = 3
MOST_TRIED_ALONE = 3  # of the corridors that get a link


@dataclass(frozen=True)
class Openings:
    """Savings against the AC grid in $/h, or None where that grid has no valid point."""

    of_unbuilt: float | None = None
    best: float | None = None  # of all the openings that were tried; opening nothing saves 0
    best_corridors: tuple[Corridor, ...] = ()
    is_cut_short: bool = False

    def less(self, saving: float) -> "Openings":
        """Against an AC grid that has turned out to be cheaper by this much."""
        of_unbuilt = self.of_unbuilt - saving if self.of_unbuilt else self.of_unbuilt
        if self.best is None or self.best > saving:
            return replace(self, of_unbuilt=of_unbuilt, best=self.best and self.best - saving)
        return replace(self, of_unbuilt=of_unbuilt, best=0.0, best_corridors=())

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            "The time ran out before every opening was tried, so opening lines may save more than "
            "is shown, and the links may add less. Give a longer --time-limit."
        )
        return (note,) if self.is_cut_short else ()


def try_openings(
    grid: Grid,
    unbuilt: Sequence[Corridor],
    others: Sequence[Sequence[Corridor]],
    ac: Operation,
    table: Table,
    workers: Workers,
    deadline: float = math.inf,
) -> Openings:
    """Cost the unbuilt corridors' opening on every row, and the most promising of the others."""
    if (ac_cost := ac.cost) is None:
        return Openings()

    def saving(corridors: Sequence[Corridor]) -> float | None:
        if not corridors:
            return 0.0
        task = "the opened grid's scenarios"
        cost = operate(_opened(grid, corridors), table, QUICK, workers, task).cost
        return None if cost is None else ac_cost - cost

    if time.monotonic() > deadline:
        return Openings(None if unbuilt else 0.0, 0.0, is_cut_short=True)
    tried = {(): 0.0, tuple(unbuilt): saving(unbuilt)}
    is_cut_short = False
    if new := [each for each in dict.fromkeys(map(tuple, others)) if each not in tried]:
        few = Table.of(table.grid, table.rows, _SCREENING_GROUPS)
        costs = list(workers.map(partial(_rough_cost, grid, few), [(), *new], deadline))
        is_cut_short = len(costs) <= len(new)
        if costs and (least := costs.index(min(costs))):
            if time.monotonic() < deadline:
                tried[new[least - 1]] = saving(new[least - 1])
            else:
                is_cut_short = True
    best = max(tried, key=lambda corridors: tried[corridors] or 0)
    return Openings(tried[tuple(unbuilt)], tried[best], best, is_cut_short)


def _opened(grid: Grid, corridors: Sequence[Corridor]) -> Grid:
    whole = without_conversions(grid)
    in_service = whole.ac.in_service & ~circuits_of(whole, corridors)
    return replace(whole, ac=replace(whole.ac, in_service=in_service))


def _rough_cost(grid: Grid, few: Table, corridors: Sequence[Corridor]) -> float:
    found = estimate(pose_sizes(_opened(grid, corridors), few.means(), Terms()))
    return float("inf") if found is None else found.total
