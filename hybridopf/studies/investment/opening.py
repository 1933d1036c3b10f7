"""What opening lines saves with no converter at all, which is never credited to the links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from hybridopf.grid.conversion import Corridor, circuits_of, without_conversions
from hybridopf.grid.model import Grid
from hybridopf.opf.method import Method
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.operation import Operation, operate
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.investment.sizing import estimate, pose_sizes
from hybridopf.studies.workers.workers import Workers

_QUICK = Method(free_rounds=0, sdp_buses=0)
_SCREENING_GROUPS = 3
MOST_TRIED_ALONE = 3  # of the corridors that get a link


@dataclass(frozen=True)
class Openings:
    """Savings against the AC grid in $/h, or None where that grid has no valid point."""

    of_unbuilt: float | None = None
    best: float | None = None  # of all the openings that were tried; opening nothing saves 0
    best_corridors: tuple[Corridor, ...] = ()


def try_openings(
    grid: Grid,
    unbuilt: Sequence[Corridor],
    others: Sequence[Sequence[Corridor]],
    ac: Operation,
    table: Table,
    workers: Workers,
) -> Openings:
    """Cost the unbuilt corridors' opening on every row, and the most promising of the others."""
    if (ac_cost := ac.cost) is None:
        return Openings()

    def saving(corridors: Sequence[Corridor]) -> float | None:
        if not corridors:
            return 0.0
        task = "the opened grid's scenarios"
        cost = operate(_opened(grid, corridors), table, _QUICK, workers, task).cost
        return None if cost is None else ac_cost - cost

    tried = {(): 0.0, tuple(unbuilt): saving(unbuilt)}
    if new := [each for each in dict.fromkeys(map(tuple, others)) if each not in tried]:
        few = Table.of(table.grid, table.rows, _SCREENING_GROUPS)
        unchanged, *costs = workers.map(partial(_rough_cost, grid, few), [(), *new])
        if min(costs) < unchanged:
            promising = new[costs.index(min(costs))]
            tried[promising] = saving(promising)
    best = max(tried, key=lambda corridors: tried[corridors] or 0)
    return Openings(tried[tuple(unbuilt)], tried[best], best)


def _opened(grid: Grid, corridors: Sequence[Corridor]) -> Grid:
    whole = without_conversions(grid)
    in_service = whole.ac.in_service & ~circuits_of(whole, corridors)
    return replace(whole, ac=replace(whole.ac, in_service=in_service))


def _rough_cost(grid: Grid, few: Table, corridors: Sequence[Corridor]) -> float:
    found = estimate(pose_sizes(_opened(grid, corridors), few.means(), Terms()))
    return float("inf") if found is None else found.total
