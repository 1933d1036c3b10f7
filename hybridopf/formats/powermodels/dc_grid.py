"""The DC tables in PowerModels' JSON, whose units `per_unit` does not tell.

PowerModels leaves them as the `.m` file had them. PowerModelsACDC's `process_additional_data!`
then makes them per unit. Its only traces are `Pacrated` and `Qacrated` in each station, and `cost`
in each generator.
"""

from collections import Counter
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.dc_tables import column_of, dc_fields_in, set_dc_grid, usual_columns
from hybridopf.formats.matpower.unmodelled import listed
from hybridopf.formats.sheets.columns import Sheet, Sheets, shown

_BOOKKEEPING = ("index", "source_id")
_POWERS = {
    "dc_buses": ("Pdc",),
    "dc_lines": ("rateA", "rateB", "rateC"),
    "stations": ("P_g", "Q_g", "Pdcset", "LossA", "Pacmax", "Pacmin", "Qacmax", "Qacmin"),
    "dc_generators": ("pgdcset", "pmax", "pmin"),
}
_COST_TERMS = ("quadratic_cost", "linear_cost", "idle_cost")
_RARE = 0.1  # an unknown key in a smaller share of the rows gets no column, which would be all gaps
_REMEDY = "Give the .m file, or JSON that was saved before process_additional_data!."


def read_dc_grid(case: Sheets, document: dict[str, Any]) -> None:
    """Give the case the DC grid of the document, if it has one."""
    if not (fields := dc_fields_in(document)):
        return
    poles = document.get("dcpol", 2)
    if type(poles) not in (int, float):
        raise InputError(f"dcpol is {shown(poles)}. Give 1 or 2 poles.")
    rows = {table: _rows(field, document[field]) for table, field in fields.items()}
    columns = {table: _columns(table, fields[table], rows[table], case.notes) for table in rows}
    if "stations" not in columns:
        raise InputError("without convdc, the units of the DC grid are unknown. Give the .m file.")
    is_processed = bool(columns["stations"].keys() & {"Pacrated", "Qacrated"})
    if "dc_generators" in columns:
        _check_generators(rows["dc_generators"], is_processed, case.base_mva)
        columns["dc_generators"].pop("cost", None)
    if is_processed:
        _check_processed(columns, fields, document["per_unit"])
        _undo_per_unit(columns, case.base_mva)
    elif document["per_unit"]:
        case.notes.append(
            "The DC tables are read in MW, kV and ohms, as PowerModels leaves them: "
            f"{fields['stations']} has no Pacrated, which would mark them as per unit."
        )
    set_dc_grid(case, fields, columns, poles)


def _rows(field: str, members: Any) -> list[dict[str, Any]]:
    if not isinstance(members, dict) or any(type(m) is not dict for m in members.values()):
        raise InputError(f"{field} must be an object of components by id. Correct it.")
    return [members[key] for key in sorted(members, key=lambda key: (len(key), key))]


def _columns(table: str, field: str, rows: list[dict[str, Any]], notes: list[str]) -> Sheet:
    counts = Counter(name for row in rows for name in row if name not in _BOOKKEEPING)
    usual = usual_columns(table) | {"Pacrated", "Qacrated"}
    rare = {name for name in counts.keys() - usual if counts[name] < _RARE * len(rows)}
    if rare:
        notes.append(f"These keys of {field} play no part: {listed(sorted(rare))}.")
    return {
        name: column_of(["" if row.get(name) is None else row[name] for row in rows])
        for name in counts
        if name not in rare
    }


def _numbers(columns: Sheet, name: str) -> Any:
    """NaN stands for a column that is missing or holds text."""
    return columns[name] if name in columns and columns[name].dtype == float else np.nan


def _check_processed(columns: dict[str, Sheet], fields: dict[str, str], is_per_unit: bool) -> None:
    p, q, current = (_numbers(columns["stations"], n) for n in ("Pacrated", "Qacrated", "Imax"))
    # Processing raises Imax to this, which ratings in MW would be far above.
    if not is_per_unit or not np.all(current >= np.hypot(p, q) * (1 - 1e-9)):
        raise InputError(
            f"the units of {fields['stations']} are unknown: Pacrated or Qacrated marks it as per "
            f"unit, but they do not fit Imax and per_unit. {_REMEDY}"
        )


def _check_generators(rows: list[dict[str, Any]], is_processed: bool, base_mva: float) -> None:
    """Processing leaves the three terms, and adds `cost`, which has them for a power per unit."""
    for number, row in enumerate(rows, 1):
        if ("cost" in row) != is_processed:
            raise InputError(
                "the units of gendc are unknown: cost marks a generator as per unit, and Pacrated "
                f"a station, but only one of them is there. {_REMEDY}"
            )
        if is_processed and not _is_cost_of_terms(row, base_mva):
            raise InputError(
                f"gendc row {number}: cost is {shown(row['cost'])}, which is not "
                f"{', '.join(_COST_TERMS)} for a power per unit. Make them agree."
            )


def _is_cost_of_terms(row: dict[str, Any], base_mva: float) -> bool:
    try:
        terms = np.array([row.get(name) for name in _COST_TERMS], float)
        cost = np.array(row["cost"], float).reshape(3)  # Julia writes a matrix by columns
    except (TypeError, ValueError):
        return False
    return bool(np.allclose(cost, terms * [base_mva**2, base_mva, 1]))


def _undo_per_unit(columns: dict[str, Sheet], base_mva: float) -> None:
    stations = columns["stations"]
    del stations["Pacrated"], stations["Qacrated"]
    kv = _numbers(stations, "basekVac")
    ohms = 3 * kv**2 / base_mva
    units = {table: dict.fromkeys(names, base_mva) for table, names in _POWERS.items()}
    units["stations"] |= {"LossB": np.sqrt(3) * kv, "LossCrec": ohms, "LossCinv": ohms}
    for table, named in columns.items():
        for name, unit in units[table].items():
            if name in named and named[name].dtype == float:
                named[name] = named[name] * unit
