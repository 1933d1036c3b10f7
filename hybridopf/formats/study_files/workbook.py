"""The cells of an `.xlsx` workbook, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from hybridopf.errors import InputError

MAX_INFLATED_BYTES = 256 * 2**20
MAX_CELLS = 5_000_000  # counting the empty ones that precede a filled one
_INFLATION, _SMALL = 100, 16 * 2**20  # real sheets inflate about tenfold
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save the sheet as .xlsx or CSV."
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")

Row = tuple[int, list[str]]  # its number, and its cells


class Number(str):
    """A cell that the workbook holds as a number, so that no locale applies to it."""


class Uncomputed(str):
    """A formula that was saved without its value."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def visible_sheets(data: bytes) -> dict[str, list[Row]]:
    """The rows that are not empty, for each sheet by its name."""
    if data.startswith(_COMPOUND):
        raise InputError(f"this is an .xls workbook, or one with a password. {_SAVE_AGAIN}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            return _Reader(data).sheets()
    except InputError:
        raise
    except ImportError:
        raise InputError(
            "reading .xlsx needs openpyxl. Run pip install openpyxl, or save the sheet as CSV."
        ) from None
    except Exception:  # openpyxl has no error of its own for a faulty file
        raise InputError(f"the workbook is damaged or cut off. {_SAVE_AGAIN}") from None


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.cells_left = data, MAX_CELLS
        self.has_formulas = self.is_stale = False
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.inspect(archive)

    def inspect(self, archive: zipfile.ZipFile) -> None:
        names, parts = archive.namelist(), archive.infolist()
        if "content.xml" in names:
            raise InputError(f"this is an OpenDocument file (.ods). {_SAVE_AGAIN}")
        if "xl/workbook.bin" in names:
            raise InputError(f"this is a binary workbook (.xlsb). {_SAVE_AGAIN}")
        if not any(name.startswith("xl/") for name in names):
            raise InputError("this is a zip archive, but no workbook. Give an .xlsx or CSV table.")
        limit = min(_SMALL + _INFLATION * len(self.data), MAX_INFLATED_BYTES)
        if sum(part.file_size for part in parts) > limit:
            raise InputError("the workbook inflates beyond the limit. Save the sheet as CSV.")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError  # other methods inflate without a bound
            with archive.open(part) as file:
                content = file.read(part.file_size + 1)  # a false size fails the checksum
            if b"<!ENTITY" in content.replace(b"\0", b""):  # entities inflate once more
                raise ValueError
            self.has_formulas |= bool(_FORMULA.search(content))
            self.is_stale |= bool(_TO_BE_COMPUTED.search(content))

    def sheets(self) -> dict[str, list[Row]]:
        from openpyxl import load_workbook  # type: ignore[import-untyped, unused-ignore]

        def opened(as_values: bool) -> Any:
            file = io.BytesIO(self.data)
            return load_workbook(file, read_only=True, data_only=as_values, keep_links=False)

        # openpyxl gives either the values or the formulas.
        values, formulas = opened(True), opened(False) if self.has_formulas else None
        twins = formulas.worksheets if formulas else [None] * len(values.worksheets)
        return {
            sheet.title: list(self.rows(sheet, twin))
            for sheet, twin in zip(values.worksheets, twins, strict=True)
            if sheet.sheet_state == "visible"
        }

    def rows(self, values: Any, formulas: Any) -> Iterator[Row]:
        sheets = [values] if formulas is None else [values, formulas]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state too small a range
        for number, forms in enumerate(zip(*(sheet.rows for sheet in sheets), strict=True), 1):
            self.cells_left -= 1 + len(forms[0])
            if self.cells_left < 0:
                raise InputError(
                    f"the workbook has more than {MAX_CELLS:,} cells. Save the sheet as CSV."
                )
            if any(cells := list(map(self.text, forms[0], forms[-1]))):
                yield number, cells

    def text(self, cell: Any, formula: Any) -> str:
        value = cell.value
        if formula.data_type == "f":
            # Libraries that write formulas leave no value, or a 0 for Excel to replace.
            is_missing = value is None and cell.data_type == "n"
            if is_missing or (self.is_stale and value == 0):
                return Uncomputed(f"={formula.coordinate}")
        if isinstance(value, datetime.datetime):
            return value.isoformat(" ").removesuffix(":00")
        if type(value) in (int, float):
            return Number(repr(value).removesuffix(".0"))
        return "" if value is None else str(value).strip()
