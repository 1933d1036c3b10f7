"""After an outage, each unit stays within its reach of what it gave before."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.limits import Limit
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.model.states import States
from hybridopf.solvers.affine import Affine


@dataclass(frozen=True, eq=False)
class Redispatch(Part):
    # For each state after an outage: the state before it, and the reach of each unit of that one.
    after: Mapping[int, tuple[int, Floats]]
    share: float = 0.0  # of a unit's maximum, by which its reach grows with that

    def add(self, b: ModelBuilder) -> None:
        (units, before, reach), p = self.tied(b.states), b["p"].columns
        move = Affine.of(p[units]) - Affine.of(p[before])
        for name, sign in (("redispatch_up", 1), ("redispatch_down", -1)):
            rows = b.nonpositive(name, sign * move - reach)  # |P_g − P_g,before| ≤ the reach
            b.derive(Limit.P_MAX, before, rows, self.share * (b.grid.generators.p_max[before] > 0))

    def check(self, c: Checker, point: OperatingPoint) -> None:
        rows = c.grid.generators.row
        for state, (earlier, reach) in self.after.items():
            now, then = (c.states.rows(k)["generators"] for k in (state, earlier))
            is_left = np.isin(rows[then], rows[now])
            c.require("redispatch", abs(point.p[now] - point.p[then][is_left]) - reach[is_left])

    def tied(self, states: States) -> tuple[Ints, Ints, Floats]:
        """The units whose reach is less than their range, the same units before, and that reach."""
        units, places = states.grid.generators, np.arange(len(states.grid.generators))
        before, reach = np.zeros(len(units), int), np.full(len(units), np.inf)
        for state, (earlier, own) in self.after.items():
            now, then = (states.rows(k)["generators"] for k in (state, earlier))
            same = np.searchsorted(units.row[then], units.row[now])
            before[now], reach[now] = places[then][same], own[same]
        is_tied = reach < (units.p_max - units.p_min)[before]
        return places[is_tied], before[is_tied], reach[is_tied]
