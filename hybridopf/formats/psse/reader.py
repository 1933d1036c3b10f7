"""A PSS/E case as `Sheets`."""

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.errors import InputError
from hybridopf.formats.psse.buses import (
    ONLY_A_CHANGE,
    SWING_BUS,
    Context,
    add_loads,
    add_shunts,
    bus_sheet,
    merged,
)
from hybridopf.formats.psse.line_commutated import multi_terminal_sheet, two_terminal_sheet
from hybridopf.formats.psse.lines import line_sheet, switch_sheet
from hybridopf.formats.psse.missing_buses import missing_bus_sheet
from hybridopf.formats.psse.notes import notes_on_repeats, notes_on_the_rest
from hybridopf.formats.psse.records import PsseCase, few
from hybridopf.formats.psse.transformers import transformer_sheets
from hybridopf.formats.psse.units import machine_sheet, statcom_sheet
from hybridopf.formats.psse.voltage_source import voltage_source_sheet
from hybridopf.formats.sheets.column_names import PSSE
from hybridopf.formats.sheets.columns import BUS_KEYS, Sheet, Sheets, completed, differs, places
from hybridopf.grid.table import appended


def sheets_from_psse(case: PsseCase, name: str) -> Sheets:
    _refuse_what_is_not_modelled(case)
    base_mva, notes = float(case.head.numbers("sbase", 100)[0]), list(case.notes)
    if case.is_change:
        notes.append("IC = 1 marks a change to another case, but the file is read as a whole one.")
    buses = _stacked("buses", bus_sheet(case["bus"], notes), missing_bus_sheet(case, notes))
    context = Context(case, base_mva, buses, notes)
    add_loads(context)
    add_shunts(context)
    lines = _stacked("ac_branches", line_sheet(context), switch_sheet(context))
    is_tie = (lines["r_pu"] == 0) & (abs(lines["x_pu"]) <= case.zero_impedance)
    transformers, stars = transformer_sheets(context)
    units = machine_sheet(context), statcom_sheet(context), multi_terminal_sheet(context)
    links = two_terminal_sheet(context), voltage_source_sheet(context)
    tables = {
        "buses": _stacked("buses", context.buses, stars),
        "generators": _stacked("generators", *units),
        "ac_branches": _stacked("ac_branches", lines, transformers),
        "dc_branches": _stacked("dc_branches", *links),
    }
    sheets = Sheets(name, base_mva, tables, notes=notes, naming=PSSE)
    _merge_ties(sheets, np.flatnonzero(is_tie))
    notes += [*notes_on_repeats(case), *notes_on_the_rest(case, stars)]
    return sheets


def _refuse_what_is_not_modelled(case: PsseCase) -> None:
    if case.is_change and not (SWING_BUS in case["bus"].numbers("ide", 1) and case["generator"]):
        raise InputError(ONLY_A_CHANGE)
    if not len(case["bus"]):
        raise InputError("the bus data are empty. A case needs at least one bus.")
    devices, motors = case["gne"], case["indmach"]
    cause = "a GNE device's equations are not in the file. Replace it by loads, or remove it."
    devices.refuse(devices.numbers("stat", 1) != 0, cause)
    cause = "an induction machine is not modelled. Replace it by a load, or set its STAT to 0."
    motors.refuse(motors.numbers("stat", 1) != 0, cause)


def _stacked(table: str, *sheets: Sheet) -> Sheet:
    whole, *others = (completed(table, sheet) for sheet in sheets)
    for other in others:
        whole = {key: appended(values, other[key]) for key, values in whole.items()}
    return whole


def _merge_ties(sheets: Sheets, ties: np.ndarray) -> None:
    """Make one bus of those that a line with no impedance joins. Its row stays, switched off."""
    buses, units, ac = (sheets.tables[name] for name in ("buses", "generators", "ac_branches"))
    old = buses["bus"]
    start, end = (places(old, ac[key][ties]) for key in ("from", "to"))
    is_live = buses["in_service"]
    is_closed: Bools = ac["in_service"][ties] & is_live[start] & is_live[end]
    if not is_closed.any():
        return
    ties, start, end = ties[is_closed], start[is_closed], end[is_closed]
    ac["in_service"][ties] = False
    for side, bus in (("from", start), ("to", end)):
        np.add.at(buses["shunt_mw"], bus, ac[f"g_{side}_pu"][ties] * sheets.base_mva)
        np.add.at(buses["shunt_mvar"], bus, ac[f"b_{side}_pu"][ties] * sheets.base_mva)
    if (differ := differs(buses["base_kv"][start], buses["base_kv"][end])).any():
        joined = [f"{a:.0f}-{b:.0f}" for a, b in old[np.c_[start, end][differ]]]
        sheets.notes.append(f"Buses of different base voltages are merged: {few(joined)}.")
    sheets.tables["buses"], new = merged(buses, start, end)
    # An id is unique only at its own bus.
    for k in np.flatnonzero(new[places(old, units["bus"])] != units["bus"]):
        units["id"][k] += f"@{units['bus'][k]:.0f}" if units["id"][k] else ""
    for table, keys in BUS_KEYS.items():
        for key in keys if table != "buses" else ():
            sheets.tables[table][key] = new[places(old, sheets.tables[table][key])]
    sheets.aliases = dict(np.c_[old, new][old != new].astype(int).tolist())
    pairs = [f"{bus} in {lead}" for bus, lead in sheets.aliases.items()]
    sheets.notes.append(
        f"Closed switches and lines with no impedance ({len(ties):,}) merge buses, which go by the "
        f"lowest number: {few(pairs)}. Their own ratings are not applied."
    )
