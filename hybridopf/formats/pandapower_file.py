"""A private pandapower network, built from plain data alone.

pandapower's own loader imports any module that a file names before it checks it, and opens
files that a table points to. So it never sees the file.
"""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.json_text import parse_json
from hybridopf.formats.sheets import shown

_SCALARS = ("name", "version", "format_version", "f_hz", "sn_mva", "sn_kva")
_OBJECT_TABLES = ("controller", "characteristic", "group", "protection", "output_writer")


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's warnings and log to itself."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)


def members_of(document: dict[str, Any]) -> dict[str, Any]:
    """The tables and values in a pandapower JSON document."""
    members = document.get("_object", document)
    members = parse_json(members) if isinstance(members, str) else members
    return {key: _member(key, value) for key, value in members.items()}


def private_network(members: Mapping[str, Any], notes: list[str]) -> Any:
    """A network in the present format with copies of these tables."""
    import pandapower
    import pandas as pd

    net = pandapower.create_empty_network()
    net.format_version = members.get("version", net.format_version)
    for key, value in members.items():
        if key in _OBJECT_TABLES:
            if key == "controller" and len(value):
                notes.append("pandapower's controllers play no part: taps stay where they are.")
        elif isinstance(value, pd.DataFrame) and not key.startswith("_"):
            net[key] = value.copy()
        elif key in (*_SCALARS, "hybridopf"):
            net[key] = value
        elif isinstance(net.get(key), pd.DataFrame) and not key.startswith(("_", "res_")):
            raise InputError(f"the network's {key} is not a table. Save it with to_json.")
    if not isinstance(members.get("bus"), pd.DataFrame):
        raise InputError("the network has no bus table. Save it with pandapower's to_json.")
    pandapower.convert_format(net)
    return net


def _member(key: str, value: Any) -> Any:
    if not isinstance(value, dict) or "_class" not in value:
        return value
    if value["_class"] != "DataFrame":
        return value.get("_object")
    import pandas as pd

    try:
        table = parse_json(value["_object"])
        if value.get("orient") == "columns":
            frame = pd.DataFrame(table).rename(index=int)
        else:
            _check_rows(table)
            index = table["index"] or pd.Index([], dtype=int)
            frame = pd.DataFrame(table["data"], index, table["columns"])
    except (ValueError, TypeError, KeyError):
        if key in _OBJECT_TABLES or key.startswith(("_", "res_")):
            return ()
        raise InputError(f"the table {shown(key)} is damaged. Save the network again.") from None
    kinds = value.get("dtype")
    for column, kind in kinds.items() if isinstance(kinds, dict) else ():
        if column not in frame:
            continue
        if str(kind).startswith("float"):
            frame[column] = frame[column].astype(float)
        elif not len(frame) and kind in ("bool", "int64", "uint32"):
            frame[column] = frame[column].astype(kind)
    return frame


def _check_rows(table: dict[str, Any]) -> None:
    """pandas would pad a short row."""
    if any(len(row) != len(table["columns"]) for row in table["data"]):
        raise ValueError
