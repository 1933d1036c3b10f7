"""One dispatch for a grid and its outages: a state for each, tied by the redispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import (
    Outage,
    Rules,
    least_output,
    needed_buses,
    reach_after,
    survivors,
    with_emergency_ratings,
    without,
)
from hybridopf.opf.measures.prices import Prices
from hybridopf.opf.model.build import Model, build_model, typical_price
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.states import States
from hybridopf.opf.model.ties.redispatch import Redispatch
from hybridopf.solvers.program import Iterate

# With no cost at all, those states stay slack and burn power in links. This is for the point only.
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
    is_running = _running(live, for_proof)[survivors(live, outage)[2]]
    return state.only(needed_buses(state, is_running))


@dataclass(frozen=True, eq=False)
class Secured:
    """State 0 is the base state."""

    base: Grid
    outages: Sequence[Outage]
    rules: Rules
    states: States
    tie: Redispatch

    @staticmethod
    def of(
        base: Grid, outages: Sequence[Outage], rules: Rules, for_proof: bool = False
    ) -> "Secured":
        price = typical_price(base) / (base.settings.cost_weight or 1)
        states = [_at_one_price(state_after(base, o, rules, for_proof), price) for o in outages]
        weights = np.r_[1, np.full(len(states), 0 if for_proof else COPY_WEIGHT)]
        is_running = _running(base, for_proof)
        after = {k: (0, reach_after(base, o, rules, is_running)) for k, o in enumerate(outages, 1)}
        tie = Redispatch(after, rules.redispatch_percent / 100)
        # The other states' price must not pass for a cost of the case.
        first = base.with_settings(loss_weight=base.settings.loss_weight)
        return Secured(base, outages, rules, States.of([first, *states], weights, [tie]), tie)

    def has_limits_of(self, other: "Secured") -> bool:
        """Whether the two differ in their objectives at most."""
        is_same_size = len(self.states.grid.buses) == len(other.states.grid.buses)
        mine, theirs = (np.concatenate(each.tie.tied(each.states)) for each in (self, other))
        return is_same_size and np.array_equal(mine, theirs)

    def model(self) -> Model:
        return build_model(self.states)

    def prices(self, whole: Prices) -> Prices:
        """A load or a limit is in every state, so its price is the sum of theirs."""
        p, q = (self._summed("buses", part) for part in (whole.nodal.real, whole.nodal.imag))
        nodal = p + 1j * q
        nodal -= self.states.weights[1:].sum() * typical_price(self.base)
        shadow = {}
        for limit, values in whole.shadow.items():
            table = limit.table
            factor = self.rules.emergency_percent / 100 if limit in _RATINGS else 1
            by_state = np.where(self.states.state_of(table), factor, 1)
            shadow[limit] = self._summed(table, values * by_state)
        return Prices(nodal, shadow, whole.approximate)

    def binding(self, model: Model, iterate: Iterate) -> list[Outage]:
        """The outages that hold the dispatch where it is, the dearest first."""
        up, down = iterate.inequalities[[model.rows.redispatch_up, model.rows.redispatch_down]]
        worth = np.zeros(len(self.states))
        state = self.states.state_of("generators")[self.tie.tied(self.states)[0]]
        np.maximum.at(worth, state, abs(up - down))
        order = np.argsort(-worth[1:], kind="stable").tolist()
        return [self.outages[k] for k in order if worth[k + 1] > _BINDING * COPY_WEIGHT]

    def _summed(self, table: str, values: Floats) -> Floats:
        own, every = getattr(self.base, table), getattr(self.states.grid, table)
        return np.bincount(np.searchsorted(own.row, every.row), values, len(own)).astype(float)


def _at_one_price(state: Grid, price: float) -> Grid:
    free = state.without_costs()
    cost = replace(free.generators.cost, linear=np.full(len(free.generators), price))
    return replace(free, generators=replace(free.generators, cost=cost))
