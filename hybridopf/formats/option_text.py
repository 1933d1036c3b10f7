"""Numbers, corridors and loads as people type them."""

import math
import re
from collections.abc import Mapping

from hybridopf.errors import InputError
from hybridopf.grid.conversion import Corridor

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-"))
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
# 1,234.5, 1.234,5, 1 234, 1'234, 1,234,567, and India's 12,34,567
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:,\d\d(?=,))*+(?P<mark>[,.'’\s])\d{3}(?:(?P=mark)\d{3})*+"
    r"(?:(?!(?P=mark))[.,]\d++)?"
)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# An item of a list. In a size, a comma that starts no new corridor is a decimal one.
_ITEM = re.compile(r"""[^\s,;"':]*:[-+]?\d+,\d++(?![-:])[^\s,;"']*|[^\s,;"']+""")


def parse_number(text: str, decimal_comma: bool = False) -> float:
    """3.5, 3,5 or 1,234.5. Unless commas are known to be decimal, 1,234 is refused as ambiguous."""
    typed = text.translate(_DASHES).strip()
    if mark := thousands_mark(typed):
        typed = typed.replace(mark, "")
    elif not decimal_comma and "," in typed and _MAY_BE_THOUSANDS.fullmatch(typed):
        raise InputError(
            f"{text!r} is ambiguous. Write {typed.replace(',', '')} or {typed.replace(',', '.')}."
        )
    if not _NUMBER.fullmatch(typed := typed.replace(",", ".")):
        raise InputError(f"{text[:40]!r} is not a number. Write one such as 3.5.")
    return float(typed)


def thousands_mark(text: str) -> str:
    """The mark between a number's thousands, if it has one that can be nothing else."""
    typed = text.translate(_DASHES)
    match = _GROUPED.fullmatch(typed)
    return match["mark"] if match and not _MAY_BE_THOUSANDS.fullmatch(typed) else ""


def parse_percent(text: str) -> float:
    return parse_number(text.strip().removesuffix("%"))


def parse_corridors(text: str) -> list[Corridor]:
    """Pairs such as "3-4, 5–4; 1 - 2". A repeated pair counts once."""
    corridors, sizes_mw = parse_sized_corridors(text)
    refuse_sizes(sizes_mw)
    return corridors


def parse_sized_corridors(text: str) -> tuple[list[Corridor], dict[Corridor, float]]:
    """Pairs, and the MW of those that have a size, as in "3-4:43,5-4"."""
    joined = re.sub(r"\s*([-:])\s*", r"\1", " ".join(text.translate(_DASHES).split()))
    corridors = []
    sizes_mw: dict[Corridor, float] = {}
    for item in _ITEM.findall(re.sub(r"(?i)(?<=\d) ?MW\b", "MW", joined)):
        if not (match := re.fullmatch(r"(\d{1,18})-(\d{1,18})(?::(.*))?", item)):
            raise InputError(
                f"{item[:40]!r} is not a corridor. Write two bus numbers, such as 3-4, and "
                "separate corridors by commas."
            )
        corridors.append(corridor := (int(match[1]), int(match[2])))
        if match[3] is not None:
            add_size(sizes_mw, corridor, _parse_size(corridor, match[3]))
    return list(dict.fromkeys(corridors)), sizes_mw


def add_size(sizes_mw: dict[Corridor, float], corridor: Corridor, mw: float) -> None:
    """Enter a size. Its corridor may have it already, under either of its names."""
    a, b = corridor
    earlier = sizes_mw.setdefault((b, a) if (b, a) in sizes_mw else corridor, mw)
    if earlier != mw:
        raise InputError(
            f"corridor {a}-{b} is given two sizes, {earlier:.15g} and {mw:.15g} MW. Keep one."
        )


def refuse_sizes(sizes_mw: Mapping[Corridor, float]) -> None:
    if sizes_mw:
        a, b = next(iter(sizes_mw))
        raise InputError(
            f"{a}-{b} has a size, which only a corridor to convert can have. Write {a}-{b} alone "
            "here, and give sizes in --convert."
        )


def _parse_size(corridor: Corridor, text: str) -> float:
    name = "{}-{}".format(*corridor)
    try:
        mw = parse_number(text.removesuffix("MW"))
    except InputError as error:
        raise InputError(f"the size of {name} in MW: {error}") from None
    if not 0 <= mw < math.inf:
        raise InputError(f"the size of {name} is {mw:g} MW. Give a finite size of 0 or more.")
    return mw + 0.0  # no negative zero


def parse_loads(text: str) -> dict[int, float]:
    """Loads such as "2=450,4=550.5". A comma that starts no new bus is a decimal one."""
    loads: dict[int, float] = {}
    for item in re.split(r"(?<![\s,;])[\s,;]++(?=\d++\s*+=)", text.strip(" ,;")):
        if not (match := re.fullmatch(r"(\d{1,18})\s*=(.+)", item)):
            raise InputError(f"{item[:40]!r} is not a load. Write BUS=MW, such as 2=450,4=550.")
        bus, mw = int(match[1]), parse_number(match[2])
        if loads.setdefault(bus, mw) != mw:
            raise InputError(f"bus {bus} is given two loads. Keep one.")
    return loads
