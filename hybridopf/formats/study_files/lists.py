"""Conversion lists, which `plan` writes and `--convert @FILE` reads."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.option_text import parse_corridors, parse_percent
from hybridopf.formats.sheets.columns import printable
from hybridopf.grid.conversion import Corridor
from hybridopf.grid.settings import check_settings

LIST_VERSION = 1


@dataclass(frozen=True)
class ConversionList:
    corridors: list[Corridor]
    one_way: list[Corridor] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)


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
