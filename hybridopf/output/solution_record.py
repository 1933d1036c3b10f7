"""The record of a solve."""

from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes
from hybridopf.grid.assumed import is_assumed
from hybridopf.grid.conversion import Corridor, converted_corridors, one_way_corridors
from hybridopf.grid.dc_grids.lowering import place_fields, unit_at
from hybridopf.grid.islands import stranded_parts
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import stored_sizes
from hybridopf.grid.table import Table
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.raising import ac_part, dc_results
from hybridopf.opf.solution import Change, Solution
from hybridopf.output.assumed import assumed_table
from hybridopf.output.dc_grid_tables import DC_COLUMNS, dc_grid_tables
from hybridopf.output.record import Columns, Record, columns, from_rows

_POINT_COLUMNS = {
    "buses": "bus name pg_mw qg_mvar vm_pu va_deg price_p price_q",
    "generators": "row bus name pg_mw qg_mvar id",
    "ac_branches": "row from to name s_from_mva pf_from s_to_mva pf_to drop_percent angle_deg "
    "kappa mismatch_mva p_from_mw q_from_mvar p_to_mw q_to_mvar loading_percent circuit",
    "dc_branches": "row from to name p_mw size_mw circuit",
    "converters": "bus q_mvar",
    "limits": "limit where bus row value unit shadow_price",
    "below_minimum": "bus p_mw q_mvar",
    **DC_COLUMNS,
}
POINT_TABLES = tuple(_POINT_COLUMNS)
SOLVE_TABLES = (*POINT_TABLES, "diagnosis", "obstacles", "remedies", "assumed")
_DIAGNOSIS_COLUMNS = ("kind", "where", "amount", "unit", "limit", "bus", "row", "message")


def solution_record(solution: Solution) -> Record:
    grid, audit, rank, prices = solution.grid, solution.audit, solution.rank, solution.prices
    fields = {
        "case": grid.name,
        "status": solution.status,
        "valid": solution.status.is_valid,
        "exact": solution.exact,
        "cost": audit and audit.cost,
        "objective": audit and audit.objective,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "bound_by": solution.bound_by,
        "kappa": rank and rank.kappa,
        "mismatch_mva": audit and audit.mismatch * grid.base_mva,
        "losses_mw": audit and audit.losses * grid.base_mva,
        "relaxation": solution.relaxation,
        "found_by": solution.found_by,
        "loops": solution.loops,
        "prices_approximate": prices and prices.approximate,
        "unbounded": list(solution.unlimited),
        "security": None,
        "settings": settings_fields(grid),
    }
    tables = point_tables(solution) | diagnosis_tables(solution)
    return Record("solve", fields, tables | {"assumed": assumed_table(grid)})


def settings_fields(grid: Grid) -> dict[str, Any]:
    settings = {k: v for k, v in vars(grid.settings).items() if k != "default_angle_limit"}
    return settings | {
        "has_costs": grid.has_costs,
        "convert": labels(converted_corridors(grid)),
        "one_way": labels(one_way_corridors(grid)),
        "sizes_mw": size_fields(grid),
    }


def size_fields(grid: Grid) -> dict[str, float]:
    return {f"{a}-{b}": mw for (a, b), mw in stored_sizes(grid).items()}


def labels(corridors: list[Corridor] | tuple[Corridor, ...]) -> list[str]:
    return [f"{a}-{b}" for a, b in corridors]


def limit_terms(grid: Grid, limit: Limit) -> tuple[Table, str, float]:
    """The table that a limit belongs to, its unit, and that unit's count in one p.u. or radian."""
    base = grid.base_mva
    units: dict[str, tuple[str, float]] = {
        "v": ("p.u.", 1),
        **dict.fromkeys(("p", "dc"), ("MW", base)),
        **dict.fromkeys(("q", "converter", "capability"), ("MVAr", base)),
        **dict.fromkeys(("rating", "current"), ("MVA", base)),  # a current at 1 p.u. of voltage
        "drop": ("%", 100),
        "angle": ("deg", 180 / np.pi),
    }
    return getattr(grid, limit.table), *units[limit.removeprefix("station_").split("_")[0]]


def generation_by_bus(solution: Solution) -> Complexes:
    """The paper's P(G) and Q(G). Power absorbed without lower bounds counts as negative."""
    assert solution.point is not None
    total = -solution.point.absorbed
    np.add.at(total, solution.grid.generators.bus, solution.point.generation)
    return total


def generator_table(solution: Solution) -> Columns:
    assert solution.point is not None
    grid = solution.grid
    units, output = grid.generators, solution.point.generation * grid.base_mva
    return columns(
        row=units.row,
        bus=grid.buses.number[units.bus],
        name=units.name,
        pg_mw=output.real,
        qg_mvar=output.imag,
        id=units.id,
    )


def point_tables(solution: Solution) -> dict[str, Columns]:
    if solution.point is None or solution.audit is None or solution.prices is None:
        return {name: from_rows(keys.split(), []) for name, keys in _POINT_COLUMNS.items()}
    return {
        **_ac_tables(ac_part(solution)),
        "limits": binding_table(solution),
        "below_minimum": _below_minimum(solution),
        **dc_grid_tables(dc_results(solution), solution.grid.base_mva),
    }


def _ac_tables(solution: Solution) -> dict[str, Columns]:
    grid, point, audit, rank = solution.grid, solution.point, solution.audit, solution.rank
    assert point is not None and audit is not None and solution.prices is not None
    buses, ac, dc, base, number = grid.buses, grid.ac, grid.dc, grid.base_mva, grid.buses.number
    at_bus, price = generation_by_bus(solution) * base, solution.prices.nodal / base
    s_from, s_to = audit.power_from * base, audit.power_to * base
    with np.errstate(divide="ignore", invalid="ignore"):
        # PF = Re S / |S| means nothing on a branch at rest.
        pf_from, pf_to = (np.where(abs(s) > 1e-6, s.real / abs(s), np.nan) for s in (s_from, s_to))
    low, high = (audit.margins[k].limit for k in (Limit.CONVERTER_Q_MIN, Limit.CONVERTER_Q_MAX))
    terminals, unknown = np.flatnonzero((low != 0) | (high != 0)), np.full(len(ac), np.nan)
    return {
        "buses": columns(
            bus=number,
            name=buses.name,
            pg_mw=at_bus.real,
            qg_mvar=at_bus.imag,
            vm_pu=abs(point.voltage),
            va_deg=np.angle(point.voltage, deg=True),
            price_p=price.real,
            price_q=price.imag,
        ),
        "generators": generator_table(solution),
        "ac_branches": columns(
            row=ac.row,
            from_=number[ac.from_bus],
            to=number[ac.to_bus],
            name=ac.name,
            s_from_mva=abs(s_from),
            pf_from=pf_from,
            s_to_mva=abs(s_to),
            pf_to=pf_to,
            drop_percent=100 * audit.drop,
            angle_deg=np.degrees(audit.angle),
            kappa=rank.branch_kappa if rank else unknown,
            mismatch_mva=rank.branch_mismatch * base if rank else unknown,
            p_from_mw=s_from.real,
            q_from_mvar=s_from.imag,
            p_to_mw=s_to.real,
            q_to_mvar=s_to.imag,
            loading_percent=100 * audit.use,
            circuit=ac.circuit,
        ),
        "dc_branches": columns(
            row=dc.row,
            from_=number[dc.from_bus],
            to=number[dc.to_bus],
            name=dc.name,
            p_mw=point.dc_flow * base,
            size_mw=dc.size * base,
            circuit=dc.circuit,
        ),
        "converters": columns(bus=number[terminals], q_mvar=point.converter_q[terminals] * base),
    }


def binding_table(solution: Solution) -> Columns:
    """The binding limits, with the objective's gain for one unit more room. Dearest first."""
    assert solution.audit is not None and solution.prices is not None
    grid, found = solution.grid, []
    for limit in Limit:
        table, unit, scale = limit_terms(grid, limit)
        value, shadow = solution.audit.margins[limit].limit, solution.prices.shadow[limit]
        for k in np.flatnonzero(solution.binding(limit)).tolist():
            terms = {"value": value[k] * scale, "unit": unit_at(table, k, unit)}
            terms["shadow_price"] = shadow[k] / scale
            found.append((shadow[k], {"limit": limit, **place_fields(grid, table, k), **terms}))
    found.sort(key=lambda pair: -pair[0])
    return from_rows(_POINT_COLUMNS["limits"].split(), (row for _, row in found))


def violations(solution: Solution) -> list[dict[str, Any]]:
    """The limits that a power flow breaks: ratings first, and of each kind the worst first."""
    assert solution.audit is not None
    grid, audit, found = solution.grid, solution.audit, []
    for limit in Limit:
        table, unit, scale = limit_terms(grid, limit)
        margin = audit.margins[limit]
        for k in sorted(np.flatnonzero(margin.broken).tolist(), key=lambda k: -margin.excess[k]):
            terms = {"value": margin.value[k], "bound": margin.limit[k], "amount": margin.excess[k]}
            row = {name: value * scale for name, value in terms.items()}
            found.append({"limit": limit, **row, "unit": unit, **place_fields(grid, table, k)})
    if "power balance" in audit.faults:  # an island with no unit to take up its losses
        row = dict.fromkeys(("value", "amount"), audit.mismatch * grid.base_mva) | {"bound": 0.0}
        place = place_fields(grid, grid.buses, int(audit.imbalance.argmax()))
        found.append({"limit": "power_balance", **row, "unit": "MVA", **place})
    return sorted(found, key=lambda row: row["limit"] != Limit.RATING)


def _below_minimum(solution: Solution) -> Columns:
    """Each bus that ends below its real minimum, and by how much. The worst come first."""
    assert solution.point is not None
    grid, units, short = solution.grid, solution.grid.generators, solution.point.absorbed.copy()
    np.add.at(short, units.bus, np.maximum(units.p_min - solution.point.generation.real, 0))
    below = np.argsort(-abs(short), kind="stable")[: (abs(short) > power_tolerance(grid)).sum()]
    short = short[below] * grid.base_mva
    return columns(bus=grid.buses.number[below], p_mw=short.real, q_mvar=short.imag)


def diagnosis_tables(solution: Solution) -> dict[str, Columns]:
    diagnosis = solution.diagnosis
    changes = []
    if diagnosis:
        is_cut_off = np.zeros(len(solution.grid.buses), bool)
        for part in stranded_parts(solution.grid):
            is_cut_off[part.buses] = True
        changes = [_change(solution.grid, change, is_cut_off) for change in diagnosis.changes]
    remedies = dict(diagnosis.remedies) if diagnosis else {}
    if diagnosis and diagnosis.servable_share:
        remedies["load_scale"] = np.floor(diagnosis.servable_share * 1e3 - 0.01) / 1e3
    obstacles = [
        {"limit": limit, **place_fields(solution.grid, limit_terms(solution.grid, limit)[0], k)}
        for limit, k in (diagnosis.obstacles if diagnosis else ())
    ]
    options = [f"--{name.replace('_', '-')}" for name in remedies]
    return {
        "diagnosis": from_rows(_DIAGNOSIS_COLUMNS, changes),
        "obstacles": from_rows(("limit", "where", "bus", "row"), obstacles),
        "remedies": columns(option=options, value=list(remedies.values())),
    }


def _change(grid: Grid, change: Change, is_cut_off: Bools) -> dict[str, Any]:
    table: Table
    if change.limit is None:
        table, scale = grid.buses, grid.base_mva
        unit = "MW" if change.kind == "active_power" else "MVAr"
        wording = "is short of {}" if change.amount > 0 else "has {} too much"
        if is_cut_off[change.element]:
            wording = "is cut off, and would need " + ("{}" if change.amount > 0 else "to shed {}")
    else:
        table, unit, scale = limit_terms(grid, change.limit)
        unit = unit_at(table, change.element, unit)
        what = change.kind.removeprefix("station_").removeprefix("dc_").replace("_", " ")
        wording = f"needs its {what} limit widened by {{}}"
        if what in ("voltage", "reactive power"):
            way = "minimum lowered" if change.limit.is_lower else "maximum raised"
            wording = f"needs its {what.split()[0]} {way} by {{}}"
        elif change.kind == "current":
            end = grid.ac.from_bus if change.limit is Limit.CURRENT_FROM else grid.ac.to_bus
            at = grid.describe(grid.buses, end[change.element])
            wording = f"needs its current limit at {at} widened by {{}}"
        elif what == "rating" or change.limit is Limit.P_MAX:
            wording = f"needs its {'rating' if what == 'rating' else 'maximum'} raised by {{}}"
        if change.limit is Limit.P_MAX and is_cut_off[grid.generators.bus[change.element]]:
            wording = f"is cut off with its load, and {wording}"
        if is_assumed(grid, change.limit)[change.element]:
            wording += " (the case has no such limit, so this one is assumed)"
    place, amount = place_fields(grid, table, change.element), change.amount * scale
    step = 10.0 ** (np.floor(np.log10(abs(amount))) - 2)
    size = f"{np.ceil(abs(amount) / step) * step:,.6g} {unit}"  # rounded up, so that it is enough
    message = f"{place['where']} {wording.replace('{}', size)}"
    terms = {"kind": change.kind, "amount": amount, "unit": unit, "limit": change.limit}
    return terms | place | {"message": message}
