"""The buses of a pandapower network: their numbers, names and voltage limits."""

import json
from typing import Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.formats.pandapower.elements import first_few, flags, names, numbers
from hybridopf.formats.sheets.columns import INF, NAN, Sheet, Sheets, completed, places
from hybridopf.grid.model import AUXILIARY

# What pandapower itself fills in where a bus is given no limits.
NO_V_MIN, NO_V_MAX = 0.0, 2.0
# Lower down lie the power flow's low-voltage solutions, whose losses a negative price rewards.
ASSUMED_V_MIN = 0.5


def bus_sheet(net: Any, ppc: Any, lookups: Any, case: Sheets) -> tuple[Sheet, Floats]:
    """The buses, and the user's number for each of pandapower's. A missing limit is infinite."""
    from pandapower.pypower import idx_brch, idx_bus

    index, model = net.bus.index.to_numpy(), ppc["bus"]
    place = lookups["bus"][index]
    # Buses joined by closed switches go by the lowest of their indices.
    number = np.full(len(model), INF)
    np.minimum.at(number, place, index)
    leads = number[place] == index
    ends = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
    added = np.setdiff1d(ends, place)
    number[added] = index.max() + 1 + np.arange(len(added))
    case.aliases = dict(zip(index[~leads].tolist(), map(int, number[place[~leads]]), strict=True))
    owners = _owners(net, lookups, ends, added)
    _note_numbering(case, number[added], owners)

    low, high = np.full(len(model), -INF), np.full(len(model), INF)
    _tighten(low, high, place, *(numbers(net.bus, f"{end}_vm_pu", NAN) for end in ("min", "max")))

    rows, own = np.r_[place[leads], added], net.bus[leads]
    results = net.res_bus.reindex(own.index)
    x, y = np.array([_coordinates(geo) for geo in own.get("geo", [None] * len(own))]).T

    def padded(values: Any, fill: Any) -> Any:
        return np.r_[values, np.full(len(added), fill, values.dtype)]

    sheet = {
        "bus": number[rows],
        "name": [*names(own), *(AUXILIARY + owner for owner in owners)],
        "in_service": padded(flags(own, "in_service", True), True),
        "load_mw": model[rows, idx_bus.PD],
        "load_mvar": model[rows, idx_bus.QD],
        "shunt_mw": model[rows, idx_bus.GS],
        "shunt_mvar": model[rows, idx_bus.BS],
        "base_kv": model[rows, idx_bus.BASE_KV],
        "v_min_pu": low[rows],
        "v_max_pu": high[rows],
        "vm_pu": padded(numbers(results, "vm_pu", 1), 1),
        "va_deg": padded(numbers(results, "va_degree", 0), 0),
        "x": padded(x, NAN),
        "y": padded(y, NAN),
    }
    return completed("buses", sheet), number


def apply_voltage_control(buses: Sheet, units: Sheet) -> None:
    on = units["in_service"]
    place = places(buses["bus"], units["bus"])
    of_units = units["V_MIN"][on], units["V_MAX"][on]
    _tighten(buses["v_min_pu"], buses["v_max_pu"], place[on], *of_units)
    fixed, holds = on & units["FIXES_V"], on & units["HOLDS_V"]
    buses["v_min_pu"][place[fixed]] = buses["v_max_pu"][place[fixed]] = units["v_set_pu"][fixed]
    buses["holds_voltage"][place[holds]] = True
    # In a power flow, any unit at such a bus may give the set point.
    held = np.full(len(buses["bus"]), np.nan)
    held[place[holds]] = units["v_set_pu"][holds]
    joins = ~units["HOLDS_V"] & ~np.isnan(held[place])
    units["v_set_pu"][joins] = held[place[joins]]
    buses["reference"][place[on & units["SLACK"]]] = True
    angled = on & ~np.isnan(units["VA"])
    buses["va_deg"][place[angled]] = units["VA"][angled]


def assume_voltage_limits(buses: Sheet, notes: list[str]) -> None:
    """Fill in the limits that neither a bus nor a unit at it states."""
    low, high = buses["v_min_pu"], buses["v_max_pu"]
    no_min, no_max = low == -INF, high == INF
    # An assumed minimum must leave room below a stated maximum.
    low[no_min] = np.where(high[no_min] > ASSUMED_V_MIN, ASSUMED_V_MIN, NO_V_MIN)
    high[no_max] = NO_V_MAX
    buses["v_min_is_assumed"], buses["v_max_is_assumed"] = no_min, no_max
    is_named = np.array([not name.startswith(AUXILIARY) for name in buses["name"]])
    if ((no_min | no_max) & is_named & buses["in_service"]).any():
        notes.append(
            f"Buses without min_vm_pu and max_vm_pu are assumed to range from {ASSUMED_V_MIN:g} "
            f"to {NO_V_MAX:g} p.u."
        )


def _tighten(low: Floats, high: Floats, place: Ints, v_min: Floats, v_max: Floats) -> None:
    """Apply the limits that are stated. NaN is none."""
    np.fmax.at(low, place, np.where(v_min > NO_V_MIN, v_min, NAN))
    np.fmin.at(high, place, np.where(v_max != NO_V_MAX, v_max, NAN))


def _owners(net: Any, lookups: Any, ends: Ints, added: Ints) -> list[str]:
    """For each bus that pandapower added, which point of which element it is."""
    owner = {}
    for table, sides in (
        ("line", [("from", "to")]),
        ("trafo", [("hv", "lv")]),
        ("trafo3w", [("hv", ""), ("", "mv"), ("", "lv")]),  # a block of branches for each winding
    ):
        start, stop = lookups["branch"].get(table, (0, 0))
        frame = net[table]
        for row, end in np.argwhere(np.isin(ends[start:stop], added)):
            block, position = divmod(row, len(frame))
            if side := sides[block][end]:
                bus = frame[f"{side}_bus"].iloc[position]
                text = f"open end of {table} {frame.index[position]} at bus {bus}"
                owner[ends[start + row, end]] = text
    for table, point in (("trafo3w", "star point"), ("xward", "inner bus")):
        for index, bus in zip(net[table].index, lookups["aux"].get(table, ()), strict=True):
            owner[lookups["bus"][bus]] = f"{point} of {table} {index}"
    return [owner[bus] for bus in added]


def _note_numbering(case: Sheets, added: Floats, owners: list[str]) -> None:
    if case.aliases:
        pairs = first_few([f"{bus} in {lead}" for bus, lead in case.aliases.items()])
        case.notes.append(
            f"Closed switches merge {len(case.aliases)} buses into others, which go by the lowest "
            f"index: {pairs}."
        )
    if owners:
        listed = [f"{bus:.0f} is the {owner}" for bus, owner in zip(added, owners, strict=True)]
        case.notes.append(
            f"Buses from {added[0]:.0f} up are auxiliary, and their names say what they belong to: "
            f"{first_few(listed)}."
        )


def _coordinates(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return NAN, NAN
