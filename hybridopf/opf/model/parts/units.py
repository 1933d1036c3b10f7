"""Generators, and loads that can be dispatched."""

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint


class Units(Part):
    arrays = {"p": "generators", "q": "generators"}

    def add(self, b: ModelBuilder) -> None:
        units, ones = b.grid.generators, np.ones(len(b.grid.generators))
        least = limits.active_minimum(b.grid)
        p = b.limited_variables("p", least, units.p_max, Limit.P_MIN, Limit.P_MAX)
        q = b.limited_variables("q", units.q_min, units.q_max, Limit.Q_MIN, Limit.Q_MAX)
        b.zero("power_factor", (q - units.q_over_p * p)[np.isfinite(units.q_over_p)])
        sloped, low, high = limits.capability_lines(units)
        b.limit(Limit.CAPABILITY_MIN, sloped, low.slope * p + low.intercept - q, ones)
        b.limit(Limit.CAPABILITY_MAX, sloped, q - (high.slope * p + high.intercept), ones)
        b.take(units.bus, -(p + 1j * q))
        b.pay(units.bus, units.cost, "p")
        b.pay(units.bus, units.q_cost, "q")

    def check(self, c: Checker, point: OperatingPoint) -> None:
        units, p, q = c.grid.generators, point.p, point.q
        c.take(units.bus, -point.generation)
        c.pay(units.bus, units.cost.at(p) + units.q_cost.at(q))
        c.require("fixed power factor", abs(q - units.q_over_p * p)[np.isfinite(units.q_over_p)])
        c.within("p", p, units.p_min, units.p_max)
        c.within("q", q, units.q_min, units.q_max)
        sloped, low, high = limits.capability_lines(units)
        q_low = np.where(sloped, low.slope * p + low.intercept, -np.inf)
        c.within("capability", q, q_low, np.where(sloped, high.slope * p + high.intercept, np.inf))

    def prices(self, grid: Grid) -> Floats:
        units = grid.generators
        middle = (np.maximum(units.p_min, -1e2) + np.minimum(units.p_max, 1e2)) / 2
        return units.cost.slope(middle)[units.p_max > units.p_min]
