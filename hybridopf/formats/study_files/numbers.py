"""The numbers in a table's cells, whose other cells may tell what a comma or a point means."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from hybridopf.errors import InputError
from hybridopf.formats.option_text import parse_number, thousands_mark
from hybridopf.formats.study_files.workbook import Number, Uncomputed

_DECIMAL = re.compile(r"[-+−]?[\d.,'’\s]*([.,])\d++(?:[eE][-+]?\d++)?")
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_SPLIT = re.compile(r"[-+]?\d++,\d++|[-+]?\d{1,3},\d{3}\.\d++")


class Marks(NamedTuple):
    """Which of the comma and the point a table is seen to use, and for what."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()


def marks_of(numbers: Iterable[str], delimiter: str) -> Marks:
    """1,234 and 1.234 settle nothing. Where no other number does, semicolons go with commas."""
    decimal, thousands = set[str](), set[str]()
    for cell in numbers:
        text = cell.removesuffix("%").rstrip()
        if isinstance(cell, Number) or _AMBIGUOUS.fullmatch(text):
            continue
        if (between := thousands_mark(text)) in (",", "."):
            thousands.add(between)
            decimal.add("." if between == "," else ",")
        elif match := _DECIMAL.fullmatch(text):
            decimal.add(match[1])
    if not decimal and delimiter == ";":
        decimal.add(",")
    return Marks(frozenset(decimal), frozenset(thousands))


def cell_number(cell: str, marks: Marks) -> float:
    if isinstance(cell, Uncomputed):
        raise InputError(
            f"the formula in {cell[1:]} has no saved value. Open the workbook in a spreadsheet "
            "program and save it."
        )
    if isinstance(cell, Number):
        return float(cell)
    if match := _AMBIGUOUS.fullmatch(cell):
        mark = match[1]
        if mark in marks.thousands and mark not in marks.decimal:
            return parse_number(cell.replace(mark, ""))
        if mark == "." and "," in marks.decimal:
            raise InputError(
                f"{cell} is ambiguous in a table with decimal commas. "
                f"Write {cell.replace('.', '')} or {cell.replace('.', ',')}."
            )
    return parse_number(cell, decimal_comma="," in marks.decimal - marks.thousands)


def refuse_split_number(cell: str, remark: str) -> None:
    """Between commas, an empty remark would swallow the digits after a number's own comma."""
    if _SPLIT.fullmatch(both := f"{cell},{remark}"):
        raise InputError(
            f"{both} is one number, or a number and a remark. "
            f"Write {both.replace(',', '' if '.' in remark else '.')}, or put a word in the remark."
        )
