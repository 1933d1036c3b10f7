"""What every case must satisfy, whichever format it came in."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.errors import InputError
from hybridopf.formats.sheets.assumed_limits import hold_stored_voltages
from hybridopf.formats.sheets.columns import (
    ASSUMED,
    BUS_KEYS,
    COLUMNS,
    Column,
    Naming,
    Sheet,
    Sheets,
    Term,
    all_printable,
    completed,
    places,
    size_of,
)
from hybridopf.grid.costs import Costs

LARGEST = 1e30  # beyond this a limit is none, and any other number is a mistake
LEAST_BASE_MVA, MOST_BASE_MVA = 1e-9, 1e12  # a base beyond these is a mistake
# Costs are published rounded, so the slopes of a straight curve dip a little.
SLOPE_TOLERANCE = 1e-4

_TITLES = {
    "buses": "bus table",
    "generators": "generator",
    "ac_branches": "branch",
    "dc_branches": "DC line",
}


class Rows:
    """A table under test, which can name the first row at fault."""

    def __init__(self, table: str, sheet: Sheet, naming: Naming) -> None:
        self.table, self.sheet, self.naming = table, sheet, naming
        self.live: Bools = np.array(sheet.get("in_service", True), bool)

    def describe(self, row: int) -> str:
        buses = "-".join(f"{self.sheet[key][row]:.15g}" for key in BUS_KEYS[self.table])
        place = f"bus {buses}" if "bus" in self.sheet else buses
        return f"{_TITLES[self.table]} row {row + 1} ({place})"

    def first(self, chosen: Bools) -> str:
        others = int(chosen.sum()) - 1
        return self.describe(int(np.argmax(chosen))) + (f", and {others} more" if others else "")

    def refuse(self, faulty: Any, cause: str, *columns: Any) -> None:
        if faulty.any():
            cause = cause.format(*(f"{values[np.argmax(faulty)]:.15g}" for values in columns))
            raise InputError(f"{self.first(faulty)}: {cause}")

    def term(self, key: str, faulty: Any) -> Term:
        """The file's term for a column, in the first row at fault."""
        if not faulty.any():
            return Term(key)
        at = int(np.argmax(faulty))
        row = {k: values[at] for k, values in self.sheet.items() if not isinstance(values, Costs)}
        return self.naming.term(self.table, key, row)

    def require(self, key: str, holds: Any, wanted: str, always: bool = False) -> None:
        faulty = ~holds if always else ~holds & self.live
        name, factor = self.term(key, faulty)
        self.refuse(faulty, f"{name} is {{}}. Give {wanted}.", np.multiply(self.sheet[key], factor))


def checked(case: Sheets) -> Sheets:
    """The case with all its columns, or an error that names the first fault."""
    if not LEAST_BASE_MVA <= case.base_mva <= MOST_BASE_MVA:
        raise InputError(
            f"the base power {case.naming.base} is {case.base_mva:g}. Give a value such as 100."
        )
    tables = {
        name: Rows(name, completed(name, case.tables.get(name, {})), case.naming)
        for name in COLUMNS
    }
    buses, notes = tables["buses"], list(case.notes)
    if not size_of(buses.sheet):
        raise InputError("the bus table is empty. A case needs at least one bus.")
    hold_stored_voltages(buses.sheet, notes)
    for rows in tables.values():
        check_values(rows, COLUMNS[rows.table])
        _check_buses(rows, buses.sheet)
        check_ranges(rows, COLUMNS[rows.table])
        for key in ("cost", "q_cost"):
            if key in rows.sheet:
                _check_costs(rows, key, notes)
    if not buses.live.any():
        raise InputError("every bus is out of service. Put at least one in service.")
    check_voltages(buses)
    _check_branches(tables["ac_branches"], tables["dc_branches"])
    return replace(case, tables={name: rows.sheet for name, rows in tables.items()}, notes=notes)


def check_whole(rows: Rows, key: str) -> None:
    values = np.asarray(rows.sheet[key], float)
    whole = (values == np.floor(values)) & (values >= 0) & (values < 1e15)
    rows.require(key, whole, "a whole number from 0 up, of at most 15 digits", always=True)


def check_values(rows: Rows, columns: dict[str, Column]) -> None:
    for key, (default, attribute, unlimited) in columns.items():
        values = rows.sheet[key]
        if isinstance(default, str):
            rows.sheet[key] = all_printable(values)
        elif type(default) is int:
            check_whole(rows, key)
        elif type(default) is float and (odd := ~(np.abs(values) < LARGEST)).any():
            if not attribute:
                values[odd] = default  # a column that nothing uses cannot spoil the case
                continue
            if not np.isnan(default):
                gaps = np.isnan(values)
                name = rows.term(key, gaps).name
                rows.refuse(gaps, f"{name} is NaN, not a number. Give a value.")
            no_limit = odd & (np.sign(values) == np.sign(unlimited))
            values[no_limit] = unlimited
            rows.require(key, ~odd | no_limit | np.isnan(values), "a finite value", always=True)


def _check_buses(rows: Rows, buses: Sheet) -> None:
    for key in BUS_KEYS[rows.table]:
        numbers = rows.sheet[key]
        place = places(buses["bus"], numbers)
        cause = "bus {} is not in the bus table. Add it, or correct the number."
        rows.refuse(place < 0, cause, numbers)
        if rows.sheet is buses:
            twice = "bus {} stands twice, first in row {}. Give each bus its own number."
            rows.refuse(place != np.arange(len(place)), twice, numbers, place + 1)
        rows.live &= buses["in_service"][place]


def check_ranges(rows: Rows, columns: dict[str, Column]) -> None:
    for low, column in columns.items():
        if column.unlimited < 0 or low == "v_min_pu":
            high = low.replace("_min", "_max")
            if (faulty := (rows.sheet[low] > rows.sheet[high]) & rows.live).any():
                _refuse_range(rows, faulty, low, high)


def _refuse_range(rows: Rows, faulty: Bools, *keys: str) -> None:
    names, values = [], []
    # Where the file counts the other way, our maximum is its minimum.
    for key in keys if rows.term(keys[0], faulty).factor > 0 else keys[::-1]:
        name, factor = rows.term(key, faulty)
        mark = ASSUMED.get(rows.table, {}).get(key)
        is_assumed = mark and rows.sheet[mark][np.argmax(faulty)]
        names.append(f"the default {name}" if is_assumed else name)
        values.append(rows.sheet[key] * factor + 0.0)
    cause = f"{names[0]} is {{}}, above {names[1]}, which is {{}}. Correct one of them."
    rows.refuse(faulty, cause, *values)


def check_voltages(rows: Rows) -> None:
    rows.require("v_min_pu", rows.sheet["v_min_pu"] >= 0, "a voltage of at least 0")
    rows.require("v_max_pu", rows.sheet["v_max_pu"] > 0, "a voltage above 0")


def _check_branches(ac: Rows, dc: Rows) -> None:
    for key in ("tap", "tap_to"):
        ac.require(key, ac.sheet[key] >= 1 / LARGEST, "a ratio above 0", always=True)
    for key in ("rating_mva", "current_max_from_pu", "current_max_to_pu"):
        ac.require(key, ac.sheet[key] > 0, "a limit above 0, or none")
    loss = dc.sheet["loss_percent"]
    dc.require("loss_percent", (loss >= 0) & (loss < 100), "a loss from 0 to below 100%")
    known = dc.sheet["ac_row"] <= size_of(ac.sheet)
    dc.require("ac_row", known, "the row of an AC branch, or 0", always=True)
    size, is_converted = dc.sheet["size_mw"], dc.sheet["ac_row"] > 0
    dc.require("size_mw", ~(size < 0), "a size of 0 or more", always=True)
    dc.require("size_mw", np.isnan(size) | is_converted, "no size to a line that was built as DC")


def _check_costs(rows: Rows, key: str, notes: list[str]) -> None:
    costs: Costs = rows.sheet[key]
    name = rows.term(key, np.ones(len(rows.live), bool)).name
    x, y = costs.points[:, :, 0], costs.points[:, :, 1]
    given = ~np.isnan(x)
    numbers = np.c_[costs.quadratic, costs.linear, costs.constant, np.where(given, x, 0)]
    numbers = np.c_[numbers, np.where(given, y, 0)]
    slopes = np.diff(y) / np.diff(x)
    unusable = {
        "holds NaN or an infinite number. Give finite values.": ~(abs(numbers) < LARGEST).all(1),
        "has a single point. Give at least two.": given.sum(axis=1) == 1,
        "has points whose powers do not increase. Sort them, and drop repeats.": (
            (np.diff(x) <= 0) | (abs(slopes) > LARGEST)
        ).any(axis=1),
    }
    for cause, faulty in unusable.items():
        rows.refuse(faulty & rows.live, f"its {name} {cause}")
    if (dropped := np.any(list(unusable.values()), axis=0)).any():
        notes.append(
            f"The unusable {name} of {_TITLES[rows.table]} row {np.argmax(dropped) + 1} and any "
            "like it is left out: the row is out of service."
        )
        place = np.where(dropped, len(dropped), np.arange(len(dropped)))
        rows.sheet[key] = costs.append(Costs.zero(1))[place]
    dips = np.diff(slopes) < -SLOPE_TOLERANCE * np.maximum(abs(slopes[:, 1:]), 1)
    rows.refuse(
        ((costs.quadratic < 0) | dips.any(axis=1)) & rows.live,
        f"its {name} is not convex: the marginal cost falls as the power rises. "
        "Give a quadratic term of at least 0, or slopes that never fall.",
    )
