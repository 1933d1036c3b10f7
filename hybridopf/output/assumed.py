"""What a bound or a verdict assumes, as a table and as the sentence beside the verdict."""

from dataclasses import asdict, fields
from itertools import groupby

from hybridopf.grid.assumed import Assumed, assumed_limits
from hybridopf.grid.model import Grid
from hybridopf.output.page import Page
from hybridopf.output.record import Columns, Record, from_rows, rows

_EITHER_WAY = ("angle limit", "reactive range")
_REMEDIES = {"--convert": "a size in --convert changes it", None: "the case can state it"}


def assumed_table(*grids: Grid) -> Columns:
    """Of all the grids that a result speaks of. The one with the most of a limit describes it."""
    found: dict[tuple[str, float], Assumed] = {}
    for each in (each for grid in grids for each in assumed_limits(grid)):
        if each.count > found.setdefault((each.what, each.value), each).count:
            found[each.what, each.value] = each
    return from_rows([spec.name for spec in fields(Assumed)], map(asdict, found.values()))


def write_assumed(page: Page, table: Columns) -> None:
    if phrases := _phrases(table):
        page.say("That rests on limits which the case does not state:")
        page.items(phrases)


def assumed_note(table: Columns) -> str:
    """For output that has no place for them. It is empty if nothing is assumed."""
    text = "".join(f" {phrase[0].upper()}{phrase[1:]}." for phrase in _phrases(table))
    return text and f"These results rest on limits which the case does not state.{text}"


def assumed_remark(record: Record) -> str:
    """A few words, to follow the verdict in a picture."""
    kinds = ", ".join(dict.fromkeys(record.tables["assumed"]["what"]))
    return kinds and f" The result rests on assumed limits ({kinds})."


def _phrases(table: Columns) -> list[str]:
    phrases = []
    by_kind = sorted(rows(table), key=lambda row: table["what"].index(row["what"]))
    for what, group in groupby(by_kind, lambda row: row["what"]):
        first, *others = found = list(group)
        sign, values = "±" * (what in _EITHER_WAY), [row["value"] for row in found]
        span = " to ".join(dict.fromkeys(f"{sign}{end(values):,.6g}" for end in (min, max)))
        unit = "°" if first["unit"] == "deg" else f" {first['unit']}"
        more = first["count"] - 1 + sum(row["count"] for row in others)
        place = first["where"] + (f" and {more:,} more" if more else "")
        remedy = _REMEDIES.get(first["option"], f"{first['option']} changes it")
        phrases.append(f"{what} of {span}{unit}, for {place}; {remedy}")
    return phrases
