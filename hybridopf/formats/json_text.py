"""JSON text to Python values, with errors that a person can act on."""

import json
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


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {shown(key)} stands twice in one object. Keep one.")
            seen.add(key)
    return members


def _integer(digits: str) -> int | float:
    """A longer integer would overflow where it is used as a number."""
    return int(digits) if len(digits) < 18 else float(digits)
