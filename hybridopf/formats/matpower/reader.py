"""The meaning of a MATPOWER struct, whether it came from `.m`, `.mat`, JSON or Python."""

from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import (
    ALL_DC_FIELDS,
    Headings,
    dc_fields_in,
    read_dc_tables,
)
from hybridopf.formats.matpower.extension import unfold
from hybridopf.formats.matpower.other_fields import other_fields, without_dcline_callbacks
from hybridopf.formats.matpower.versions import settle_columns
from hybridopf.formats.sheets.column_names import MATPOWER, matpower_term
from hybridopf.formats.sheets.columns import INF, NAN, Sheet, Sheets, completed, places, size_of
from hybridopf.grid.costs import Costs


def sheets_from_struct(mpc: mp.Struct, name: str, headings: Headings | None = None) -> Sheets:
    mpc = without_dcline_callbacks(mpc)
    dc_fields = ALL_DC_FIELDS if dc_fields_in(mpc) else ()
    rest = {field: value for field, value in mpc.items() if field not in dc_fields}
    kept, notes = other_fields(rest, headings or {})
    case = _standard_sheets(mpc, name, headings or {})
    read_dc_tables(case, mpc, headings or {})
    for field, (table, key) in mp.TEXT_FIELDS.items():
        if field in mpc:
            _read_texts(mpc[field], field, case.tables[table], key, case.notes)
    unfold(case, mpc)
    _note_free_loads(case.tables["generators"], case.notes)
    case.other_fields = kept
    case.notes += notes
    return case


def _standard_sheets(mpc: mp.Struct, name: str, headings: Headings) -> Sheets:
    """What MATPOWER itself would see in the struct."""
    for field in ("bus", "baseMVA", "gen", "branch"):
        if field not in mpc:
            raise InputError(
                f"there is no mpc.{field}. A MATPOWER case needs baseMVA and the tables bus, gen "
                "and branch."
            )
    base = mp.numbers(mpc, "baseMVA")
    if base.size != 1:
        raise InputError("mpc.baseMVA must be one number, such as 100.")
    raw = {table: _columns(mpc, table) for table in mp.LAYOUT}
    case = Sheets(name, base.item(), {}, naming=MATPOWER)
    case.notes += settle_columns(raw, mpc, headings)
    read_buses(raw["buses"])
    units = raw["generators"]
    units |= {"in_service": units["STATUS"] > 0, "q_over_p": mp.load_ratio(units)}
    read_branches(raw["ac_branches"])
    links = raw["dc_branches"]
    links |= {"in_service": links["STATUS"] > 0, "loss_percent": 100 * links["LOSS1"]}
    for table, field in mp.COST_FIELDS.items():
        _read_costs(mp.numbers(mpc, field), field, raw[table], raw["buses"], case.notes)
    case.tables = {table: completed(table, sheet) for table, sheet in raw.items()}
    return case


def _refuse_rows(faulty: Bools, field: str, cause: str, values: Floats) -> None:
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(f"{field} row {row + 1}: {cause.format(f'{values[row]:g}')}")


def _columns(mpc: mp.Struct, name: str) -> Sheet:
    field, fewest, layout = mp.LAYOUT[name]
    table, keys = mp.numbers(mpc, field), layout.split()
    if table.size and table.shape[1] < fewest:
        raise InputError(
            f"mpc.{field} has {table.shape[1]} columns, but MATPOWER's format has at least "
            f"{fewest}. Add the missing ones."
        )
    padded = np.zeros((len(keys), len(table) if table.size else 0))
    if table.size:
        padded[: table.shape[1]] = table[:, : len(keys)].T
    sheet = dict(zip(keys, padded, strict=True))
    for key, values in sheet.items():
        if key.isupper() and key != "PT":
            cause = f"{matpower_term(name, key).name} is NaN, not a number. Give a value."
            _refuse_rows(np.isnan(values), field, cause, values)
    return sheet


def read_buses(buses: Sheet, type_column: str = "BUS_TYPE") -> None:
    kind = buses["TYPE"]
    known = np.isin(kind, (mp.PQ, mp.PV, mp.REFERENCE, mp.ISOLATED))
    _refuse_rows(~known, "bus", f"{type_column} is {{}}. Use 1, 2, 3 or 4.", kind)
    buses["in_service"] = kind != mp.ISOLATED
    buses["reference"] = kind == mp.REFERENCE
    buses["holds_voltage"] = (kind == mp.PV) | (kind == mp.REFERENCE)


def _read_texts(cells: Any, field: str, sheet: Sheet, key: str, notes: list[str]) -> None:
    texts = cells[:, 0] if isinstance(cells, np.ndarray) and cells.size else [cells]
    if isinstance(cells, np.ndarray) and len(cells) == 1 and size_of(sheet) > 1:
        texts = cells[0]
    if len(texts) == size_of(sheet) and set(map(type, texts)) <= {str}:
        sheet[key] = np.array(texts, object)
    else:
        notes.append(f"mpc.{field} is left out: it does not hold one text for each row.")


def _note_free_loads(units: Sheet, notes: list[str]) -> None:
    is_free = (units["p_min_mw"] < 0) & (units["p_max_mw"] == 0) & np.isnan(units["q_over_p"])
    is_free &= (units["q_min_mvar"] != units["q_max_mvar"]) & units["in_service"]
    if is_free.any():
        notes.append(
            f"Dispatchable loads whose Q limits state no power factor ({is_free.sum()}, first in "
            f"generator row {np.argmax(is_free) + 1}) may take any Q within those limits."
        )


def read_branches(ac: Sheet) -> None:
    rating, low, high = ac["RATE_A"], ac["ANGMIN"], ac["ANGMAX"]
    both_zero = (low == 0) & (high == 0)
    ac |= {
        "in_service": ac["STATUS"] != 0,
        "b_from_pu": ac["BR_B"] / 2,
        "b_to_pu": ac["BR_B"] / 2,
        "rating_mva": np.where((rating == 0) | (rating >= mp.UNLIMITED_RATING), INF, rating),
        "tap": np.where(ac["TAP"] == 0, 1, ac["TAP"]),
        "tap_written_as_one": ac["TAP"] == 1,
        # MATPOWER bounds θ_from − θ_to, and the model the opposite.
        "angle_min_deg": np.where(both_zero | (high >= mp.FREE_ANGLE), -INF, -high),
        "angle_max_deg": np.where(both_zero | (low <= -mp.FREE_ANGLE), INF, -low),
        "free_angle_written_as_zero": both_zero,
    }


def _read_costs(table: Floats, field: str, sheet: Sheet, buses: Sheet, notes: list[str]) -> None:
    size = size_of(sheet)
    if table.size and not size:
        notes.append(f"mpc.{field} plays no part: mpc.{field.removesuffix('cost')} has no rows.")
    if not table.size or not size:
        return
    has_q_block = field == "gencost" and len(table) == 2 * size
    if len(table) != size and not has_q_block:
        raise InputError(
            f"mpc.{field} has {len(table)} rows, but mpc.{field.removesuffix('cost')} has {size}. "
            "Give one cost row for each."
        )
    live = sheet["in_service"].copy()
    for key in sheet.keys() & {"bus", "from", "to"}:
        live &= places(buses["bus"][buses["in_service"]], sheet[key]) >= 0
    costs = costs_from_table(table, field, np.resize(live, len(table)), notes)
    sheet["cost"] = costs[np.arange(size)]
    if has_q_block:
        sheet["q_cost"] = costs[np.arange(size, 2 * size)]
    sheet["startup_cost"], sheet["shutdown_cost"] = table[:size, [mp.STARTUP, mp.SHUTDOWN]].T


def costs_from_table(table: Floats, field: str, live: Bools, notes: list[str]) -> Costs:
    """The curves of a table laid out as `gencost`."""
    if table.shape[1] < mp.COST:
        raise InputError(f"mpc.{field} has too few columns. Give model, startup, shutdown, n, ...")
    model, count, data = table[:, mp.MODEL], table[:, mp.NCOST], table[:, mp.COST :]
    is_curve = model == mp.PIECEWISE
    cause = "the cost model is {}. Use 1 (piecewise linear) or 2 (polynomial)."
    _refuse_rows(~is_curve & (model != mp.POLYNOMIAL), field, cause, model)
    used = np.where(is_curve, 2 * count, count)
    cause = "NCOST is {}, which does not fit the numbers after it. Correct NCOST or the row."
    fits = (count == np.floor(count)) & (count >= 0) & (used <= data.shape[1])
    _refuse_rows(~fits, field, cause, count)

    place = np.arange(data.shape[1])
    unread = ((place >= used[:, None]) & (np.nan_to_num(data) != 0)).any(axis=1) & live
    if unread.any():
        notes.append(
            f"{field} has more numbers than NCOST counts in {unread.sum()} row(s), first in row "
            f"{np.argmax(unread) + 1}. As in MATPOWER, they play no part."
        )
    order = np.where(is_curve, 0, count)[:, None] - 1 - place  # negative in the padding
    too_high = ((order > 2) & (data != 0)).any(axis=1)
    cause = "the cost is a polynomial of order {}. Give a convex quadratic or piecewise-linear one."
    _refuse_rows(too_high & live, field, cause, count - 1)
    if too_high.any():
        notes.append(f"Terms above the square are left out of {field} rows out of service.")
    quadratic, linear, constant = (np.where(order == k, data, 0).sum(axis=1) for k in (2, 1, 0))

    most = int(count[is_curve].max(initial=0))
    points = data[:, : 2 * most].reshape(len(table), most, 2).copy()
    given = is_curve[:, None] & (np.arange(most) < count[:, None])
    points[np.isnan(points)] = INF  # NaN marks the padding, and the checks refuse both
    points[~given] = NAN
    return Costs(quadratic, linear, constant, points)
