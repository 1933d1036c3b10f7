"""The elements to take out: groups by name, or `@FILE` with a kind and a row on each line."""

import re

from hybridopf.errors import InputError
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.sheets.columns import printable, suggestion
from hybridopf.grid.outages import GROUPS, KINDS, Selection

VERSION = 1
_ELEMENT = re.compile(r"([a-z][a-z_ -]*+)[\s,;:]*+(\d{1,15})(?:\.0*)?")
_HEADER = re.compile(r"kind[\s,;]+row|sep=.")


def read_selection(items: list[str]) -> Selection:
    """Each item is `@FILE`, or groups and elements with commas between them."""
    groups, named = list[str](), list[tuple[str, int]]()
    for item in (item.strip() for item in items):
        if item.startswith("@"):
            named += _read_file(item[1:])
            continue
        for word in filter(None, (word.strip() for word in re.split("[,;]", item.lower()))):
            if word.split() and set(word.split()) <= set(GROUPS):
                groups += word.split()
            elif re.search(r"\d", word):
                named.append(_element(word, "--outages"))
            else:
                raise InputError(
                    f"--outages: there is no group {printable(word[:40])!r}."
                    f"{suggestion(word, GROUPS)} Use {', '.join(GROUPS)} or @FILE."
                )
    if not groups and not named:
        raise InputError(f"--outages names nothing. Use {', '.join(GROUPS)} or @FILE.")
    return Selection(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(named)))


def _read_file(path: str) -> list[tuple[str, int]]:
    named = []
    for number, line in enumerate(decode(read_bytes(path)).splitlines(), 1):
        text = re.sub("[\"']", "", line.partition("#")[0]).lower().strip().strip(",;").strip()
        if version := re.fullmatch(r"version\s*=\s*(.*)", text):
            if version[1] != str(VERSION):
                raise InputError(f"{path} is from a newer hybridopf. Upgrade to read it.")
        elif text and not _HEADER.fullmatch(text):
            named.append(_element(text, f"{path}, line {number}"))
    return named


def _element(text: str, where: str) -> tuple[str, int]:
    match = _ELEMENT.fullmatch(text)
    kind = re.sub("[ -]", "_", match[1].rstrip()) if match else ""
    if not match or kind not in KINDS:
        raise InputError(
            printable(f"{where}: {text[:40]!r} is not a kind and a row, such as line 7. ")
            + f"The kinds are {', '.join(KINDS)}."
        )
    return kind, int(match[2])
