"""A private pandapower network, built from plain data alone.

pandapower's own loader imports any module that a file names before it checks it, and opens
files that a table points to. So it never sees the file.
"""

import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.json_text import parse_json
from hybridopf.formats.pandapower.elements import Release, as_numbers, flags
from hybridopf.formats.pandapower.version_1 import SIGNED_COSTS, from_version_1
from hybridopf.formats.sheets.columns import INF, shown

_BASES = ("f_hz", "sn_mva", "sn_kva")
_SCALARS = ("name", "version", "format_version", *_BASES)
_OBJECT_TABLES = ("controller", "characteristic", "group", "protection", "output_writer")
MAX_COLUMNS = 1000  # pandas goes through them all to change one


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


def is_network(document: Mapping[str, Any]) -> bool:
    """Whether a JSON document is pandapower's. Before 1.6, only its columns tell."""
    bus = document.get("bus")
    return "_module" in document or (isinstance(bus, dict) and ("_module" in bus or "vn_kv" in bus))


def members_of(document: dict[str, Any]) -> dict[str, Any]:
    """The tables and values in a pandapower JSON document."""
    members = document.get("_object", document)
    members = parse_json(members) if isinstance(members, str) else members
    if _is_plain_table(members.get("bus")):
        return _plain_members(members)
    members = {key: _member(key, value) for key, value in members.items()}
    if release_of(members) < SIGNED_COSTS:
        # 1.6 brought this layout, and kept the version of a network that it had loaded.
        members["version"] = "1.6"
    return members


def release_of(members: Mapping[str, Any]) -> Release:
    """The release of pandapower that saved a network."""
    if "version" in members:
        return _release(members["version"])
    import pandapower

    return (1, 0) if "sn_kva" in members else _release(pandapower.__version__)


def private_network(members: Mapping[str, Any], notes: list[str]) -> Any:
    """A network in the present format with copies of these tables."""
    import pandapower
    import pandas as pd

    net = pandapower.create_empty_network()
    known_format, known_tables = _release(net.format_version), set(net)
    members = {**members, **{key: _positive(key, members[key]) for key in _BASES if key in members}}
    if (release := release_of(members)) < (2, 0):
        members = from_version_1(members, release, notes)
    net.format_version = members.get("version", net.format_version)
    for key, value in members.items():
        if key in _OBJECT_TABLES:
            if key == "controller" and len(value):
                notes.append("pandapower's controllers play no part: taps stay where they are.")
            elif isinstance(value, pd.DataFrame) and len(value):
                notes.append(f"The network's table {shown(key)} plays no part.")
        elif isinstance(value, pd.DataFrame) and not key.startswith("_"):
            net[key] = _typed_like(net.get(key), key, value)
        elif key in (*_SCALARS, "hybridopf"):
            net[key] = value
        elif isinstance(net.get(key), pd.DataFrame) and not key.startswith(("_", "res_")):
            raise InputError(f"the network's {key} is not a table. Save it with to_json.")
    if not isinstance(members.get("bus"), pd.DataFrame):
        raise InputError("the network has no bus table. Save it with pandapower's to_json.")
    # Like pandapower, trust the release where the format claims to be later than it.
    if min(_release(net.format_version), release) > known_format:
        _accept_newer(net, known_format, known_tables, notes)
    else:
        pandapower.convert_format(net)
    return net


def _positive(key: str, value: Any) -> float:
    with suppress(ValueError, TypeError):
        if 0 < float(value) < INF:
            return float(value)
    raise InputError(f"the network's {key} is {shown(value)}. Give a number above 0.")


def _typed_like(empty: Any, key: str, frame: Any) -> Any:
    """A copy of a table, with numbers in each column where pandapower's empty one has floats."""
    frame = frame.copy()
    if isinstance(empty, type(frame)) and not key.startswith("res_"):
        for column in frame.columns.intersection(empty.columns):
            if empty[column].dtype.kind == "f" and frame[column].dtype == object:
                frame[column] = as_numbers(key, frame, column)
    return frame


def _accept_newer(
    net: Any, known_format: Release, known_tables: set[str], notes: list[str]
) -> None:
    """Within a major release, a later format is read unless it uses a new kind of element."""
    import pandapower
    import pandas as pd

    saved = (
        f"network was saved by pandapower {shown(net.version)}, in a later format than that of "
        f"the installed {pandapower.__version__}"
    )
    if _release(net.format_version)[0] > known_format[0]:
        raise InputError(f"the {saved}. Upgrade pandapower.")
    for key, frame in net.items():
        is_new = key not in known_tables and isinstance(frame, pd.DataFrame)
        if is_new and flags(frame, "in_service", False).any():
            raise InputError(
                f"the {saved}, which has no {shown(key)} elements. Take them out of service, or "
                "upgrade pandapower."
            )
    notes.append(f"The {saved}. Columns that are new in it are ignored.")


def _release(version: Any) -> Release:
    if not (found := re.match(r"(\d{1,4})(?:\.(\d{1,4}))?", str(version))):
        raise InputError(f"the network's version is {shown(version)}. Save it again with to_json.")
    return int(found[1]), int(found[2] or 0)


def _is_plain_table(value: Any) -> bool:
    """Before 1.6, a table was written as {column: {index: value}}."""
    if not isinstance(value, dict) or not value:
        return False
    return all(isinstance(column, dict) for column in value.values())


def _plain_members(document: dict[str, Any]) -> dict[str, Any]:
    """1.5 put the single values in a table of their own, and the earliest files had no version."""
    members = {"version": 1.0, **document.get("parameters", {}).get("parameter", {})}
    for key, value in document.items():
        if key in ("parameters", "dtypes", "line_geodata") or key.endswith("std_types"):
            continue
        if isinstance(value, dict) and key != "user_pf_options":
            members[key] = _plain_table(key, value)
        else:
            members[key] = value
    return members


def _plain_table(key: str, columns: dict[str, Any]) -> Any:
    import pandas as pd

    try:
        _check_columns(columns)
        frame = pd.DataFrame(columns)
        frame = frame.set_axis(frame.index.astype(int)).sort_index()
    except (ValueError, TypeError, AttributeError, OverflowError):
        return _damaged(key)
    _check_width(key, frame)
    return frame


def _damaged(key: str) -> tuple[()]:
    """Stands for a table that is not needed."""
    if key in _OBJECT_TABLES or key.startswith(("_", "res_")):
        return ()
    raise InputError(f"the table {shown(key)} is damaged. Save the network again.") from None


def _member(key: str, value: Any) -> Any:
    if not isinstance(value, dict) or "_class" not in value:
        return value
    if value["_class"] != "DataFrame":
        return value.get("_object")
    import pandas as pd

    try:
        table = parse_json(value["_object"])
        if value.get("orient") == "columns":
            _check_columns(table)
            frame = pd.DataFrame(table).rename(index=int)
        else:
            _check_rows(table)
            index = table["index"] or pd.Index([], dtype=int)
            frame = pd.DataFrame(table["data"], index, table["columns"])
    except (ValueError, TypeError, KeyError, AttributeError):
        return _damaged(key)
    _check_width(key, frame)
    kinds = value.get("dtype")
    for column, kind in kinds.items() if isinstance(kinds, dict) else ():
        if column not in frame:
            continue
        if str(kind).startswith("float"):
            frame[column] = as_numbers(key, frame, column)
        elif not len(frame) and kind in ("bool", "int64", "uint32"):
            frame[column] = frame[column].astype(kind)
    return frame


def _check_rows(table: dict[str, Any]) -> None:
    """pandas would pad a short row, and fill in rows that only the index has."""
    rows, width = table["data"], len(table["columns"])
    if len(rows) != len(table["index"]) or any(len(row) != width for row in rows):
        raise ValueError


def _check_columns(columns: dict[str, Any]) -> None:
    """pandas would pad a short column."""
    rows = [column.keys() for column in columns.values()]
    if any(each != rows[0] for each in rows):
        raise ValueError


def _check_width(key: str, frame: Any) -> None:
    if (width := len(frame.columns)) > MAX_COLUMNS:
        raise InputError(
            f"the table {shown(key)} has {width:,} columns. Keep at most {MAX_COLUMNS:,}."
        )
