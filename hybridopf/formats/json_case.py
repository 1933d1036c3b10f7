"""The product's own JSON, which `case.schema.json` describes."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.errors import InputError
from hybridopf.formats.sheets.assumed_limits import assumed_key
from hybridopf.formats.sheets.columns import (
    ASSUMED,
    BUS_KEYS,
    COLUMNS,
    NAN,
    Column,
    Sheet,
    Sheets,
    check_cost_size,
    check_version,
    differs,
    needed_version,
    printable,
    shown,
    size_of,
    suggestion,
)
from hybridopf.formats.sheets.dc_checks import dc_grid_from_sheets
from hybridopf.formats.sheets.dc_columns import DC_BUS_KEYS, DC_COLUMNS, dc_sheets
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.tables import DcGrid
from hybridopf.grid.settings import Settings

SCHEMA = "hybridopf-case"

TOP_KEYS = ("$schema", "schema", "version", "name", "base_mva", "settings", "matpower_fields")
REQUIRED = BUS_KEYS | {"ac_branches": ("from", "to", "r_pu", "x_pu")}
REQUIRED |= DC_BUS_KEYS | {"dc_lines": ("from", "to", "r_pu")}
DC_KEYS = ("dc_poles", *DC_COLUMNS)
_COLUMNS = COLUMNS | DC_COLUMNS
_ASSUMED_IF_LEFT_OUT = ("v_min_pu", "v_max_pu")  # whereas a unit's minimum is then plainly 0
_MOST_EXTRA = 1000
_TERMS = ("quadratic", "linear", "constant")
_WANTED = {bool: "true or false", str: "text", dict: "an object", list: "a list"}


def sheets_from_document(document: dict[str, Any], name: str) -> Sheets:
    if document.get("schema", SCHEMA) != SCHEMA:
        raise InputError(
            f"its schema is {shown(document['schema'])}, not {SCHEMA!r}. Give a case, "
            "such as `convert` writes."
        )
    check_version(document.get("version", 1))
    known = [*TOP_KEYS, *COLUMNS, *DC_KEYS]
    _check_keys(document, known, "the case", required=("base_mva", "buses"))
    stated = _typed(document.get("settings", {}), dict, "settings")
    _check_keys(stated, Settings.__dataclass_fields__, "settings")
    other_fields = _typed(document.get("matpower_fields", {}), dict, "matpower_fields")
    notes: list[str] = []
    if other_fields:
        from hybridopf.formats.matpower.other_fields import checked_literals

        other_fields, notes = checked_literals(other_fields)
    return Sheets(
        _typed(document.get("name", name), str, "name"),
        _typed(document["base_mva"], float, "base_mva"),
        {table: _sheet(table, _typed(document.get(table, []), list, table)) for table in COLUMNS},
        {key: value for key, value in stated.items() if value is not None},
        notes=notes,
        other_fields=other_fields,
        dc_grid=_dc_grid(document),
    )


def document_bytes(case: Sheets) -> bytes:
    """One line for each row, without the keys that hold their default."""
    sheets = case.tables | ({} if case.dc_grid is None else dc_sheets(case.dc_grid))
    tables = {table: _rows(table, sheet) for table, sheet in sheets.items()}
    keys = set[str]().union(*(row for rows in tables.values() for row in rows))
    head: dict[str, Any] = {"schema": SCHEMA, "version": needed_version(case, keys)}
    head |= {"name": case.name, "base_mva": case.base_mva}
    head |= {"settings": case.stated, "matpower_fields": case.other_fields}
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    parts = [f'"{key}": {encode(value)}' for key, value in head.items() if value != {}]
    for table, rows in tables.items():
        if table == "dc_buses" and case.dc_grid is not None:
            parts.append(f'"dc_poles": {case.dc_grid.poles}')
        lines = ",".join(f"\n    {encode(row)}" for row in rows)
        parts.append(f'"{table}": [{lines}\n  ]' if rows else f'"{table}": []')
    return ("{\n  " + ",\n  ".join(parts) + "\n}\n").encode()


def _dc_grid(document: dict[str, Any]) -> DcGrid | None:
    tables = {table: _typed(document.get(table, []), list, table) for table in DC_COLUMNS}
    poles = _typed(document.get("dc_poles", 2), float, "dc_poles")
    if not any(tables.values()):
        return None
    sheets = {table: _sheet(table, rows) for table, rows in tables.items()}
    for table, rows in tables.items():
        sheets[table]["extra"] = _extra(table, rows)
    return dc_grid_from_sheets(sheets, poles, {})


def _extra(table: str, rows: list[dict[str, Any]]) -> Sheet:
    """The columns that play no part. Each holds numbers or text, and is blank where left out."""
    columns: Sheet = {}
    for place, row in enumerate(rows):
        where = f"{table} row {place + 1}: extra"
        for key, value in _typed(row.get("extra", {}), dict, where).items():
            if key not in columns:
                if len(columns) == _MOST_EXTRA:
                    raise InputError(f"{where} makes over {_MOST_EXTRA} columns. Remove some.")
                is_text = isinstance(value, str)
                columns[key] = np.full(len(rows), "", object) if is_text else np.zeros(len(rows))
            kind = str if columns[key].dtype == object else float
            columns[key][place] = _typed(value, kind, f"{where}: {shown(key)}")
    return columns


def _typed(value: Any, kind: type, where: str) -> Any:
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    raise InputError(f"{where} is {shown(value)}. Give {_WANTED.get(kind, 'a number')}.")


def _check_keys(
    entry: dict[str, Any], known: Collection[str], where: str, required: Collection[str] = ()
) -> None:
    for key in entry:
        if key not in known:
            remedy = suggestion(key, known) or f" Use one of: {', '.join(known)}."
            raise InputError(f"{where} has the unknown key {shown(key)}.{remedy}")
    for key in required:
        if key not in entry:
            raise InputError(f"{where} lacks the key {key!r}. Add it.")


def _sheet(table: str, rows: list[Any]) -> Sheet:
    columns, used = _COLUMNS[table], set()
    marks = ASSUMED.get(table, {})
    extra = ["extra"] if table in DC_COLUMNS else []
    known = dict.fromkeys([*columns, *map(assumed_key, marks), *extra])
    for number, row in enumerate(rows, 1):
        where = f"{table} row {number}"
        _check_keys(_typed(row, dict, where), known, where, REQUIRED[table])
        used.update(row)
    sheet = {key: _column(table, key, rows) for key in columns if key in used}
    for key, mark in marks.items():
        sheet[key], sheet[mark] = _stated_or_assumed(table, key, rows)
    return sheet


def _stated_or_assumed(table: str, key: str, rows: list[dict[str, Any]]) -> tuple[Any, list[bool]]:
    """A limit, and where it is assumed. One that is stated replaces the assumed one."""
    values, other = _column(table, key, rows), assumed_key(key)
    for place, row in enumerate(rows):
        if other in row and key not in row:
            values[place] = _typed(row[other], float, f"{table} row {place + 1}: {other}")
    by_default = key in _ASSUMED_IF_LEFT_OUT
    return values, [key not in row and (by_default or other in row) for row in rows]


def _column(table: str, key: str, rows: list[dict[str, Any]]) -> Any:
    default, _, unlimited = _COLUMNS[table][key]
    if callable(default):
        return _costs([row.get(key, {}) for row in rows], table, key)
    values = [row.get(key, default) for row in rows]
    if unlimited or default is NAN:
        values = [(unlimited or NAN) if value is None else value for value in values]
    kind = float if type(default) is int else type(default)
    if not set(map(type, values)) <= ({int, float} if kind is float else {kind}):
        for number, value in enumerate(values, 1):
            _typed(value, kind, f"{table} row {number}: {key}")
    return values


def _costs(entries: list[Any], table: str, key: str) -> Costs:
    terms, curves = np.zeros((len(entries), 3)), {}
    for row, entry in enumerate(entries):
        where = f"{table} row {row + 1}: {key}"
        _check_keys(_typed(entry, dict, where), (*_TERMS, "points"), where)
        terms[row] = [_typed(entry.get(term, 0), float, f"{where}.{term}") for term in _TERMS]
        if "points" in entry:
            curves[row] = _typed(entry["points"], list, f"{where}.points")
            if len(entry) > 1 or any(type(p) is not list or len(p) != 2 for p in curves[row]):
                raise InputError(f"{where} must hold either terms, or points [MW, $/h] alone.")
            for point in curves[row]:
                for value in point:
                    _typed(value, float, f"{where}: a point's entry")
    most = max(map(len, curves.values()), default=0)
    check_cost_size(len(entries), 2 * most)
    points = np.full((len(entries), most, 2), NAN)
    for row, curve in curves.items():
        points[row, : len(curve)] = np.nan_to_num(np.reshape(curve, (-1, 2)), nan=np.inf)
    return Costs(terms[:, 0], terms[:, 1], terms[:, 2], points)


def _tidy(value: float) -> float | None:
    """Fifteen digits hide the rounding of per unit. No limit is null."""
    if not abs(value) < np.inf:
        return None
    value = float(f"{value:.15g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _rows(table: str, sheet: Sheet) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(size_of(sheet))]
    for key, column in _COLUMNS[table].items():
        mark = ASSUMED.get(table, {}).get(key)
        # A default is written too where leaving it out would change whether it is assumed.
        always = sheet[mark] != (key in _ASSUMED_IF_LEFT_OUT) if mark else key in REQUIRED[table]
        for row, value in _entries(sheet[key], column, always):
            is_assumed = mark and sheet[mark][row] and value is not None
            rows[row][assumed_key(key) if is_assumed else key] = value
    for key, values in sheet.get("extra", {}).items():
        for row, value in _entries(values, Column(0), always=True):
            rows[row].setdefault("extra", {})[printable(key)] = value
    return rows


def _entries(values: Any, column: Column, always: Bools | bool) -> Any:
    if isinstance(values, Costs):
        return [(row, entry) for row, entry in enumerate(_cost_entries(values)) if entry]
    is_number = values.dtype == float
    stated = differs(values, column.default) if is_number else values != column.default
    rows = np.flatnonzero(stated | always)
    entries = values[rows].tolist()
    return zip(rows.tolist(), map(_tidy, entries) if is_number else entries, strict=True)


def _cost_entries(costs: Costs) -> list[dict[str, Any]]:
    polynomials = np.c_[costs.quadratic, costs.linear, costs.constant].tolist()
    return [
        {"points": [[_tidy(x), _tidy(y)] for x, y in points if not np.isnan(x)]}
        if is_piecewise
        else {term: _tidy(value) for term, value in zip(_TERMS, terms, strict=True) if value}
        for terms, points, is_piecewise in zip(
            polynomials, costs.points.tolist(), costs.is_piecewise, strict=True
        )
    ]
