"""The converters of stations. Each takes s = p + j·q at its terminal, and p_dc from its DC bus.

|s|² = w·L       L = I²       p + p_dc = a + b·I + c·L

Here these equations are relaxed to cones. `station_lifting.py` has them exactly, for local solves.
"""

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Converters, Grid
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.solvers.affine import Affine

RELAXING = "station_relaxed"  # begins the names of the blocks that only the relaxation has


class Stations(Part):
    arrays = dict.fromkeys(
        ("station_p", "station_q", "station_dc", "station_current", "station_squared"), "converters"
    )

    def add(self, b: ModelBuilder) -> None:
        own = b.grid.converters
        p = b.limited_variables(
            "station_p", own.p_min, own.p_max, Limit.STATION_P_MIN, Limit.STATION_P_MAX
        )
        q = b.limited_variables(
            "station_q", own.q_min, own.q_max, Limit.STATION_Q_MIN, Limit.STATION_Q_MAX
        )
        current, squared = (b.variables(f"station_{x}", len(own)) for x in ("current", "squared"))
        if not len(own):
            return
        losses = own.loss_a + own.loss_b * current + own.loss_c * squared
        b.take(own.bus, p + 1j * q)
        b.take(own.dc_bus, losses - p)
        b.take(own.filter_bus, own.filter_shunt.conj() * b.w_at(own.filter_bus))
        b.lose(own.bus, losses)
        is_rated, excess = np.isfinite(own.current_max), current - own.current_max
        b.limit(Limit.STATION_CURRENT, is_rated, excess, np.ones(len(own)), "_max")
        _relax(b, p + 1j * q, current, squared)

    def check(self, c: Checker, point: OperatingPoint) -> None:
        own, s, vm = c.grid.converters, point.station_power, abs(point.voltage)
        in_filters = vm[own.filter_bus] ** 2 * own.filter_shunt.conj()
        c.take(np.r_[own.bus, own.dc_bus, own.filter_bus], np.r_[s, point.station_dc, in_filters])
        current = abs(s) / vm[own.bus]  # |s| = |V|·I
        losses = true_losses(own, current)
        c.lose(own.bus, losses)
        c.require("station loss", misstated := abs(s.real + point.station_dc - losses))
        np.maximum.at(c.misstated, own.dc_bus, misstated)
        c.within("station_p", s.real, own.p_min, own.p_max)
        c.within("station_q", s.imag, own.q_min, own.q_max)
        c.limit(Limit.STATION_CURRENT, current, own.current_max)

    def tidy(self, grid: Grid, point: OperatingPoint) -> OperatingPoint:
        own = grid.converters
        linear, square = own.loss_b * point.station_current, own.loss_c * point.station_squared
        losses = own.loss_a + linear + square
        return point.updated(station_dc=losses - point.station_p)


def true_losses(own: Converters, current: Floats) -> Floats:
    return own.loss_a + own.loss_b * current + own.loss_c * current**2


def _relax(b: ModelBuilder, power: Affine, current: Affine, squared: Affine) -> None:
    own, is_rated = b.grid.converters, np.isfinite(b.grid.converters.current_max)
    apparent = b.variables(RELAXING, len(own))  # above |s|; it splits |s|² ≤ w·L into two discs
    typical = np.where(is_rated & (own.current_max > 0), own.current_max / 2, 1)  # balances cones

    def rotated(name: str, value: Affine, first: Affine, second: Affine) -> None:
        """value² ≤ first·second, as |2·value + j·(first − second)| ≤ first + second"""
        b.cone(f"{RELAXING}_{name}", 2 * value + 1j * (first - second), first + second)

    b.cone(f"{RELAXING}_power", power, apparent)
    rotated("square", apparent, typical * b.w_at(own.bus), squared * (1 / typical))  # |s|² ≤ w·L
    v_max = limits.voltage_range(b.grid)[1][own.bus]
    b.cone(f"{RELAXING}_current", power, v_max * current)  # |s| ≤ V̄·I
    rotated("root", current, Affine.fixed(typical), squared * (1 / typical))  # I² ≤ L
    secant = squared - np.where(is_rated, own.current_max, 0) * current  # L ≤ Ī·I
    b.nonpositive(f"{RELAXING}_secant", (secant * (1 / typical))[is_rated])
