"""Collects variables, constraints and costs into a `Program`, and remembers which row is what."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.limits import Limit
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Cones, Iterate, Program


@dataclass(frozen=True, eq=False)
class Family:
    """The places in a program where one kind of limit stands."""

    limit: Limit
    members: Ints  # the buses, units or branches; one may stand for several rows
    form: Literal["lower", "upper", "inequality", "disc"]
    index: Ints  # for each member, its variable or row
    rate: Affine  # how far the row gives way when the limit is eased by one unit

    def multipliers(self, iterate: Iterate) -> Floats:
        if self.form == "inequality":
            return iterate.inequalities[self.index]
        if self.form == "disc":
            return iterate.discs[self.index]
        return np.maximum(iterate.bounds[self.index] * (1 if self.form == "upper" else -1), 0)


class Builder:
    def __init__(self) -> None:
        self.families: list[Family] = []
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self._reach: list[Floats] = []
        self._equalities: list[Affine] = []
        self._inequalities: list[Affine] = []
        self._discs: list[Affine] = []
        self._radii: list[Affine] = []
        self._linear_costs: list[Affine] = []
        self._square_costs: list[Affine] = []

    def variables(
        self, size: int, lower: Any = -np.inf, upper: Any = np.inf, reach: Any = np.inf
    ) -> Ints:
        """`reach` is a modulus that other constraints keep them within."""
        index = _next(self._lower, size)
        self._reach.append(np.broadcast_to(reach, size))
        self._lower.append(np.broadcast_to(lower, size))
        self._upper.append(np.broadcast_to(upper, size))
        return index

    def limited_variables(
        self, lower: Floats, upper: Floats, low: Limit, high: Limit, power: int = 1
    ) -> Ints:
        """Variables for the `power`-th power of a quantity that the user has limited."""
        index = self.variables(len(lower), lower**power, upper**power)
        members = np.arange(len(index))
        for limit, value in ((low, lower), (high, upper)):
            rate = Affine.fixed(power * value ** (power - 1))
            form: Literal["lower", "upper"] = "lower" if limit is low else "upper"
            self.families.append(Family(limit, members, form, index, rate))
        return index

    def zero(self, expression: Affine) -> Ints:
        self._equalities.append(expression)
        return _next(self._equalities[:-1], len(expression))

    def nonpositive(self, expression: Affine) -> Ints:
        self._inequalities.append(expression)
        return _next(self._inequalities[:-1], len(expression))

    def limit(self, limit: Limit, where: Bools, excess: Affine, rate: Affine | Floats) -> Ints:
        """excess ≤ 0 for the elements marked in `where`. Returns the rows."""
        if not where.any():
            return np.empty(0, int)
        rate = rate if isinstance(rate, Affine) else Affine.fixed(rate)
        rows = self.nonpositive(excess[where])
        self.families.append(Family(limit, np.flatnonzero(where), "inequality", rows, rate[where]))
        return rows

    def derive(self, limit: Limit, members: Ints, rows: Ints, rate: Floats) -> None:
        """Record that rows which stand for another limit also move with this one."""
        self.families.append(Family(limit, members, "inequality", rows, Affine.fixed(rate)))

    def disc(self, limit: Limit, where: Bools, power: Affine, radius: Floats) -> None:
        """|power| ≤ radius for the elements marked in `where`."""
        members = np.flatnonzero(where)
        rows, rate = _next(self._discs, len(members)), 1 / radius[where]
        self._discs.append(power[where] * rate)
        self._radii.append(Affine.fixed(np.ones(len(members))))
        self.families.append(Family(limit, members, "disc", rows, Affine.fixed(rate)))

    def cone(self, form: Affine, radius: Affine) -> Ints:
        """|form| ≤ radius, for a radius that is no constant. Returns the discs."""
        rows = _next(self._discs, len(form))
        self._discs.append(form)
        self._radii.append(radius)
        return rows

    def minimise(self, terms: Affine) -> None:
        self._linear_costs.append(terms)

    def minimise_costs(
        self, costs: Costs, variables: Ints, weight: Floats | float, unit: float
    ) -> None:
        x, weights = Affine.of(variables), np.broadcast_to(weight, len(variables))
        self.minimise(weights * (costs.linear * x + costs.constant))
        self._square_costs.append(weights * costs.quadratic * x)
        if (is_curve := costs.is_piecewise & (weights > 0)).any():
            # A piecewise-linear cost is the least y above all of its lines.
            owner, slope, intercept = costs[is_curve].segments()
            y, weights = self.variables(int(is_curve.sum())), weights[is_curve]
            lines = slope * Affine.of(variables[is_curve][owner]) + intercept
            self.nonpositive(lines * (weights.max() / unit) - Affine.of(y[owner]))
            self.minimise(Affine.of(y) * (unit * weights / weights.max()))

    @property
    def inequality_count(self) -> int:
        return sum(map(len, self._inequalities))

    def program(self, cones: Cones, unit: float, totals: tuple[Ints, ...] = ()) -> Program:
        lower, upper = np.concatenate(self._lower), np.concatenate(self._upper)
        linear, square = Affine.stack(self._linear_costs), Affine.stack(self._square_costs)
        return Program(
            quadratic=square.gradient(np.ones(len(square)), len(lower)) / unit,
            linear=linear.gradient(np.ones(len(linear)), len(lower)) / unit,
            constant=float(linear.constant.sum()) / unit,
            unit=unit,
            lower=lower.astype(float),
            upper=upper.astype(float),
            equalities=Affine.stack(self._equalities),
            inequalities=Affine.stack(self._inequalities),
            discs=Affine.stack(self._discs),
            radii=Affine.stack(self._radii),
            cones=cones,
            reach=np.concatenate(self._reach).astype(float),
            totals=totals,
        )


def _next(parts: list[Any], size: int) -> Ints:
    return sum(len(part) for part in parts) + np.arange(size)
