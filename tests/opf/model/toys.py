"""A part and a tie from outside the package, as docs/architecture.md tells how to write them."""

from dataclasses import dataclass

import numpy as np

from hybridopf.grid.table import Table, column
from hybridopf.opf.model.parts.part import Part
from hybridopf.solvers.affine import Affine


@dataclass(frozen=True, eq=False, kw_only=True)
class Batteries(Table, Part):
    """Each gives P and Q within its inverter's disc, and leaks `leak` times |V|²."""

    bus: np.ndarray = column(0)
    rating: np.ndarray = column(0.0)
    leak: np.ndarray = column(0.0)

    bus_columns = ("bus",)
    arrays = dict.fromkeys(("battery_p", "battery_q"), "batteries")

    def add(self, b):
        p, q = (b.variables(name, len(self)) for name in self.arrays)
        b.cone("inverter", p + 1j * q, Affine.fixed(self.rating))
        b.take(self.bus, self.leak * b.w_at(self.bus) - (p + 1j * q))

    def check(self, c, point):
        given = point.battery_p + 1j * point.battery_q
        c.take(self.bus, self.leak * abs(point.voltage[self.bus]) ** 2 - given)
        c.require("inverter", abs(given) - self.rating)


@dataclass(frozen=True)
class Cycle(Part):
    """Each battery gives as much as it takes, and pays for the most power that it handles."""

    price: float

    arrays = dict.fromkeys(["peak"])

    def add(self, b):
        battery = b.grid.parts["batteries"].row - 1
        peak = b.variables("peak", battery.max() + 1)
        b.zero("cycle", b["battery_p"].sum_into(battery, len(peak)))
        b.cone("wear", b["battery_p"] + 1j * b["battery_q"], Affine.of(peak.columns[battery]))
        b.minimise(self.price * peak)

    def check(self, c, point):
        p, q = (x.reshape(len(c.states), -1) for x in (point.battery_p, point.battery_q))
        c.require("cycle", abs(p.sum(axis=0)))
        c.require("wear", np.hypot(p, q) - point.peak)
        c.charge += self.price * point.peak.sum()
