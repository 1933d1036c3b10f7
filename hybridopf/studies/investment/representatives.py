"""A few scenarios that stand for a long table.

Each is the weighted mean of a group of rows. A relaxation's least cost is convex in the loads and
the units' maxima, so by Jensen's inequality a bound on the means holds for the whole table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.errors import InputError
from hybridopf.grid import demand
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid

_LLOYD_STEPS = 15


@dataclass(frozen=True, eq=False)
class Table:
    """The rows, and the group of each."""

    grid: Grid
    rows: Sequence[Scenario]
    group: Ints

    @staticmethod
    def of(grid: Grid, rows: Sequence[Scenario], most_groups: int) -> "Table":
        """The heaviest and lightest rows get groups of their own, since they need the most."""
        demand.check_scenarios(
            rows, lambda row: (demand.loads_under(grid, row), demand.maxima_under(grid, row))
        )
        if not sum(row.weight for row in rows) > 0:
            raise InputError("no scenario has a weight above 0. Give at least one.")
        if len(rows) <= most_groups:
            return Table(grid, rows, np.arange(len(rows)))
        points = _in_megawatts(grid, rows)
        load = np.array([demand.loads_under(grid, row).real.sum() for row in rows])
        extremes = [int(load.argmax()), int(load.argmin())][: max(most_groups - 2, 0)]
        return Table(grid, rows, _clusters(points, most_groups - len(extremes))).apart(extremes)

    def __len__(self) -> int:
        return int(self.group.max()) + 1

    @property
    def is_grouped(self) -> bool:
        return len(self) < len(self.rows)

    @property
    def weights(self) -> Floats:
        """Of the rows. They add up to 1."""
        weights = np.array([row.weight for row in self.rows], float)
        return weights / weights.sum()

    def apart(self, rows: Iterable[int]) -> "Table":
        """The table with each of these rows as a group of its own."""
        group, chosen = self.group.copy(), list(rows)
        group[chosen] = len(self) + np.arange(len(chosen))
        return replace(self, group=np.unique(group, return_inverse=True)[1])

    def means(self) -> list[Scenario]:
        """A scenario for each group, with the group's share as its weight."""
        weights, means = self.weights, []
        for members in (np.flatnonzero(self.group == k) for k in range(len(self))):
            rows, share = [self.rows[k] for k in members.tolist()], weights[members]
            mean = rows[0] if len(rows) == 1 else _mean(self.grid, rows, share)
            means.append(replace(mean, weight=float(share.sum())))
        return means


def _columns(grid: Grid, rows: Sequence[Scenario]) -> tuple[dict[int, Floats], dict[int, Floats]]:
    """The MW in each row, of every load and every maximum that some row states."""
    loads, maxima = {}, {}
    for bus in sorted({bus for row in rows for bus in row.load_mw}):
        own = grid.buses.load[demand.bus_place(grid, bus)].real * grid.base_mva
        loads[bus] = np.array([row.load_mw.get(bus, own * row.load_scale) for row in rows])
    for unit in sorted({unit for row in rows for unit in row.pmax_mw}):
        own = grid.generators.p_max[demand.generator_place(grid, unit)] * grid.base_mva
        maxima[unit] = np.array([row.pmax_mw.get(unit, own) for row in rows])
    return loads, maxima


def _mean(grid: Grid, rows: Sequence[Scenario], weights: Floats) -> Scenario:
    weights = weights if weights.any() else np.ones(len(rows))

    def mean(values: Floats) -> float:
        counted = values[weights > 0]  # an unlimited unit in a row of no weight would give NaN
        return float(np.average(counted, weights=weights[weights > 0]).clip(counted.min()))

    loads, maxima = _columns(grid, rows)
    return Scenario(
        f"the mean of {rows[0].name} and {len(rows) - 1:,} like it",
        load_scale=mean(np.array([row.load_scale for row in rows])),
        load_mw={bus: mean(values) for bus, values in loads.items()},
        pmax_mw={unit: mean(values) for unit, values in maxima.items()},
    )


def _in_megawatts(grid: Grid, rows: Sequence[Scenario]) -> Floats:
    whole = abs(grid.buses.load).sum() * grid.base_mva
    loads, maxima = _columns(grid, rows)
    scaled = whole * np.array([row.load_scale for row in rows])
    useful = [np.minimum(values, scaled.max() + whole) for values in maxima.values()]
    return np.column_stack([scaled, *loads.values(), *useful])


def _clusters(points: Floats, count: int) -> Ints:
    """k-means from evenly spaced places along the widest column, so that a run can be repeated."""
    from scipy.cluster.vq import vq

    order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    centres = points[order[(len(points) * (np.arange(count) + 0.5) / count).astype(int)]]
    for _ in range(_LLOYD_STEPS):
        group = np.unique(vq(points, centres)[0], return_inverse=True)[1]
        centres = np.array([points[group == k].mean(axis=0) for k in range(group.max() + 1)])
    return group
