"""Scenario tables, as spreadsheets save them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import printable, shown
from hybridopf.formats.study_files.numbers import Marks, cell_number, marks_of, refuse_split_number
from hybridopf.formats.study_files.scenario_columns import (
    KNOWN,
    LISTING,
    NUMBERED,
    REMARK,
    STAMP,
    Column,
    read_header,
)
from hybridopf.formats.study_files.tables import Heading, read_cells
from hybridopf.formats.study_files.workbook import Row, Uncomputed
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid

_HEADING = Heading(("scenario",), KNOWN, LISTING)


@dataclass(frozen=True)
class ScenarioTable:
    """A checked header, and rows that are parsed as they are used."""

    rows: Iterable[Row]
    delimiter: str  # a workbook has none
    columns: tuple[Column, ...] = ()
    marks: Marks = field(default_factory=Marks)
    notes: tuple[str, ...] = ()

    @property
    def loaded_buses(self) -> list[int]:
        """The numbers of the buses that have a column of loads."""
        return [bus for kind, bus in self.columns if kind == "load_mw" and bus is not None]

    @cached_property
    def _named(self) -> set[int]:
        return {k for k, column in enumerate(self.columns) if column.kind}

    @cached_property
    def _fewest_cells(self) -> int:
        return max(k for k, column in enumerate(self.columns, 1) if column.kind in KNOWN)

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
        is_stray = any(cell for k, cell in enumerate(cells) if k not in self._named)
        if not self.delimiter:
            if is_stray:
                raise InputError("it has a cell under no header. Name that column, or clear it.")
            return
        if is_stray or len(cells) < self._fewest_cells:
            raise InputError(
                f"it has {len(cells)} cells for {len(self._named)} columns. Give one for each, and "
                "quote a cell that holds the separator."
            )
        for k, column in enumerate(self.columns[1 : len(cells)], 1):
            follows_number = column.kind == REMARK and self.columns[k - 1].holds_numbers
            if follows_number and self.delimiter == ",":
                refuse_split_number(cells[k - 1], cells[k])

    def _number(self, column: Column, cell: str) -> float:
        if cell.endswith("%") and column.number is None:
            return cell_number(cell[:-1].strip(), self.marks) / 100
        return cell_number(cell, self.marks)


def parse_scenarios(data: bytes, origin: str, grid: Grid) -> ScenarioTable:
    """Find the header and check it against the grid. A bad row is left to carry its error."""
    try:
        cells = read_cells(data, _HEADING)
        header, notes = cells.header, list(cells.notes)
        table = ScenarioTable(cells.rows, cells.delimiter, read_header(header, cells.rows, grid))
        if not len(table):
            raise InputError("it has a header but no rows. Add one row for each scenario.")
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None
    titled = zip(header, table.columns, strict=True)
    if unread := [shown(title) for title, column in titled if column.kind in (REMARK, STAMP)]:
        notes.append(f"has remarks or timestamps, which are passed over: {', '.join(unread)}.")
    if cells.is_guess and not all(scenario.name.isascii() for scenario in table):
        notes.append(
            "is not UTF-8, so its names were read as Windows-1252. If wrong, save it as UTF-8."
        )
    told = tuple(printable(f"{origin} {note}") for note in notes)
    pairs = (pair for _, row in table.rows for pair in zip(table.columns, row, strict=False))
    numbers = (cell for column, cell in pairs if column.holds_numbers)
    return replace(table, marks=marks_of(numbers, table.delimiter), notes=told)
