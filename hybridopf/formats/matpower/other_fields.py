"""The fields of a MATPOWER struct beside its tables: refused, or kept for the writers."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import Headings, dc_fields_in
from hybridopf.formats.matpower.extension import PREFIX
from hybridopf.formats.matpower.matlab.literals import literal
from hybridopf.formats.matpower.matlab.values import is_cell
from hybridopf.formats.matpower.unmodelled import Unread, notes_on, refuse_unmodelled, status_column

# Where no line names the columns: a table's usual width, and the place of its status.
_USUAL_STATUS = {"pst": (12, 9), "sssc": (11, 8), "storage": (17, 16), "switch": (7, 6)}
_READ = {"version", "baseMVA", *mp.TEXT_FIELDS, *mp.COST_FIELDS.values()}
_READ |= {field for field, _, _ in mp.LAYOUT.values()}
# What a solver adds to a case. It would be wrong for any other solution.
RESULTS = {"order", "om", "x", "mu", "f", "var", "nle", "nli", "nln", "lin", "qdc", "cost", "raw"}
RESULTS |= {"et", "success", "iterations", "internal"}
_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)


def without_dcline_callbacks(mpc: mp.Struct) -> mp.Struct:
    """A case that was saved after `toggle_dcline`, without what only switches its DC lines on."""
    stages = mpc.get("userfcn")
    if not isinstance(stages, dict) or not isinstance(status := stages.get("status"), dict):
        return mpc
    # It adds one callback to every stage. A further one would make the stage a struct array.
    is_alone = all(isinstance(stage, dict) for stage in stages.values())
    if not is_alone or not np.array_equal(status.get("dcline", 0), [[1]]):
        return mpc
    return {name: value for name, value in mpc.items() if name != "userfcn"}


def other_fields(mpc: mp.Struct, headings: Headings) -> tuple[dict[str, str], list[str]]:
    """The fields that may play no part, as literals by their dotted path, and notes on them."""
    others = {k: v for k, v in mpc.items() if k not in _READ and not k.startswith(PREFIX)}
    tables = {
        name: Unread(headings.get(name, ()), _is_off(name, value, headings.get(name)))
        for name, value in others.items()
        if name != "areas" and _is_used(value)  # MATPOWER has no use for the areas either
    }
    refuse_unmodelled(tables, "mpc.")
    # A literal has no names of columns, without which a status could not be found again.
    off = {name for name, table in tables.items() if table.is_off and table.columns}
    dropped = {*RESULTS, *off}
    kept = {name: value for name, value in others.items() if name not in dropped}
    return {path: literal(value) for path, value in _leaves(kept, "")}, notes_on(tables, "mpc.")


def checked_literals(fields: dict[str, Any]) -> tuple[dict[str, str], list[str]]:
    """A JSON case's literals, written afresh so that none can carry code, and notes on them."""
    from hybridopf.formats.matpower.matlab.evaluator import run

    script = "".join(f"mpc.{path} = {source};\n" for path, source in fields.items())
    try:
        mpc = run(script)[1].get("mpc")
    except InputError as error:
        raise InputError(f"in matpower_fields, {error}") from None
    kept, notes = other_fields(mpc, {}) if isinstance(mpc, dict) else ({}, [])
    if kept.keys() != fields.keys() or dc_fields_in(mpc or {}):
        raise InputError("matpower_fields may hold only unused fields, each as one literal.")
    return kept, notes


def _is_used(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.size)
    return bool(value) if isinstance(value, str | dict) else True


def _is_off(field: str, table: Any, names: list[str] | None) -> bool:
    """Whether the table has a status, and that is 0 in every row."""
    width, place = _USUAL_STATUS.get(field, (0, 0))
    if names is not None:
        status = status_column(names)
        width, place = (len(names), names.index(status)) if status else (0, 0)
    if not isinstance(table, np.ndarray) or table.shape[1] != width:
        return False
    return all(np.array_equal(np.ravel(entry), [0]) for entry in table[:, place])


def _leaves(struct: mp.Struct, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if not _NAME.fullmatch(name):
            continue
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        elif _is_plain(value) or (is_cell(value) and all(map(_is_plain, value.flat))):
            yield prefix + name, value


def _is_plain(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and not is_cell(value))
