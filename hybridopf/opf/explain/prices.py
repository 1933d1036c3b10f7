"""What a point's multipliers say that power and limits are worth."""

import numpy as np

from hybridopf.grid.limits import Limit
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.repair import Candidate
from hybridopf.opf.solution import Prices

_PRICE_SPREAD = 10  # a bound's own multipliers can be this much above the point's prices
_LAST_DIGITS = 1e-6  # of the money that changes hands; the solvers' tolerances are finer


def prices_at(model: Model, found: Candidate) -> Prices:
    iterate, unit = found.iterate, model.program.unit
    active, reactive = (iterate.equalities[rows] * unit for rows in model.balance_rows)
    shadow = {limit: np.zeros(len(found.audit.margins[limit].value)) for limit in Limit}
    for family in model.families:
        worth = family.multipliers(iterate) * family.rate.at(iterate.x) * unit
        np.add.at(shadow[family.limit], family.members, worth)
    return Prices(active + 1j * reactive, shadow, approximate=not found.stationary)


def bound_slack(model: Model, found: Candidate, prices: Prices) -> float:
    """What the point gains from missing its constraints, and a solver from its last digits."""
    typical, verdict = model.program.unit, found.audit
    gain = float((np.maximum(abs(prices.nodal), typical) * verdict.imbalance).sum())
    for limit, margin in verdict.margins.items():
        beyond = np.clip(margin.excess, 0, margin.tolerance)
        gain += float((np.maximum(abs(prices.shadow[limit]), typical) * beyond).sum())
    turnover = typical * float(abs(found.point.generation).sum())
    return _PRICE_SPREAD * gain + _LAST_DIGITS * max(abs(found.value), turnover, typical)
