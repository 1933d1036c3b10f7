"""Numbers and lists as people type them, and the conversion lists that `plan` writes."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.sheets import printable
from hybridopf.grid.conversion import Corridor
from hybridopf.grid.settings import check_settings

LIST_VERSION = 1
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-"))
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class ConversionList:
    corridors: list[Corridor]
    one_way: list[Corridor] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)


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


def read_conversions(text: str) -> ConversionList:
    """A list of corridors, or `@FILE` for the list in a file."""
    if not text.startswith("@"):
        return ConversionList(parse_corridors(text))
    corridors: list[Corridor] = []
    one_way: list[Corridor] = []
    settings: dict[str, Any] = {}
    if not (content := decode(read_bytes(text[1:]))).strip():
        raise InputError(f"{text[1:]} is empty. List the corridors in it, such as 3-4.")
    for number, line in enumerate(content.split("\n"), 1):
        name, is_setting, value = (part.strip() for part in line.split("#")[0].partition("="))
        try:
            if not is_setting:
                corridors += parse_corridors(name)
            elif name == "one_way":
                one_way += parse_corridors(value)
            elif name == "version" and value != str(LIST_VERSION):
                raise InputError(f"this list has version {value}. Upgrade hybridopf to read it.")
            elif name != "version":
                settings[name] = _setting(name, value)
        except InputError as error:
            raise InputError(printable(f"{text[1:]}, line {number}: {error}")) from None
    return ConversionList(list(dict.fromkeys(corridors)), one_way, settings)


def conversions_text(conversions: ConversionList) -> str:
    lines = ["# Corridors to convert: hybridopf solve CASE --convert @THIS_FILE"]
    lines += [f"version = {LIST_VERSION}"]
    lines += [f"{k} = {json.dumps(v).strip(chr(34))}" for k, v in conversions.settings.items()]
    lines += [f"one_way = {join_corridors(conversions.one_way)}"] if conversions.one_way else []
    return "\n".join([*lines, *(f"{a}-{b}" for a, b in conversions.corridors), ""])


def join_corridors(corridors: Iterable[Corridor]) -> str:
    return ",".join(f"{a}-{b}" for a, b in corridors)


def _setting(name: str, text: str) -> Any:
    words = {"true": True, "false": False}
    value = words.get(text, text) if text.isalpha() else parse_percent(text)
    check_settings({name: value})
    return value
