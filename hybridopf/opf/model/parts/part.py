"""What a part is, and the two ledgers that it writes in: the model's and the audit's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import grow_forest
from hybridopf.opf.model.branch_flow import Products
from hybridopf.opf.model.builder import Builder, Family
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.model.states import States
from hybridopf.solvers.affine import Affine

POWER_TOLERANCE_MVA = 0.01
VOLTAGE_TOLERANCE = 5e-6


class Part:
    """One kind of element, or a tie between states. `add` and `check` share no algebra."""

    # Its arrays in a point, each with the table whose rows it follows, or None.
    arrays: ClassVar[Mapping[str, str | None]] = {}

    def add(self, b: "ModelBuilder") -> None:
        """Its variables, named as its arrays are, its limits, and its terms in balance and cost."""
        raise NotImplementedError

    def check(self, c: "Checker", point: OperatingPoint) -> None:
        """The same limits and terms, worked out again from a point's arrays."""
        raise NotImplementedError

    def tidy(self, grid: Grid, point: OperatingPoint) -> OperatingPoint:
        """A solver's values as a point's, where the two differ."""
        return point

    def prices(self, grid: Grid) -> Floats:
        """What a p.u. from each element costs, roughly. That only scales the objective."""
        return np.empty(0)


class ModelBuilder(Builder):
    """A builder that also keeps each bus's balance. Costs count by the weight of their state."""

    flows: Products  # from `Branches`

    def __init__(self, states: States, unit: float, maximise_load: bool, every_limit: bool) -> None:
        super().__init__(unit)
        self.states, self.grid, self.forest = states, states.grid, grow_forest(states.grid)
        self.maximises_load, self.every_limit = maximise_load, every_limit
        self.taken = Affine.fixed(np.zeros(len(self.grid.buses), complex))
        self.implied_rows = np.empty(0, int)  # inequalities that real voltages make needless
        self._weight = states.weights[states.state_of("buses")]

    def w_at(self, bus: Ints) -> Affine:
        """|V|² at these buses."""
        return Affine.of(self.blocks["w"].index[bus])

    def take(self, bus: Ints, power: Affine) -> None:
        """Complex power that leaves these buses. What is given counts as negative."""
        self.taken += power.sum_into(bus, len(self.grid.buses))

    def pay(self, bus: Ints, costs: Costs, name: str) -> None:
        """The cost of the variables of this block."""
        if not self.maximises_load:
            self.minimise_costs(costs, name, self.grid.settings.cost_weight * self._weight[bus])

    def lose(self, bus: Ints, power: Affine) -> None:
        """Count active power among the losses. That does not take it from a bus."""
        if not self.maximises_load:
            price = self.grid.settings.loss_weight * self.grid.base_mva
            self.minimise(price * self._weight[bus] * power)

    def _add_family(self, name: str, family: Family) -> None:
        super()._add_family(name, family)
        if len(self.states) == 1:  # a row of the file outlasts the conversion of other branches
            self.label(self.grid.tables[family.limit.table].row[family.members], name)


@dataclass(frozen=True, eq=False)
class Margin:
    """One kind of limit, for all the elements that can have it."""

    value: Floats
    limit: Floats
    excess: Floats  # positive beyond the limit
    tolerance: float

    @property
    def broken(self) -> Bools:
        return ~(self.excess <= self.tolerance)  # NaN counts as broken


def power_tolerance(grid: Grid, states: int = 1) -> float:
    """0.01 MVA in p.u., and less on a grid so small that this would be a noticeable share."""
    of_load = 1e-4 * float(abs(grid.buses.load).sum()) / states
    return min(POWER_TOLERANCE_MVA / grid.base_mva, max(of_load, 1e-7))


class Checker:
    """What the parts find at a point, bus by bus."""

    # From `Branches`
    power_from: Complexes
    power_to: Complexes
    loading: Floats

    def __init__(self, states: States, keeps_lower_bounds: bool) -> None:
        self.states, self.grid, self.keeps_lower_bounds = states, states.grid, keeps_lower_bounds
        self.tolerance = power_tolerance(self.grid, len(states))
        self.taken = np.zeros(len(self.grid.buses), complex)
        self.cost, self.losses, self.misstated = np.zeros((3, len(self.grid.buses)))
        self.charge = 0.0  # what a tie adds to the objective
        self.margins: dict[Limit, Margin] = {}
        self.faults: list[str] = []

    def take(self, bus: Ints, power: Any) -> None:
        np.add.at(self.taken, bus, power)

    def pay(self, bus: Ints, cost: Floats) -> None:
        np.add.at(self.cost, bus, cost)

    def lose(self, bus: Ints, power: Floats) -> None:
        np.add.at(self.losses, bus, power)

    def require(self, fault: str, excess: Floats) -> None:
        """A power that must not be above 0. It has no shadow price."""
        if not (excess <= self.tolerance).all():
            self.faults.append(fault)

    def limit(self, kind: Limit, value: Floats, limit: Floats, tolerance: float = 0) -> None:
        """The tolerance is that of a power, unless one is given."""
        excess = limit - value if kind.is_lower else value - limit
        self.margins[kind] = Margin(value, limit, excess, tolerance or self.tolerance)

    def within(
        self, name: str, value: Floats, low: Floats, high: Floats, tolerance: float = 0
    ) -> None:
        self.limit(Limit(f"{name}_min"), value, low, tolerance)
        self.limit(Limit(f"{name}_max"), value, high, tolerance)
