"""A table as spreadsheets save it: its header, its rows, and the numbers in its cells."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hybridopf.errors import InputError
from hybridopf.formats.files import decode_or_guess
from hybridopf.formats.sheets.columns import shown
from hybridopf.formats.study_files.workbook import Row, is_workbook, visible_sheets

_TITLE_ROWS = 50  # the header stands within these


@dataclass(frozen=True)
class Heading:
    """How to know a table's header: it has one of the `keys`, and the most of the `known` names."""

    keys: Collection[str]
    known: Collection[str]
    listing: str  # of the columns, for an error

    def find(self, rows: Iterable[Row]) -> Row | None:
        top = islice(rows, _TITLE_ROWS)
        headers = (row for row in top if any(kind in self.keys for kind in _kinds(row)))
        return max(headers, key=self.claim, default=None)

    def claim(self, row: Row) -> tuple[int, int]:
        return sum(kind in self.known for kind in _kinds(row)), -row[0]

    def missing(self) -> InputError:
        return InputError(
            f"no header row has a column named {' or '.join(self.keys)}. {self.listing}"
        )


@dataclass(frozen=True)
class Cells:
    header: list[str]
    rows: Iterable[Row]  # below the header; it can be gone through many times
    delimiter: str  # a workbook has none
    is_guess: bool = False  # of the code page
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _CsvRows:
    """The rows below a line that are not empty, split afresh for each pass."""

    text: str
    delimiter: str
    below: int = 0

    def __iter__(self) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(self.text), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and reader.line_num > self.below:
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"this is not a CSV table ({error}). Save it as CSV.") from None


def read_cells(data: bytes, heading: Heading) -> Cells:
    return _from_workbook(data, heading) if is_workbook(data) else _from_csv(data, heading)


def normal(cell: str) -> str:
    return re.sub(r"[\s_]+", "_", ":".join(part.strip() for part in cell.lower().split(":")))


def _from_csv(data: bytes, heading: Heading) -> Cells:
    text, is_guess = decode_or_guess(data)
    top = "\n".join(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS])
    found = {mark: row for mark in ",;\t|" if (row := heading.find(_CsvRows(top, mark)))}
    if not found:
        raise heading.missing()
    delimiter = max(found, key=lambda mark: heading.claim(found[mark]))
    line, header = found[delimiter]
    return Cells(header, _CsvRows(text, delimiter, line), delimiter, is_guess)


def _from_workbook(data: bytes, heading: Heading) -> Cells:
    sheets, notes = visible_sheets(data), []
    found = {name: row for name, rows in sheets.items() if (row := heading.find(rows))}
    if not found:
        raise heading.missing()
    # A sheet that explains the columns may name a key too, but no other in the same row.
    name = max(found, key=lambda name: heading.claim(found[name])[0] > 1)
    if len(found) > 1:
        others = ", ".join(shown(other) for other in found if other != name)
        notes.append(f"has several tables. The sheet {shown(name)} is read, and not {others}.")
    line, header = found[name]
    return Cells(header, [row for row in sheets[name] if row[0] > line], "", notes=tuple(notes))


def _kinds(row: Row) -> list[str]:
    return [normal(cell).partition(":")[0] for cell in row[1]]
