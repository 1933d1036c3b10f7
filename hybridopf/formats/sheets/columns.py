"""A case in a person's units and bus numbers: what every reader makes and every writer takes.

The keys of the columns are those of the product's JSON.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.errors import InputError
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.tables import DcGrid

MAX_COST_NUMBERS = 20_000_000
NEWEST_VERSION = 3  # of the product's JSON, and of its additions to the other formats
INF, NAN = np.inf, np.nan
Sheet = dict[str, Any]  # key → array, or `Costs` of a power in MW
# For each table of a DC grid, what a file calls its keys, and the table itself under its own name.
DcNames = dict[str, dict[str, str]]


class Column(NamedTuple):
    default: Any  # its type is the column's
    attribute: str = ""  # in the grid's table; none: kept in `extra` under the key
    unlimited: float = 0.0  # the infinity that stands for no limit, where there is one


def _lower(attribute: str, default: float = -INF) -> Column:
    return Column(default, attribute, -INF)


def _upper(attribute: str, default: float = INF) -> Column:
    return Column(default, attribute, INF)


_COMMON = {"name": Column("", "name"), "in_service": Column(True, "in_service")}
_ENDS = {"from": Column(0, "from_bus"), "to": Column(0, "to_bus")}
_SWITCHING_COSTS = {"startup_cost": Column(0.0), "shutdown_cost": Column(0.0)}

# Two keys with one attribute are the parts of a complex number.
COLUMNS: dict[str, dict[str, Column]] = {
    "buses": {
        "bus": Column(0, "number"),
        **_COMMON,
        "reference": Column(False, "is_reference"),
        "holds_voltage": Column(False, "holds_voltage"),
        "load_mw": Column(0.0, "load"),
        "load_mvar": Column(0.0, "load"),
        "shunt_mw": Column(0.0, "shunt"),
        "shunt_mvar": Column(0.0, "shunt"),
        "v_min_pu": Column(0.9, "v_min"),
        "v_max_pu": Column(1.1, "v_max"),
        "base_kv": Column(0.0, "base_kv"),
        "vm_pu": Column(1.0, "vm"),
        "va_deg": Column(0.0, "va"),
        "x": Column(NAN, "x"),
        "y": Column(NAN, "y"),
        "area": Column(1.0),
        "zone": Column(1.0),
    },
    "generators": {
        "bus": Column(0, "bus"),
        "id": Column("", "id"),
        **_COMMON,
        "p_min_mw": _lower("p_min", 0.0),
        "p_max_mw": _upper("p_max"),
        "q_min_mvar": _lower("q_min"),
        "q_max_mvar": _upper("q_max"),
        "cost": Column(Costs.zero, "cost"),
        "q_cost": Column(Costs.zero, "q_cost"),
        "q_over_p": Column(NAN, "q_over_p"),
        "p1_mw": Column(0.0, "p1"),
        "p2_mw": Column(0.0, "p2"),
        "q1_min_mvar": Column(0.0, "q1_min"),
        "q1_max_mvar": Column(0.0, "q1_max"),
        "q2_min_mvar": Column(0.0, "q2_min"),
        "q2_max_mvar": Column(0.0, "q2_max"),
        "p_mw": Column(0.0, "p"),
        "q_mvar": Column(0.0, "q"),
        "v_set_pu": Column(1.0, "v_set"),
        "machine_base_mva": Column(100.0),
        "ramp_agc": Column(0.0),
        "ramp_10": Column(0.0),
        "ramp_30": Column(0.0),
        "ramp_q": Column(0.0),
        "participation": Column(0.0),
        **_SWITCHING_COSTS,
        "type": Column(""),
        "fuel": Column(""),
    },
    "ac_branches": {
        **_ENDS,
        "circuit": Column("", "circuit"),
        **_COMMON,
        "r_pu": Column(0.0, "z"),
        "x_pu": Column(0.0, "z"),
        "g_from_pu": Column(0.0, "shunt_from"),
        "b_from_pu": Column(0.0, "shunt_from"),
        "g_to_pu": Column(0.0, "shunt_to"),
        "b_to_pu": Column(0.0, "shunt_to"),
        "tap": Column(1.0, "ratio_from"),
        "shift_deg": Column(0.0, "ratio_from"),
        "tap_to": Column(1.0, "ratio_to"),
        "shift_to_deg": Column(0.0, "ratio_to"),
        "transformer": Column(False, "is_transformer"),
        "rating_mva": _upper("rating"),
        "rated_in_mva": Column(False, "is_rated_in_mva"),
        "current_max_from_pu": _upper("current_max_from"),
        "current_max_to_pu": _upper("current_max_to"),
        "drop_min_percent": _lower("drop_min"),
        "drop_max_percent": _upper("drop_max"),
        "angle_min_deg": _lower("angle_min"),
        "angle_max_deg": _upper("angle_max"),
        "rating_b_mva": Column(0.0),
        "rating_c_mva": Column(0.0),
        # MATPOWER has two spellings each of "no tap" and "no angle limit".
        "tap_written_as_one": Column(False),
        "free_angle_written_as_zero": Column(False),
    },
    "dc_branches": {
        **_ENDS,
        **_COMMON,
        "loss_percent": Column(0.0, "loss_factor"),
        "static_loss_mw": Column(0.0, "static_loss"),
        "p_min_mw": _lower("p_min", 0.0),
        "p_max_mw": _upper("p_max"),
        "q_min_from_mvar": _lower("q_min_from", 0.0),
        "q_max_from_mvar": _upper("q_max_from", 0.0),
        "q_min_to_mvar": _lower("q_min_to", 0.0),
        "q_max_to_mvar": _upper("q_max_to", 0.0),
        "cost": Column(Costs.zero, "cost"),
        "ac_row": Column(0, "ac_row"),
        "size_mw": Column(NAN, "size"),
        "p_mw": Column(0.0, "p"),
        "q_from_mvar": Column(0.0, "q_from"),
        "q_to_mvar": Column(0.0, "q_to"),
        "v_set_from_pu": Column(0.0),  # 0: the bus's stored voltage
        "v_set_to_pu": Column(0.0),
        **_SWITCHING_COSTS,
    },
}
_VOLTAGE_MARKS = {"v_min_pu": "v_min_is_assumed", "v_max_pu": "v_max_is_assumed"}
# For a limit, the column that is true where a reader supplied it.
ASSUMED = {
    "buses": _VOLTAGE_MARKS,
    "dc_buses": _VOLTAGE_MARKS,
    "stations": _VOLTAGE_MARKS,
    "generators": {"p_min_mw": "p_min_is_assumed"},
}
BUS_KEYS = {
    "buses": ("bus",),
    "generators": ("bus",),
    "ac_branches": ("from", "to"),
    "dc_branches": ("from", "to"),
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Term(NamedTuple):
    """A column as a file has it."""

    name: str
    factor: float = 1.0  # the file's value over the sheet's


class Naming(NamedTuple):
    """How a format names what an error may point at. The default is the product's JSON."""

    base: str = "base_mva"
    term: Callable[[str, str, Sheet], Term] = lambda table, key, row: Term(key)


@dataclass
class Sheets:
    name: str
    base_mva: float
    tables: dict[str, Sheet]
    stated: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Fields of a MATPOWER case that the model does not use, each as a MATLAB literal.
    other_fields: dict[str, str] = field(default_factory=dict)
    aliases: dict[int, int] = field(default_factory=dict)  # a merged bus → the one it is part of
    naming: Naming = field(default_factory=Naming)
    dc_grid: DcGrid | None = None
    dc_names: DcNames = field(default_factory=dict)  # the default is the product's JSON


def size_of(sheet: Sheet) -> int:
    return next((len(sheet[key]) for key in ("bus", "from", "ac_bus") if key in sheet), 0)


def completed(table: str, sheet: Sheet) -> Sheet:
    """The sheet with every column. Whole numbers are floats here, until they are checked."""
    size, full = size_of(sheet), {}
    for key, (default, _, _) in COLUMNS[table].items():
        if callable(default):
            full[key] = sheet.get(key) or default(size)
        else:
            kind = {str: object, bool: bool}.get(type(default), float)
            full[key] = np.full(size, np.asarray(sheet.get(key, default), kind), kind)
    return full | {mark: np.full(size, sheet.get(mark, False), bool) for mark in marks_of(table)}


def marks_of(table: str) -> list[str]:
    return list(ASSUMED.get(table, {}).values())


def differs(values: Any, other: Any) -> Any:
    """Where two columns differ by more than rounding."""
    return ~np.isclose(values, other, rtol=1e-12, atol=0, equal_nan=True)


def printable(text: str) -> str:
    """The text with a space for each character that could steer a terminal or end a line."""
    return _UNPRINTABLE.sub(" ", text)


def all_printable(texts: Any) -> Any:
    if "".join(texts).isprintable():
        return texts
    return np.array([printable(text) for text in texts], object)


def shown(value: object) -> str:
    """A piece of a file, short and harmless enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that names the nearest known word, or nothing."""
    from difflib import get_close_matches

    spelling = {name.lower(): name for name in known}
    near = get_close_matches(word[:200].lower(), spelling, n=1)
    return f" Did you mean {spelling[near[0]]!r}?" if near else ""


def places(numbers: Floats, wanted: Floats) -> Ints:
    """Where each wanted number stands among the numbers, or -1."""
    if not len(numbers):
        return np.full(len(wanted), -1)
    order = np.argsort(numbers, kind="stable")
    found = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1)


def needed_version(case: Sheets, keys: Iterable[str] = ()) -> int:
    """The oldest format version that holds the case, so that most releases can read it.

    `keys` are those that the file has, since the formats differ in what they can leave out.
    """
    if any("assumed_" in key or key.endswith("rated_in_mva") for key in keys):
        return 3
    has_sizes = not np.isnan(case.tables["dc_branches"]["size_mw"]).all()
    has_ids = any(case.tables["generators"]["id"]) or any(case.tables["ac_branches"]["circuit"])
    return 2 if has_sizes or has_ids or case.dc_grid is not None else 1


def check_version(version: Any) -> None:
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise InputError(f"the format version is {shown(version)}. Give {NEWEST_VERSION}.")
    if version > NEWEST_VERSION:
        raise InputError(
            f"the case has format version {version:g}, but this release reads up to version "
            f"{NEWEST_VERSION}. Upgrade hybridopf."
        )


def check_cost_size(rows: int, width: int) -> None:
    """One long curve widens the table of all."""
    if rows * width > MAX_COST_NUMBERS:
        raise InputError(f"a cost curve has {width} numbers, too many for {rows} rows. Shorten it.")


def move_ratio(ac: Sheet, tap: Any, shift_deg: Any) -> None:
    """Move an ideal transformer from the to end through the branch to the from end."""
    ac["tap"], ac["shift_deg"] = ac["tap"] / tap, ac["shift_deg"] - shift_deg
    for key in ("r_pu", "x_pu"):
        ac[key] = ac[key] * tap**2
    for key in ("g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"):
        ac[key] = ac[key] / tap**2


def evident_transformers(ac: Sheet, buses: Sheet) -> Bools:
    """Branches with a ratio, or with different voltages at their ends."""
    kv_from, kv_to = (buses["base_kv"][places(buses["bus"], ac[end])] for end in ("from", "to"))
    has_tap = differs(ac["tap"], 1) | differs(ac["tap_to"], 1)
    has_shift = (ac["shift_deg"] != 0) | (ac["shift_to_deg"] != 0)
    return has_tap | has_shift | ((kv_from != kv_to) & (kv_from > 0) & (kv_to > 0))


def terminal_voltages(case: Sheets, units_first: bool = False) -> Sheet:
    """The voltage that each DC terminal holds in a power flow, one for each bus."""
    buses, units, links = (case.tables[name] for name in ("buses", "generators", "dc_branches"))
    ends = places(buses["bus"], np.r_[links["from"], links["to"]])
    stated = np.r_[links["v_set_from_pu"], links["v_set_to_pu"]]
    voltage = buses["vm_pu"].copy()
    voltage[ends[stated > 0]] = stated[stated > 0]
    running = np.flatnonzero(units["in_service"])[::-1]  # the first unit at a bus decides
    place = places(buses["bus"], units["bus"][running])
    voltage[place] = units["v_set_pu"][running]
    held = voltage[ends] if units_first else np.where(stated > 0, stated, voltage[ends])
    return dict(zip(("v_set_from_pu", "v_set_to_pu"), np.split(held, 2), strict=True))
