"""What a grid costs to run over a table of scenarios, with an audited point for every row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.gap import Status
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.repair import Follower
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import prepare_model, solve_model
from hybridopf.solvers.program import Iterate
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.sweep import under
from hybridopf.studies.workers.workers import Workers

_ROWS_A_TASK = 100  # enough to pay for setting the local solver up
_MOST_FAILURES = 8  # one settles the verdict; a few more help to size for them


@dataclass(frozen=True, eq=False)
class Operation:
    cost: float | None  # the weighted mean of the objective, if every row has a valid point
    lower_bound: float | None  # holds for the whole table
    failed: tuple[int, ...] = ()  # some of the rows without one
    is_proven_infeasible: bool = False
    notes: tuple[str, ...] = ()
    fails_by_current_limit: bool = False  # with MVA limits, every row has a valid point


def operate(grid: Grid, table: Table, method: Method, workers: Workers, task: str) -> Operation:
    """Solve each group's mean in full, and its rows from there by the local solver alone."""
    model = prepare_model(grid)
    solved = _solve_means(model, table, method, workers, task)
    notes = tuple(dict.fromkeys(note for solution in solved for note in solution.notes))
    is_infeasible = holds_for_rows(table) and any(s.status is Status.INFEASIBLE for s in solved)

    costs = np.array([np.nan if s.objective is None else s.objective for s in solved])[table.group]
    is_alone = np.bincount(table.group)[table.group] == 1
    if not is_infeasible and not np.isnan(costs[is_alone]).any():
        batches = [
            (solved[k].iterate, rows)
            for k in np.unique(table.group[~is_alone])
            for rows in _in_batches(np.flatnonzero(table.group == k))
        ]
        tasks = ((near, [table.rows[k] for k in rows]) for near, rows in batches)
        costs[~is_alone], done = 0, int(is_alone.sum())
        quick = method.at(Depth.VERDICT)
        found = workers.map(partial(_follow, model, quick), tasks)
        for (_, rows), values in zip(batches, found, strict=False):
            costs[rows], done = values, done + len(rows)
            workers.progress(task, done, len(costs))
            if np.isnan(costs).sum() >= _MOST_FAILURES:
                break
    failed = tuple(np.flatnonzero(np.isnan(costs)).tolist())
    cost = None if failed else float(table.weights @ costs)
    return Operation(cost, _mean_bound(table, solved), failed, is_infeasible, notes)


def improved(
    known: Operation, grid: Grid, table: Table, method: Method, workers: Workers, task: str
) -> Operation:
    """After more work on the groups' means. Those give a cost only if they are the rows."""
    solved = _solve_means(prepare_model(grid), table, method, workers, task)
    bounds, cost = (known.lower_bound, _mean_bound(table, solved)), known.cost
    if cost is not None and not table.is_grouped:
        costs = np.array([np.inf if s.objective is None else s.objective for s in solved])
        if np.isfinite(costs).all():
            cost = min(cost, float(table.weights @ costs[table.group]))
    bound = max((each for each in bounds if each is not None), default=None)
    return replace(known, cost=cost, lower_bound=bound)


def _solve_means(
    model: Model, table: Table, method: Method, workers: Workers, task: str
) -> list[Solution]:
    method, solved = method.for_means() if table.is_grouped else method, []
    for solution in workers.map(partial(_solve, model, method), table.means()):
        solved.append(solution)
        workers.progress(task, len(solved), len(table))
    return solved


def _mean_bound(table: Table, solved: list[Solution]) -> float | None:
    bounds = [solution.lower_bound for solution in solved]
    if None in bounds or not holds_for_rows(table):
        return None
    return float(np.bincount(table.group, table.weights) @ np.array(bounds))


def holds_for_rows(table: Table) -> bool:
    """Not if a row can switch a part of the grid off, which no mean of rows does."""
    buses = table.grid.buses
    can_die = np.isin(buses.number[buses.in_service], table.grid.dead_buses).any()
    return not (table.is_grouped and can_die)


def _in_batches(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // _ROWS_A_TASK)


def _solve(model: Model, method: Method, scenario: Scenario) -> Solution:
    return solve_model(under(model, scenario), method)


def _follow(
    model: Model, method: Method, task: tuple[Iterate | None, Sequence[Scenario]]
) -> list[float]:
    """Each row's objective, or NaN. After a few failures the rest are not tried, and count 0."""
    (near, scenarios), follower, costs = task, Follower(model), [0.0] * len(task[1])
    for k, scenario in enumerate(scenarios):
        changed = under(model, scenario)
        found = follower.solve(changed, near) if near is not None else None
        value = found.value if found else solve_model(changed, method).objective
        costs[k] = np.nan if value is None else value
        if np.isnan(costs).sum() >= _MOST_FAILURES:
            break
    return costs
