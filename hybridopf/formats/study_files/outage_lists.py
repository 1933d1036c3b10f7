"""The elements to take out: groups by name, or `@FILE` with a kind and a row on each line."""

import re

from hybridopf.errors import InputError
from hybridopf.formats.files import decode, read_bytes
from hybridopf.formats.sheets.columns import printable, suggestion
from hybridopf.formats.study_files.scenario_columns import names_remarks
from hybridopf.grid.outages import GROUPS, KINDS, Selection

VERSION = 1
_ELEMENT = re.compile(r"([a-z][a-z_ -]*+)[\s,;:]*+(\d{1,15})(?:\.0*)?")
_HEADER = re.compile(r"kind[\s,;]+row|sep=.?")
_SEPARATOR = re.compile(r"[,;\t]")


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
    named, places = [], list[int]()
    for number, line in enumerate(decode(read_bytes(path)).splitlines(), 1):
        line = line.partition("#")[0].lower()
        text = re.sub("[\"']", "", line).strip().strip(",;").strip()
        if version := re.fullmatch(r"version\s*=\s*(.*)", text):
            if version[1] != str(VERSION):
                raise InputError(f"{path} is from a newer hybridopf. Upgrade to read it.")
        elif text and not _HEADER.fullmatch(text):
            cells = _cells(line)
            if found := _kind_and_row(cells):
                places = found
                continue
            if places and len(cells) > max(places):
                text = " ".join(cells[place] for place in places)
            named.append(_element(text, f"{path}, line {number}"))
    return named


def _cells(line: str) -> list[str]:
    """A separator within quotes can only be part of a remark, so it may go."""
    pieces = line.split('"')
    pieces[1::2] = [_SEPARATOR.sub(" ", piece) for piece in pieces[1::2]]
    return [cell.strip(" '") for cell in _SEPARATOR.split("".join(pieces))]


def _kind_and_row(cells: list[str]) -> list[int]:
    """Their places, if this is a header that has nothing else but remarks."""
    if sorted(cell for cell in cells if cell and not names_remarks(cell)) != ["kind", "row"]:
        return []
    return [cells.index("kind"), cells.index("row")]


def _element(text: str, where: str) -> tuple[str, int]:
    match = _ELEMENT.fullmatch(text)
    kind = re.sub("[ -]", "_", match[1].rstrip()) if match else ""
    if not match or kind not in KINDS:
        raise InputError(
            printable(f"{where}: {text[:40]!r} is not a kind and a row, such as line 7. ")
            + f"The kinds are {', '.join(KINDS)}."
        )
    return kind, int(match[2])
