"""Collects named blocks of variables and constraints, and costs, into a `Program`."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.limits import Limit
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Cones, Iterate, Program

Kind = Literal["x", "equalities", "inequalities", "discs"]  # named as the fields of an `Iterate`


@dataclass(frozen=True, eq=False)
class Block:
    kind: Kind
    index: Ints
    elements: Ints  # what each entry belongs to, by a number that lasts from model to model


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
    def __init__(self, unit: float) -> None:
        """`unit` is a typical price, in which solvers get the objective."""
        self.unit = unit
        self.blocks: dict[str, Block] = {}
        self.families: list[Family] = []
        self._counts: Counter[Kind] = Counter()
        self._ranges: list[tuple[Floats, ...]] = []
        self._equalities: list[Affine] = []
        self._inequalities: list[Affine] = []
        self._discs: list[Affine] = []
        self._radii: list[Affine] = []
        self._linear_costs: list[Affine] = []
        self._square_costs: list[Affine] = []

    def __getitem__(self, name: str) -> Affine:
        """The variables of an earlier block."""
        return Affine.of(self.blocks[name].index)

    def variables(
        self, name: str, size: int, lower: Any = -np.inf, upper: Any = np.inf, reach: Any = np.inf
    ) -> Affine:
        """`reach` is a modulus that other constraints keep them within."""
        self._ranges.append(tuple(np.broadcast_to(end, size) for end in (lower, upper, reach)))
        return Affine.of(self._block(name, "x", size))

    def limited_variables(
        self, name: str, lower: Floats, upper: Floats, low: Limit, high: Limit, power: int = 1
    ) -> Affine:
        """Variables for the `power`-th power of a quantity that the user has limited."""
        x = self.variables(name, len(lower), lower**power, upper**power)
        for limit, value in ((low, lower), (high, upper)):
            rate = Affine.fixed(power * value ** (power - 1))
            form: Literal["lower", "upper"] = "lower" if limit is low else "upper"
            self.families.append(Family(limit, x.rows, form, x.columns, rate))
        return x

    def zero(self, name: str, expression: Affine) -> Ints:
        self._equalities.append(expression)
        return self._block(name, "equalities", len(expression))

    def nonpositive(self, name: str, expression: Affine) -> Ints:
        self._inequalities.append(expression)
        return self._block(name, "inequalities", len(expression))

    def cone(self, name: str, form: Affine, radius: Affine) -> Ints:
        """|form| ≤ radius, for a complex form."""
        self._discs.append(form)
        self._radii.append(radius)
        return self._block(name, "discs", len(form))

    def limit(
        self, limit: Limit, where: Bools, excess: Affine, rate: Affine | Floats, end: str = ""
    ) -> Ints:
        """excess ≤ 0 for the elements marked in `where`. `end` tells two such blocks apart."""
        if not where.any():
            return np.empty(0, int)
        rate = rate if isinstance(rate, Affine) else Affine.fixed(rate)
        rows = self.nonpositive(limit + end, excess[where])
        family = Family(limit, np.flatnonzero(where), "inequality", rows, rate[where])
        self._add_family(limit + end, family)
        return rows

    def disc(self, limit: Limit, where: Bools, power: Affine, radius: Floats, end: str) -> None:
        """|power| ≤ radius for the elements marked in `where`."""
        members, rate, name = np.flatnonzero(where), 1 / radius[where], f"{limit}{end}_disc"
        rows = self.cone(name, power[where] * rate, Affine.fixed(np.ones(len(members))))
        self._add_family(name, Family(limit, members, "disc", rows, Affine.fixed(rate)))

    def derive(self, limit: Limit, members: Ints, rows: Ints, rate: Floats) -> None:
        """Record that rows which stand for another limit also move with this one."""
        self.families.append(Family(limit, members, "inequality", rows, Affine.fixed(rate)))

    def label(self, elements: Ints, *names: str) -> None:
        """Say what the entries of these blocks belong to, where their places do not last."""
        for name in names:
            self.blocks[name] = replace(self.blocks[name], elements=elements)

    def minimise(self, terms: Affine) -> None:
        self._linear_costs.append(terms)

    def minimise_costs(self, costs: Costs, name: str, weight: Floats | float) -> None:
        """Of the variables of this block."""
        variables = self.blocks[name].index
        x, weights = Affine.of(variables), np.broadcast_to(weight, len(variables))
        self.minimise(weights * (costs.linear * x + costs.constant))
        self._square_costs.append(weights * costs.quadratic * x)
        if (is_curve := costs.is_piecewise & (weights > 0)).any():
            # A piecewise-linear cost is the least y above all of its lines.
            owner, slope, intercept = costs[is_curve].segments()
            y, weights = self.variables(f"{name}_cost", int(is_curve.sum())), weights[is_curve]
            lines = slope * Affine.of(variables[is_curve][owner]) + intercept
            above = lines * (weights.max() / self.unit) - Affine.of(y.columns[owner])
            self.nonpositive(f"{name}_segments", above)
            self.minimise(y * (self.unit * weights / weights.max()))

    def program(self, cones: Cones | None = None, totals: tuple[Ints, ...] = ()) -> Program:
        by_block = zip(*self._ranges, strict=True)
        lower, upper, reach = (np.concatenate(each, dtype=float) for each in by_block)
        linear, square = Affine.stack(self._linear_costs), Affine.stack(self._square_costs)
        return Program(
            quadratic=square.gradient(np.ones(len(square)), len(lower)) / self.unit,
            linear=linear.gradient(np.ones(len(linear)), len(lower)) / self.unit,
            constant=float(linear.constant.sum()) / self.unit,
            unit=self.unit,
            lower=lower,
            upper=upper,
            equalities=Affine.stack(self._equalities),
            inequalities=Affine.stack(self._inequalities),
            discs=Affine.stack(self._discs),
            radii=Affine.stack(self._radii),
            cones=cones or Cones.none(),
            reach=reach,
            totals=totals,
        )

    def _block(self, name: str, kind: Kind, size: int) -> Ints:
        assert name not in self.blocks, f"two blocks are called {name}"
        self.blocks[name] = Block(kind, self._counts[kind] + np.arange(size), np.arange(size))
        self._counts[kind] += size
        return self.blocks[name].index

    def _add_family(self, name: str, family: Family) -> None:
        self.families.append(family)
        self.label(family.members, name)
