"""The page of a power flow, and of its outages."""

from collections.abc import Sequence

from hybridopf.opf.gap import Status
from hybridopf.output.assumed import write_assumed
from hybridopf.output.flow.record import outage_table
from hybridopf.output.page import Column, Page, counted, money, shortened
from hybridopf.output.record import Columns, Record
from hybridopf.output.solution_page import LARGE_GRID, tables_to_print, write_view
from hybridopf.output.summary import SHORT_LIST, write_header
from hybridopf.studies.flow.contingencies import Contingency
from hybridopf.studies.flow.study import Flow

_NOTICEABLE = 1.0  # points of loading


def flow_page(
    flow: Flow, outages: Sequence[Contingency] | None, record: Record, *, everything: bool = False
) -> Page:
    page, solution, tables = Page(), flow.solution, record.tables
    most = None if everything else SHORT_LIST
    write_header(page, solution.grid, optimises=False)
    is_short = outages is None and len(tables["buses"]["bus"]) <= LARGE_GRID
    if solution.point is not None and (everything or is_short):
        for name in tables_to_print(tables, prices=False):
            write_view(page, solution, tables, name)
        page.gap()
        page.say("* at or beyond a limit", "dim")
    page.gap()
    page.facts(_facts(flow, record))
    page.gap()
    page.say(flow_verdict(record), "bold green" if record.fields["valid"] else "bold red")
    if solution.point is None:
        _write_mismatches(page, tables["mismatches"])
        return page
    write_assumed(page, tables["assumed"])
    _write_violations(page, tables["violations"], most)
    if outages is not None:
        loading = max(filter(None, tables["ac_branches"]["loading_percent"]), default=0)
        _write_outages(page, _ranked(outages, loading), most)
    if not (everything or is_short):
        page.gap()
        page.say("--all prints every table, and --table NAME one of them.", "dim")
    return page


def flow_verdict(record: Record) -> str:
    if record.fields["status"] is Status.NOT_CONVERGED:
        return "The power flow did not converge, which does not prove that it has no solution."
    if count := len(record.tables["violations"]["limit"]):
        return f"The power flow converged, and breaks {counted(count, 'limit')}."
    return "The power flow converged, and keeps every limit."


def outages_verdict(outages: Sequence[Contingency]) -> str:
    counts = {
        ("breaks a new limit", "break a new limit"): sum(bool(o.new_violations) for o in outages),
        ("cuts off load", "cut off load"): sum(bool(o.lost_load_mw) for o in outages),
        ("does not converge", "do not converge"): sum(
            o.status is Status.NOT_CONVERGED for o in outages
        ),
    }
    parts = [counted(count, one, many) for (one, many), count in counts.items() if count]
    found = ", ".join(parts) or "none breaks a new limit or cuts off load"
    return f"Of {counted(len(outages), 'outage')} with no redispatch, {found}."


def _ranked(outages: Sequence[Contingency], loading_before: float) -> list[Contingency]:
    """Those that diverge, then those that break a new limit or deepen the worst overload."""

    def severity(each: Contingency) -> tuple[bool, bool, float, float]:
        loading = each.worst_loading_percent or 0
        is_worse = bool(each.new_violations) or loading > max(loading_before + _NOTICEABLE, 100)
        return each.status is Status.NOT_CONVERGED, is_worse, loading, each.lost_load_mw or 0

    return sorted(outages, key=severity, reverse=True)


def _facts(flow: Flow, record: Record) -> list[tuple[str, str]]:
    head, facts = record.fields, [("Status", str(record.fields["status"]))]
    if head["cost"] is not None:
        facts.append(("Cost", money(head["cost"])))
    if (losses := head["losses_mw"]) is not None:
        facts.append(("Losses", f"{losses:z,.{2 + 2 * (losses < 1)}f} MW"))
    if head["lost_load_mw"]:
        facts.append(("Lost load", f"{head['lost_load_mw']:,.2f} MW"))
    slack = f"bus {shortened(list(map(str, head['slack_buses'])))}"
    facts.append(
        ("Slack", slack if flow.options.slack == "reference" else "all units, by their maxima")
    )
    facts.append(
        (
            "Q limits",
            "enforced" if flow.options.q_limits else "only reported; --q-limits enforces them",
        )
    )
    return facts


def _write_mismatches(page: Page, table: Columns) -> None:
    page.say("At the nearest point that was found, these buses lack the most:")
    page.gap()
    layout = [Column("where", "where", digits="<"), Column("p_mw", "P", "MW", ",.2f")]
    page.table(
        table,
        [*layout, Column("q_mvar", "Q", "MVAr", ",.2f"), Column("vm_pu", "|V|", "p.u.", ".3f")],
    )
    page.gap()
    page.say(
        "Check the loads and set points there. `solve` finds a dispatch that works, if any does."
    )


def _write_violations(page: Page, table: Columns, most: int | None) -> None:
    if table["limit"]:
        page.heading("Violations")
        layout = [Column("where", "where", digits="<"), Column("limit", "limit", digits="<")]
        layout += [Column("value", "value", digits=",.3f"), Column("bound", "bound", digits=",.3f")]
        page.table(table, [*layout, Column("unit", "", digits="<")], most)


def _write_outages(page: Page, outages: Sequence[Contingency], most: int | None) -> None:
    page.heading(outages_verdict(outages))
    table = outage_table(outages)
    table["new_violations"] = ["diverges" if n is None else n for n in table["new_violations"]]
    layout = [
        Column("where", "outage", digits="<"),
        Column("new_violations", "new", "limits"),
        Column("worst_loading_percent", "worst", "%", ".1f"),
        Column("worst_row", "on", "row"),
        Column("vm_min_pu", "|V| min", "p.u.", ".3f"),
        Column("vm_max_pu", "max", "p.u.", ".3f"),
        Column("lost_load_mw", "lost", "MW", ",.1f"),
    ]
    page.gap()
    page.table(table, layout, most)
