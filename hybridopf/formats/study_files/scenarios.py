"""Scenario tables, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from hybridopf.errors import InputError
from hybridopf.formats.files import decode_or_guess
from hybridopf.formats.option_text import parse_number
from hybridopf.formats.sheets.columns import printable, shown
from hybridopf.formats.study_files.scenario_columns import (
    KNOWN,
    LISTING,
    NUMBERED,
    REMARK,
    STAMP,
    Column,
    normal,
    read_header,
)
from hybridopf.formats.study_files.workbook import (
    Number,
    Row,
    Uncomputed,
    is_workbook,
    visible_sheets,
)
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid

_DECIMAL = re.compile(r"[-+]?[\d.\s]*([.,])\d+(?:[eE][-+]?\d+)?\s*%?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3}|(?:\.\d{3})+)")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:\s\d{3})+(?:[.,]\d+)?")
_DOTTED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?")
_TITLE_ROWS = 50  # the header stands within these
_NO_HEADER = f"no header row has a column named scenario. {LISTING}"


@dataclass(frozen=True)
class _CsvRows:
    """The rows below a line that are not empty, split afresh for each pass."""

    text: str
    delimiter: str
    below: int = 0

    def __iter__(self) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(self.text), delimiter=self.delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and reader.line_num > self.below:
                yield reader.line_num, cells


@dataclass(frozen=True)
class ScenarioTable:
    """A checked header, and rows that are parsed as they are used."""

    rows: Iterable[Row]
    delimiter: str  # a workbook has none
    columns: tuple[Column, ...] = ()
    decimal_comma: bool = False
    notes: tuple[str, ...] = ()

    @property
    def loaded_buses(self) -> list[int]:
        """The numbers of the buses that have a column of loads."""
        return [bus for kind, bus in self.columns if kind == "load_mw" and bus is not None]

    def __len__(self) -> int:
        return sum(1 for _ in self.rows)

    def __iter__(self) -> Iterator[Scenario]:
        return (self._scenario(line, cells) for line, cells in self.rows)

    def _scenario(self, line: int, cells: list[str]) -> Scenario:
        place = f"line {line}" if self.delimiter else f"row {line}"
        given = dict(zip(self.columns, cells, strict=False))
        name = given.get(Column("scenario"), "")
        name = place if not name or isinstance(name, Uncomputed) else str(printable(name))
        try:
            if name.lower().rstrip(":") in ("total", "totals", "sum"):
                raise InputError("this looks like a row of totals. Remove it, or rename it.")
            self._check_fit(cells)
            values = {k: self._number(k, c) for k, c in given.items() if c and k.holds_numbers}
            weight = values.get(Column("weight"), 1.0)
            if not 0 <= weight < float("inf"):
                raise InputError(f"the weight is {weight:g}. Give 0 or more.")
        except InputError as error:
            return Scenario(name, error=printable(f"{place}: {error}"))
        load_mw, pmax_mw = (
            {n: value for (k, n), value in values.items() if k == kind and n is not None}
            for kind in NUMBERED
        )
        return Scenario(name, weight, values.get(Column("load_scale"), 1.0), load_mw, pmax_mw)

    def _check_fit(self, cells: list[str]) -> None:
        named = {k for k, column in enumerate(self.columns) if column.kind}
        is_stray = any(cell for k, cell in enumerate(cells) if k not in named)
        if not self.delimiter:
            if is_stray:
                raise InputError("it has a cell under no header. Name that column, or clear it.")
            return
        if is_stray or any(column.kind in KNOWN for column in self.columns[len(cells) :]):
            raise InputError(
                f"it has {len(cells)} cells for {len(named)} columns. Give one for each, and "
                "quote a cell that holds the separator."
            )
        # An empty remark would swallow the digits after a decimal comma.
        for k, column in enumerate(self.columns[1 : len(cells)], 1):
            follows_number = column.kind == REMARK and self.columns[k - 1].holds_numbers
            if follows_number and self.delimiter == ",":
                both = f"{cells[k - 1]},{cells[k]}"
                if re.fullmatch(r"[-+]?\d+,\d+", both):
                    raise InputError(
                        f"{both} is one number, or a number and a remark. "
                        f"Write {both.replace(',', '.')}, or put a word in the remark."
                    )

    def _number(self, column: Column, cell: str) -> float:
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"the formula in {cell[1:]} has no saved value. Open the workbook in a spreadsheet "
                "program and save it."
            )
        if isinstance(cell, Number):
            return float(cell)
        if cell.endswith("%") and column.number is None:
            return self._number(column, cell[:-1].strip()) / 100
        if self.decimal_comma and _DOTTED_THOUSANDS.fullmatch(cell):
            if "," not in cell:
                raise InputError(
                    f"{cell} is ambiguous in a table with decimal commas. "
                    f"Write {cell.replace('.', '')} or {cell.replace('.', ',')}."
                )
            cell = cell.replace(".", "")
        if _SPACED_THOUSANDS.fullmatch(cell):
            cell = "".join(cell.split())
        return parse_number(cell, self.decimal_comma)


def parse_scenarios(data: bytes, origin: str, grid: Grid) -> ScenarioTable:
    """Find the header and check it against the grid. A bad row is left to carry its error."""
    notes: list[str] = []
    try:
        if is_workbook(data):
            is_guess, (header, table) = False, _from_workbook(data, notes)
        else:
            text, is_guess = decode_or_guess(data)
            header, table = _from_csv(text)
        table = replace(table, columns=read_header(header, table.rows, grid))
        if not len(table):
            raise InputError("it has a header but no rows. Add one row for each scenario.")
    except csv.Error as error:
        raise InputError(f"{origin}: this is not a CSV table ({error}). Save it as CSV.") from None
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None
    titled = zip(header, table.columns, strict=True)
    if unread := [shown(title) for title, column in titled if column.kind in (REMARK, STAMP)]:
        notes.append(f"has remarks or timestamps, which are passed over: {', '.join(unread)}.")
    if is_guess and not all(scenario.name.isascii() for scenario in table):
        notes.append(
            "is not UTF-8, so its names were read as Windows-1252. If wrong, save it as UTF-8."
        )
    told = tuple(printable(f"{origin} {note}") for note in notes)
    return replace(table, decimal_comma=_has_decimal_commas(table), notes=told)


def _from_csv(text: str) -> tuple[list[str], ScenarioTable]:
    top = "\n".join(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS])
    found = {mark: row for mark in ",;\t|" if (row := _find_header(_CsvRows(top, mark)))}
    if not found:
        raise InputError(_NO_HEADER)
    delimiter = max(found, key=lambda mark: _claim(found[mark]))
    line, header = found[delimiter]
    return header, ScenarioTable(_CsvRows(text, delimiter, line), delimiter)


def _from_workbook(data: bytes, notes: list[str]) -> tuple[list[str], ScenarioTable]:
    sheets = visible_sheets(data)
    found = {name: row for name, rows in sheets.items() if (row := _find_header(rows))}
    if not found:
        raise InputError(_NO_HEADER)
    # A sheet that explains the columns may name scenario too, but no other in the same row.
    name = max(found, key=lambda name: _claim(found[name])[0] > 1)
    if len(found) > 1:
        others = ", ".join(shown(other) for other in found if other != name)
        notes.append(f"has several tables. The sheet {shown(name)} is read, and not {others}.")
    line, header = found[name]
    return header, ScenarioTable([row for row in sheets[name] if row[0] > line], "")


def _find_header(rows: Iterable[Row]) -> Row | None:
    """The row that names `scenario` and the most other columns, under any title rows."""
    headers = (row for row in islice(rows, _TITLE_ROWS) if "scenario" in _kinds(row))
    return max(headers, key=_claim, default=None)


def _kinds(row: Row) -> list[str]:
    return [normal(cell).partition(":")[0] for cell in row[1]]


def _claim(row: Row) -> tuple[int, int]:
    return sum(kind in KNOWN for kind in _kinds(row)), -row[0]


def _has_decimal_commas(table: ScenarioTable) -> bool:
    """1,234 and 1.234 settle nothing. Where no other number does, semicolons go with commas."""
    marks = {
        match[1]
        for _, cells in table.rows
        for column, cell in zip(table.columns, cells, strict=False)
        if column.holds_numbers
        and not isinstance(cell, Number)
        and (match := _DECIMAL.fullmatch(cell))
        and not _GROUPED.fullmatch(cell)
    }
    return "," in marks or (not marks and table.delimiter == ";")
