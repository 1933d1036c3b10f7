"""Conversion lists, which `plan` writes and `--convert @FILE` reads."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats import option_text
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.sheets.columns import printable
from hybridopf.grid.conversion import Corridor
from hybridopf.grid.settings import check_settings

PLAIN_VERSION, SIZED_VERSION = 1, 2


@dataclass(frozen=True)
class ConversionList:
    corridors: list[Corridor]
    one_way: list[Corridor] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)
    sizes_mw: Mapping[Corridor, float] = field(default_factory=dict)


def read_conversions(text: str) -> ConversionList:
    """A list of corridors, or `@FILE` for the list in a file."""
    if not text.startswith("@"):
        named, sizes = option_text.parse_sized_corridors(text)
        return ConversionList(named, sizes_mw=sizes)
    corridors: list[Corridor] = []
    one_way: list[Corridor] = []
    settings: dict[str, Any] = {}
    sizes_mw: dict[Corridor, float] = {}
    if not (content := decode(read_bytes(text[1:]))).strip():
        raise InputError(f"{text[1:]} is empty. List the corridors in it, such as 3-4.")
    for number, line in enumerate(content.split("\n"), 1):
        name, is_setting, value = (part.strip() for part in line.split("#")[0].partition("="))
        try:
            if not is_setting:
                named, sizes = option_text.parse_sized_corridors(name)
                corridors += named
                for corridor, mw in sizes.items():
                    option_text.add_size(sizes_mw, corridor, mw)
            elif name == "one_way":
                one_way += option_text.parse_corridors(value)
            elif name == "version" and value not in (str(PLAIN_VERSION), str(SIZED_VERSION)):
                raise InputError(
                    f"this list has version {value[:40]}. Upgrade hybridopf to read it."
                )
            elif name != "version":
                setting = _setting(name, value)
                if settings.setdefault(name, setting) != setting:
                    raise InputError(f"{name} is given two values. Keep one.")
        except InputError as error:
            raise InputError(printable(f"{text[1:]}, line {number}: {error}")) from None
    return ConversionList(list(dict.fromkeys(corridors)), one_way, settings, sizes_mw)


def conversions_text(conversions: ConversionList) -> str:
    lines = ["# Corridors to convert: hybridopf solve CASE --convert @THIS_FILE"]
    items = _items(conversions.corridors, conversions.sizes_mw)
    has_sizes = any(":" in item for item in items)
    lines += [f"version = {SIZED_VERSION if has_sizes else PLAIN_VERSION}"]
    lines += [f"{k} = {json.dumps(v).strip(chr(34))}" for k, v in conversions.settings.items()]
    lines += [f"one_way = {join_corridors(conversions.one_way)}"] if conversions.one_way else []
    return "\n".join([*lines, *items, ""])


def join_corridors(
    corridors: Iterable[Corridor], sizes_mw: Mapping[Corridor, float] = MappingProxyType({})
) -> str:
    return ",".join(_items(corridors, sizes_mw))


def _items(corridors: Iterable[Corridor], sizes_mw: Mapping[Corridor, float]) -> list[str]:
    """Each corridor as it is typed, with every digit of its size."""
    items = []
    for a, b in corridors:
        mw = sizes_mw.get((a, b), sizes_mw.get((b, a)))
        size = "" if mw is None else f":{float(mw)!r}".removesuffix(".0")
        items.append(f"{a}-{b}{size}")
    return items


def _setting(name: str, text: str) -> Any:
    words = {"true": True, "false": False}
    value = words.get(text, text) if text.isalpha() else option_text.parse_percent(text)
    check_settings({name: value})
    return value
