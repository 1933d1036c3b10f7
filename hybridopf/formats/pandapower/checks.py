"""What a pandapower network must not hold, each refused by the element's name."""

import re
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.pandapower.elements import elements, first_few, flags, numbers
from hybridopf.formats.sheets.columns import NAN, shown

MAX_BUS_INDEX = 10_000_000  # pandapower makes arrays this long

DC_TABLES = ("bus_dc", "line_dc", "vsc", "load_dc")
_UNMODELLED = (
    *("vsc_stacked", "vsc_bipolar", "b2b_vsc", "source_dc"),
    *("svc", "tcsc", "ssc", "asymmetric_load", "asymmetric_sgen"),
)
_UNMODELLED_COLUMNS = {
    # Early 3.x releases have one share for both powers.
    "load": [f"const_{kind}{power}_percent" for kind in "zi" for power in ("_p", "_q", "")],
    "trafo": ["tap_dependent_impedance"],
    "trafo3w": ["tap_dependent_impedance"],
}
_CURVES = (
    "q_capability_curve_table",
    "q_capability_characteristic",
    "q_capability_curve_characteristic",
)
_AT_BUSES = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "shunt", "ward", "xward")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline")
_READ = {"bus", "switch", "poly_cost", "pwl_cost", *_AT_BUSES, *_BRANCHES, *DC_TABLES}
_READ |= {"trafo_characteristic_table", "shunt_characteristic_table"}  # by pandapower's model
_BUS_COLUMN = re.compile(r"(?:\w+_)?bus(?:_dc\w*)?")


def refuse_unmodelled(net: Any) -> None:
    for table in _UNMODELLED:
        if table in net and flags(net[table], "in_service", True).any():
            raise InputError(
                f"the network has {table} elements in service, which hybridopf does not model. "
                "Take them out of service, or describe them as vsc, dcline, gen or load elements."
            )
    between_poles = net.vsc.control_mode_dc.isin(["vm_pu_diff_p", "vm_pu_diff_m"])
    if len(poles := net.vsc.index[between_poles & flags(net.vsc, "in_service", True)]):
        raise InputError(
            f"vsc {poles[0]} controls the voltage between two DC buses "
            f"({net.vsc.control_mode_dc[poles[0]]}), but hybridopf does not model separate poles. "
            "Describe both poles as one vsc."
        )
    for table, columns in _UNMODELLED_COLUMNS.items():
        for column in columns:
            used = flags(net[table], column, False) & flags(net[table], "in_service", True)
            if used.any():
                raise InputError(
                    f"{table} {net[table].index[used][0]} uses {column}, which hybridopf does not "
                    "model. Set it to 0 to solve without it."
                )


def check_other_tables(net: Any, notes: list[str]) -> None:
    """Refuse elements of a kind that pandapower lacks, and name the other tables with rows."""
    import pandas as pd

    unread = []
    for key, frame in net.items():
        is_table = isinstance(frame, pd.DataFrame) and len(frame) > 0
        if not is_table or key in _READ or key.startswith(("_", "res_")) or key.endswith("geodata"):
            continue
        is_at_bus = any(_BUS_COLUMN.fullmatch(str(column)) for column in frame.columns)
        if is_at_bus and flags(frame, "in_service", False).any():
            raise InputError(
                f"the network has {shown(key)} elements in service, a kind that hybridopf does not "
                "know. Take them out of service, or describe them as pandapower's own elements."
            )
        unread.append(shown(key))
    if unread:
        notes.append(f"These tables of the network play no part: {first_few(unread)}.")


def check_capability_curves(net: Any, notes: list[str]) -> None:
    """Refuse a curve. Its flag alone means nothing: pandapower sets it where a row had a gap."""
    present = [net[table] for table in _CURVES if table in net]
    curves = [numbers(each, "id_q_capability_curve", NAN) for each in present]
    for table in ("gen", "sgen"):
        frame = net[table]
        flagged = flags(frame, "reactive_capability_curve", False)
        flagged = flagged & flags(frame, "in_service", True)
        early = numbers(frame, "id_q_capability_curve_characteristic", NAN)  # its name in 3.1
        curve = numbers(frame, "id_q_capability_characteristic", early)
        if (used := flagged & np.isin(curve, np.concatenate([[], *curves]))).any():
            raise InputError(
                f"{table} {frame.index[used][0]} uses reactive_capability_curve, which hybridopf "
                "does not model. Set it to 0 to solve without it."
            )
        if flagged.any():
            notes.append(
                f"reactive_capability_curve is ignored at {elements(table, frame.index[flagged])}: "
                "the network holds no curve for it."
            )


def check_references(net: Any) -> None:
    """pandapower would take a missing bus for the last one, or a missing flag for true."""
    index = net.bus.index
    if index.dtype.kind not in "iu" or not 0 <= index.min() <= index.max() <= MAX_BUS_INDEX:
        raise InputError(
            f"the bus indices must be whole numbers from 0 to {MAX_BUS_INDEX:,}. Renumber them "
            "with pandapower's create_continuous_bus_index."
        )
    dc_index = net.bus_dc.index
    if len(dc_index) and (dc_index.dtype.kind not in "iu" or dc_index.min() < 0):
        raise InputError("the bus_dc indices must be whole numbers from 0 up. Renumber them.")
    dc_tables = [table for table in DC_TABLES if len(net.get(table, ()))]
    for table in ("bus", "switch", *_AT_BUSES, *_BRANCHES, *dc_tables):
        frame = net[table]
        if frame.index.has_duplicates:
            twice = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{table} {twice} stands twice. Give each its own index.")
        flag = "closed" if table == "switch" else "in_service"
        if not frame[flag].isin([True, False]).all():
            raise InputError(f"{table}.{flag} has gaps. Give True or False in every row.")
        frame[flag] = frame[flag].astype(bool)
        for column in frame.columns.intersection(
            ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
        ):
            _check_known(table, frame[column], "bus", index)
            frame[column] = frame[column].astype(int)
    for table in dc_tables:
        for column in net[table].columns.intersection(["bus_dc", "from_bus_dc", "to_bus_dc"]):
            _check_known(table, net[table][column], "bus_dc", dc_index)
    for kind, table in (("b", "bus"), ("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        _check_known("switch", net.switch.element[net.switch.et == kind], table, net[table].index)
    for table in ("load", "sgen", "storage", "shunt"):
        for column in ("p_mw", "q_mvar"):  # pandapower would add up the NaN with other buses
            if len(gaps := net[table].index[~np.isfinite(numbers(net[table], column, NAN))]):
                raise InputError(f"{table} {gaps[0]}: {column} is not a number. Give a value.")


def _check_known(table: str, wanted: Any, target: str, index: Any) -> None:
    if len(missing := wanted[~wanted.isin(index)]):
        raise InputError(
            f"{table} {missing.index[0]}: there is no {target} {shown(missing.tolist()[0])}. "
            "Add it, or correct the index."
        )
