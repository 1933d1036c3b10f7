"""The record and the page of `plan --invest`."""

import math
from dataclasses import asdict
from typing import Any

from hybridopf.grid.trees import count_trees
from hybridopf.output.investment import (
    decision_fields,
    decision_tables,
    pays,
    saved_by_opening,
    verdict,
    write_command,
    write_decision,
    write_terms,
)
from hybridopf.output.page import Column, Page, counted, money, percent, shortened
from hybridopf.output.planning import ENDINGS, OPTION_COLUMNS, STAGE_COLUMNS, swaps_text
from hybridopf.output.record import Columns, Record, from_rows, rows
from hybridopf.output.solution_record import labels, settings_fields
from hybridopf.output.summary import SHORT_LIST, objective_name, write_header
from hybridopf.studies.investment.appraisal import Choice
from hybridopf.studies.investment.invest import Investment, Upgrade
from hybridopf.studies.investment.search import InvestmentPlan

INVESTMENT_PLAN_TABLES = ("by_lines", "links")
_LONGEST_NAME = 26
_OPTION_COLUMNS = (
    *OPTION_COLUMNS,
    *("operating_cost", "capital_charge", "total_cost", "net_benefit", "sizes_mw"),
)
_BY_LINES_COLUMNS = (
    *("lines", "opened", "size_mw", "total_cost", "net_benefit", "links_benefit"),
    *("convert", "open"),
)


def best_investment(plan: InvestmentPlan) -> Investment:
    return Investment(plan.options[0], plan.ac, plan.table, plan.openings)


def investment_plan_record(plan: InvestmentPlan) -> Record:
    grid, best = plan.appraiser.grid, best_investment(plan)
    trees, digits = count_trees(plan.appraiser.live)
    ac = _option(plan, Upgrade.of_nothing(grid, plan.appraiser.terms, plan.ac, plan.table))
    fields = {
        "case": grid.name,
        "spanning_trees": trees,
        "spanning_trees_log10": digits,
        "allowed_trees": None,
        "exhaustive": False,
        "search": "invest",
        "ended": plan.ended,
        "solved": plan.judged,
        "scenarios": len(plan.table.rows),
        "representative_scenarios": best.upgrade.sized_on,
        "start_cost": None,
        "ac": {key: ac[key] for key in OPTION_COLUMNS[1:]},
        **decision_fields(best),
        "verdict": _verdict(best),
        "allow_opening": plan.appraiser.allows_opening,
        "command": None,
        "terms": asdict(plan.appraiser.terms),
        "settings": settings_fields(grid),
    }
    tables = {
        "options": from_rows(_OPTION_COLUMNS, (_option(plan, each) for each in plan.options)),
        "stages": from_rows(STAGE_COLUMNS, ()),
        "by_lines": _by_lines(plan),
        **decision_tables(best.upgrade),
    }
    return Record("plan", fields, tables)


def _option(plan: InvestmentPlan, upgrade: Upgrade) -> dict[str, Any]:
    names, sizes = labels(upgrade.corridors), upgrade.sizes_mw
    return {
        "convert": names,
        "status": upgrade.status,
        "cost": upgrade.operating_cost if objective_name(upgrade.grid) == "cost" else None,
        "lower_bound": upgrade.lower_bound,
        "gap": upgrade.gap,
        "objective": upgrade.total_cost,
        "operating_cost": upgrade.operating_cost,
        "capital_charge": upgrade.capital_charge,
        "total_cost": upgrade.total_cost,
        "net_benefit": upgrade.net_benefit(plan.ac),
        "sizes_mw": {} if sizes is None else dict(zip(names, sizes.tolist(), strict=True)),
    }


def _by_lines(plan: InvestmentPlan) -> Columns:
    """A benefit with nothing valid to set it against is not finite, and so null."""
    trials, names = plan.by_lines, plan.appraiser.names
    unchanged = plan.trials[Choice()].total if Choice() in plan.trials else math.inf
    linkless = trials[0].total if trials and not trials[0].choice.linked else math.inf
    found = (
        {
            "lines": len(trial.choice.linked),
            "opened": len(trial.choice.opened),
            "size_mw": trial.mw,
            "total_cost": trial.total,
            "net_benefit": unchanged - trial.total,
            "links_benefit": linkless - trial.total,
            "convert": labels(names(trial.choice.linked)),
            "open": labels(names(trial.choice.opened)),
        }
        for trial in trials
    )
    return from_rows(_BY_LINES_COLUMNS, found)


def _verdict(best: Investment) -> str:
    if best.upgrade.total_cost is None and not best.upgrade.unlimited:
        return "No option that was tried has a valid point."
    if best.upgrade.total_cost is not None and not best.upgrade.corridors:
        return "No conversion that was tried pays, so the best option is to convert nothing."
    if pays(best) is False and not best.upgrade.built and saved_by_opening(best):
        return (
            "No link that was tried pays, while opening lines alone saves "
            f"{money(saved_by_opening(best))}."
        )
    return verdict(best)


def investment_plan_page(plan: InvestmentPlan, record: Record, everything: bool = False) -> Page:
    page, most = Page(), None if everything else SHORT_LIST
    write_header(page, plan.appraiser.live, converts=True)
    write_terms(page, plan.appraiser.grid, plan.appraiser.terms)
    page.say(
        f"A search led by the prices solved {counted(plan.judged, 'option')}, until "
        f"{ENDINGS.get(plan.ended, 'no change helped')}. A better choice may exist."
    )
    _write_options(page, record.tables["options"], most)
    _write_by_lines(page, plan, record.tables["by_lines"], everything)
    write_decision(page, best_investment(plan), record, everything)
    if record.fields["pays"] and not plan.appraiser.allows_opening:
        page.gap()
        page.say(
            "Opening other lines may save more, with no converter: add --allow-opening.", "dim"
        )
    write_command(page, record)
    return page


def _write_options(page: Page, table: Columns, most: int | None) -> None:
    names = _option_names(list(rows(table)))
    shown: Columns = {
        "rank": list(range(1, len(table["status"]) + 1)),
        "gap": [percent(gap) for gap in table["gap"]],
        "convert": names,
    }
    layout = [
        Column("rank", "rank"),
        Column("status", "status", digits="<"),
        Column("total_cost", "total cost", "$/h", ",.2f"),
        Column("net_benefit", "net benefit", "$/h", ",.2f"),
        Column("gap", "gap"),
        Column("convert", "convert", digits="<"),
    ]
    page.gap()
    page.table(table | shown, layout, most)
    if any(name.startswith(("+", "−")) for name in names[:most]):
        page.say("Against rank 1, + adds a change and − drops one; :0 is an opening.", "dim")


def _option_names(options: list[dict[str, Any]]) -> list[str]:
    """What each option changes, or where that is long, how it differs from the best."""
    changes = [
        {name + ":0" * (each["sizes_mw"].get(name) == 0) for name in each["convert"]}
        for each in options
    ]
    names: list[str] = []
    for option, own in zip(options, changes, strict=True):
        forms = [*_full_and_counted(option)]
        if names and (swaps := swaps_text(changes[0], own)):
            forms.insert(1, swaps)
        names.append(next((form for form in forms if len(form) <= _LONGEST_NAME), forms[-1]))
    return names


def _full_and_counted(option: dict[str, Any]) -> tuple[str, str]:
    opened = [name for name, mw in option["sizes_mw"].items() if not mw]
    linked = [name for name in option["convert"] if name not in opened]
    text = (",".join(linked) or "none") + (f"; open {','.join(opened)}" if opened else "")
    return text, counted(len(linked), "link") + (f"; open {len(opened):,}" if opened else "")


def _write_by_lines(page: Page, plan: InvestmentPlan, table: Columns, everything: bool) -> None:
    if not table["lines"]:
        return
    layout = [
        Column("lines", "links"),
        Column("size_mw", "size", "MW", ",.1f"),
        Column("total_cost", "total cost", "$/h", ",.2f"),
        Column("net_benefit", "net benefit", "$/h", ",.2f"),
    ]
    if any(table["opened"]):
        layout += [Column("opened", "opened"), Column("links_benefit", "links add", "$/h", ",.2f")]
    else:
        layout += [Column("convert", "convert", digits="<")]
    shown = {"convert": [shortened(names, 2) or "none" for names in table["convert"]]}
    through_best = table["total_cost"].index(min(table["total_cost"])) + 3
    page.heading("The best found for each number of lines")
    page.table(table | shown, layout, None if everything else max(through_best, SHORT_LIST))
    remark = "These are the search's estimates, against changing nothing"
    if (count := len(plan.appraiser.scenarios)) < len(plan.table.rows):
        remark += f", on {counted(count, 'representative scenario')}"
    if any(table["opened"]):
        remark += ". What the links add is against the best opening with no link"
    page.say(f"{remark}.", "dim")
