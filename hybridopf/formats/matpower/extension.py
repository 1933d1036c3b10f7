"""What MATPOWER has no column for, kept in `mpc.hybridopf_*` fields that it ignores.

The standard tables alone describe the same network, and each field only completes them. So an
edit of a standard column always counts.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.arrays import Complexes
from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import DC_FIELDS
from hybridopf.formats.sheets.assumed_limits import assumed_key, assumed_marks, assumed_values
from hybridopf.formats.sheets.columns import (
    ASSUMED,
    BUS_KEYS,
    COLUMNS,
    INF,
    NAN,
    Sheet,
    Sheets,
    check_version,
    differs,
    evident_transformers,
    move_ratio,
    needed_version,
    places,
    size_of,
    suggestion,
)
from hybridopf.formats.sheets.dc_columns import DC_BUS_KEYS, dc_sheets, dc_table
from hybridopf.formats.sheets.link_sizes import switch_off_open_links, switch_on_open_links
from hybridopf.grid.settings import Settings

PREFIX = "hybridopf_"

# The field of each table that is completed. Those of a DC grid gain only their assumed limits.
_DC_TABLES = ("dc_buses", "stations")
_NAMES = {table: layout[0] for table, layout in mp.LAYOUT.items()}
_NAMES |= {table: DC_FIELDS[table][0] for table in _DC_TABLES}
# Columns that are stored as they are.
_COPIED = {
    "buses": ("x", "y"),
    "generators": (),
    "ac_branches": (
        *("tap_to", "shift_to_deg", "transformer", "current_max_from_pu", "current_max_to_pu"),
        *("drop_min_percent", "drop_max_percent", "rated_in_mva"),
    ),
    "dc_branches": ("ac_row", "size_mw"),
}
# Columns that say how the standard ones were made, each with its value where there is no need.
_DERIVED = {
    "buses": {"branch_shunt_mw": 0.0, "branch_shunt_mvar": 0.0},
    "generators": {"q_over_p": NAN, "q_over_p_of_limits": NAN},
    "ac_branches": {"g_from": 0.0, "g_to": 0.0, "b_skew": 0.0, "rate_a_of_current": 0.0},
}


def _defaults(table: str) -> dict[str, Any]:
    copied = {key: COLUMNS[table][key].default for key in _COPIED.get(table, ())}
    assumed = dict.fromkeys(map(assumed_key, ASSUMED.get(table, ())), NAN)
    return copied | _DERIVED.get(table, {}) | assumed


def _field(table: str, key: str) -> str:
    return f"{PREFIX}{_NAMES[table]}_{key}"


def _ends(table: str, sheet: Sheet) -> Any:
    return np.column_stack([sheet[key] for key in (BUS_KEYS | DC_BUS_KEYS)[table]])


def _sheets(case: Sheets) -> dict[str, Sheet]:
    """The case's own sheets, and copies of its DC grid's."""
    copies = {} if case.dc_grid is None else dc_sheets(case.dc_grid)
    return case.tables | {table: copies[table] for table in _DC_TABLES if table in copies}


def fold(case: Sheets) -> dict[str, Any]:
    """Change the case into its equivalent in MATPOWER's model, and return the fields to undo it."""
    buses, units, ac = (case.tables[table] for table in ("buses", "generators", "ac_branches"))
    switch_off_open_links(case.tables["dc_branches"])
    fields: dict[str, Any] = {f"{PREFIX}name": case.name}
    fields |= {f"{PREFIX}setting_{name}": v for name, v in case.stated.items() if v is not None}
    if (buses["bus"] == 0).any():  # MATPOWER's numbers begin at 1
        fields[f"{PREFIX}bus_zero"] = spare = buses["bus"].max() + 1
        _renumber(case, 0, spare)

    move_ratio(ac, ac["tap_to"], ac["shift_to_deg"])
    ac["transformer"] &= ~evident_transformers(ac, buses)
    derived = {"buses": _fold_shunts(ac, buses, case.base_mva)}
    current = np.minimum(ac["current_max_from_pu"], ac["current_max_to_pu"]) * case.base_mva
    stands_in = np.isinf(ac["rating_mva"]) & (current < mp.UNLIMITED_RATING)
    ac["rating_mva"] = np.where(stands_in, current, ac["rating_mva"])
    derived["ac_branches"] = {
        "g_from": ac["g_from_pu"],
        "g_to": ac["g_to_pu"],
        "b_skew": (ac["b_from_pu"] - ac["b_to_pu"]) / 2,
        "rate_a_of_current": np.where(stands_in, current, 0),
    }
    of_limits = mp.load_ratio(units)
    odd = differs(units["q_over_p"], of_limits)
    derived["generators"] = {
        "q_over_p": np.where(odd, units["q_over_p"], NAN),
        "q_over_p_of_limits": np.where(odd, of_limits, NAN),
    }

    for table, sheet in _sheets(case).items():
        known = sheet | derived.get(table, {}) | assumed_values(table, sheet)
        columns = {
            _field(table, key): known[key][:, None].astype(float)
            for key, default in _defaults(table).items()
            if differs(known[key], default).any()
        }
        if columns or (table == "ac_branches" and case.tables["dc_branches"]["ac_row"].any()):
            fields |= {_field(table, "buses"): _ends(table, sheet), **columns}
    return {f"{PREFIX}version": needed_version(case, fields), **fields}


def unfold(case: Sheets, mpc: mp.Struct) -> None:
    """Complete a case that was read from the standard tables."""
    fields = {name: value for name, value in mpc.items() if name.startswith(PREFIX)}
    fields = {name: value for name, value in fields.items() if name not in mp.TEXT_FIELDS}
    if not fields:
        return
    check_version(_single(fields, f"{PREFIX}version"))
    if f"{PREFIX}name" in fields:
        case.name = str(_single(fields, f"{PREFIX}name"))
    for name, spec in Settings.__dataclass_fields__.items():
        if (field := f"{PREFIX}setting_{name}") in fields:
            value = _single(fields, field)
            case.stated[name] = bool(value) if spec.type is bool and value in (0, 1) else value
    stored = {table: _stored(fields, table, sheet) for table, sheet in _sheets(case).items()}
    if f"{PREFIX}bus_zero" in fields:
        _renumber(case, _single(fields, f"{PREFIX}bus_zero"), 0)
    if fields:
        known = [_field(table, key) for table in stored for key in _defaults(table)]
        known += [f"{PREFIX}setting_{name}" for name in Settings.__dataclass_fields__]
        unknown = next(iter(fields))
        raise InputError(f"mpc.{unknown} is unknown.{suggestion(unknown, known) or ' Remove it.'}")

    for table, keys in _COPIED.items():
        case.tables[table] |= {key: stored[table][key] for key in keys}
        case.tables[table] |= assumed_marks(table, case.tables[table], stored[table])
    if case.dc_grid is not None:
        sheets = dc_sheets(case.dc_grid)
        dc_buses, stations = (
            dc_table(table, sheets[table] | assumed_marks(table, sheets[table], stored[table]))
            for table in _DC_TABLES
        )
        case.dc_grid = replace(case.dc_grid, buses=dc_buses, stations=stations)
    switch_on_open_links(case.tables["dc_branches"])
    buses, units = case.tables["buses"], case.tables["generators"]
    for key in ("shunt_mw", "shunt_mvar"):
        buses[key] -= stored["buses"][f"branch_{key}"]
    unedited = ~differs(units["q_over_p"], stored["generators"]["q_over_p_of_limits"])
    units["q_over_p"] = np.where(unedited, stored["generators"]["q_over_p"], units["q_over_p"])
    _unfold_branches(case.tables["ac_branches"], stored["ac_branches"])


def _fold_shunts(ac: Sheet, buses: Sheet, base_mva: float) -> Sheet:
    """Add to the bus shunts what a branch has beyond its even charging."""
    skew = (ac["b_from_pu"] - ac["b_to_pu"]) / 2
    start, end = (places(buses["bus"], ac[key]) for key in ("from", "to"))
    live = ac["in_service"] & buses["in_service"][start] & buses["in_service"][end]
    moved: Complexes = np.zeros(size_of(buses), complex)
    np.add.at(moved, start, live * base_mva * (ac["g_from_pu"] + 1j * skew) / ac["tap"] ** 2)
    np.add.at(moved, end, live * base_mva * (ac["g_to_pu"] - 1j * skew))
    buses["shunt_mw"] += moved.real
    buses["shunt_mvar"] += moved.imag
    return {"branch_shunt_mw": moved.real, "branch_shunt_mvar": moved.imag}


def _unfold_branches(ac: Sheet, stored: Sheet) -> None:
    ac["g_from_pu"], ac["g_to_pu"] = stored["g_from"], stored["g_to"]
    ac["b_from_pu"] += stored["b_skew"]
    ac["b_to_pu"] -= stored["b_skew"]
    move_ratio(ac, 1 / stored["tap_to"], -stored["shift_to_deg"])
    ac["tap"][~differs(ac["tap"], 1)] = 1  # rounding must not make a tap
    # A RATE_A that stood in for current limits replaces them once it is edited.
    stood_in = stored["rate_a_of_current"] != 0
    edited = stood_in & differs(ac["rating_mva"], stored["rate_a_of_current"])
    ac["rating_mva"][stood_in & ~edited] = INF
    ac["current_max_from_pu"][edited] = ac["current_max_to_pu"][edited] = INF


def _renumber(case: Sheets, old: Any, new: float) -> None:
    for table, keys in BUS_KEYS.items():
        for key in keys:
            numbers = case.tables[table][key]
            numbers[numbers == old] = new
    if case.dc_grid is not None:
        stations = case.dc_grid.stations
        ac_bus = np.where(stations.ac_bus == old, int(new), stations.ac_bus)
        case.dc_grid = replace(case.dc_grid, stations=replace(stations, ac_bus=ac_bus))


def _single(fields: dict[str, Any], name: str) -> Any:
    value = fields.pop(name, None)
    if isinstance(value, str):
        return value
    if not isinstance(value, np.ndarray) or value.size != 1 or value.dtype == object:
        raise InputError(f"mpc.{name} must be one number or text. Correct it.")
    return float(value.item())


def _stored(fields: dict[str, Any], table: str, sheet: Sheet) -> Sheet:
    """Take a table's columns out of the fields. Rows added since then get the defaults."""
    ends, written = _ends(table, sheet), mp.numbers(fields, _field(table, "buses"))
    written = written.reshape(-1, 1) if ends.shape[1] == 1 else written
    fields.pop(_field(table, "buses"), None)
    name = _NAMES[table]
    if written.size and not np.array_equal(ends[: len(written)], written):
        raise InputError(
            f"rows of mpc.{name} were moved, removed or renumbered, so the fields "
            f"mpc.{_field(table, '*')} no longer match them. Switch rows off and add new ones at "
            "the end, or edit those fields alike."
        )
    stored = {}
    for key, default in _defaults(table).items():
        stored[key] = np.full(len(ends), default, float)
        if (field := _field(table, key)) in fields:
            values = mp.numbers(fields, field).ravel()
            if len(values) not in (len(written), len(ends)) or len(values) > len(ends):
                raise InputError(f"mpc.{field} needs one number for each row of mpc.{name}.")
            stored[key][: len(values)] = values
            del fields[field]
    return stored
