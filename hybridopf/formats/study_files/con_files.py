"""The contingencies of a PSS/E `.con` file that open branches and remove machines."""

import re

from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import printable
from hybridopf.grid.outages.names import ByBuses, Listed

_ID = r"""('[^']*'|"[^"]*"|\S+)"""
_BUS = r"BUS (\d{1,15})"
_BRANCH = re.compile(
    rf"(?:OPEN|TRIP|DISCONNECT) (?:BRANCH|LINE) FROM {_BUS} TO {_BUS}(?: TO {_BUS})?"
    rf"(?: (?:CKT|CIRCUIT) {_ID})?",
    re.IGNORECASE,
)
_MACHINE = re.compile(rf"REMOVE (?:MACHINE|UNIT) {_ID} FROM {_BUS}", re.IGNORECASE)
_CODE = re.compile(r"""(?:'[^']*+'|"[^"]*+"|[^/])*+""")  # a slash outside quotes starts a comment


def is_contingency_file(text: str) -> bool:
    """By both kinds of line, since a table may start a row with a remark such as one of them."""
    pattern = r"^[ \t]*+CONTINGENCY[ \t]", r"^[ \t]*+(END|OPEN|TRIP|DISCONNECT|REMOVE)\b"
    return all(re.search(each, text, re.IGNORECASE | re.MULTILINE) for each in pattern)


def read_contingencies(text: str, path: str) -> list[Listed]:
    found, current = list[Listed](), None
    for number, line in enumerate(text.splitlines(), 1):
        code, place = _CODE.match(line), f"{path}, line {number}"
        first, *rest = words = (code[0] if code else "").split() or ["COM"]
        if first.upper() == "COM":
            continue
        if first.upper() == "CONTINGENCY":
            _refuse_unfinished(current, place)
            current = Listed((), (), printable(_unquoted(" ".join(rest))) or f"line {number}")
        elif first.upper() == "END":
            if current is not None:
                if not current.elements:
                    raise InputError(f"{place}: {current.label} takes nothing out. Remove it.")
                found.append(current)
            current = None
        else:
            element = _element(" ".join(words), place)
            if current is None:
                raise InputError(f"{place}: it stands in no contingency. Put CONTINGENCY above it.")
            current = Listed((*current.elements, element), (*current.places, place), current.label)
    _refuse_unfinished(current, path)
    return found


def _refuse_unfinished(current: Listed | None, place: str) -> None:
    if current is not None:
        raise InputError(f"{place}: the contingency {current.label} has no END. Add one.")


def _element(command: str, place: str) -> ByBuses:
    if branch := _BRANCH.fullmatch(command):
        buses = tuple(int(bus) for bus in branch.groups()[:3] if bus)
        return ByBuses(buses, _unquoted(branch[4] or "1"))
    if machine := _MACHINE.fullmatch(command):
        return ByBuses((int(machine[2]),), _unquoted(machine[1]))
    raise InputError(
        printable(f"{place}: {command[:50]!r} is not modelled. ")
        + "Use OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1, or REMOVE MACHINE 1 FROM BUS 3."
    )


def _unquoted(word: str) -> str:
    return word.strip("'\"").strip()
