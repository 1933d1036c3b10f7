"""The DC tables in PowerModels' JSON, whose units `per_unit` does not tell.

PowerModels leaves them as the `.m` file had them. PowerModelsACDC's `process_additional_data!`
then makes them per unit, and its only traces are `Pacrated` and `Qacrated` in each station.
"""

from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.dc_tables import column_of, dc_fields_in, set_dc_grid
from hybridopf.formats.sheets.columns import Sheet, Sheets, shown

_BOOKKEEPING = ("index", "source_id")
_POWERS = {
    "dc_buses": ("Pdc",),
    "dc_lines": ("rateA", "rateB", "rateC"),
    "stations": ("P_g", "Q_g", "Pdcset", "LossA", "Pacmax", "Pacmin", "Qacmax", "Qacmin"),
}
_REMEDY = "Give the .m file, or JSON that was saved before process_additional_data!."


def read_dc_grid(case: Sheets, document: dict[str, Any]) -> None:
    """Give the case the DC grid of the document, if it has one."""
    if not (fields := dc_fields_in(document)):
        return
    poles = document.get("dcpol", 2)
    if type(poles) not in (int, float):
        raise InputError(f"dcpol is {shown(poles)}. Give 1 or 2 poles.")
    columns = {table: _columns(field, document[field]) for table, field in fields.items()}
    if "stations" not in columns:
        raise InputError("without convdc, the units of the DC grid are unknown. Give the .m file.")
    if columns["stations"].keys() & {"Pacrated", "Qacrated"}:
        _check_processed(columns, fields, document["per_unit"])
        _undo_per_unit(columns, case.base_mva)
    elif document["per_unit"]:
        case.notes.append(
            "The DC tables are read in MW, kV and ohms, as PowerModels leaves them: "
            f"{fields['stations']} has no Pacrated, which would mark them as per unit."
        )
    set_dc_grid(case, fields, columns, poles)


def _columns(field: str, members: Any) -> Sheet:
    if not isinstance(members, dict) or any(type(m) is not dict for m in members.values()):
        raise InputError(f"{field} must be an object of components by id. Correct it.")
    rows = [members[key] for key in sorted(members, key=lambda key: (len(key), key))]
    names = dict.fromkeys(name for row in rows for name in row if name not in _BOOKKEEPING)
    return {
        name: column_of(["" if row.get(name) is None else row[name] for row in rows])
        for name in names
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
    if "dc_generators" in columns:
        raise InputError(f"the units of gendc are unknown beside per-unit stations. {_REMEDY}")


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
