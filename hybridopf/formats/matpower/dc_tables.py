"""The tables that PowerModelsACDC adds to a MATPOWER case, read and written by column name."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.unmodelled import listed
from hybridopf.formats.sheets.columns import Sheet, Sheets, differs, printable, shown
from hybridopf.formats.sheets.dc_checks import dc_grid_from_sheets
from hybridopf.formats.sheets.dc_columns import DC_BUS_KEYS, dc_sheets
from hybridopf.grid.dc_grids.tables import DcGrid

Headings = Mapping[str, list[str]]  # field → the names of its columns

# The spellings of each table's field. The first is written.
DC_FIELDS = {
    "dc_buses": ("busdc", "dcbus"),
    "dc_lines": ("branchdc", "dcbranch"),
    "stations": ("convdc", "dcconv"),
    "dc_generators": ("gendc",),
}
ALL_DC_FIELDS = ("dcpol", *(field for fields in DC_FIELDS.values() for field in fields))
# The columns in their usual order: each with its key, or its usual value if it plays no part.
_LAYOUT: dict[str, dict[str, str | float]] = {
    "dc_buses": {
        "busdc_i": "bus",
        "grid": 1,
        "Pdc": "load_mw",
        "Vdc": "v_pu",
        "basekVdc": "base_kv",
        "Vdcmax": "v_max_pu",
        "Vdcmin": "v_min_pu",
        "Cdc": 0,
    },
    "dc_lines": {
        "fbusdc": "from",
        "tbusdc": "to",
        "r": "r_pu",
        "l": 0,
        "c": 0,
        "rateA": "rating_mw",
        "rateB": 0,
        "rateC": 0,
        "status": "in_service",
    },
    "stations": {
        "busdc_i": "dc_bus",
        "busac_i": "ac_bus",
        "type_dc": 1,
        "type_ac": 1,
        "P_g": 0,
        "Q_g": 0,
        "islcc": 0,
        "Vtar": 1,
        "rtf": "transformer_r_pu",
        "xtf": "transformer_x_pu",
        "transformer": "has_transformer",
        "tm": "tap",
        "bf": "filter_b_pu",
        "filter": "has_filter",
        "rc": "reactor_r_pu",
        "xc": "reactor_x_pu",
        "reactor": "has_reactor",
        "basekVac": "base_kv",
        "Vmmax": "v_max_pu",
        "Vmmin": "v_min_pu",
        "Imax": "current_max_pu",
        "status": "in_service",
        "LossA": "loss_a_mw",
        "LossB": "loss_b_kv",
        "LossCrec": 0,  # usually that of LossCinv
        "LossCinv": "loss_c_ohm",
        "droop": 0,
        "Pdcset": 0,
        "Vdcset": 1,
        "dVdcset": 0,
        "Pacmax": "p_max_mw",
        "Pacmin": "p_min_mw",
        "Qacmax": "q_max_mvar",
        "Qacmin": "q_min_mvar",
    },
    "dc_generators": {
        "gen_bus": "bus",
        "pgdcset": 0,
        "vgdc": 1,
        "mBase": 100,
        "gen_status": "in_service",
        "pmax": "p_max_mw",
        "pmin": "p_min_mw",
        "control_type": 2,
        "droop_const": 0,
        "quadratic_cost": "cost_quadratic",
        "linear_cost": "cost_linear",
        "idle_cost": "cost_constant",
    },
}
_OPTIONAL = ("Vdc", "basekVdc")
_HEADING = re.compile(
    r"^[ \t]*+%++[ \t]*+column_names%(?P<names>[^\n]*+)\n"
    r"(?:[ \t]*+(?!%++[ \t]*+column_names%)(?:%[^\n]*+)?\n)*+"
    r"[ \t]*+(?:\w++\.)?(?P<field>\w++)[ \t]*+=",
    re.MULTILINE,
)


def headings_of(script: str) -> Headings:
    """The names in each `%column_names%` comment, by the field that is set next."""
    if "column_names%" not in script:
        return {}
    from hybridopf.formats.matpower.matlab.parser import without_block_comments

    return {
        found["field"]: re.findall(r"[^\s,;]+", found["names"].partition("%")[0])
        for found in _HEADING.finditer(without_block_comments(script))
    }


def dc_fields_in(source: Mapping[str, Any]) -> dict[str, str]:
    """The field that holds each table with rows. Generators alone are no DC grid."""
    found = {}
    for table, spellings in DC_FIELDS.items():
        used = [field for field in spellings if field in source and not _is_empty(source[field])]
        if len(used) > 1:
            raise InputError(f"{' and '.join(used)} are two names for one table. Keep one.")
        if used:
            found[table] = used[0]
    return {} if list(found) == ["dc_generators"] else found


def read_dc_tables(case: Sheets, mpc: mp.Struct, headings: Headings) -> None:
    """Give the case the DC grid of the struct, if it has one."""
    if not (fields := dc_fields_in(mpc)):
        return
    poles = mp.numbers(mpc, "dcpol")
    if poles.size > 1:
        raise InputError("mpc.dcpol must be one number. Give 1 or 2 poles for the whole case.")
    columns = {
        table: _named_columns(table, field, mpc[field], headings.get(field))
        for table, field in fields.items()
    }
    set_dc_grid(case, fields, columns, poles.item() if poles.size else 2)


def set_dc_grid(
    case: Sheets, fields: dict[str, str], columns: dict[str, Sheet], poles: float
) -> None:
    """Give the case the DC grid whose columns have PowerModelsACDC's names."""
    case.dc_names = {"dc_poles": {"dc_poles": "dcpol"}} | {
        table: {key: name for name, key in _keys(table).items()}
        | {table: fields.get(table, DC_FIELDS[table][0])}
        for table in DC_FIELDS
    }
    sheets = {table: _sheet(table, fields[table], named) for table, named in columns.items()}
    unusual = [
        f"{fields[table]}.{name[:63]}"
        for table, sheet in sheets.items()
        for name in sheet["extra"]
        if name not in _LAYOUT[table]
    ]
    if unusual:
        case.notes.append(f"These columns of the DC grid play no part: {listed(unusual)}.")
    case.dc_grid = dc_grid_from_sheets(sheets, poles, case.dc_names)


def usual_columns(table: str) -> set[str]:
    return {*_LAYOUT[table], *_keys(table)}


def column_of(entries: list[Any]) -> Any:
    """Numbers if every entry is one, or else text."""
    if all(isinstance(entry, int | float) for entry in entries):
        return np.array(entries, float)
    return np.array([f"{e:.15g}" if isinstance(e, float) else str(e) for e in entries], object)


def dc_table_sources(dc_grid: DcGrid) -> list[str]:
    """The lines of a script that state the DC grid."""
    from hybridopf.formats.matpower.matlab.literals import literal

    lines = ["\n% The DC grid, as PowerModelsACDC reads it. MATPOWER ignores it."]
    lines.append(f"mpc.dcpol = {dc_grid.poles};")
    for table, sheet in dc_sheets(dc_grid).items():
        if not len(sheet["name"]):
            continue
        columns = _written_columns(table, sheet, dc_grid)
        values = np.column_stack(list(columns.values()))
        if values.dtype == object:
            values = np.frompyfunc(lambda v: v if type(v) is str else np.array([[v]]), 1, 1)(values)
        lines.append(f"\n%column_names% {' '.join(columns)}")
        lines.append(f"mpc.{DC_FIELDS[table][0]} = {literal(values)};")
    return lines


def _is_empty(value: Any) -> bool:
    return not value.size if isinstance(value, np.ndarray) else value in ("", [], {})


def _keys(table: str) -> dict[str, str]:
    """The key of each column that plays a part. Names and the status of buses are additions."""
    keys = {name: key for name, key in _LAYOUT[table].items() if isinstance(key, str)}
    return keys | {"name": "name"} | ({"status": "in_service"} if table == "dc_buses" else {})


def _usual(table: str, name: str, sheet: Sheet) -> Any:
    return sheet["loss_c_ohm"] if name == "LossCrec" else _LAYOUT[table][name]


def _named_columns(table: str, field: str, values: Any, names: list[str] | None) -> Sheet:
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        raise InputError(f"mpc.{field} must hold numbers in rows of equal length. Correct it.")
    width = values.shape[1]
    if names is None:
        names = list(_LAYOUT[table])
        if width < len(names):
            raise InputError(
                f"mpc.{field} has {width} columns, but PowerModelsACDC's has {len(names)}: "
                f"{' '.join(names)}. Add the missing ones, or a %column_names% line above it."
            )
        names += [f"column_{place + 1}" for place in range(len(names), width)]
    elif len(names) != width:
        raise InputError(
            f"mpc.{field} has {width} columns, but its %column_names% line has {len(names)} "
            "names. Give one name for each column."
        )
    columns: Sheet = {}
    for place, (name, cells) in enumerate(zip(names, values.T, strict=True), 1):
        is_cell = cells.dtype == object
        column = column_of(list(map(_entry, cells))) if is_cell else cells.astype(float)
        if name not in columns:
            columns[name] = column
            continue
        if list(map(str, columns[name])) == list(map(str, column)):  # NaN equals itself here
            continue
        if name in _keys(table) or name == "islcc":
            raise InputError(
                f"mpc.{field} has two columns named {shown(name)}, with different values. "
                "Rename the one that is not meant."
            )
        columns[f"{name}_{place}"] = column
    return columns


def _entry(cell: Any) -> Any:
    if isinstance(cell, np.ndarray) and cell.size == 1:
        return cell.item()
    return "" if _is_empty(cell) else cell


def _sheet(table: str, field: str, columns: Sheet) -> Sheet:
    keys, sheet = _keys(table), {}
    for name, key in keys.items():
        if name not in columns:
            if name in _LAYOUT[table] and name not in _OPTIONAL:
                raise InputError(f"{field} has no column {name}. Add it.")
        elif key == "name":
            sheet[key] = column_of([*columns[name].tolist(), ""])[:-1]  # text, even of numbers
        elif columns[name].dtype == object:
            raise InputError(f"{field}: {name} must be a number in every row. Correct it.")
        elif key == "in_service":  # any status but 1 is off, and the checks refuse NaN
            sheet[key] = np.where(np.isnan(columns[name]), np.nan, columns[name] == 1)
        else:
            sheet[key] = columns[name]
    extra = {name: values for name, values in columns.items() if name not in keys}
    for name in extra.keys() & _LAYOUT[table].keys():
        is_text = extra[name].dtype == object
        if not is_text and not differs(extra[name], _usual(table, name, sheet)).any():
            del extra[name]
    return sheet | {"extra": extra}


def _written_columns(table: str, sheet: Sheet, dc_grid: DcGrid) -> Sheet:
    size, keys = len(sheet["name"]), _keys(table)
    # PowerModelsACDC has no status of buses, so what stands at one that is off is switched off.
    off = dc_grid.buses.number[~dc_grid.buses.in_service]
    for key in set(DC_BUS_KEYS[table]) - {"ac_bus"}:
        sheet["in_service"] &= ~np.isin(sheet[key], off)
    columns = {}
    for name in _LAYOUT[table]:
        values = sheet[keys[name]] if name in keys else _usual(table, name, sheet)
        columns[name] = np.full(size, values, float)
    if table == "dc_buses" and len(off):
        columns["status"] = sheet["in_service"].astype(float)
    for name, values in sheet["extra"].items():
        word = re.sub(r"[\s,;%]", "_", printable(name)) or "_"
        while word in keys or (word in columns and word not in _LAYOUT[table]):
            word += "_"
        columns[word] = values
    return columns | ({"name": sheet["name"]} if any(sheet["name"]) else {})
