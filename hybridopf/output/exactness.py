"""The record and the page of `check-exactness`."""

from typing import Any

import numpy as np

from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.opf.explain.exactness import Exactness
from hybridopf.opf.gap import Status
from hybridopf.opf.raising import ac_part
from hybridopf.opf.solution import Solution
from hybridopf.output import summary
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.page import Column, Page, counted, percent, shortened
from hybridopf.output.record import Columns, Record, columns, from_rows, rows
from hybridopf.output.solution_page import write_kappa
from hybridopf.output.solution_record import diagnosis_tables, point_tables, settings_fields
from hybridopf.output.summary import SHORT_LIST

EXACTNESS_TABLES = (
    *("conditions", "islands", "ac_branches", "causes"),
    *("below_minimum", "diagnosis", "obstacles", "remedies", "assumed"),
)
_OF_THE_SOLVE = ("status", "cost", "lower_bound", "gap")
_ISLAND_COLUMNS = (
    *("reference_bus", "buses", "conditions_hold", "failed_conditions", "sigma_1", "sigma_2"),
    *("kappa", "psi_is_psd", "psi_is_tree", "psi_rank", "psi_missing_edges"),
)


def exactness_record(found: Exactness) -> Record:
    grid, solution = found.grid, found.solution
    rank = solution.rank if solution else None
    fields = {
        "case": grid.name,
        "conditions_hold": found.conditions_hold,
        "exact": solution and solution.exact,
        "guaranteed": solution and found.guaranteed,
        "kappa": rank and rank.kappa,
        "mismatch_mva": found.mismatch and found.mismatch * grid.base_mva,
        "negative_price_buses": grid.buses.number[list(found.negative_prices)],
        **{key: solution and getattr(solution, key) for key in _OF_THE_SOLVE},
        "settings": settings_fields(grid),
    }
    faults, unsolved = found.faults, Solution(grid, Status.SKIPPED)
    tables = {
        "conditions": columns(
            name=[condition.name for condition in found.conditions],
            holds=[condition.holds for condition in found.conditions],
            offenders=[[one.text for one in each.offenders] for each in found.conditions],
            statement=[condition.statement for condition in found.conditions],
        ),
        "islands": from_rows(_ISLAND_COLUMNS, _islands(found)),
        "ac_branches": _branches(ac_part(solution or unsolved)),
        "causes": columns(
            where=[fault.where for fault in faults],
            mismatch_mva=[fault.mismatch * grid.base_mva for fault in faults],
            causes=[fault.causes for fault in faults],
        ),
        "below_minimum": point_tables(solution or unsolved)["below_minimum"],
        "assumed": assumed_table(grid),
    }
    return Record("check-exactness", fields, tables | diagnosis_tables(solution or unsolved))


def _islands(found: Exactness) -> list[dict[str, Any]]:
    grid, island = found.grid, found.forest.island
    failing: list[list[str]] = [[] for _ in found.forest.roots]
    for condition in found.conditions:
        buses = [offender.bus for offender in condition.offenders]
        for k in range(len(failing)) if None in buses else set(island[np.array(buses, int)]):
            failing[k].append(condition.name)
    islands: list[dict[str, Any]] = [
        {"reference_bus": grid.buses.number[root], "buses": size}
        | {"conditions_hold": not failed, "failed_conditions": failed}
        for root, size, failed in zip(found.forest.roots, np.bincount(island), failing, strict=True)
    ]
    if found.solution and (rank := found.solution.rank):
        for k, (row, psi) in enumerate(zip(islands, found.certificates, strict=True)):
            (row["sigma_1"], row["sigma_2"]), row["kappa"] = rank.sigma[k], rank.island_kappa[k]
            row["psi_is_psd"] = psi.is_psd
            row["psi_is_tree"] = psi.is_tree and not len(psi.missing_edges)
            row["psi_rank"] = row["buses"] - 1 if psi.holds else None
            row["psi_missing_edges"] = [grid.describe(grid.ac, edge) for edge in psi.missing_edges]
    ac_buses = set(as_stated(grid).buses.number.tolist())
    return [row for row in islands if row["reference_bus"] in ac_buses]


def _branches(solution: Solution) -> Columns:
    """The branches, worst first."""
    grid, ac, rank = solution.grid, solution.grid.ac, solution.rank
    kappa, mismatch = (rank.branch_kappa, rank.branch_mismatch) if rank else np.empty((2, 0))
    order = np.argsort(-mismatch, kind="stable")
    return columns(
        row=ac.row[order],
        from_=grid.buses.number[ac.from_bus[order]],
        to=grid.buses.number[ac.to_bus[order]],
        kappa=kappa[order],
        mismatch_mva=mismatch[order] * grid.base_mva,
        circuit=ac.circuit[order],
    )


def exactness_page(found: Exactness, record: Record, everything: bool = False) -> Page:
    page, tables, most = Page(), record.tables, None if everything else SHORT_LIST
    summary.write_header(page, found.grid)
    page.heading("The theorem's conditions")
    for condition in rows(tables["conditions"]):
        word, style = ("holds", "") if condition["holds"] else ("FAILS", "red")
        page.say(f"{word}  {condition['statement']}", style)
        page.items(condition["offenders"], most, indent="       ")
    islands = tables["islands"]
    if len(islands["buses"]) > 1:
        page.heading("AC islands")
        layout = [Column("reference_bus", "reference"), Column("buses", "buses")]
        layout += [Column("conditions_hold", "conditions hold")]
        page.table(islands, [*layout, Column("failed_conditions", "failing", digits="<")], most)
    if found.solution is not None and found.solution.rank is not None:
        _write_relaxation(page, record, most)
    page.gap()
    is_good = found.solution.exact if found.solution else found.conditions_hold
    page.say(_verdict(found, record), "bold green" if is_good else "bold yellow")
    write_assumed(page, tables["assumed"])
    summary.write_diagnosis(page, tables, most)
    summary.write_below_minimum(page, tables["below_minimum"], None)
    return page


def _write_relaxation(page: Page, record: Record, most: int | None) -> None:
    tables = record.tables
    page.heading("The relaxation's matrix V, and the dual certificate Ψ(λ)")
    layout = [
        *(Column("reference_bus", "island"), Column("buses", "buses")),
        *(Column("sigma_1", "σ₁", "", ".4f"), Column("sigma_2", "σ₂", "", ".2e")),
        *(Column("kappa", "κ", "", ".2e"), Column("psi_is_psd", "Ψ PSD")),
        *(Column("psi_is_tree", "Ψ tree"), Column("psi_rank", "rank Ψ")),
    ]
    page.table(tables["islands"], layout, most)
    if missing := [edge for edges in tables["islands"]["psi_missing_edges"] for edge in edges]:
        page.say(f"Ψ has no entry for {shortened(missing, most or len(missing))}.")
    if tables["ac_branches"]["row"]:
        page.heading("Branches, worst first")
        write_kappa(page, tables["ac_branches"], most)
    if causes := list(rows(tables["causes"])):
        page.heading("Where the relaxation is not physical, and why")
        texts = [
            f"{c['where']}, {c['mismatch_mva']:,.2f} MVA: {'; '.join(c['causes'])}" for c in causes
        ]
        page.items(texts, most)


def _verdict(found: Exactness, record: Record) -> str:
    solution = found.solution
    if solution is None:
        if not found.conditions_hold:
            return "The theorem does not apply. A solve may still be exact, or be repaired."
        return (
            "All conditions hold. The theorem also needs strict feasibility, and no lower bound "
            "on an injection that binds; only a solve can show these."
        )
    if solution.rank is None:
        return summary.verdict(solution)
    mismatch = f"{record.fields['mismatch_mva']:,.4f} MVA"
    if solution.exact:
        text = f"The relaxation is exact: its point balances every bus to {mismatch}."
        if not solution.status.is_valid:
            return f"{text} But it breaks real minima, so it is not a valid operating point."
        if found.guaranteed:
            return f"{text} The theorem guarantees this, and the point is the global optimum."
        buses = counted(len(found.negative_prices), "bus", "buses")
        priced = f"a lower bound has a price at {buses}"
        why = priced if found.conditions_hold else "a condition fails"
        return f"{text} The theorem does not cover it, since {why}, but the audit shows it."
    text = f"The relaxation is not exact: its point is off by up to {mismatch} at a bus."
    if solution.status.is_valid:
        value = summary.objective_text(found.grid, solution.objective)
        reached = f"{value}, at most {percent(solution.gap)} above the optimum"
        return f"{text} The repair reached a valid point at {reached}."
    bound = summary.objective_text(found.grid, solution.lower_bound)
    return f"{text} The repair reached no valid point; the bound is {bound}."
