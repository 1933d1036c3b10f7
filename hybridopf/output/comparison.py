"""The records and pages of `compare` and `capacity`."""

from typing import Any

import numpy as np

from hybridopf.grid.conversion import converted_corridors
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import Status
from hybridopf.opf.raising import ac_part
from hybridopf.opf.solution import Solution
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.investment import converter_fields, write_converters
from hybridopf.output.page import Column, Page, counted, percent, shortened
from hybridopf.output.record import Record, columns, from_rows, rows
from hybridopf.output.solution_page import LARGE_GRID, write_binding
from hybridopf.output.solution_record import (
    binding_table,
    generation_by_bus,
    generator_table,
    settings_fields,
    violations,
)
from hybridopf.output.summary import (
    AC_TERMS,
    SHORT_LIST,
    objective_name,
    objective_text,
    write_header,
)
from hybridopf.studies.compare import Comparison, MethodResult

COMPARE_TABLES = ("methods", "generators", "violations", "assumed")
CAPACITY_TABLES = ("limits", "assumed")
METHOD_TITLES = {
    "dc_opf_ac_pf": "DC OPF & AC PF",
    "ac_opf": "AC OPF",
    "ac_ots": "AC OTS",
    "hybrid": "Hybrid grid",
}
_GRID_TITLES = {"hybrid": "Hybrid grid", "ac": "AC grid"}
_SAME = 1e-6  # of an objective; separate solves differ by as much
_SEARCH_ENDINGS = {
    "complete": "at a local optimum",
    "time_limit": "at its time limit",
    "interrupted": "when it was interrupted",
    "workers_lost": "when its workers were lost",
    "out_of_memory": "when memory ran out",
}
_METHOD_COLUMNS = (
    *("method", "status", "cost", "reduction_percent", "lower_bound", "gap", "losses_mw"),
    *("exhaustive", "topologies", "note", "switched_off", "violations", "generators"),
)
_VIOLATION_COLUMNS = ("limit", "where", "bus", "row", "amount", "unit")


def comparison_record(comparison: Comparison) -> Record:
    baseline = comparison.baseline
    methods = [_method(comparison, result) for result in comparison.results.values()]
    fields = {
        "case": comparison.hybrid.name,
        "baseline": baseline and baseline.name,
        "certain_saving": comparison.certain_saving("ac_opf"),
        "certain_saving_with_switching": comparison.certain_saving("ac_ots"),
        **converter_fields(comparison.hybrid),
        "settings": settings_fields(comparison.hybrid),
        "ended": comparison.ended,
    }
    tables = {"methods": from_rows(_METHOD_COLUMNS, methods)}
    nested = {"generators": ("row", "bus", "pg_mw", "qg_mvar"), "violations": _VIOLATION_COLUMNS}
    for name, keys in nested.items():
        flat = (row | {"method": method["method"]} for method in methods for row in method[name])
        tables[name] = from_rows(("method", *keys), flat)
    tables["assumed"] = assumed_table(comparison.hybrid, comparison.ac)
    return Record("compare", fields, tables)


def _method(comparison: Comparison, result: MethodResult) -> dict[str, Any]:
    solution, switching, ac = result.solution, result.switching, comparison.ac.ac
    grid, cost, base = solution.grid, result.cost, comparison.baseline and comparison.baseline.cost
    opened = np.flatnonzero(np.isin(ac.row, switching.opened if switching else ()))
    row: dict[str, Any] = {
        "method": result.name,
        "status": solution.status,
        "cost": cost,
        "reduction_percent": 100 * (base - cost) / abs(base) if base and cost is not None else None,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "exhaustive": switching and switching.exhaustive,
        "topologies": switching and switching.topologies,
        "note": result.note,
        "switched_off": [comparison.ac.label(ac.from_bus[k], ac.to_bus[k]) for k in opened],
        "violations": [],
        "generators": [],
    }
    if cost is not None and solution.point is not None and solution.audit is not None:
        row["losses_mw"] = solution.audit.losses * grid.base_mva
        row["generators"] = list(rows(generator_table(ac_part(solution))))
        row["violations"] = list(rows(from_rows(_VIOLATION_COLUMNS, violations(solution))))
    return row


def comparison_page(comparison: Comparison, record: Record, everything: bool = False) -> Page:
    page, methods = Page(), record.tables["methods"]
    write_header(page, comparison.hybrid.energised())
    page.say(AC_TERMS)
    if everything or len(comparison.ac.buses) <= LARGE_GRID:
        _write_dispatch(page, comparison)
    page.heading("Total generation cost" if comparison.ac.has_costs else "Losses")
    shown = {
        "title": [METHOD_TITLES[name] for name in methods["method"]],
        "gap": [percent(gap) for gap in methods["gap"]],
    }
    layout = [Column("title", "method", digits="<"), Column("status", "status", digits="<")]
    if comparison.ac.has_costs:
        digits = ",.0f" if max(abs(cost or 0) for cost in methods["cost"]) >= 1e4 else ",.2f"
        layout += [Column("cost", "cost", "$/h", digits)]
        layout += [Column("reduction_percent", "reduction", "%", ".2f")]
    layout += [Column("losses_mw", "losses", "MW", ",.2f"), Column("gap", "gap")]
    page.table(methods | shown, layout)
    page.gap()
    for method in rows(methods):
        _write_remarks(page, comparison.results[method["method"]], method, everything)
    page.gap()
    page.say(_conclusion(comparison), "bold")
    _write_if_switching_wins(page, comparison)
    write_assumed(page, record.tables["assumed"])
    if comparison.results["hybrid"].cost is not None:
        write_converters(page, comparison.ac, record.fields, "invest")
    return page


def _write_if_switching_wins(page: Page, comparison: Comparison) -> None:
    switched = comparison.results["ac_ots"]
    hybrid, ac = comparison.results["hybrid"].solution.objective, switched.solution.objective
    opens_lines = switched.switching is not None and len(switched.switching.opened) > 0
    if opens_lines and hybrid is not None and ac is not None and hybrid - ac > _SAME * abs(ac):
        amount = objective_text(comparison.ac, hybrid - ac)
        page.say(f"Switching alone, with no converter, beats the hybrid grid by {amount}.", "bold")


def _write_dispatch(page: Page, comparison: Comparison) -> None:
    live = comparison.ac.energised()
    buses = np.unique(live.generators.bus)
    names = [*as_stated(live).buses.number, *(f"DC {n}" for n in dc_part(live).buses.number)]
    table, layout = columns(bus=[names[bus] for bus in buses]), [Column("bus", "n")]
    for name, title in zip(METHOD_TITLES, ("DC", "OPF", "OTS", "Hybrid"), strict=True):
        if comparison.results[name].cost is not None:
            power = generation_by_bus(comparison.results[name].solution)[buses] * live.base_mva
            table |= columns(**{f"{name}_p": power.real, f"{name}_q": power.imag})
            layout += [Column(f"{name}_p", f"{title} P", "MW", ".2f")]
            layout += [Column(f"{name}_q", f"{title} Q", "MVAr", ".2f")]
    if len(layout) > 1:
        page.heading("Dispatch")
        page.table(table, layout)


def _write_remarks(page: Page, result: MethodResult, row: dict[str, Any], everything: bool) -> None:
    title, status, switching = METHOD_TITLES[result.name], result.solution.status, result.switching
    if result.note:
        page.say(f"{title}: {result.note.rstrip('.')}.")
    if broken := row["violations"]:
        page.say(f"{title} breaks {counted(len(broken), 'limit')}:")
        texts = [
            f"{where}: {limit} by {_excess_text(amount, unit)}"
            for limit, where, _, _, amount, unit in (v.values() for v in broken)
        ]
        page.items(texts, None if everything else SHORT_LIST // 2)
    if switching is not None:
        count = counted(switching.topologies, "connected topology", "connected topologies")
        if status is Status.INFEASIBLE:
            page.say(f"{title} is proven infeasible on all {count}.")
            return
        ended = _SEARCH_ENDINGS[switching.ended]
        scope = f"the best of all {count}"
        if not status.is_valid:
            scope = f"in {count}" + ("" if switching.exhaustive else "; others may have one")
        elif not switching.exhaustive:
            scope = f"from a search of {count} that ended {ended}; better ones may exist"
        opened = shortened(row["switched_off"], len(row["switched_off"]) if everything else 8)
        result_text = f"opens {opened or 'no line'}" if status.is_valid else "found no valid point"
        page.say(f"{title} {result_text} ({scope}).")
    elif status is Status.INFEASIBLE:
        proof = "semidefinite" if result.solution.relaxation == "sdp" else "cone"
        page.say(f"{title} is proven infeasible by the {proof} relaxation.")


def _excess_text(amount: float, unit: str) -> str:
    digits = 3 if unit == "p.u." else 2
    return f"{amount:.{digits}f} {unit}" if amount >= 10**-digits else f"{amount:.1e} {unit}"


def _conclusion(comparison: Comparison) -> str:
    hybrid, ac = (comparison.results[name].solution for name in ("hybrid", "ac_opf"))
    if hybrid.objective is None:
        return "The hybrid grid has no valid point here, so there is no saving to state."
    if ac.status is Status.INFEASIBLE:
        return "The hybrid grid serves a load that the AC grid, as it is, provably cannot."
    if ac.status is Status.SKIPPED:
        return "AC OPF was not solved, so there is no saving to state."
    if ac.objective is None:
        return "AC OPF has no valid point here, so there is no saving to state."
    grid, name = comparison.ac, objective_name(comparison.ac)
    saving, certain = ac.objective - hybrid.objective, comparison.certain_saving("ac_opf") or 0
    if not converted_corridors(comparison.hybrid):
        return "No line is converted, so the hybrid grid is the AC grid under the limits above."
    if abs(saving) <= _SAME * abs(ac.objective):
        return f"The hybrid grid and AC OPF have the same {name}."
    amount, of = objective_text(grid, abs(saving)), "" if name == "cost" else f" in {name}"
    if saving < 0:
        return f"The hybrid grid costs {amount} MORE{of} than AC OPF."
    text = f"The hybrid grid saves {amount}{of} against AC OPF."
    if certain <= 0:
        return f"{text} None of that is certain: the AC grid's lower bound is below the hybrid's."
    text += f" Of that, {objective_text(grid, certain)} is certain, by the AC grid's lower bound"
    if (switched := comparison.certain_saving("ac_ots") or 0) > 0:
        text += f", and {objective_text(grid, switched)} even with switching"
    return f"{text}."


def capacity_record(hybrid: Grid, solutions: dict[str, Solution]) -> Record:
    fields: dict[str, Any] = {"case": hybrid.name}
    limits: list[dict[str, Any]] = []
    for name, solution in solutions.items():
        reached = None if solution.objective is None else -solution.objective
        load = solution.grid.buses.load.real.sum() * hybrid.base_mva
        fields[name] = {
            "status": solution.status,
            "load_scale": reached,
            "upper_bound": None if solution.lower_bound is None else -solution.lower_bound,
            "load_mw": None if reached is None else reached * load,
            "relaxation": solution.relaxation,
        }
        if reached is not None:
            limits += [row | {"grid": name} for row in rows(binding_table(solution))]
    keys = ("grid", "limit", "where", "bus", "row", "value", "unit")
    fields["settings"] = settings_fields(hybrid)
    tables = {"limits": from_rows(keys, limits), "assumed": assumed_table(hybrid)}
    return Record("capacity", fields, tables)


def capacity_page(hybrid: Grid, record: Record, everything: bool = False) -> Page:
    page, fields, limits = Page(), record.fields, record.tables["limits"]
    write_header(page, hybrid.energised())
    page.say(AC_TERMS)
    page.heading("The largest factor on all loads")
    grids = [fields[name] | {"title": title} for name, title in _GRID_TITLES.items()]
    layout = [Column("title", "grid", digits="<"), Column("status", "status", digits="<")]
    layout += [Column("load_scale", "reached", "", ".4f"), Column("load_mw", "load", "MW", ",.1f")]
    layout += [Column("upper_bound", "upper bound", "", ".4f")]
    page.table(from_rows([column.key for column in layout], grids), layout)
    page.gap()
    page.say("A valid point reaches the first factor; no operating point exceeds the bound.")
    write_assumed(page, record.tables["assumed"])
    for name, title in _GRID_TITLES.items():
        if binding := [row for row in rows(limits) if row["grid"] == name]:
            table, most = from_rows(list(limits), binding), None if everything else SHORT_LIST
            write_binding(page, table, most, f"{title}, binding limits")
    return page
