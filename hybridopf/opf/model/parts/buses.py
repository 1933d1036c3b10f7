"""A bus: its range of voltage, its shunt and its load."""

import numpy as np

from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.opf.model.parts.part import VOLTAGE_TOLERANCE, Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.solvers.affine import Affine


class Buses(Part):
    arrays = {"voltage": "buses", "load_growth": None}  # all loads are 1 + growth times the case's

    def add(self, b: ModelBuilder) -> None:
        buses, each = b.grid.buses, np.arange(len(b.grid.buses))
        w = b.limited_variables("w", *limits.voltage_range(b.grid), Limit.V_MIN, Limit.V_MAX, 2)
        growth = b.variables("load_growth", 1, *((-1, np.inf) if b.maximises_load else (0, 0)))
        if b.maximises_load:
            b.minimise(-(1 + growth))
        grown = buses.load * Affine.of(np.repeat(growth.columns, len(buses)))
        b.take(each, buses.shunt.conj() * w + buses.load + grown)
        b.lose(each, buses.shunt.real * w)

    def check(self, c: Checker, point: OperatingPoint) -> None:
        buses, each, vm = c.grid.buses, np.arange(len(c.grid.buses)), abs(point.voltage)
        in_shunts = vm**2 * buses.shunt.conj()
        c.take(each, (1 + point.load_growth) * buses.load + in_shunts)
        c.lose(each, in_shunts.real)
        c.within("v", vm, *limits.voltage_range(c.grid), VOLTAGE_TOLERANCE)
