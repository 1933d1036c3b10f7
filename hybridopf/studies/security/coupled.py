"""One dispatch for a grid and its outages: a copy for each, tied by the redispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.islands import find_parts, has_load
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.outages import Outage, Rules, with_emergency_ratings, without
from hybridopf.opf.model.build import Model, Variables, build_model, typical_price
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.copies import Copies
from hybridopf.opf.points.audit import OperatingPoint
from hybridopf.opf.solution import Prices
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate

# With no cost at all, the copies stay slack and burn power in links. This is for the point only.
COPY_WEIGHT = 1e-4
_BINDING = 30  # times that weight; a smaller multiplier comes from the weight itself
_RATINGS = (Limit.RATING, Limit.CURRENT_FROM, Limit.CURRENT_TO, Limit.DC_MAX)


def state_after(live: Grid, outage: Outage, rules: Rules) -> Grid:
    """With the units' whole ranges. A part that is left with neither load nor unit is off."""
    state = without(with_emergency_ratings(live, rules), outage)
    part, is_needed = find_parts(state), has_load(state) | (state.buses.load != 0)
    is_needed[state.generators.bus] = True
    in_service = np.isin(part, part[is_needed])
    return replace(state, buses=replace(state.buses, in_service=in_service)).energised()


@dataclass(frozen=True, eq=False)
class Secured:
    """The coupling. Copy 0 is the base state."""

    base: Grid
    outages: Sequence[Outage]
    rules: Rules
    copies: Copies

    @staticmethod
    def of(base: Grid, outages: Sequence[Outage], rules: Rules, weight: float) -> "Secured":
        price = typical_price(base) / (base.settings.cost_weight or 1)
        states = [_at_one_price(state_after(base, outage, rules), price) for outage in outages]
        copies = Copies.of([base, *states], np.r_[1, np.full(len(states), weight)])
        if not base.has_costs:  # the copies' price must not pass for a cost of the case
            stated = copies.grid.with_settings(loss_weight=base.settings.loss_weight)
            copies = replace(copies, grid=stated)
        return Secured(base, outages, rules, copies)

    def add(self, b: Builder, x: Variables) -> Ints:
        units, before, reach = self._tied()
        move = Affine.of(x.p[units]) - Affine.of(x.p[before])
        for sign in (1, -1):
            rows = b.nonpositive(sign * move - reach)  # |P_g − P_g,base| ≤ the redispatch
            rate = self.rules.redispatch_percent / 100 * (self.base.generators.p_max[before] > 0)
            b.derive(Limit.P_MAX, before, rows, rate)
        return np.empty(0, int)

    def model(self) -> Model:
        return build_model(self.copies.grid, coupling=self)

    def point_of(self, whole: OperatingPoint, copy: int) -> OperatingPoint:
        buses, units, dc = (
            self.copies.rows(table, copy) for table in ("buses", "generators", "dc")
        )
        return OperatingPoint(
            voltage=whole.voltage[buses],
            generation=whole.generation[units],
            dc_flow=whole.dc_flow[dc],
            converter_q=whole.converter_q[buses],
            absorbed=whole.absorbed[buses],
            station_power=whole.station_power[self.copies.rows("converters", copy)],
            station_dc=whole.station_dc[self.copies.rows("converters", copy)],
        )

    def prices(self, whole: Prices) -> Prices:
        """A load or a limit is in every copy, so its price is the sum of theirs."""
        nodal = self._summed("buses", whole.nodal.real) + 1j * self._summed(
            "buses", whole.nodal.imag
        )
        nodal -= self.copies.weights[1:].sum() * typical_price(self.base)
        shadow = {}
        for limit, values in whole.shadow.items():
            table = limit.table
            factor = self.rules.emergency_percent / 100 if limit in _RATINGS else 1
            shadow[limit] = self._summed(
                table, values * np.where(self.copies.copy_of(table), factor, 1)
            )
        return Prices(nodal, shadow, whole.approximate)

    def binding(self, model: Model, iterate: Iterate) -> list[Outage]:
        """The outages that hold the dispatch where it is, the dearest first."""
        up, down = iterate.inequalities[model.coupled_rows].reshape(2, -1)
        worth = np.zeros(len(self.copies))
        np.maximum.at(worth, self.copies.copy_of("generators")[self._tied()[0]], abs(up - down))
        order = np.argsort(-worth[1:], kind="stable").tolist()
        return [self.outages[k] for k in order if worth[k + 1] > _BINDING * COPY_WEIGHT]

    def _tied(self) -> tuple[Ints, Ints, Floats]:
        """The copies' units that the redispatch limits, the same units in the base, and how far."""
        own = self.base.generators
        units = np.arange(len(own), len(self.copies.grid.generators))
        before = np.searchsorted(own.row, self.copies.grid.generators.row[units])
        reach = self.rules.reach(own)
        is_tied = (reach < own.p_max - own.p_min)[before]
        return units[is_tied], before[is_tied], reach[before[is_tied]]

    def _summed(self, table: str, values: Floats) -> Floats:
        own, every = getattr(self.base, table), getattr(self.copies.grid, table)
        return np.bincount(np.searchsorted(own.row, every.row), values, len(own)).astype(float)


def _at_one_price(state: Grid, price: float) -> Grid:
    units, nothing = state.generators, Costs.zero(len(state.generators))
    cost = replace(nothing, linear=np.full(len(units), price))
    dc = replace(state.dc, cost=Costs.zero(len(state.dc)))
    return replace(state, generators=replace(units, cost=cost, q_cost=nothing), dc=dc)
