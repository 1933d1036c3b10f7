"""One dispatch for a grid and its outages: a copy for each, tied by the redispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.outages import (
    Outage,
    Rules,
    least_output,
    needed_buses,
    reach_after,
    survivors,
    with_emergency_ratings,
    within_reach,
    without,
)
from hybridopf.opf.model.build import Model, Variables, build_model, typical_price
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.copies import Copies
from hybridopf.opf.points.audit import OperatingPoint, audit, power_tolerance
from hybridopf.opf.solution import Prices
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate

# With no cost at all, the copies stay slack and burn power in links. This is for the point only.
COPY_WEIGHT = 1e-4
_BINDING = 30  # times that weight; a smaller multiplier comes from the weight itself
_RATINGS = (Limit.RATING, Limit.CURRENT_FROM, Limit.CURRENT_TO, Limit.DC_MAX)


def _running(live: Grid, for_proof: bool) -> Bools:
    """What an outage allows depends on which units were running, and the dispatch is still open.

    A point must hold if all run that can. A proof must hold if only those run that must.
    """
    units = live.generators
    if for_proof:
        return abs(least_output(units)) > power_tolerance(live)
    return (units.p_min != 0) | (units.p_max != 0)


def state_after(live: Grid, outage: Outage, rules: Rules, for_proof: bool = False) -> Grid:
    """With the units' whole ranges. A part with neither load nor running unit is off."""
    state = without(with_emergency_ratings(live, rules), outage)
    in_service = needed_buses(state, _running(live, for_proof)[survivors(live, outage)[2]])
    return replace(state, buses=replace(state.buses, in_service=in_service)).energised()


@dataclass(frozen=True, eq=False)
class Secured:
    """The coupling. Copy 0 is the base state."""

    base: Grid
    outages: Sequence[Outage]
    rules: Rules
    copies: Copies
    reach: Floats  # for each unit of the other copies

    @staticmethod
    def of(
        base: Grid, outages: Sequence[Outage], rules: Rules, for_proof: bool = False
    ) -> "Secured":
        price = typical_price(base) / (base.settings.cost_weight or 1)
        states = [_at_one_price(state_after(base, o, rules, for_proof), price) for o in outages]
        weights = np.r_[1, np.full(len(states), 0 if for_proof else COPY_WEIGHT)]
        copies = Copies.of([base, *states], weights)
        if not base.has_costs:  # the copies' price must not pass for a cost of the case
            stated = copies.grid.with_settings(loss_weight=base.settings.loss_weight)
            copies = replace(copies, grid=stated)
        is_running, rows = _running(base, for_proof), base.generators.row
        reach = [
            reach_after(base, outage, rules, is_running)[np.isin(rows, state.generators.row)]
            for outage, state in zip(outages, states, strict=True)
        ]
        return Secured(base, outages, rules, copies, np.concatenate([np.empty(0), *reach]))

    def has_limits_of(self, other: "Secured") -> bool:
        """Whether the two differ in their objectives at most."""
        is_same_size = len(self.copies.grid.buses) == len(other.copies.grid.buses)
        return is_same_size and np.array_equal(self.reach, other.reach)

    def is_valid(self, base: Grid, whole: OperatingPoint) -> bool:
        """Whether each state passes the audit by itself, with its units within their reach."""
        output = self.point_of(whole, 0).generation.real
        states, first = [base], 0
        for outage in self.outages:
            state = state_after(base, outage, self.rules)
            before = output[np.isin(base.generators.row, state.generators.row)]
            states.append(within_reach(state, before, self.reach[first : first + len(before)]))
            first += len(before)
        return all(audit(state, self.point_of(whole, k)).valid for k, state in enumerate(states))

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
        is_tied = self.reach < (own.p_max - own.p_min)[before]
        return units[is_tied], before[is_tied], self.reach[is_tied]

    def _summed(self, table: str, values: Floats) -> Floats:
        own, every = getattr(self.base, table), getattr(self.copies.grid, table)
        return np.bincount(np.searchsorted(own.row, every.row), values, len(own)).astype(float)


def _at_one_price(state: Grid, price: float) -> Grid:
    units, nothing = state.generators, Costs.zero(len(state.generators))
    cost = replace(nothing, linear=np.full(len(units), price))
    dc = replace(state.dc, cost=Costs.zero(len(state.dc)))
    return replace(state, generators=replace(units, cost=cost, q_cost=nothing), dc=dc)
