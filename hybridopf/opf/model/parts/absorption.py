"""The paper's problem has no lower bounds on injections, so there any bus may absorb power."""

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.model import Grid
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint


class Absorption(Part):
    arrays = {"absorbed_p": "buses", "absorbed_q": "buses"}  # never above 0 in a valid point

    def add(self, b: ModelBuilder) -> None:
        most = limits.most_absorbed(b.grid)
        p, q = (b.variables(name, len(most), 0, most) for name in self.arrays)
        b.take(np.arange(len(most)), p + 1j * q)

    def check(self, c: Checker, point: OperatingPoint) -> None:
        c.taken += point.absorbed
        c.require("absorbed power", abs(point.absorbed) * c.keeps_lower_bounds)

    def tidy(self, grid: Grid, point: OperatingPoint) -> OperatingPoint:
        """Where power is free, a solver may produce it only to absorb it at the same bus."""
        if grid.settings.lower_bounds:
            return point
        units, least = grid.generators, limits.converter_range(grid)[0]
        p, left_p = _turn_down(point.p, units.p_min, units.bus, point.absorbed_p)
        q, left_q = _turn_down(point.q, units.q_min, units.bus, point.absorbed_q)
        converter_q, left_q = _turn_down(point.converter_q, least, np.arange(len(least)), left_q)
        return point.updated(
            p=p, q=q, converter_q=converter_q, absorbed_p=left_p, absorbed_q=left_q
        )


def _turn_down(
    output: Floats, minimum: Floats, bus: Ints, surplus: Floats
) -> tuple[Floats, Floats]:
    """Take each bus's surplus off its sources as far as they allow. Also return what is left."""
    room = np.clip(output - minimum, 0, np.maximum(surplus[bus], 0))
    total = np.bincount(bus, room, len(surplus))
    taken = np.clip(surplus, 0, total)
    return output - room * (taken / np.maximum(total, 1e-300))[bus], surplus - taken
