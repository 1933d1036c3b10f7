"""The outages in a MATPOWER change table: one for each label."""

import re

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.matlab.evaluator import run
from hybridopf.formats.matpower.matlab.functions import CHANGE_CONSTANTS, INDEX_FUNCTIONS
from hybridopf.grid.outages.names import Element, Listed

_COLUMNS = 7
_KINDS = {
    (CHANGE_CONSTANTS["CT_TBRCH"], INDEX_FUNCTIONS["idx_brch"]["BR_STATUS"]): "line",
    (CHANGE_CONSTANTS["CT_TGEN"], INDEX_FUNCTIONS["idx_gen"]["GEN_STATUS"]): "generator",
}


def is_change_table(text: str) -> bool:
    return bool(re.search(r"^[ \t]*+\w++[ \t]*+=[ \t]*+\[", text, re.MULTILINE))


def read_change_table(text: str, path: str) -> list[Listed]:
    """The labels' probabilities play no part."""
    try:
        outputs, values = run(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    table = values.get(outputs[0] if outputs else "chgtab")
    if not isinstance(table, np.ndarray) or table.dtype != float or table.shape[1:] != (_COLUMNS,):
        raise InputError(f"{path} gives no change table. Give a matrix chgtab of seven columns.")
    by_label: dict[float, list[tuple[Element, str]]] = {}
    for number, (label, _, which, row, column, how, value) in enumerate(table.tolist(), 1):
        place, kind = f"{path}, row {number} of the table", _KINDS.get((which, column))
        switches_off = value == 0 and how in (
            CHANGE_CONSTANTS["CT_REP"],
            CHANGE_CONSTANTS["CT_REL"],
        )
        if kind is None or not switches_off or not (row >= 1 and row.is_integer()):
            raise InputError(
                f"{place} is no outage. Each row must set one BR_STATUS or GEN_STATUS to 0."
            )
        by_label.setdefault(label, []).append(((kind, int(row)), place))
    return [
        Listed(tuple(e for e, _ in rows), tuple(place for _, place in rows), f"{label:.15g}")
        for label, rows in by_label.items()
    ]
