"""The sources, DC lines and costs of a pandapower network, straight from its tables."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats, Texts
from hybridopf.errors import InputError
from hybridopf.formats.sheets.assumed_limits import assumed_key, assumed_marks
from hybridopf.formats.sheets.columns import (
    ASSUMED,
    COLUMNS,
    INF,
    NAN,
    Sheet,
    check_cost_size,
    shown,
)
from hybridopf.formats.sheets.link_sizes import switch_on_open_links
from hybridopf.formats.sheets.per_unit import negated
from hybridopf.grid.costs import Costs

# What pandapower has no column for goes in columns with this prefix, which it carries along.
PREFIX = "hybridopf_"
BRANCH_EXTRAS = ("angle_min_deg", "angle_max_deg", "drop_min_percent", "drop_max_percent")
_CAPABILITY_LIMITS = ("q1_min_mvar", "q1_max_mvar", "q2_min_mvar", "q2_max_mvar")
UNIT_EXTRAS = ("q_over_p", "p1_mw", "p2_mw", *_CAPABILITY_LIMITS)
LINK_EXTRAS = ("p_min_mw", "ac_row", "size_mw")
COST_COLUMNS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
Renumber = Callable[[Any], Floats]
Release = tuple[int, int]  # of pandapower
_REVERSES_ZERO = (3, 2)  # from this release on, a dcline with p_mw = 0 runs backwards
_MOST_NAMED = 6


def numbers(frame: Any, column: str, default: Any) -> Floats:
    """A column, with the default wherever it is absent or empty."""
    values = np.full(len(frame), NAN)
    if column in frame:
        values = frame[column].astype("Float64").to_numpy(float, na_value=NAN)
    return np.where(np.isnan(values), default, values)


def as_numbers(table: str, frame: Any, column: str) -> Any:
    """A column of numbers that may have been saved as text, with an error for any other text."""
    import pandas as pd

    given = frame[column]
    values = pd.to_numeric(given, errors="coerce").astype(float)
    for index, value in given[values.isna() & given.notna()].items():
        if str(value).lower() != "nan":
            raise InputError(f"{table} {index}: {column} is {shown(value)}. Give a number.")
    return values


def flags(frame: Any, column: str, default: bool) -> Bools:
    return numbers(frame, column, default) != 0


def names(frame: Any, column: str = "name") -> Texts:
    given = frame[column].astype(object).fillna("") if column in frame else [""] * len(frame)
    return np.array([str(name) for name in given], object)


def first_few(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


def elements(table: str, indices: Iterable[Any]) -> str:
    """Some rows of a table for a note, such as "gen 0, gen 3"."""
    return first_few([f"{table} {index}" for index in indices])


def extras(frame: Any, table: str, keys: Iterable[str]) -> Sheet:
    return {key: numbers(frame, PREFIX + key, COLUMNS[table][key].default) for key in keys}


def marks(frame: Any, table: str, sheet: Sheet) -> Sheet:
    """Which limits we wrote as assumed, and nobody has edited since."""
    stored = {key: numbers(frame, PREFIX + key, NAN) for key in map(assumed_key, ASSUMED[table])}
    return assumed_marks(table, sheet, stored)


def generators(net: Any, ward_buses: Any, renumbered: Renumber, notes: list[str]) -> Sheet:
    """One row for each source and controllable load. Keys in capitals concern their buses."""
    frames = {table: net[table] for table in ("ext_grid", "gen", "sgen", "storage")}
    frames["load"] = net.load[flags(net.load, "controllable", False)]
    # An extended ward holds the voltage of its inner bus and gives no active power.
    frames["xward"] = net.xward.assign(bus=ward_buses, p_mw=0.0, controllable=False)
    parts = [_units(net, table, frame) for table, frame in frames.items()]
    sheet = parts[0]
    for part in parts[1:]:
        for key, values in part.items():
            is_cost = isinstance(values, Costs)
            sheet[key] = sheet[key].append(values) if is_cost else np.r_[sheet[key], values]
    if (sheet["in_service"] & ~sheet["SLACK"] & np.isinf(sheet["p_max_mw"])).any():
        notes.append("Controllable units without min_p_mw and max_p_mw have no limit.")
    return sheet | {"bus": renumbered(sheet["bus"])}


def _units(net: Any, table: str, frame: Any) -> Sheet:
    size, holds_voltage = len(frame), table in ("ext_grid", "gen", "xward")
    is_free = flags(frame, "controllable", table == "gen")
    scaling = numbers(frame, "scaling", 1)
    sheet: Sheet = {
        "bus": numbers(frame, "bus", NAN),
        "name": names(frame),
        "type": np.full(size, table, object),
        "in_service": flags(frame, "in_service", True),
        "v_set_pu": numbers(frame, "vm_pu", NAN if holds_voltage else 1),
        "HOLDS_V": np.full(size, holds_voltage),
        "FIXES_V": holds_voltage & ~is_free,
        "SLACK": flags(frame, "slack", table == "ext_grid"),
        "VA": numbers(frame, "va_degree", NAN),
        "V_MIN": numbers(frame, "min_vm_pu", NAN),
        "V_MAX": numbers(frame, "max_vm_pu", NAN),
        "id": names(frame, f"{PREFIX}id"),
        **extras(frame, "generators", UNIT_EXTRAS),
    }
    for power, unit, cost_key in (("p", "mw", "cost"), ("q", "mvar", "q_cost")):
        is_result = table == "ext_grid" or (holds_voltage and power == "q")
        value = numbers(frame, f"{power}_{unit}", 0 if is_result else NAN) * scaling
        low = np.where(is_free | is_result, numbers(frame, f"min_{power}_{unit}", -INF), value)
        high = np.where(is_free | is_result, numbers(frame, f"max_{power}_{unit}", INF), value)
        # As in pandapower, a fixed injection has no cost.
        costs = _costs(net, table, frame.index, is_free | holds_voltage, power)
        if table in ("load", "storage"):  # these count what they draw
            value, low, high, costs = -value, -high, -low, negated(costs)
        sheet |= {f"{power}_{unit}": value, cost_key: costs}
        sheet |= {f"{power}_min_{unit}": low, f"{power}_max_{unit}": high}
    return sheet | marks(frame, "generators", sheet)


def links(net: Any, renumbered: Renumber, saved_by: Release, notes: list[str]) -> Sheet:
    """A DC line is one-way, in the direction that the sign of its p_mw gives."""
    frame = net.dcline
    sent = numbers(frame, "p_mw", 0)
    reverses_zero = saved_by >= _REVERSES_ZERO
    is_reversed, size = (sent < 0) | ((sent == 0) & reverses_zero), len(frame)
    if (at_zero := (sent == 0) & flags(frame, "in_service", True)).any():
        way = "to_bus to from_bus" if reverses_zero else "from_bus to to_bus"
        notes.append(
            f"With p_mw = 0, power can flow only from {way} on "
            f"{elements('dcline', frame.index[at_zero])}, as in the OPF of the pandapower that "
            f"saved the network. For the other way, make p_mw "
            f"{'positive' if reverses_zero else 'negative'}."
        )
    costs = _costs(net, "dcline", frame.index, np.ones(size, bool), "p")
    sheet: Sheet = {
        "name": names(frame),
        "in_service": flags(frame, "in_service", True),
        "loss_percent": numbers(frame, "loss_percent", NAN),
        "static_loss_mw": numbers(frame, "loss_mw", NAN),
        "p_max_mw": numbers(frame, "max_p_mw", INF),
        "p_mw": abs(sent),
        "cost": costs.append(negated(costs))[np.arange(size) + size * is_reversed],
        **extras(frame, "dc_branches", LINK_EXTRAS),
    }
    for end, other in (("from", "to"), ("to", "from")):
        for key, column, default in (
            (end, "{}_bus", NAN),
            (f"q_min_{end}_mvar", "min_q_{}_mvar", -INF),
            (f"q_max_{end}_mvar", "max_q_{}_mvar", INF),
            (f"v_set_{end}_pu", "vm_{}_pu", 0),
        ):
            own, opposite = (numbers(frame, column.format(side), default) for side in (end, other))
            sheet[key] = np.where(is_reversed, opposite, own)
        sheet[end] = renumbered(sheet[end])
    switch_on_open_links(sheet)
    return sheet


def _costs(net: Any, table: str, index: Any, priced: Bools, power: str) -> Costs:
    def rows_of(frame: Any) -> tuple[Any, Any]:
        frame = frame[(frame.et == table) & frame.element.isin(index[priced])]
        return frame, index.get_indexer(frame.element)

    polynomials, rows = rows_of(net.poly_cost)
    terms = np.zeros((3, len(index)))
    terms[:, rows] = [numbers(polynomials, column, 0) for column in COST_COLUMNS[power]]
    curves, curve_rows = rows_of(net.pwl_cost[net.pwl_cost.power_type == power])
    stated = np.r_[rows[terms[:, rows].any(axis=0)], curve_rows]
    for counts in (np.bincount(rows), np.bincount(stated)):
        if counts.max(initial=0) > 1:
            raise InputError(f"{table} {index[counts.argmax()]} has two costs. Keep one.")

    most = max((len(pieces) + 1 for pieces in curves.points), default=0)
    check_cost_size(len(index), 2 * most)
    points = np.full((len(index), most, 2), NAN)
    offsets = numbers(curves, f"{PREFIX}offset", 0)
    for row, pieces, offset in zip(curve_rows, curves.points, offsets, strict=True):
        start, stop, slope = np.array(pieces, float).T
        if (start[1:] != stop[:-1]).any() or not np.isfinite([start, stop, slope]).all():
            raise InputError(f"the pwl_cost of {table} {index[row]} has gaps. Join its pieces.")
        cost = offset + np.cumsum(np.r_[start[0] * slope[0], (stop - start) * slope])
        points[row, : len(cost)] = np.c_[np.r_[start[0], stop], cost]
    return Costs(terms[0], terms[1], terms[2], points)
