"""RAWX, the same case as JSON: for each section, the names of its fields and their data."""

from functools import partial
from itertools import zip_longest
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.psse.layout import SECTIONS
from hybridopf.formats.psse.records import NEWEST, PsseCase, Records, check_version
from hybridopf.formats.sheets.columns import shown

# These hold a solver's settings, names, or the parts of a section that is judged as a whole.
_HARMLESS = (
    *("caseid", "general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "iatransfer"),
    *("ntermdcconv", "ntermdcbus", "ntermdclink", "subnode", "subswd", "subterm"),
)


def parse_rawx(network: dict[str, Any]) -> PsseCase:
    sections = {name.lower(): _records(name, table) for name, table in network.items()}
    head = sections["caseid"]
    if len(head) != 1:
        raise InputError("caseid must hold one record. Correct it.")
    check_version(head.numbers("rev", NEWEST)[0])
    for name, records in sections.items():
        if len(records) and name not in (*SECTIONS, *_HARMLESS):
            raise InputError(
                f"the table {shown(name)} is not known. Remove it if it plays no part."
            )
    threshold = sections.get("general", Records()).numbers("thrshz", PsseCase.zero_impedance)
    return PsseCase(head, sections, *threshold[:1].tolist())


def _records(name: str, table: Any) -> Records:
    names, rows = (
        table.get(key, []) if isinstance(table, dict) else None for key in ("fields", "data")
    )
    if isinstance(rows, list) and rows and not isinstance(rows[0], list):
        rows = [rows]  # a table of one record is written flat
    if not (
        isinstance(names, list)
        and isinstance(rows, list)
        and all(isinstance(each, str) for each in names)
        and all(isinstance(row, list) and len(row) <= len(names) for row in rows)
    ):
        raise InputError(
            f'the table {shown(name)} must have "fields", a list of names, and "data", a list of '
            "records that are no longer than that."
        )
    fields = {
        key.lower().replace("-", "_"): ["" if cell is None else cell for cell in cells]
        for key, cells in zip(names, zip_longest(*rows), strict=False)
    }
    return Records(len(rows), fields, partial(_place, name))


def _place(name: str, record: int) -> str:
    return f"record {record + 1} of {name}"
