"""What the columns of a scenario table mean, and which of them are passed over."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import shown, suggestion
from hybridopf.formats.study_files.tables import normal
from hybridopf.formats.study_files.workbook import Row
from hybridopf.grid.demand import bus_place, generator_place
from hybridopf.grid.model import Grid

NUMBERED = {"load_mw": bus_place, "pmax_mw": generator_place}
KNOWN = ("scenario", "load_scale", "weight", *NUMBERED)
REMARK, STAMP = "remark", "stamp"  # the kinds that are passed over
LISTING = "The columns are scenario, load_scale, weight, load_mw:BUS and pmax_mw:GENROW."

_REMARK_WORD = re.compile(r"(?:remark|comment|note|description|label|tag|source)s?|info")
# "hours" is not among them: it would be a weight.
_STAMP_WORD = re.compile(
    r"(?:date|time|stamp|step)+|hour|minute|day|weekday|week|month|year|quarter|season|period|"
    r"snapshot|start|end|utc|local|unix|epoch|of|index|id|no|nr|unnamed|t"
)
_AMOUNT = re.compile(
    r"[-+−]?[.,]?\d[\d.,'’\s]*+(?:e[-+]?\d++)?\s*+(?:%|[kmg](?:wh?|var?)|h|pu)?", re.I
)
_DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}\b.*")


class Column(NamedTuple):
    kind: str  # empty where the header is
    number: int | None = None

    @property
    def holds_numbers(self) -> bool:
        return self.kind in KNOWN and self.kind != "scenario"


def names_remarks(name: str) -> bool:
    return any(map(_REMARK_WORD.fullmatch, re.findall(r"[^\W\d_]+", name)))


def read_header(header: list[str], rows: Iterable[Row], grid: Grid) -> tuple[Column, ...]:
    """The meaning of each column."""
    columns, seen = list[Column](), set[Column]()
    with_amounts = _mostly_amounts(rows, {k for k, cell in enumerate(header) if _is_unknown(cell)})
    for place, cell in enumerate(header):
        name = normal(cell)
        kind, _, number = name.partition(":")
        if kind in NUMBERED and re.fullmatch(r"\d{1,18}", number):
            try:
                NUMBERED[kind](grid, int(number))
            except InputError as error:
                raise InputError(f"column {shown(cell)}: {error}") from None
            column = Column(kind, int(number))
        elif kind in NUMBERED:
            raise InputError(f"column {shown(cell)} is ambiguous without a number. {LISTING}")
        elif name in (*KNOWN, ""):
            column = Column(name)
        elif _is_unknown(cell):
            _check_unknown(cell, place in with_amounts)
            column = Column(REMARK)
        else:
            column = Column(REMARK if names_remarks(name) else STAMP)
        if column.kind in KNOWN and column in seen:
            raise InputError(f"column {shown(cell)} is there twice. Keep one.")
        columns.append(column)
        seen.add(column)
    return tuple(columns)


def _is_unknown(title: str) -> bool:
    """Whether the title is neither ours, nor that of a remark or a timestamp."""
    name = normal(title)
    if name in (*KNOWN, "", "#") or name.partition(":")[0] in NUMBERED:
        return False
    words = re.findall(r"[^\W\d_]+", name)
    is_remark = all(_REMARK_WORD.fullmatch(w) or _STAMP_WORD.fullmatch(w) for w in words)
    return not words or not is_remark


def _mostly_amounts(rows: Iterable[Row], places: set[int]) -> set[int]:
    """Those of the columns where at least half of the filled cells hold amounts."""
    lead = Counter[int]()
    for _, cells in rows if places else ():
        for place, cell in enumerate(cells):
            if cell and place in places:
                lead[place] += 1 if _is_amount(cell) else -1
    return {place for place in lead if lead[place] >= 0}


def _check_unknown(title: str, has_amounts: bool) -> None:
    """An unknown column may go unread only if it cannot have been meant to change the grid."""
    name = normal(title)
    hint = suggestion(name.partition(":")[0], KNOWN)
    if (hint and (has_amounts or not names_remarks(name))) or re.search(r":\d+$", name):
        raise InputError(f"column {shown(title)} is unknown.{hint} {LISTING}")
    if has_amounts:
        raise InputError(
            f"column {shown(title)} is unknown, and holds numbers. {LISTING} "
            "To have it passed over, name it remark."
        )


def _is_amount(cell: str) -> bool:
    return bool(_AMOUNT.fullmatch(cell)) and not _DOTTED_DATE.fullmatch(cell)
