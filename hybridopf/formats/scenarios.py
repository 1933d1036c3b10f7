"""Scenario tables, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from hybridopf.errors import InputError
from hybridopf.formats.files import decode_or_guess
from hybridopf.formats.sheets import printable, suggestion
from hybridopf.formats.typed import parse_number
from hybridopf.grid.demand import Scenario, bus_place, generator_place
from hybridopf.grid.model import Grid

_PLAIN = ("scenario", "load_scale", "weight")
_NUMBERED = {"load_mw": bus_place, "pmax_mw": generator_place}
_COLUMNS = "The columns are scenario, load_scale, weight, load_mw:BUS and pmax_mw:GENROW."
_DECIMAL = re.compile(r"[-+]?[\d.\s]*([.,])\d+(?:[eE][-+]?\d+)?\s*%?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3}|(?:\.\d{3})+)")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:\s\d{3})+(?:[.,]\d+)?")
_DOTTED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?")

_Column = tuple[str, int | None]


@dataclass(frozen=True)
class ScenarioTable:
    """A checked header, and rows that are parsed as they are used."""

    text: str
    delimiter: str
    header_line: int
    columns: tuple[_Column, ...]
    decimal_comma: bool = False
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return sum(1 for _ in self.rows())

    def __iter__(self) -> Iterator[Scenario]:
        return (self._scenario(line, cells) for line, cells in self.rows())

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return (row for row in _rows(self.text, self.delimiter) if row[0] > self.header_line)

    def _scenario(self, line: int, cells: list[str]) -> Scenario:
        given = dict(zip(self.columns, cells, strict=False))
        name = printable(given.pop(("scenario", None), "")) or f"line {line}"
        try:
            if name.lower().rstrip(":") in ("total", "totals", "sum"):
                raise InputError("this looks like a row of totals. Remove it, or rename it.")
            named = [k for k, (kind, _) in enumerate(self.columns) if kind]
            if len(cells) <= named[-1] or any(c for k, c in enumerate(cells) if k not in named):
                raise InputError(
                    f"it has {len(cells)} cells for {len(named)} columns. Give one for each, and "
                    "quote a cell that holds the separator."
                )
            values = {key: self._number(key, cell) for key, cell in given.items() if cell}
            if not 0 <= (weight := values.get(("weight", None), 1.0)) < float("inf"):
                raise InputError(f"the weight is {weight:g}. Give 0 or more.")
        except InputError as error:
            return Scenario(name, error=printable(f"line {line}: {error}"))
        load_mw, pmax_mw = (
            {n: value for (k, n), value in values.items() if k == kind and n is not None}
            for kind in _NUMBERED
        )
        return Scenario(name, weight, values.get(("load_scale", None), 1.0), load_mw, pmax_mw)

    def _number(self, column: _Column, cell: str) -> float:
        if cell.endswith("%") and column[1] is None:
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
    try:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook. Save the sheet as CSV.")
        text, is_guess = decode_or_guess(data)
        delimiter, line, cells = _find_header(text)
        table = ScenarioTable(text, delimiter, line, _columns(cells, grid))
        if not len(table):
            raise InputError("it has a header but no rows. Add one row for each scenario.")
    except csv.Error as error:
        raise InputError(f"{origin}: this is not a CSV table ({error}). Save it as CSV.") from None
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None
    note = "is not UTF-8, so its names were read as Windows-1252. If wrong, save it as UTF-8."
    is_garbled = is_guess and not all(scenario.name.isascii() for scenario in table)
    notes = (printable(f"{origin} {note}"),) if is_garbled else ()
    return replace(table, decimal_comma=_has_decimal_commas(table), notes=notes)


def _has_decimal_commas(table: ScenarioTable) -> bool:
    """1,234 and 1.234 settle nothing. Where no other number does, semicolons go with commas."""
    numbers = {k for k, (kind, _) in enumerate(table.columns) if kind != "scenario"}
    marks = {
        match[1]
        for _, cells in table.rows()
        for k, cell in enumerate(cells)
        if k in numbers and (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    return "," in marks or (not marks and table.delimiter == ";")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The row that names `scenario` and the most other columns, under any title rows."""
    top, found = "\n".join(text.split("\n", 50)[:50]), []
    for delimiter in ",;\t|":
        for line, cells in _rows(top, delimiter):
            kinds = [_normal(cell).split(":")[0] for cell in cells]
            if "scenario" in kinds:
                known = sum(kind in (*_PLAIN, *_NUMBERED) for kind in kinds)
                found.append((known, -line, delimiter, cells))
    if not found:
        raise InputError(f"no header row has a column named scenario. {_COLUMNS}")
    _, line, delimiter, cells = max(found, key=lambda header: header[:2])
    return delimiter, -line, cells


def _normal(cell: str) -> str:
    return re.sub(r"[\s_]+", "_", re.sub(r"\s*:\s*", ":", cell.strip().lower()))


def _columns(cells: list[str], grid: Grid) -> tuple[_Column, ...]:
    columns: list[_Column] = []
    for cell in cells:
        kind, _, number = (name := _normal(cell)).partition(":")
        if kind in _NUMBERED and re.fullmatch(r"\d{1,18}", number):
            try:
                _NUMBERED[kind](grid, int(number))
            except InputError as error:
                raise InputError(f"column {cell!r}: {error}") from None
            column: _Column = (kind, int(number))
        elif kind in _NUMBERED:
            raise InputError(f"column {cell!r} is ambiguous without a number. {_COLUMNS}")
        elif name in (*_PLAIN, ""):
            column = (name, None)
        else:
            hint = suggestion(kind, [*_PLAIN, *_NUMBERED])
            raise InputError(f"column {cell!r} is unknown.{hint} {_COLUMNS}")
        if name and column in columns:
            raise InputError(f"column {cell!r} is there twice. Keep one.")
        columns.append(column)
    return tuple(columns)
