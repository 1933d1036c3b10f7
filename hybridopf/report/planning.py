"""The record and the page of `plan`."""

import itertools
from typing import Any

from hybridopf.grid.conversion import Corridor, converted_corridors
from hybridopf.report.page import Column, Page, counted, money, percent
from hybridopf.report.record import Record, from_rows
from hybridopf.report.solution_page import SHORT_LIST, write_header
from hybridopf.report.solution_record import labels, settings_fields
from hybridopf.studies.options import Option, Plan

PLAN_TABLES = ("options", "stages")
_OPTION_COLUMNS = ("convert", "status", "cost", "lower_bound", "gap", "objective")
_STAGE_COLUMNS = ("step", "convert", "status", "cost", "saving", "lower_bound", "gap", "objective")
_ENDINGS = {"time_limit": "the time limit ended it", "interrupted": "it was interrupted"}


def winner(plan: Plan) -> list[Corridor] | None:
    """All that the best valid option converts."""
    valid = [option for option in plan.options if option.status.is_valid]
    return _corridors(plan, valid[0]) if valid else None


def _corridors(plan: Plan, option: Option) -> list[Corridor]:
    return converted_corridors(plan.judge.grid) + plan.judge.names(option.chords)


def _figures(option: Option) -> dict[str, Any]:
    return {key: getattr(option, key) for key in _OPTION_COLUMNS[1:]}


def plan_record(plan: Plan, command: str | None = None) -> Record:
    options = [_figures(o) | {"convert": labels(_corridors(plan, o))} for o in plan.options]
    stages = []
    pairs = itertools.pairwise(plan.found if plan.search == "staged" else ())
    for step, (before, after) in enumerate(pairs, 1):
        (added,) = labels(plan.judge.names(after.chords - before.chords))
        known = before.objective is not None and after.objective is not None
        saving = before.merit[1] - after.merit[1] if known else None
        stages.append(_figures(after) | {"step": step, "convert": added, "saving": saving})
    fields = {
        "case": plan.judge.grid.name,
        "spanning_trees": plan.spanning_trees,
        "spanning_trees_log10": plan.digits,
        "allowed_trees": plan.allowed_trees,
        "exhaustive": plan.search == "exhaustive" and plan.ended == "complete",
        "search": plan.search,
        "ended": plan.ended,
        "solved": plan.judged,
        "scenarios": len(plan.judge.scenarios),
        "start_cost": plan.start and plan.start.cost,
        "ac": _figures(plan.ac) if plan.ac else dict.fromkeys(_OPTION_COLUMNS[1:]),
        "command": command,
        "settings": settings_fields(plan.judge.grid),
    }
    tables = {
        "options": from_rows(_OPTION_COLUMNS, options),
        "stages": from_rows(_STAGE_COLUMNS, stages),
    }
    return Record("plan", fields, tables)


def plan_page(plan: Plan, record: Record, everything: bool = False) -> Page:
    page, has_costs = Page(), plan.judge.grid.has_costs
    write_header(page, plan.judge.live, converts=True)
    page.gap()
    page.say(_what_was_done(plan))
    figure = Column("cost", "cost", "$/h", ",.2f")
    if not has_costs:
        figure = Column("objective", "losses", "MW", ",.4f")
    status = Column("status", "status", digits="<")
    if plan.search == "staged":
        table = record.tables["stages"]
        layout = [Column("step", "step"), Column("convert", "convert", digits="<"), status, figure]
        layout += [Column("saving", "saving", figure.unit, figure.digits), Column("gap", "gap")]
    else:
        table = record.tables["options"]
        table = (
            table | {"rank": list(range(1, len(table["gap"]) + 1))} | _short_lists(table["convert"])
        )
        layout = [Column("rank", "rank"), status, figure, Column("gap", "gap")]
        layout += [
            Column("convert", "convert", digits="<"),
            Column("changes", "converts, against the best", digits="<"),
        ]
    if table["gap"]:
        page.gap()
        table = table | {"gap": [percent(gap) for gap in table["gap"]]}
        page.table(table, layout, None if everything else SHORT_LIST)
    page.gap()
    page.say(_against_ac(plan), "bold")
    if command := record.fields["command"]:
        page.gap()
        page.lines.append((command, ""))  # on one line, to be copied
    return page


def _short_lists(lists: list[list[str]]) -> dict[str, list[str]]:
    """The lists themselves where they fit a line, and otherwise how each differs from the first."""
    if all(len(",".join(names)) <= 40 for names in lists):
        return {"convert": [",".join(names) or "none" for names in lists], "changes": []}

    def change(names: list[str]) -> str:
        added, dropped = (
            sorted(set(a) - set(b)) for a, b in ((names, lists[0]), (lists[0], names))
        )
        text = f"{','.join(added)} for {','.join(dropped)}"
        return text if len(text) <= 32 else counted(len(added), "other corridor")

    changes = map(change, lists[1:])
    return {"convert": [], "changes": [counted(len(lists[0]), "corridor"), *changes]}


def _what_was_done(plan: Plan) -> str:
    mantissa, power = 10 ** (plan.digits % 1), int(plan.digits)
    trees = f"about {mantissa:.1f}e{power} spanning trees"
    if plan.spanning_trees is not None:
        trees = counted(plan.spanning_trees, "spanning tree")
    text, ending = f"The AC grid has {trees}.", _ENDINGS.get(plan.ended)
    solved = counted(plan.judged, "option")
    if plan.search == "staged":
        text += f" Lines were converted one at a time, each the one that saved most, from {solved}."
        if plan.start is not None and plan.start.cost is not None and plan.judge.grid.has_costs:
            text += f" Before the first step the grid costs {money(plan.start.cost)}."
        text += f" Not all were tried: {ending}." if ending else ""
        text += " No conversion tried saves anything." if len(plan.found) == 1 else ""
    elif plan.search == "exhaustive":
        if plan.allowed_trees != plan.spanning_trees:
            text += f" Of these, {plan.allowed_trees:,} keep the transformers and pinned lines AC."
        text += f" Only {plan.judged:,} were solved: {ending}." if ending else " All were solved."
    else:
        text += (
            f" A search by edge exchange from the auto tree solved {solved}, until "
            f"{ending or 'no exchange helped'}. A better tree may exist."
        )
    if (count := len(plan.judge.scenarios)) > 1:
        text += f" Costs are weighted means over {count:,} scenarios."
    return text


def _against_ac(plan: Plan) -> str:
    best = next((option for option in plan.options if option.status.is_valid), None)
    verdict = "" if best else "No option has a valid point; try a larger --q-percent. "
    if plan.ac is None or plan.ac.objective is None:
        status = plan.ac.status if plan.ac else "not solved"
        return f"{verdict}The AC grid has no valid point to compare with ({status})."
    ac, has_costs = plan.ac.objective, plan.judge.grid.has_costs
    text = f"{verdict}The AC grid " + (
        f"costs {money(plan.ac.cost)}" if has_costs else f"loses {ac:,.4f} MW"
    )
    if best is None or best.objective is None or not ac:
        return f"{text}."
    change = 100 * (ac - best.objective) / abs(ac)
    return f"{text}: the best option is {abs(change):.2f}% {'lower' if change >= 0 else 'HIGHER'}."
