"""What every DC grid must satisfy, whichever format it came in."""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.errors import InputError
from hybridopf.formats.sheets.assumed_limits import hold_stored_voltages
from hybridopf.formats.sheets.checks import (
    LARGEST,
    Rows,
    check_ranges,
    check_values,
    check_voltages,
    check_whole,
)
from hybridopf.formats.sheets.columns import DcNames, Naming, Sheet, Sheets, Term, differs, places
from hybridopf.formats.sheets.dc_columns import (
    DC_BUS_KEYS,
    DC_COLUMNS,
    DC_TABLES,
    dc_sheets,
    dc_table,
)
from hybridopf.grid.dc_grids.lowering import current_limits
from hybridopf.grid.dc_grids.tables import DcGrid


class _Rows(Rows):
    def __init__(self, table: str, sheet: Sheet, names: DcNames) -> None:
        super().__init__(table, sheet, Naming())
        self.names = names.get(table, {})

    def name(self, key: str) -> str:
        return self.names.get(key, key)

    def term(self, key: str, faulty: Bools) -> Term:
        return Term(self.name(key))

    def describe(self, row: int) -> str:
        keys = DC_BUS_KEYS[self.table]
        buses = ", ".join(f"{self.name(key)} {self.sheet[key][row]:.15g}" for key in keys)
        return f"{self.name(self.table)} row {row + 1} ({buses})"


def dc_grid_from_sheets(sheets: dict[str, Sheet], poles: float, names: DcNames) -> DcGrid:
    """Build the tables from a reader's columns. Only what the tables cannot hold is checked."""
    _check_poles(poles, names)
    tables = {}
    for table, (attribute, _) in DC_TABLES.items():
        sheet = sheets.get(table, {})
        rows = _Rows(table, sheet, names)
        for key in (key for key in DC_COLUMNS[table] if key in sheet):
            kind = type(DC_COLUMNS[table][key].default)
            if kind is int:
                check_whole(rows, key)
            elif kind is bool:
                rows.require(key, np.isin(sheet[key], (0, 1)), "0 or 1", always=True)
        tables[attribute] = dc_table(table, sheet)
    return DcGrid(**tables, poles=int(poles))


def checked_dc_grid(case: Sheets, dc_grid: DcGrid) -> DcGrid:
    """The tables that `lower` takes, or an error. The AC tables are checked already."""
    _check_poles(dc_grid.poles, case.dc_names)
    tables = {name: _Rows(name, sheet, case.dc_names) for name, sheet in dc_sheets(dc_grid).items()}
    buses, lines, stations, units = tables.values()
    if not len(dc_grid.buses):
        raise InputError(f"the DC grid has no buses. Add {buses.name('dc_buses')}.")
    hold_stored_voltages(buses.sheet, case.notes, is_dc=True)
    kept = {}
    for table, rows in tables.items():
        check_values(rows, DC_COLUMNS[table])
        kept[table] = _has_its_buses(rows, buses, case)
        check_ranges(rows, DC_COLUMNS[table])
    check_voltages(buses)
    _check_lines(lines)
    _check_stations(stations)
    units.require("cost_quadratic", units.sheet["cost_quadratic"] >= 0, "0 or more, to be convex")
    _note_lines(lines, case)
    _note_stations(stations, case)
    checked = {}
    for table, (attribute, _) in DC_TABLES.items():
        whole = replace(dc_table(table, tables[table].sheet), row=getattr(dc_grid, attribute).row)
        checked[attribute] = whole.take(kept[table])
    return replace(dc_grid, **checked)


def _check_poles(poles: float, names: DcNames) -> None:
    if poles not in (1, 2):
        name = names.get("dc_poles", {}).get("dc_poles", "dc_poles")
        raise InputError(f"{name} is {poles:g}. Give 1 or 2 poles.")


def _has_its_buses(rows: _Rows, dc_buses: _Rows, case: Sheets) -> Bools:
    """As in PowerModelsACDC, a line or station is left out unless its buses exist."""
    found = np.ones(len(rows.live), bool)
    for key in DC_BUS_KEYS[rows.table]:
        buses = case.tables["buses"] if key == "ac_bus" else dc_buses.sheet
        place = places(buses["bus"], rows.sheet[key])
        if rows is dc_buses:
            twice = "this bus stands twice, first in row {}. Give each DC bus its own number."
            rows.refuse(place != np.arange(len(place)), twice, place + 1)
        elif rows.table == "dc_generators":
            rows.require(key, place >= 0, f"a bus of {dc_buses.name('dc_buses')}", always=True)
        found &= place >= 0
        rows.live &= found & buses["in_service"][place]
    if not found.all():
        case.notes.append(f"Left out because a bus is not in the case: {rows.first(~found)}.")
    return found


def _check_lines(lines: _Rows) -> None:
    sheet = lines.sheet
    lines.require("r_pu", sheet["r_pu"] >= 0, "a resistance of 0 or more")
    lines.require("rating_mw", sheet["rating_mw"] >= 0, "a rating of 0 or more")
    lines.require("to", sheet["to"] != sheet["from"], "two different buses")


def _check_stations(stations: _Rows) -> None:
    sheet, name = stations.sheet, stations.name
    stations.refuse(
        (sheet["extra"].get("islcc", 0) != 0) & stations.live,
        "this is a line-commutated station (islcc), which hybridopf does not model. "
        "Switch it off, or set islcc to 0 to treat it as a voltage-source converter.",
    )
    check_voltages(stations)
    for key in ("loss_a_mw", "loss_b_kv", "loss_c_ohm"):
        stations.require(key, sheet[key] >= 0, "a loss coefficient of 0 or more")
    stations.require("current_max_pu", sheet["current_max_pu"] >= 0, "a limit of 0 or more")
    for part in ("transformer", "reactor"):
        flag, r, x = f"has_{part}", f"{part}_r_pu", f"{part}_x_pu"
        stations.require(r, (sheet[r] >= 0) | ~sheet[flag], "a resistance of 0 or more")
        stations.refuse(
            sheet[flag] & (np.hypot(sheet[r], sheet[x]) < 1 / LARGEST) & stations.live,
            f"{name(flag)} is set, but {name(r)} and {name(x)} are both 0. "
            f"Give an impedance, or switch the {part} off.",
        )
    has_ratio = (sheet["tap"] >= 1 / LARGEST) | ~sheet["has_transformer"]
    stations.require("tap", has_ratio, "a ratio above 0", always=True)
    needs_kv = (sheet["loss_b_kv"] > 0) | (sheet["loss_c_ohm"] > 0)
    wanted = f"a voltage above 0, which {name('loss_b_kv')} and {name('loss_c_ohm')} need"
    stations.require("base_kv", (sheet["base_kv"] >= 1 / LARGEST) | ~needs_kv, wanted)


def _note_lines(lines: _Rows, case: Sheets) -> None:
    if (is_shut := (lines.sheet["rating_mw"] == 0) & lines.live).any():
        case.notes.append(
            f"A DC line whose {lines.name('rating_mw')} is 0 carries nothing, as in "
            f"PowerModelsACDC, but still ties its two voltages: {lines.first(is_shut)}."
        )


def _note_stations(stations: _Rows, case: Sheets) -> None:
    sheet, name = stations.sheet, stations.name
    limits = current_limits(dc_table("stations", sheet), case.base_mva)
    if (raised := differs(limits, sheet["current_max_pu"]) & stations.live).any():
        case.notes.append(
            f"{name('current_max_pu')} is raised to the current that the P and Q limits need, "
            f"as in PowerModelsACDC: {stations.first(raised)}."
        )
    rectifying = sheet["extra"].get("LossCrec", sheet["loss_c_ohm"])
    if rectifying.dtype == object:
        return
    if (ignored := differs(rectifying, sheet["loss_c_ohm"]) & stations.live).any():
        case.notes.append(
            f"LossCrec is ignored, and {name('loss_c_ohm')} serves both directions, "
            f"as in PowerModelsACDC: {stations.first(ignored)}."
        )
