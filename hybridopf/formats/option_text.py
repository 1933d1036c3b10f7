"""Numbers, corridors and loads as people type them."""

import re

from hybridopf.errors import InputError
from hybridopf.grid.conversion import Corridor

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-"))
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_number(text: str, decimal_comma: bool = False) -> float:
    """3.5 or 3,5. Unless commas are known to be decimal, 1,234 is refused as ambiguous."""
    typed = text.translate(_DASHES).strip()
    if not decimal_comma and _MAY_BE_THOUSANDS.fullmatch(typed):
        raise InputError(
            f"{text!r} is ambiguous. Write {typed.replace(',', '')} or {typed.replace(',', '.')}."
        )
    if not _NUMBER.fullmatch(typed := typed.replace(",", ".")):
        raise InputError(f"{text[:40]!r} is not a number. Write one such as 3.5.")
    return float(typed)


def parse_percent(text: str) -> float:
    return parse_number(text.strip().removesuffix("%"))


def parse_corridors(text: str) -> list[Corridor]:
    """Pairs such as "3-4, 5–4; 1 - 2". A repeated pair counts once."""
    joined = re.sub(r"\s*-\s*", "-", text.translate(_DASHES))
    corridors = []
    for item in re.findall(r"[^\s,;\"']+", joined):
        if not (match := re.fullmatch(r"(\d{1,18})-(\d{1,18})", item)):
            raise InputError(
                f"{item[:40]!r} is not a corridor. Write two bus numbers, such as 3-4, and "
                "separate corridors by commas."
            )
        corridors.append((int(match[1]), int(match[2])))
    return list(dict.fromkeys(corridors))


def parse_loads(text: str) -> dict[int, float]:
    """Loads such as "2=450,4=550.5". A comma that starts no new bus is a decimal one."""
    loads: dict[int, float] = {}
    for item in re.split(r"[\s,;]+(?=\d+\s*=)", text.strip(" ,;")):
        if not (match := re.fullmatch(r"(\d{1,18})\s*=(.+)", item)):
            raise InputError(f"{item[:40]!r} is not a load. Write BUS=MW, such as 2=450,4=550.")
        bus, mw = int(match[1]), parse_number(match[2])
        if loads.setdefault(bus, mw) != mw:
            raise InputError(f"bus {bus} is given two loads. Keep one.")
    return loads
