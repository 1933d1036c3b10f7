"""The least load that must be shed after an outage, with an audited point and a bound.

Shedding and spilling are a part of the model, so the problem is a plain optimal power flow. The
weights here choose among points and bounds. A verdict needs the audit, or a proof without them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.islands import find_parts, has_load
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import least_output, needed_buses
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.gap import Status
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.parts.shedding import Shedding as Sheddable
from hybridopf.opf.points.audit import audit
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import solve

SPILL_WEIGHT = 0.1  # also of a load that is reactive only
_LOSS_WEIGHT = 1e-4  # of shedding: it only picks among points that shed alike
_DECIDING_GAP = 0.9  # any bound well above 0 decides the status
_MOST_BINDING = 3
# The limit is a cause if a typical step in it saves this many MW.
_PRICED, _POWER_STEP, _VOLTAGE_STEP = 1e-3, 0.01, 0.001


class Lost(NamedTuple):
    """In p.u."""

    shed: float = 0.0
    spill: float = 0.0
    reactive: float = 0.0

    def plus(self, other: "Lost") -> "Lost":
        return Lost(*(a + b for a, b in zip(self, other, strict=True)))


NOTHING = Lost()


@dataclass(frozen=True)
class Shedding:
    lost: Lost | None = NOTHING  # at an audited point, if one was found
    least_shed: float | None = 0.0
    is_proven: bool = False  # that something must be lost
    binding: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def plus(self, other: "Shedding") -> "Shedding":
        """For two sets of buses that nothing joins."""
        least = self.least_shed, other.least_shed
        return Shedding(
            self.lost.plus(other.lost) if self.lost and other.lost else None,
            None if least[0] is None or least[1] is None else least[0] + least[1],
            self.is_proven or other.is_proven,
            tuple(dict.fromkeys((*other.binding, *self.binding))),
            self.notes + other.notes,
        )


def lit_buses(state: Grid) -> Bools:
    """The buses of the needed parts that have both a source and a load, and so can shed."""
    part, units = find_parts(state), state.generators
    has_source = np.isin(part, part[units.bus[units.p_max > 0]])
    has_source |= np.isin(part, part[state.buses.load.real < 0])
    return _needed(state) & has_source & np.isin(part, part[has_load(state)])


def _needed(state: Grid) -> Bools:
    return needed_buses(state, abs(least_output(state.generators)) > power_tolerance(state))


def least_shedding(
    state: Grid, output: Floats, method: Method, is_served: bool = False
) -> Shedding:
    """`state` has its units narrowed to their reach, and `output` is what they gave before.

    `is_served` says that the lit buses are known to have a valid point.
    """
    part, is_lit = find_parts(state), lit_buses(state)
    found = Shedding() if is_served else _in_live_parts(state, is_lit, method)
    is_main = part == np.bincount(part).argmax()
    if found.lost is None and (is_lit & ~is_main).any():
        # An island that cannot hold its voltage goes dark. That is a point, but proves nothing.
        rest = _in_live_parts(state, is_lit & is_main, method).lost
        found = replace(found, lost=rest and rest.plus(_lost(state, output, is_lit & ~is_main)))
    for first in np.unique(part[_needed(state) & ~is_lit]):
        found = found.plus(_whole_or_dark(state, output, part == first, method))
    return found


def _whole_or_dark(state: Grid, output: Floats, is_on: Bools, method: Method) -> Shedding:
    """A part that lacks a source or a load. Its shunts, losses or condensers may yet balance it."""
    live, lost = state.only(is_on), _lost(state, output, is_on)
    if lost == NOTHING:
        return Shedding()
    status = solve(_Relief.none(live).grid(0, 0, _LOSS_WEIGHT), method.at(Depth.POINT)).status
    is_proven = status is Status.INFEASIBLE
    if status.is_valid and len(live.generators):  # with no unit, nothing would form its voltage
        return Shedding()
    if not is_proven and not status.is_valid:
        is_proven = _must_lose(_Relief.of(live), _deciding(method))
    return Shedding(lost, lost.shed * is_proven, is_proven, ("buses cut off",))


def _lost(state: Grid, output: Floats, is_off: Bools) -> Lost:
    """The load and the generation of buses that are switched off."""
    load, given = state.buses.load[is_off], output[is_off[state.generators.bus]]
    ratio = np.nan_to_num(state.generators.q_over_p[is_off[state.generators.bus]])
    return _summed(np.r_[load, -given * (1 + 1j * ratio)])


def _summed(demand: Complexes) -> Lost:
    parts = np.maximum(demand.real, 0), np.maximum(-demand.real, 0), abs(demand.imag)
    return Lost(*(float(each.sum()) for each in parts))


def _deciding(method: Method) -> Method:
    return method if method.is_asked else method.at(Depth.USUAL, gap=_DECIDING_GAP)


def _in_live_parts(state: Grid, is_on: Bools, method: Method) -> Shedding:
    if not is_on.any():
        return Shedding()
    live = state.only(is_on)
    relief, tolerance = _Relief.of(live), power_tolerance(live)
    best = solve(relief.grid(1, SPILL_WEIGHT, _LOSS_WEIGHT), method.at(Depth.POINT))
    if best.status is Status.INFEASIBLE:
        return Shedding(None, None, True, ("no shedding is enough",))
    if (lost := relief.lost(best)) == NOTHING:
        return Shedding(notes=best.notes)

    # Each bound needs an objective of its own: the active load alone, then all that can be lost.
    of_load = solve(relief.grid(1, 0, 0), _deciding(method))
    if (other := relief.lost(of_load)) == NOTHING:
        return Shedding(notes=of_load.notes)
    least = max(of_load.lower_bound or 0, 0) / live.base_mva
    is_proven = least > tolerance or of_load.status is Status.INFEASIBLE
    if not is_proven and (lost is None or lost.spill or lost.reactive > lost.shed):
        is_proven = _must_lose(relief, _deciding(method))
    if _weighted(other) < _weighted(lost) - tolerance:
        best, lost = of_load, other
    least = min(least, lost.shed) if lost else least
    return Shedding(lost, least, is_proven, _binding(best), best.notes + of_load.notes)


def _must_lose(relief: "_Relief", method: Method) -> bool:
    """Whether the MVA that are lost have a bound above the audit's tolerance."""
    found = solve(relief.priced(np.ones(len(relief.bus)), 0), method)
    least = (found.lower_bound or 0) / relief.live.base_mva
    return found.status is Status.INFEASIBLE or least > power_tolerance(relief.live)


def _weighted(lost: Lost | None) -> float:
    return np.inf if lost is None else lost.shed + SPILL_WEIGHT * lost.spill


@dataclass(frozen=True, eq=False)
class _Relief:
    """What may be undone by any share: each load, and what each unit must at least give."""

    live: Grid
    bus: Ints
    demand: Complexes

    @staticmethod
    def of(live: Grid) -> "_Relief":
        units, load = live.generators, live.buses.load
        # A price on the MW needs a P that the solvers can see.
        is_reactive = abs(load.real) < np.minimum(power_tolerance(live), abs(load.imag))
        held = -least_output(units) * (1 + 1j * np.nan_to_num(units.q_over_p))
        demand = np.r_[np.where(is_reactive, 1j * load.imag, load), held]
        bus = np.r_[np.arange(len(load)), units.bus]
        return _Relief(live, bus[demand != 0], demand[demand != 0])

    @staticmethod
    def none(live: Grid) -> "_Relief":
        return _Relief(live, np.empty(0, int), np.empty(0, complex))

    def grid(self, for_shed: float, for_the_rest: float, loss_weight: float) -> Grid:
        """With a price on each MW, or on each MVAr where there is no MW."""
        p = self.demand.real
        share = np.where(p != 0, abs(p) / abs(self.demand), 1)
        return self.priced(np.where(p > 0, for_shed, for_the_rest) * share, loss_weight)

    def priced(self, for_an_mva: Floats, loss_weight: float) -> Grid:
        """Nothing else has a cost, or a bound on the objective would be none on the shedding."""
        price = for_an_mva * self.live.base_mva
        shedding = Sheddable.of(len(price), bus=self.bus, demand=self.demand, price=price)
        grid = self.live.without_costs().with_tables({"shedding": shedding})
        return grid.with_settings(cost_weight=1.0, loss_weight=loss_weight, lower_bounds=True)

    def lost(self, solution: Solution) -> Lost | None:
        """NOTHING only if the point passes the audit with nothing shed."""
        if not solution.status.is_valid or solution.point is None:
            return None
        added = solution.point.shed * np.exp(1j * np.angle(self.demand))
        plain = replace(solution.grid, parts=self.live.parts)
        is_small = sum(lost := _summed(added)) <= power_tolerance(plain)
        if is_small and audit(plain, solution.point).valid:
            return NOTHING
        clean = Lost(*(each * (each > power_tolerance(plain) / 10) for each in lost))
        return next((each for each in (clean, lost) if each != NOTHING), None)


def _binding(solution: Solution) -> tuple[str, ...]:
    """The limits whose easing would save the most. Those of the units count as one."""
    if solution.prices is None:
        return ()
    grid, found = solution.grid, list[tuple[float, str]]()
    for limit in Limit:
        table = limit.table
        step = _VOLTAGE_STEP if limit.quantity in ("v", "drop", "angle") else _POWER_STEP
        worth = solution.prices.shadow[limit] * step * solution.binding(limit)
        if limit in (Limit.P_MIN, Limit.P_MAX):
            found.append((worth.max(initial=0) / 2, "the units' range after redispatch"))
        elif len(worth):
            k = int(worth.argmax())
            found.append((worth[k], f"{limit} of {grid.describe(getattr(grid, table), k)}"))
    named = [text for worth, text in sorted(found, reverse=True) if worth > _PRICED]
    return tuple(dict.fromkeys(named))[:_MOST_BINDING]
