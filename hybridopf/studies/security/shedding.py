"""The least load that must be shed after an outage, with an audited point and a bound.

Shedding and spilling are units of their own, so the problem is a plain optimal power flow.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.costs import Costs
from hybridopf.grid.islands import find_parts, has_load
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import DcBranches, Generators, Grid
from hybridopf.opf.method import Method
from hybridopf.opf.points.audit import power_tolerance
from hybridopf.opf.solution import Solution, Status
from hybridopf.opf.solve import solve

SPILL_WEIGHT = 0.1
_LOSS_WEIGHT = 1e-4  # of shedding: it only picks among points that shed alike
_DECIDING_GAP = 0.9  # any bound well above 0 decides the status
_MOST_BINDING = 3
# The limit is a cause if a typical step in it saves this many MW.
_PRICED, _POWER_STEP, _VOLTAGE_STEP = 1e-3, 0.01, 0.001


@dataclass(frozen=True)
class Shedding:
    """In p.u. The amounts are None if no point was found."""

    shed: float | None
    spill: float | None
    least_shed: float | None
    is_proven: bool  # that something must be shed or spilt
    binding: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def lit_buses(state: Grid) -> Bools:
    """The buses of the parts that have both a source and a load. The others are switched off."""
    part, units = find_parts(state), state.generators
    has_source = np.isin(part, part[units.bus[units.p_max > 0]])
    has_source |= np.isin(part, part[state.buses.load.real < 0])
    return has_source & np.isin(part, part[has_load(state)])


def least_shedding(
    state: Grid, output: Floats, method: Method, is_served: bool = False
) -> Shedding:
    """`state` has its units narrowed to their reach, and `output` is what they gave before.

    `is_served` says that the lit buses are known to have a valid point.
    """
    part, is_on = find_parts(state), lit_buses(state)
    shed, spill = _lost(state, output, ~is_on)
    found = Shedding(0.0, 0.0, 0.0, False) if is_served else _in_live_parts(state, is_on, method)
    if (
        found.shed is None
        and (is_on & (main := part == np.bincount(part).argmax())).sum() < is_on.sum()
    ):
        # An island that cannot hold its voltage goes dark. That is a point, but proves nothing.
        rest, more = (
            _in_live_parts(state, is_on & main, method),
            _lost(state, output, is_on & ~main),
        )
        if rest.shed is not None and rest.spill is not None:
            found = replace(found, shed=rest.shed + more[0], spill=rest.spill + more[1])
    return replace(
        found,
        shed=None if found.shed is None else found.shed + shed,
        spill=None if found.spill is None else found.spill + spill,
        least_shed=None if found.least_shed is None else found.least_shed + shed,
        is_proven=found.is_proven or shed + spill > power_tolerance(state),
        binding=(*(["buses cut off"] if shed + spill > 0 else []), *found.binding),
    )


def _lost(state: Grid, output: Floats, is_off: Bools) -> tuple[float, float]:
    """The load and the generation of buses that are switched off."""
    power = np.r_[state.buses.load.real[is_off], -output[is_off[state.generators.bus]]]
    return float(np.maximum(power, 0).sum()), float(np.maximum(-power, 0).sum())


def _in_live_parts(state: Grid, is_on: Bools, method: Method) -> Shedding:
    if not is_on.any():
        return Shedding(0.0, 0.0, 0.0, False)
    live = replace(state, buses=replace(state.buses, in_service=is_on)).energised()
    grid, tolerance = _with_shedding(live, SPILL_WEIGHT, _LOSS_WEIGHT), power_tolerance(state)
    best = solve(grid, Method(method.relaxation, method.solver, free_rounds=0, sdp_buses=0))
    if best.status is Status.INFEASIBLE:
        return Shedding(None, None, None, True, ("no shedding is enough",))
    shed, spill = _amounts(best, len(live.generators))
    if shed is not None and spill is not None and shed + spill <= tolerance:
        return Shedding(0.0, 0.0, 0.0, False, notes=best.notes)

    # Each bound needs an objective of its own: the load alone, then the load with what is spilt.
    if not method.is_asked:
        method = replace(method, gap=_DECIDING_GAP, is_search=True)
    of_load = solve(_with_shedding(live, 0, 0), method)
    least = max(of_load.lower_bound or 0, 0) / live.base_mva
    is_proven = least > tolerance / 2 or of_load.status is Status.INFEASIBLE
    if not is_proven and spill != 0:
        of_both = solve(_with_shedding(live, SPILL_WEIGHT, 0), method)
        is_proven = (of_both.lower_bound or 0) / live.base_mva > SPILL_WEIGHT * tolerance
    other = _amounts(of_load, len(live.generators))
    if _weighted(*other) < _weighted(shed, spill) - tolerance:
        best, (shed, spill) = of_load, other
    least = least if shed is None else min(least, shed)
    return Shedding(shed, spill, least, is_proven, _binding(best, live), best.notes + of_load.notes)


def _weighted(shed: float | None, spill: float | None) -> float:
    return np.inf if shed is None or spill is None else shed + SPILL_WEIGHT * spill


def _with_shedding(live: Grid, spill_weight: float, loss_weight: float) -> Grid:
    """The real units cost nothing. After them come one for each load, and one for each minimum."""
    units, load = live.generators, live.buses.load
    loaded, held = np.flatnonzero(load.real > 0), np.flatnonzero(units.p_min > 0)

    def priced(count: int, for_a_mw: float) -> Costs:
        return replace(Costs.zero(count), linear=np.full(count, for_a_mw * live.base_mva))

    first = units.row.max(initial=0) + 1
    shedding = Generators.of(
        len(loaded),
        row=first + np.arange(len(loaded)),
        bus=loaded,
        p_max=load.real[loaded],
        q_over_p=load.imag[loaded] / load.real[loaded],
        cost=priced(len(loaded), 1),
    )
    spilling = Generators.of(
        len(held),
        row=first + len(loaded) + np.arange(len(held)),
        bus=units.bus[held],
        p_min=-units.p_min[held],
        p_max=0,
        q_min=0,
        q_max=0,
        cost=priced(len(held), -spill_weight),
    )
    free = replace(units, cost=Costs.zero(len(units)), q_cost=Costs.zero(len(units)))
    links: DcBranches = replace(live.dc, cost=Costs.zero(len(live.dc)))
    grid = replace(live, generators=free.append(shedding).append(spilling), dc=links)
    return grid.with_settings(cost_weight=1.0, loss_weight=loss_weight, lower_bounds=True)


def _amounts(solution: Solution, real_units: int) -> tuple[float | None, float | None]:
    if not solution.status.is_valid or solution.point is None:
        return None, None
    added = solution.point.generation.real[real_units:]
    is_shedding, noise = (
        solution.grid.generators.p_max[real_units:] > 0,
        power_tolerance(solution.grid) / 10,
    )
    shed, spill = float(added[is_shedding].sum()), float(-added[~is_shedding].sum())
    return shed * (shed > noise), spill * (spill > noise)


def _binding(solution: Solution, live: Grid) -> tuple[str, ...]:
    """The limits whose easing would save the most. Those of the units count as one."""
    if solution.prices is None:
        return ()
    grid, found = solution.grid, list[tuple[float, str]]()
    for limit in Limit:
        table = limit.table
        step = _VOLTAGE_STEP if limit.quantity in ("v", "drop", "angle") else _POWER_STEP
        worth = solution.prices.shadow[limit] * step * solution.binding(limit)
        if table == "generators":
            worth = worth[: len(live.generators)]
        if limit in (Limit.P_MIN, Limit.P_MAX):
            found.append((worth.max(initial=0) / 2, "the units' range after redispatch"))
        elif len(worth):
            k = int(worth.argmax())
            found.append((worth[k], f"{limit} of {grid.describe(getattr(grid, table), k)}"))
    named = [text for worth, text in sorted(found, reverse=True) if worth > _PRICED]
    return tuple(dict.fromkeys(named))[:_MOST_BINDING]
