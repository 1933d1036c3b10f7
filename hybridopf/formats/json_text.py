"""JSON as plain Python values, from text or a dictionary, with errors to act on."""

import json
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import shown


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "Correct it there, and check that the file is complete and saved as UTF-8."
        ) from None
    except RecursionError:
        raise InputError("the JSON is nested deeper than any case. Check the file.") from None


def as_json(value: Any) -> Any:
    """A copy as `parse_json` would give it, also of NumPy's values, tuples and numbered keys."""
    try:
        return _plain(value)
    except RecursionError:
        raise InputError("it is nested deeper than any case, or holds itself. Check it.") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _object([(str(key), _plain(member)) for key, member in value.items()])
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if value is None or isinstance(value, str | bool | float):
        return value
    if isinstance(value, int):
        return _integer(str(Decimal(value)))  # str alone refuses thousands of digits
    raise InputError(
        f"it holds a {type(value).__name__}, which JSON has no form for. Give numbers, text, lists "
        "and dictionaries."
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        first: dict[str, Any] = {}
        for key, value in pairs:
            if first.setdefault(key, value) is not value and first[key] != value:
                raise InputError(
                    f"the key {shown(key)} stands twice in one object, with different values. "
                    "Keep one."
                )
    return members


def _integer(digits: str) -> int | float:
    """A longer integer would overflow where it is used as a number."""
    return int(digits) if len(digits) < 18 else float(digits)
