"""What a point's multipliers say that power and limits are worth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.limits import Limit, is_rated_by_current
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.audit import Audit
from hybridopf.solvers.program import Iterate

if TYPE_CHECKING:  # `verify` loads no solver
    from hybridopf.opf.points.repair import Candidate

_PRICE_SPREAD = 10  # a bound's own multipliers can be this much above the point's prices
_LAST_DIGITS = 1e-6  # of the money that changes hands; the solvers' tolerances are finer


@dataclass(frozen=True, eq=False)
class Prices:
    """What the objective would gain or lose, in $/h for each p.u."""

    nodal: Complexes  # of more active and reactive load at each bus
    shadow: Mapping[Limit, Floats]  # of easing each limit
    approximate: bool  # the point is valid but not shown to be stationary

    @staticmethod
    def unknown(verdict: Audit) -> "Prices":
        """Of a point that no solver's multipliers come with."""
        nodal = np.full(len(verdict.imbalance), complex(np.nan, np.nan))
        shadow = {limit: np.full(len(verdict.margins[limit].value), np.nan) for limit in Limit}
        return Prices(nodal, shadow, approximate=False)


def prices_at(model: Model, found: "Candidate") -> Prices:
    iterate, unit = found.iterate, model.program.unit
    active, reactive = (iterate.equalities[rows] * unit for rows in model.balance_rows)
    shadow = {limit: np.zeros(len(found.audit.margins[limit].value)) for limit in Limit}
    for family in model.families:
        multipliers = family.multipliers(iterate)
        if family.limit is Limit.V_MAX and family.form == "inequality":
            multipliers = _when_tightened(model, iterate)[family.index]
        worth = multipliers * family.rate.at(iterate.x) * unit
        np.add.at(shadow[family.limit], family.members, worth)
    return Prices(active + 1j * reactive, shadow, approximate=not found.stationary)


def _when_tightened(model: Model, iterate: Iterate) -> Floats:
    """What each inequality costs if it alone is tightened, as a higher V̄ does to a current limit.

    An uncharged branch has one current. If both ends allow the same, their two rows share a
    multiplier, and the row that becomes the tighter one takes all of it.
    """
    ac, v_max = model.grid.ac, model.grid.buses.v_max
    inner_from = abs(ac.ratio_from) * v_max[ac.from_bus]
    inner_to = abs(ac.ratio_to) * v_max[ac.to_bus]
    is_uncharged = (ac.shunt_from == 0) & (ac.shunt_to == 0)
    is_level = np.isclose(inner_from, inner_to, rtol=1e-9, atol=0)
    has_equal_rows = is_uncharged & is_rated_by_current(model.grid) & is_level
    ends = [f for f in model.families if f.limit is Limit.RATING and f.form == "inequality"]
    both = np.zeros(len(ac))
    for end in ends:
        both[end.members] += end.multipliers(iterate)
    multipliers = iterate.inequalities.copy()
    for end in ends:
        shared = has_equal_rows[end.members]
        multipliers[end.index[shared]] = both[end.members[shared]]
    return multipliers


def bound_slack(model: Model, found: "Candidate", prices: Prices) -> float:
    """What the point gains from missing its constraints, and a solver from its last digits."""
    typical, verdict = model.program.unit, found.audit
    gain = float((np.maximum(abs(prices.nodal), typical) * verdict.imbalance).sum())
    for limit, margin in verdict.margins.items():
        beyond = np.clip(margin.excess, 0, margin.tolerance)
        gain += float((np.maximum(abs(prices.shadow[limit]), typical) * beyond).sum())
    turnover = typical * float(abs(found.point.generation).sum())
    return _PRICE_SPREAD * gain + _LAST_DIGITS * max(abs(found.value), turnover, typical)
