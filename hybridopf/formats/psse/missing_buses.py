"""Buses that are not in the bus data, and that only elements out of service name."""

from collections.abc import Iterator

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.formats.psse.records import PsseCase, Records, few
from hybridopf.formats.psse.transformers import windings_in_service
from hybridopf.formats.sheets.columns import Sheet

# For each section: its fields of buses, and the field that is 0 out of service, with its default.
_ELEMENTS = {
    **dict.fromkeys(("load", "fixshunt", "swshunt", "generator"), ("ibus", "stat", 1)),
    **dict.fromkeys(("acline", "sysswd"), ("ibus jbus", "stat", 1)),
    "twotermdc": ("ipr ipi", "mdc", 0),
    "vscdc": ("ibus1 ibus2", "mdc", 1),
    "facts": ("ibus", "mode", 1),
}


def missing_bus_sheet(case: PsseCase, notes: list[str]) -> Sheet:
    """They are added, out of service, so that every element keeps its row and its buses."""
    idle, needed = [], [case["bus"].numbers("ibus")]
    for records, name, is_on in _terminals(case):
        numbers = abs(records.numbers(name, np.nan))
        idle.append(numbers[~is_on & (numbers % 1 == 0) & (numbers < 1e15)])
        needed.append(numbers[is_on])
    missing = np.setdiff1d(np.concatenate(idle), np.concatenate(needed))
    if len(missing):
        notes.append(
            "Elements that are out of service name buses that are not in the bus data. These count "
            f"as out of service too: bus {few(missing.astype(int).tolist())}."
        )
    return {"bus": missing, "in_service": False}


def _terminals(case: PsseCase) -> Iterator[tuple[Records, str, Bools]]:
    """Each field that names a bus, and where its element is in service."""
    for section, (names, status, default) in _ELEMENTS.items():
        is_on = case[section].numbers(status, default) != 0
        yield from ((case[section], name, is_on) for name in names.split())
    transformers = case["transformer"]
    has_star = transformers.numbers("kbus", 0) != 0
    first, second, third = windings_in_service(transformers)
    yield transformers, "ibus", first
    yield transformers, "jbus", second
    yield transformers, "kbus", third | ~has_star
    lines, converters = case["ntermdc"], case["ntermdcconv"]
    running = set(lines.texts("name")[lines.numbers("mdc", 0) != 0])
    yield converters, "ib", np.array([name in running for name in converters.texts("name")], bool)
