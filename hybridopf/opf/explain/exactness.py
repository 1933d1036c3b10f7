"""Whether to trust the relaxation: the theorem's conditions, the rank, the dual, and the causes."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Ints
from hybridopf.grid import limits
from hybridopf.grid.conditions import Condition, check_conditions
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Role
from hybridopf.grid.topology import Forest, grow_forest
from hybridopf.opf.effort import Method
from hybridopf.opf.explain.diagnosis import with_diagnosis
from hybridopf.opf.explain.dual_matrix import Certificate, certify
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.points.recovery import misstated_losses
from hybridopf.opf.points.repair import Candidate
from hybridopf.opf.relaxation import Relaxation, relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import conclude, prepare_model

_ZERO_PRICE = 1e-5  # of the typical price


@dataclass(frozen=True)
class Fault:
    """A place where the relaxation's point is not physical."""

    where: str
    mismatch: float
    causes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Exactness:
    grid: Grid  # energised
    forest: Forest
    conditions: list[Condition]
    # The rest is there after a solve, and all but `solution` describe the plain relaxation.
    solution: Solution | None = None
    mismatch: float | None = None
    certificates: tuple[Certificate, ...] = ()
    negative_prices: tuple[int, ...] = ()  # buses where a lower bound on injection has a price
    faults: tuple[Fault, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.solution.notes if self.solution else ()

    @property
    def conditions_hold(self) -> bool:
        return all(condition.holds for condition in self.conditions)

    @property
    def guaranteed(self) -> bool:
        """The theorem covers this solve: it knows nothing of lower bounds on injections."""
        solved = self.solution is not None and self.solution.exact
        return solved and self.conditions_hold and not self.negative_prices


def check_exactness(
    grid: Grid, method: Method | None, solved: Relaxation | None = None
) -> Exactness:
    """Test the conditions and, given a method, examine its relaxation, which may be `solved`."""
    if method is None:
        live = grid.energised()
        return Exactness(live, grow_forest(live), check_conditions(live))
    relaxation = solved or relax(prepare_model(grid), method)
    model = relaxation.model
    solution = with_diagnosis(conclude(relaxation, method), grid, method)
    before = model.grid, model.forest, check_conditions(model.grid)
    if (own := relaxation.candidate) is None:
        return Exactness(*before, solution)
    active, reactive = own.iterate.equalities[np.array(model.balance_rows)]
    reactive = np.where(model.grid.buses.role == Role.DC, 0, reactive)
    is_negative = np.minimum(active, reactive) < -_ZERO_PRICE
    negative = tuple(np.flatnonzero(is_negative & model.grid.buses.is_own).tolist())
    faults = () if solution.exact else _faults(model, own, solution, active + 1j * reactive)
    certificates = tuple(certify(model, own.iterate))
    return Exactness(*before, solution, own.audit.mismatch, certificates, negative, faults)


def _faults(
    model: Model, own: Candidate, solution: Solution, price: Complexes
) -> tuple[Fault, ...]:
    grid, forest, ac, dc = model.grid, model.forest, model.grid.ac, model.grid.dc
    assert solution.rank is not None
    mismatch, tolerance = solution.rank.branch_mismatch, power_tolerance(grid)
    at_minimum = _at_minimum(model, own)
    rating_binds = np.zeros(len(ac), bool)
    for family in model.families:
        if family.form == "disc":
            rating_binds[family.members[family.multipliers(own.iterate) > _ZERO_PRICE]] = True

    def at_buses(buses: Ints) -> list[str]:
        causes = []
        for bus in buses.tolist():
            name = grid.describe(grid.buses, bus)
            if price[bus].real <= _ZERO_PRICE:
                causes.append(f"active price at or below zero at {name}")
                causes += at_minimum.get((Limit.P_MIN, bus), [])
            if price[bus].imag < -_ZERO_PRICE:
                causes.append(f"negative reactive price at {name}")
                causes += at_minimum.get((Limit.Q_MIN, bus), [])
        return causes

    faults = []
    for k in np.flatnonzero(mismatch > min(tolerance / 2, mismatch.max(initial=0) / 2)):
        ends = np.array([ac.from_bus[k], ac.to_bus[k]])
        own_causes = {
            f"closes {'an AC' if ac.is_own[k] else 'a DC'} loop": not forest.in_tree[
                forest.corridors.of_circuit[k]
            ],
            "lossless branch": ac.z[k].real == 0,
            "negative resistance": ac.z[k].real < 0,
            "capacitive branch": ac.z[k].imag < 0,
            "binding MVA limit": rating_binds[k],
        }
        causes = [cause for cause, applies in own_causes.items() if applies] + at_buses(ends)
        otherwise = "its losses cost less than the solver can resolve"
        if mismatch[k] > tolerance / 100:
            faults.append(Fault(grid.describe(ac, k), mismatch[k], tuple(causes or [otherwise])))
    burnt = limits.circulating_dc_flow(grid, own.point.dc_flow)
    for k in np.flatnonzero((burnt > tolerance) & (dc.from_bus <= dc.to_bus)):
        causes = ["runs both ways", *at_buses(np.array([dc.from_bus[k], dc.to_bus[k]]))]
        faults.append(Fault(grid.describe(dc, k), burnt[k], tuple(causes)))
    misstated = abs(misstated_losses(model, own.iterate.x))
    for k in np.flatnonzero(misstated > tolerance / 2):
        causes = ["its converter's loss does not follow from its current"]
        causes += at_buses(grid.converters.dc_bus[[k]])
        faults.append(Fault(grid.describe(grid.converters, k), misstated[k], tuple(causes)))
    return tuple(sorted(faults, key=lambda fault: -fault.mismatch))


def _at_minimum(model: Model, own: Candidate) -> dict[tuple[Limit, int], list[str]]:
    """For each bus, the lower bounds there that have a multiplier."""
    grid, units = model.grid, model.grid.generators
    found: dict[tuple[Limit, int], list[str]] = {}
    names = {Limit.P_MIN: "P", Limit.Q_MIN: "Q"}
    for family in model.families:
        if family.limit in names:
            free = model.program.lower[family.index] < model.program.upper[family.index]
            for k in family.members[free & (family.multipliers(own.iterate) > _ZERO_PRICE)]:
                text = f"binding lower bound on {names[family.limit]} of {grid.describe(units, k)}"
                found.setdefault((family.limit, int(units.bus[k])), []).append(text)
    return found
