"""The record and the page of `plan`."""

import itertools
from typing import Any

from hybridopf.grid.conversion import Corridor, convert, converted_corridors
from hybridopf.grid.model import Grid
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.investment import converter_fields, write_command, write_converters
from hybridopf.output.page import Column, Page, counted, percent, shortened
from hybridopf.output.record import Record, from_rows
from hybridopf.output.solution_record import labels, settings_fields
from hybridopf.output.summary import (
    AC_TERMS,
    SHORT_LIST,
    objective_name,
    objective_text,
    supply_remark,
    write_header,
)
from hybridopf.studies.planning.judging import Option, Plan

PLAN_TABLES = ("options", "stages", "assumed")
OPTION_COLUMNS = ("convert", "status", "cost", "lower_bound", "gap", "objective")
STAGE_COLUMNS = ("step", "convert", "status", "cost", "saving", "lower_bound", "gap", "objective")
_LONGEST_NAME = 36
ENDINGS = {
    "time_limit": "the time limit ended it",
    "interrupted": "it was interrupted",
    "workers_lost": "its workers were lost",
    "out_of_memory": "memory ran out",
}


def winner(plan: Plan) -> list[Corridor] | None:
    """All that the best valid option converts."""
    valid = [option for option in plan.options if option.status.is_valid]
    return _corridors(plan, valid[0]) if valid else None


def _winning_grid(plan: Plan) -> Grid | None:
    valid = [option for option in plan.options if option.status.is_valid]
    return convert(plan.judge.grid, plan.judge.names(valid[0].chords)) if valid else None


def _corridors(plan: Plan, option: Option) -> list[Corridor]:
    return converted_corridors(plan.judge.grid) + plan.judge.names(option.chords)


def _figures(option: Option) -> dict[str, Any]:
    return {key: getattr(option, key) for key in OPTION_COLUMNS[1:]}


def plan_record(plan: Plan) -> Record:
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
        "start_cost": plan.found[0].cost if plan.found else None,
        "ac": _figures(plan.ac) if plan.ac else dict.fromkeys(OPTION_COLUMNS[1:]),
        **converter_fields(_winning_grid(plan)),
        "command": None,
        "settings": settings_fields(plan.judge.grid),
    }
    tables = {
        "options": from_rows(OPTION_COLUMNS, options),
        "stages": from_rows(STAGE_COLUMNS, stages),
        "assumed": assumed_table(plan.judge.grid, _winning_grid(plan) or plan.judge.grid),
    }
    return Record("plan", fields, tables)


def plan_page(plan: Plan, record: Record, everything: bool = False) -> Page:
    page, grid = Page(), plan.judge.live
    write_header(page, grid, converts=True)
    page.say(AC_TERMS)
    page.gap()
    page.say(_what_was_done(plan))
    figure = Column("objective", "objective", "$/h", ",.2f")
    if objective_name(grid) == "cost":
        figure = Column("cost", "cost", "$/h", ",.2f")
    elif objective_name(grid) == "losses" and grid.settings.loss_weight == 1:
        figure = Column("objective", "losses", "MW", ",.4f")
    status = Column("status", "status", digits="<")
    if plan.search == "staged":
        table = record.tables["stages"]
        layout = [Column("step", "step"), Column("convert", "convert", digits="<"), status, figure]
        layout += [Column("saving", "saving", figure.unit, figure.digits), Column("gap", "gap")]
    else:
        table = record.tables["options"]
        names = option_names(table["convert"])
        table = table | {"rank": list(range(1, len(names) + 1)), "convert": names}
        layout = [Column("rank", "rank"), status, figure, Column("gap", "gap")]
        layout += [Column("convert", "convert", digits="<")]
    if table["gap"]:
        page.gap()
        table = table | {"gap": [percent(gap) for gap in table["gap"]]}
        page.table(table, layout, None if everything else SHORT_LIST)
        if table["convert"][-1].startswith("+"):
            page.say("Against rank 1, + converts a corridor and − keeps one AC.", "dim")
    page.gap()
    page.say(_against_ac(plan), "bold")
    write_assumed(page, record.tables["assumed"])
    write_converters(page, grid, record.fields, "plan --invest")
    write_command(page, record)
    return page


def option_names(lists: list[list[str]]) -> list[str]:
    """What each option converts, or if that is long, how it differs from the best."""
    if all(len(",".join(names)) <= _LONGEST_NAME for names in lists):
        return [",".join(names) or "none" for names in lists]
    best, changes = set(lists[0]), []
    for names in map(set, lists[1:]):
        text = swaps_text(best, names)
        if len(text) > _LONGEST_NAME:
            text = f"+{len(names - best)} −{len(best - names)} corridors"
        changes.append(text)
    return [counted(len(best), "corridor"), *changes]


def swaps_text(best: set[str], names: set[str]) -> str:
    added, dropped = sorted(names - best), sorted(best - names)
    return " ".join([*(f"+{name}" for name in added), *(f"−{name}" for name in dropped)])


def _what_was_done(plan: Plan) -> str:
    mantissa, power = 10 ** (plan.digits % 1), int(plan.digits)
    trees = f"about {mantissa:.1f}e{power} spanning trees"
    if plan.spanning_trees is not None:
        trees = counted(plan.spanning_trees, "spanning tree")
    which = "What is left of the AC grid" if converted_corridors(plan.judge.grid) else "The AC grid"
    text, ending = f"{which} has {trees}.", ENDINGS.get(plan.ended)
    solved = counted(plan.judged, "option")
    if plan.search == "staged":
        text += f" Lines were converted one at a time, each the one that saved most, from {solved}."
        if plan.found and (start := plan.found[0].objective) is not None:
            text += f" The steps start from {objective_text(plan.judge.grid, start)}."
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
    grid, options, text = plan.judge.live, plan.options, ""
    best = options[0].objective if options else None
    if options and options[0].unlimited:
        text = f"{unbounded_remark(options[0].unlimited)} "
    elif options and best is None:
        names = [name for name in options[0].failures if name]
        text = f"No option has a valid point.{supply_remark(grid)} "
        text += f"The nearest fails in: {shortened(names)}. " if names else ""
        text += "For a diagnosis, run solve with --convert auto. "
    if plan.ac is None:
        return f"{text}The AC grid was not solved."
    if (ac := plan.ac.objective) is None:
        return f"{text}The AC grid has no valid point to compare with ({plan.ac.status})."
    verb = {"cost": "costs", "losses": "loses"}.get(objective_name(grid), "has an objective of")
    text += f"The AC grid {verb} {objective_text(grid, ac)}"
    if best is None or not ac:
        return f"{text}."
    change = 100 * (ac - best) / abs(ac)
    if abs(change) < 0.005:  # it would print as 0.00%
        return f"{text}, and the best option the same to 0.005%."
    return f"{text}: the best option is {abs(change):.2f}% {'lower' if change > 0 else 'HIGHER'}."
