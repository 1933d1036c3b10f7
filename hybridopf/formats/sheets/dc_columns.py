"""The tables of a `DcGrid` as sheets. The keys are those of the product's JSON."""

from dataclasses import fields
from typing import Any

import numpy as np

from hybridopf.formats.sheets.columns import INF, Column, Sheet, all_printable, marks_of
from hybridopf.grid.dc_grids.tables import DcBuses, DcGenerators, DcGrid, DcLines, Stations
from hybridopf.grid.table import Table

# For each sheet, its attribute in `DcGrid` and its class.
DC_TABLES: dict[str, tuple[str, type[Table]]] = {
    "dc_buses": ("buses", DcBuses),
    "dc_lines": ("lines", DcLines),
    "stations": ("stations", Stations),
    "dc_generators": ("generators", DcGenerators),
}
DC_BUS_KEYS = {
    "dc_buses": ("bus",),
    "dc_lines": ("from", "to"),
    "stations": ("ac_bus", "dc_bus"),
    "dc_generators": ("bus",),
}
_KEYS = {"number": "bus", "from_bus": "from", "to_bus": "to"}
_LOWER = ("p_min_mw", "q_min_mvar")
_UPPER = ("p_max_mw", "q_max_mvar", "rating_mw", "current_max_pu")
_UNLIMITED = dict.fromkeys(_LOWER, -INF) | dict.fromkeys(_UPPER, INF)


def _columns(table: str) -> dict[str, Column]:
    internal = {spec.name for spec in fields(Table)} - {"name", "in_service"}
    columns = {
        _KEYS.get(spec.name, spec.name): Column(
            spec.metadata["default"], spec.name, _UNLIMITED.get(spec.name, 0.0)
        )
        for spec in fields(DC_TABLES[table][1])
        if spec.name not in internal and spec.name not in marks_of(table)
    }
    return {key: columns[key] for key in DC_BUS_KEYS[table]} | columns


DC_COLUMNS = {table: _columns(table) for table in DC_TABLES}


def dc_sheets(dc_grid: DcGrid) -> dict[str, Sheet]:
    """A copy of every column, with those that play no part as a sheet under "extra"."""
    sheets = {}
    for table, (attribute, _) in DC_TABLES.items():
        rows = getattr(dc_grid, attribute)
        sheet = {key: _copy(getattr(rows, c.attribute)) for key, c in DC_COLUMNS[table].items()}
        sheet |= {mark: _copy(getattr(rows, mark)) for mark in marks_of(table)}
        sheets[table] = sheet | {"extra": {key: _unused(v) for key, v in rows.extra.items()}}
    return sheets


def dc_table(table: str, sheet: Sheet) -> Any:
    """The reverse, for one sheet. A missing column gets its default."""
    given = {c.attribute: sheet[key] for key, c in DC_COLUMNS[table].items() if key in sheet}
    given |= {mark: sheet[mark] for mark in marks_of(table) if mark in sheet}
    size = len(sheet.get(DC_BUS_KEYS[table][0], ()))
    return DC_TABLES[table][1].of(size, **given, extra=sheet.get("extra", {}))


def _copy(values: Any) -> Any:
    if values.dtype == object:
        return all_printable(values.copy())
    return values.astype(bool if values.dtype == bool else float)


def _unused(values: Any) -> Any:
    """Finite numbers or text, since a column that nothing uses cannot spoil the case."""
    if values.dtype.kind in "biuf":
        return np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    return all_printable(np.array([str(value) for value in values], object))
