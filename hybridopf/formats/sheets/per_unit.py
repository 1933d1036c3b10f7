"""Between `Sheets`, in a person's units and bus numbers, and `Grid`, in per unit and places."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.formats.sheets.checks import checked
from hybridopf.formats.sheets.columns import (
    BUS_KEYS,
    COLUMNS,
    Sheet,
    Sheets,
    all_printable,
    completed,
    evident_transformers,
    marks_of,
    places,
    printable,
    size_of,
)
from hybridopf.formats.sheets.dc_checks import checked_dc_grid
from hybridopf.formats.sheets.link_sizes import drop_edited_sizes
from hybridopf.formats.sheets.reference_buses import notes_on_references
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.model import AcBranches, Buses, DcBranches, Generators, Grid
from hybridopf.grid.table import Table, appended

_TABLES: dict[str, tuple[str, type[Table]]] = {
    "buses": ("buses", Buses),
    "generators": ("generators", Generators),
    "ac_branches": ("ac", AcBranches),
    "dc_branches": ("dc", DcBranches),
}


def grid_from_sheets(case: Sheets) -> Grid:
    """Check a case and build its grid."""
    case = checked(case)
    dc_grid = None if case.dc_grid is None else checked_dc_grid(case, case.dc_grid)
    buses, ac = case.tables["buses"], case.tables["ac_branches"]
    buses["holds_voltage"] |= buses["reference"]
    for key in ("reference", "holds_voltage"):
        buses[key] &= buses["in_service"]
    ac["transformer"] |= evident_transformers(ac, buses)
    _split_two_way_links(case)
    drop_edited_sizes(case)
    tables: dict[str, Any] = {
        attribute: kind.of(size_of(case.tables[table]), **_per_unit(table, case))
        for table, (attribute, kind) in _TABLES.items()
    }
    links = tables["dc"]
    links.circuit[:] = np.r_[[""], tables["ac"].circuit][links.ac_row]
    for end, place in (("from", links.from_bus), ("to", links.to_bus)):
        if f"v_set_{end}_pu" in links.extra:
            links.extra[f"vm_{end}_as_read"] = buses["vm_pu"][place]
    extra = {"matpower_fields": case.other_fields, "bus_aliases": case.aliases}
    grid = Grid(
        name=printable(case.name),
        base_mva=float(case.base_mva),
        **tables,
        stated=case.stated,
        notes=tuple(printable(note) for note in dict.fromkeys(case.notes)),
        extra={key: value for key, value in extra.items() if value},
    )
    return replace(grid, dc_grid=dc_grid, notes=(*grid.notes, *notes_on_references(grid)))


def sheets_from_grid(grid: Grid) -> Sheets:
    """Every column of a grid, as a file states it."""
    grid = as_stated(grid)
    tables = {table: _in_file_units(table, grid) for table in COLUMNS}
    # Rows are numbered afresh in a file, and the grid may be a part of the one that was read.
    links = tables["dc_branches"]
    links["ac_row"] = places(grid.ac.row.astype(float), links["ac_row"]) + 1.0
    # The set points of DC terminals belong to the operating point that was read with them.
    for end, place in (("from", grid.dc.from_bus), ("to", grid.dc.to_bus)):
        vm = grid.buses.vm[place]
        links[f"v_set_{end}_pu"][vm != grid.dc.extra.get(f"vm_{end}_as_read", vm)] = 0
    other_fields = dict(grid.extra.get("matpower_fields", {}))
    name, stated, dc_grid = printable(grid.name), dict(grid.stated), grid.dc_grid
    return Sheets(name, grid.base_mva, tables, stated, other_fields=other_fields, dc_grid=dc_grid)


def rescaled(costs: Costs, factor: float) -> Costs:
    """The same curves, of a power whose unit is `factor` of the present ones."""
    points = costs.points / np.array([factor, 1.0], float)
    return Costs(costs.quadratic * factor**2, costs.linear * factor, costs.constant, points)


def negated(costs: Costs) -> Costs:
    """The same curves, of the opposite power."""
    points = costs.points * [-1, 1]
    points = np.take_along_axis(points, np.argsort(points[:, :, :1], axis=1), axis=1)
    return replace(costs, linear=-costs.linear, points=points)


def _unit(key: str, base_mva: float) -> float:
    """How many of the key's units make one of the model's."""
    units = {"mw": base_mva, "mvar": base_mva, "mva": base_mva, "deg": 180 / np.pi, "percent": 100}
    return units.get(key.rpartition("_")[2], 1.0)


def _keys_by_attribute(table: str) -> dict[str, list[str]]:
    keys = defaultdict(list)
    for key, column in COLUMNS[table].items():
        keys[column.attribute].append(key)
    return keys


def _per_unit(table: str, case: Sheets) -> dict[str, Any]:
    sheet, groups = case.tables[table], _keys_by_attribute(table)
    in_use = [key for key in groups.pop("") if (sheet[key] != COLUMNS[table][key].default).any()]
    given: dict[str, Any] = {"extra": {key: sheet[key] for key in in_use}}
    for attribute, keys in groups.items():
        values = sheet[keys[0]]
        if isinstance(values, Costs):
            values = rescaled(values, case.base_mva)
        elif table != "buses" and keys[0] in BUS_KEYS[table]:
            values = places(case.tables["buses"]["bus"], values)
        elif values.dtype == float:
            values, *second = (sheet[key] / _unit(key, case.base_mva) for key in keys)
            if attribute.startswith("ratio"):
                values = np.exp(-1j * second[0]) / values
            elif second:
                values = values + 1j * second[0]
        given[attribute] = values
    return given | {mark: sheet[mark] for mark in marks_of(table)}


def _in_file_units(table: str, grid: Grid) -> Sheet:
    rows, groups = getattr(grid, _TABLES[table][0]), _keys_by_attribute(table)
    sheet = {key: rows.extra[key] for key in groups.pop("") if key in rows.extra}
    for attribute, keys in groups.items():
        values = getattr(rows, attribute)
        if isinstance(values, Costs):
            sheet[keys[0]] = rescaled(values, 1 / grid.base_mva)
        elif table != "buses" and keys[0] in BUS_KEYS[table]:
            sheet[keys[0]] = grid.buses.number[values]
        elif values.dtype.kind in "fc":
            is_ratio = attribute.startswith("ratio")
            parts = (1 / abs(values), -np.angle(values)) if is_ratio else (values.real, values.imag)
            for key, part in zip(keys, parts, strict=False):
                sheet[key] = part * _unit(key, grid.base_mva) + 0.0  # no negative zeros
        else:
            sheet[keys[0]] = values
    sheet |= {mark: getattr(rows, mark) for mark in marks_of(table)}
    sheet = completed(table, sheet)
    texts = [key for key, column in COLUMNS[table].items() if isinstance(column.default, str)]
    return sheet | {key: all_printable(sheet[key]) for key in texts}


def _split_two_way_links(case: Sheets) -> None:
    """Follow each DC line that may carry power backwards with a branch for that direction."""
    links = case.tables["dc_branches"]
    two_way = np.flatnonzero(links["p_min_mw"] < 0)
    if not len(two_way):
        return
    shared = ("name", "in_service", "loss_percent", "ac_row", "size_mw")
    back = {key: links[key][two_way] for key in shared}
    back |= {"from": links["to"][two_way], "to": links["from"][two_way]}
    # The cost is of a signed flow, and the first branch already pays its value at rest.
    costs = negated(links["cost"][two_way])
    at_rest = costs.at(np.zeros(len(two_way)))
    points = costs.points - at_rest[:, None, None] * [0, 1]
    back["cost"] = replace(costs, constant=np.zeros(len(two_way)), points=points)
    for key, opposite in (("p_min_mw", "p_max_mw"), ("p_max_mw", "p_min_mw"), ("p_mw", "p_mw")):
        back[key] = np.maximum(-links[opposite][two_way], 0)
    for key in ("p_min_mw", "p_max_mw", "p_mw"):
        links[key][two_way] = np.maximum(links[key][two_way], 0)
    order = np.argsort(np.r_[np.arange(size_of(links)), two_way], kind="stable")
    for key, values in completed("dc_branches", back).items():
        links[key] = appended(links[key], values)[order]
    if lossy := np.count_nonzero(back["loss_percent"] * back["in_service"]):
        case.notes.append(
            f"Two-way DC lines ({lossy}) are each read as two one-way branches, which lose power "
            "in both directions. MATPOWER's formula would gain power in reverse."
        )
