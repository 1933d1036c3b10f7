"""Demand that may go unserved at a price: a load, or what a unit must at least give or take."""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Table, column
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint


@dataclass(frozen=True, eq=False, kw_only=True)
class Shedding(Table, Part):
    """It goes in a grid's `parts` as "shedding". P and Q fall together."""

    bus: Ints = column(0)
    demand: Complexes = column(0j)
    price: Floats = column(0.0)  # in $/h, for each p.u. of apparent power

    bus_columns = ("bus",)
    cost_columns = ("price",)
    arrays = {"shed": "shedding"}  # in apparent power

    def add(self, b: ModelBuilder) -> None:
        shed = b.variables("shed", len(self), 0, abs(self.demand))
        b.take(self.bus, -self.demand / abs(self.demand) * shed)
        b.pay(self.bus, replace(Costs.zero(len(self)), linear=self.price), "shed")

    def check(self, c: Checker, point: OperatingPoint) -> None:
        c.take(self.bus, -point.shed * np.exp(1j * np.angle(self.demand)))
        c.pay(self.bus, self.price * point.shed)
        c.require("shedding", np.maximum(-point.shed, point.shed - abs(self.demand)))

    def prices(self, grid: Grid) -> Floats:
        return self.price
