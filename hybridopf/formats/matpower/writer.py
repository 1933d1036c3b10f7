"""A case as a MATPOWER `.m` file of literal tables."""

import re
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import ALL_DC_FIELDS, dc_table_sources
from hybridopf.formats.matpower.extension import fold
from hybridopf.formats.matpower.matlab.literals import literal
from hybridopf.formats.sheets.columns import Sheet, Sheets, differs, size_of, terminal_voltages
from hybridopf.grid.costs import Costs

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1\n"
    "% MATPOWER uses these rows after mpc = toggle_dcline(mpc, 'on').",
    "gencost": "model startup shutdown n, then n coefficients (model 2) or n points (model 1)",
    "hybridopf_version": "What MATPOWER has no column for. It ignores these fields.",
}
_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise|"
    "parfor|persistent|return|spmd|switch|try|until|while|mpc|Inf|NaN"
)


def script_bytes(case: Sheets, function_name: str) -> bytes:
    case.tables["dc_branches"] = _lossless_pairs_joined(case.tables["dc_branches"])
    extension = fold(case)
    fields = {"version": "2", "baseMVA": case.base_mva, **_standard_fields(case)}
    sources = {name: _source(value) for name, value in fields.items()} | case.other_fields
    sources |= {name: _source(value) for name, value in extension.items()}
    if case.dc_grid is not None:
        sources = {name: source for name, source in sources.items() if name not in ALL_DC_FIELDS}
    lines = [f"function mpc = {_identifier(function_name)}"]
    for name, source in sources.items():
        if name in _HEADINGS:
            lines.append(f"\n% {_HEADINGS[name]}")
        lines.append(f"mpc.{name} = {source};")
    if case.dc_grid is not None:
        lines += dc_table_sources(case.dc_grid)
    return ("\n".join(lines) + "\n").encode()


def _source(value: Any) -> str:
    return literal(value if isinstance(value, str) else np.atleast_2d(value))


def _identifier(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (name if name[:1].isalpha() and not _KEYWORDS.fullmatch(name) else f"case_{name}")[:63]


def _lossless_pairs_joined(links: Sheet) -> Sheet:
    """Without losses, MATPOWER's single row for both directions is right, so it is kept."""
    plain = (links["loss_percent"] == 0) & (links["p_min_mw"] == 0) & ~_priced(links["cost"])
    is_back = plain & np.roll(plain, 1) & (links["p_max_mw"] > 0)
    is_back[:1] = False
    shared = {"from": "to", "to": "from"} | {key: key for key in ("name", "in_service", "ac_row")}
    for key, values in links.items():
        if key in shared:
            is_back &= values == np.roll(links[shared[key]], 1)
        elif key == "size_mw":
            is_back &= ~differs(values, np.roll(values, 1))
        elif key not in ("cost", "p_max_mw", "p_mw"):
            is_back &= values == 0
    is_back &= ~np.roll(is_back, 1)
    back = np.flatnonzero(is_back)
    links["p_min_mw"][back - 1] = -links["p_max_mw"][back]
    links["p_mw"][back - 1] -= links["p_mw"][back]
    return {key: values[~is_back] for key, values in links.items()}


def _standard_fields(case: Sheets) -> dict[str, Any]:
    buses, links = case.tables["buses"], case.tables["dc_branches"]
    kinds = [~buses["in_service"], buses["reference"], buses["holds_voltage"]]
    translated = {
        "buses": {"TYPE": np.select(kinds, [mp.ISOLATED, mp.REFERENCE, mp.PV], mp.PQ)},
        "generators": {},
        "ac_branches": _branch_columns(case.tables["ac_branches"]),
        "dc_branches": {
            "LOSS1": links["loss_percent"] / 100,
            "PT": links["p_mw"] * (1 - links["loss_percent"] / 100) - links["static_loss_mw"],
            **terminal_voltages(case),
        },
    }
    fields = {}
    for table, (field, _, layout) in mp.LAYOUT.items():
        sheet = case.tables[table]
        if field == "dcline" and not size_of(sheet):
            continue
        columns = sheet | translated[table] | {"STATUS": sheet["in_service"]}
        fields[field] = np.column_stack([columns[key] for key in layout.split()])
        if table in mp.COST_FIELDS and (costs := _cost_table(sheet)) is not None:
            fields[mp.COST_FIELDS[table]] = costs
    for field, (table, key) in mp.TEXT_FIELDS.items():
        if any(texts := case.tables[table][key]):
            fields[field] = texts[:, None]
    return fields


def _branch_columns(ac: Sheet) -> Sheet:
    low, high = -ac["angle_max_deg"], -ac["angle_min_deg"]
    as_zero = np.isinf(low) & np.isinf(high) & ac["free_angle_written_as_zero"]
    high = np.where((low == 0) & (high == 0), 1e-12, high)  # two zeros would mean no limit
    return {
        "BR_B": ac["b_from_pu"] + ac["b_to_pu"],
        "RATE_A": np.where(np.isinf(ac["rating_mva"]), 0, ac["rating_mva"]),
        "TAP": np.where(differs(ac["tap"], 1), ac["tap"], ac["tap_written_as_one"]),
        "ANGMIN": np.where(as_zero, 0, np.maximum(low, -mp.FREE_ANGLE)),
        "ANGMAX": np.where(as_zero, 0, np.minimum(high, mp.FREE_ANGLE)),
    }


def _priced(costs: Costs) -> Bools:
    return np.any([costs.quadratic, costs.linear, costs.constant, costs.is_piecewise], axis=0)


def _cost_table(sheet: Sheet) -> Floats | None:
    costs, switching = sheet["cost"], np.c_[sheet["startup_cost"], sheet["shutdown_cost"]]
    if "q_cost" in sheet and _priced(sheet["q_cost"]).any():
        costs = costs.append(sheet["q_cost"])
    if not (_priced(costs).any() or switching.any()):
        return None
    is_curve, points = costs.is_piecewise, costs.points.reshape(len(costs.linear), -1)
    table = np.zeros((len(is_curve), mp.COST + max(3, points.shape[1])))
    table[:, mp.MODEL] = np.where(is_curve, mp.PIECEWISE, mp.POLYNOMIAL)
    table[: len(switching), [mp.STARTUP, mp.SHUTDOWN]] = switching
    table[:, mp.NCOST] = np.where(is_curve, np.isfinite(points).sum(axis=1) // 2, 3)
    table[:, mp.COST : mp.COST + 3] = np.c_[costs.quadratic, costs.linear, costs.constant]
    table[is_curve, mp.COST : mp.COST + points.shape[1]] = np.nan_to_num(points[is_curve])
    return table
