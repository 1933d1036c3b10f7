"""A result in the user's units, and its JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.errors import InputError

SCHEMA_VERSION = 1

# A table as its columns, of plain Python values.
Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Record:
    command: str
    fields: Mapping[str, Any]
    tables: Mapping[str, Columns]

    def head(self) -> dict[str, Any]:
        schema = {"schema": f"hybridopf-{self.command}", "version": SCHEMA_VERSION}
        return schema | plain(self.fields)

    def to_dict(self) -> dict[str, Any]:
        return self.head() | {name: list(rows(table)) for name, table in self.tables.items()}

    def table(self, name: str) -> Columns:
        """A table by its JSON key. `summary` is one row of all the rest."""
        if name == "summary":
            return {key: [value] for key, value in _flattened(self.head())}
        if name not in self.tables:
            known = ", ".join([*self.tables, "summary"])
            raise InputError(f"there is no table {name!r}. Use one of: {known}.")
        return self.tables[name]


def columns(**given: Any) -> Columns:
    return {name.rstrip("_"): plain(values) for name, values in given.items()}


def from_rows(names: Sequence[str], items: Iterable[Mapping[str, Any]]) -> Columns:
    items = list(items)
    return {name: [plain(item.get(name)) for item in items] for name in names}


def rows(table: Columns) -> Iterator[dict[str, Any]]:
    return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))


def plain(value: Any) -> Any:
    """The value in JSON's own types, with None for what is not finite and no negative zero."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            return np.where(np.isfinite(value), value + 0.0, np.array(None)).tolist()
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def json_text(record: Record) -> str:
    """Strict JSON with one row of a table to a line."""
    parts = [f" {compact(key)}: {compact(value)}" for key, value in record.head().items()]
    for name, table in record.tables.items():
        line = "{" + ", ".join(f"{compact(key)}: %s" for key in table) + "}"
        body = ",\n  ".join(line % row for row in zip(*map(_encoded, table.values()), strict=True))
        parts.append(f' "{name}": [\n  {body}\n ]' if body else f' "{name}": []')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def _encoded(column: list[Any]) -> list[str]:
    """Each value as JSON. A column of numbers takes one call, which is twice as fast."""
    if column and set(map(type, column)) <= {int, float, type(None)}:
        return compact(column)[1:-1].split(", ")
    return list(map(compact, column))


compact = json.JSONEncoder(allow_nan=False).encode


def csv_text(table: Columns) -> str:
    return _csv_lines([list(table), *zip(*table.values(), strict=True)])


def json_rows(
    head: Record, name: str, items: Iterable[Any], summary: Callable[[], Any]
) -> Iterator[str]:
    """A table of dataclasses, piece by piece as they arrive, and then their summary."""
    yield f'{compact(head.head())[:-1]},\n "{name}": ['
    for k, item in enumerate(items):
        yield f"{',' if k else ''}\n  {compact(plain(vars(item)))}"
    yield f'\n ],\n "summary": {compact(summary())}\n}}\n'


def csv_rows(names: Sequence[str], items: Iterable[Any]) -> Iterator[str]:
    yield _csv_lines([names])
    yield from (_csv_lines([plain(vars(item)).values()]) for item in items)


def _csv_lines(lines: Iterable[Iterable[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(_cell, line) for line in lines])
    return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return compact(value)
    if isinstance(value, list):
        if all(isinstance(item, str) for item in value):
            return _cell(("; " if any(" " in item for item in value) else ",").join(value))
        return compact(value)
    # A spreadsheet would run text that starts like a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, "" if key == "settings" else f"{prefix}{key}_")
        else:
            yield prefix + key, value
