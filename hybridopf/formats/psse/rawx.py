"""RAWX, the same case as JSON: for each section, the names of its fields and their data."""

from bisect import bisect_left
from functools import partial
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.psse.layout import MULTI_TERMINAL_PARTS, SECTIONS, SUBSTATION_PARTS
from hybridopf.formats.psse.rawx_fields import our_name, plays_no_part, used_fields
from hybridopf.formats.psse.records import NEWEST, PsseCase, Records, check_version, few, grouped
from hybridopf.formats.sheets.columns import shown, suggestion

_SETTINGS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "swdratnam")
_TABLES = ("caseid", *_SETTINGS, *SECTIONS, *MULTI_TERMINAL_PARTS, *SUBSTATION_PARTS)
_TABLE_SPELLINGS = {"iatransfer": "iatrans"}
_MOST_RATINGS = 12
Rows = list[list[Any]]


def parse_rawx(document: dict[str, Any]) -> PsseCase:
    sections, notes = dict[str, Records](), _notes_on_other_keys(document)
    for title, table in document["network"].items():
        name = _TABLE_SPELLINGS.get(title.lower(), title.lower())
        fields, rows = _fields_and_rows(title, table)
        if not rows:
            continue
        if name not in _TABLES:
            remedy = suggestion(name, _TABLES) or " Remove it if it plays no part."
            raise InputError(f"the table {shown(title)} is not known.{remedy}")
        if name in sections:
            raise InputError(f"the table {name} stands twice. Keep one.")
        columns = _columns(name, fields, rows, notes)
        sections[name] = Records(len(rows), columns, partial(_place, name))
    head = sections.get("caseid", Records())
    if len(head) != 1:
        raise InputError("caseid must hold one record. Correct it.")
    check_version(head.numbers("rev", NEWEST)[0])
    threshold = sections.get("general", Records(1)).numbers("thrshz", PsseCase.zero_impedance)
    return PsseCase(head, sections, float(threshold[0]), notes)


def _notes_on_other_keys(document: dict[str, Any]) -> list[str]:
    others = {key: value for key, value in document.items() if key != "network" and value}
    if isinstance(general := others.get("general"), dict) and general.keys() == {"version"}:
        del others["general"]  # that of the file format, which says nothing of the grid
    if not others:
        return []
    return [f"What stands outside network is passed over: {few(list(map(shown, others)))}."]


def _fields_and_rows(title: str, table: Any) -> tuple[list[str], Rows]:
    fields, rows = (
        table.get(key, []) if isinstance(table, dict) else None for key in ("fields", "data")
    )
    if isinstance(rows, list) and rows and not isinstance(rows[0], list):
        rows = [rows]  # a table of one record is written flat
    if not (
        isinstance(fields, list)
        and isinstance(rows, list)
        and all(isinstance(each, str) for each in fields)
        and all(isinstance(row, list) for row in rows)
        and ("data" in table or table.keys() <= {"fields"})
    ):
        raise InputError(
            f'the table {shown(title)} must have "fields", a list of names, and "data", a list of '
            "records."
        )
    return fields, rows


def _columns(table: str, fields: list[str], rows: Rows, notes: list[str]) -> dict[str, list[Any]]:
    """Only the fields that are used, since a file may name any number of others."""
    if not (used := used_fields(table)):
        return {}
    names = _with_spelt_out_ratings([our_name(field, used) for field in fields], rows)
    columns: dict[str, list[Any]] = {}
    for name, (k, *repeats) in grouped(names).items():
        if name not in used:
            continue
        columns[name] = [row[k] if k < len(row) and row[k] is not None else "" for row in rows]
        for row in rows if repeats else ():
            if any(row[again] != row[k] for again in repeats[: bisect_left(repeats, len(row))]):
                raise InputError(f"the table {table} has the field {name} twice. Keep one.")
    for record, row in enumerate(rows):
        if any(map(_is_given, row[len(names) :])):
            raise InputError(
                f"{_place(table, record)} has {len(row):,} values, but the table has "
                f"{len(fields):,} fields. Correct one of them."
            )
    is_known = [name in used or plays_no_part(table, name) for name in names]
    unknown = {k for k in range(len(names)) if not is_known[k]}
    if unknown:
        given = {k for row in rows for k, cell in enumerate(row) if _is_given(cell)}
        if filled := [names[k] for k in sorted(unknown & given)]:
            notes.append(
                f"Fields of {table} that are not known are passed over: "
                f"{few(list(map(shown, filled)))}.{suggestion(filled[0], used - columns.keys())}"
            )
    return columns


def _with_spelt_out_ratings(names: list[str], rows: Rows) -> list[str]:
    """Some files name a switch's rating set, and give the ratings themselves in its place."""
    if "rsetnam" not in names or "rate1" in names:
        return names
    at, count = names.index("rsetnam"), len(rows[0]) - len(names) + 1
    is_even = 1 < count <= _MOST_RATINGS and all(len(row) == len(rows[0]) for row in rows)
    if not is_even or any(isinstance(row[at], str) or row[at] is None for row in rows):
        return names
    return [*names[:at], *(f"rate{k + 1}" for k in range(count)), *names[at + 1 :]]


def _is_given(cell: Any) -> bool:
    return cell is not None and cell != ""


def _place(name: str, record: int) -> str:
    return f"record {record + 1} of {name}"
