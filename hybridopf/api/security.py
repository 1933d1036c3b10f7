"""The options that say which outages count, and what may happen after one."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from hybridopf.api.inputs import given_numbers
from hybridopf.errors import InputError

if TYPE_CHECKING:
    from hybridopf.grid.outages.names import Selection
    from hybridopf.grid.outages.states import Rules

# Groups or "@FILE" as text, or a list of those and of elements such as ("line", 7).
Outages = str | Iterable[str | tuple[str, int]]


def read_security(
    outages: Outages | None, redispatch_percent: float | None, emergency_percent: float | None
) -> "tuple[Selection, Rules]":
    from hybridopf.formats.study_files.outage_lists import read_selection
    from hybridopf.grid.outages.names import Selection
    from hybridopf.grid.outages.states import Rules

    numbers = given_numbers(
        redispatch_percent=redispatch_percent, emergency_percent=emergency_percent
    )
    if outages is None:
        return Selection(), Rules(**numbers)
    try:
        items = [outages] if isinstance(outages, str) else list(outages)
        texts = [item if isinstance(item, str) else " ".join(map(str, item)) for item in items]
    except TypeError:
        raise InputError(
            f'outages is {outages!r}. Write "branches,generators", "@FILE" or [("line", 7)].'
        ) from None
    return read_selection(texts), Rules(**numbers)


def read_if_secure(
    secure: bool,
    outages: Outages | None,
    redispatch_percent: float | None,
    emergency_percent: float | None,
) -> "tuple[Selection, Rules] | None":
    if secure:
        return read_security(outages, redispatch_percent, emergency_percent)
    if any(given is not None for given in (outages, redispatch_percent, emergency_percent)):
        raise InputError(
            "--outages, --redispatch-percent and --emergency-percent have no effect by themselves. "
            "Add --secure."
        )
    return None
