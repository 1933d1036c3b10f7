"""The check that alone calls a point valid.

Each part and tie starts again from the point's arrays, and shares no algebra with the model.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.limits import FLOW_LIMITS, Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.build import parts_of
from hybridopf.opf.model.parts.part import Checker, Margin
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.model.states import States, as_states


@dataclass(frozen=True, eq=False)
class Audit:
    power_from: Complexes  # Ŝ
    power_to: Complexes  # Š
    loading: Floats  # (2, branches): what the rating limits, at each end
    imbalance: Floats  # for each bus; at a DC bus, with the error in its converters' losses
    margins: Mapping[Limit, Margin]
    faults: tuple[str, ...]  # one phrase for each kind of violation
    cost: float  # $/h; this and the losses are weighted over the states
    losses: float
    objective: float

    @property
    def valid(self) -> bool:
        return not self.faults

    @property
    def mismatch(self) -> float:
        return float(self.imbalance.max())

    @property
    def use(self) -> Floats:
        """Each branch's flow as a share of its tightest limit, or NaN if it has none."""
        own = [self.margins[k] for k in FLOW_LIMITS]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmax.reduce(
                [np.where(np.isfinite(m.limit), m.value / m.limit, np.nan) for m in own]
            )

    @property
    def drop(self) -> Floats:
        return self.margins[Limit.DROP_MAX].value  # ν

    @property
    def angle(self) -> Floats:
        return self.margins[Limit.ANGLE_MAX].value  # δ


def audit(problem: Grid | States, point: OperatingPoint, *, lower_bounds: bool = True) -> Audit:
    """Judge a point. Without `lower_bounds`, judge it as a point of the paper's problem."""
    states = as_states(problem)
    c, settings = Checker(states, lower_bounds), states.grid.settings
    for part in parts_of(states):
        part.check(c, point)
    c.require("power balance", abs(c.taken))
    waived = () if lower_bounds else (Limit.P_MIN,)
    broken = [k.value for k, margin in c.margins.items() if k not in waived and margin.broken.any()]
    weight = states.weights[states.state_of("buses")]
    cost, losses = float((weight * c.cost).sum()), float((weight * c.losses).sum())
    objective = settings.cost_weight * cost + settings.loss_weight * losses * c.grid.base_mva
    return Audit(
        power_from=c.power_from,
        power_to=c.power_to,
        loading=c.loading,
        imbalance=np.maximum(abs(c.taken), c.misstated),
        margins=c.margins,
        faults=(*c.faults, *broken),
        cost=cost,
        losses=losses,
        objective=objective + c.charge,
    )
