"""The text of a RAW file, split into sections, records and fields."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.psse.layout import SECTIONS, record_lines, section_order
from hybridopf.formats.psse.records import PsseCase, Records, check_version

# A quote that no separator follows is part of the name, as in 'O'HARE'.
_QUOTED_OR_COMMENT = re.compile(
    r"""('[^'\n]*(?:'(?=[^\s,/])[^'\n]*)*'|"[^"\n]*"|/[^\n]*|@![^\n]*)"""
)
_MARK = "\0"  # with a number after it, stands for a quoted text
_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{0,8}E[- ]|rawd)(\d\d)", re.I)
_NEXT_SECTION = re.compile(r"BEGIN\s+(.*)", re.I)
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*(\d*\.?\d+(?:[eE][-+]?\d\d?)?)", re.I)
_ENDS = frozenset(("0", "0,", "Q", "Q,", "q", "q,"))  # how a line that ends a section begins
_MOST_FIELDS = 40  # no field that is used lies further along its line
_TEXT_FIELDS = {"acline": "name", "swshunt": "rmidnt"}
_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?")
_MULTI_TERMINAL_PARTS = {"ntermdcconv": "nconv", "ntermdcbus": "ndcbs", "ntermdclink": "ndcln"}


def parse_raw(text: str) -> PsseCase:
    lines = _Lines(text)
    first = lines.take("first")
    head = lines.records("case", ["ic sbase rev xfrrat nxfrat"], [[first]])
    version = _version(head, lines.raw[first])
    zero_impedance = _skip_system_wide(lines, PsseCase.zero_impedance)
    sections: dict[str, Records] = {}
    ahead = section_order(version)
    while ahead and not lines.has_ended(may_stop="swshunt" not in ahead):
        name = ahead.pop(0)
        if name in ("gne", "sub") and not lines.is_at_section_end():
            # Their records have no fixed length. One is enough to refuse or to mention them.
            sections[name] = lines.records(name, record_lines(name, version), [[lines.take(name)]])
            break
        sections |= _section(lines, name, version)
        if lines.peek() != "Q":
            ahead = _as_announced(ahead, lines.raw[lines.take(name)])
    return PsseCase(head, sections, zero_impedance)


@dataclass
class _Lines:
    """The lines that hold data, with commas between their fields and marks for quoted texts."""

    text: str
    at: int = 0
    quoted: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.raw = self.text.replace(_MARK, " ").split("\n")
        # The two lines below the first are titles, and may hold anything.
        heads = (k for k, line in enumerate(self.raw) if line.strip()[:2] not in ("", "@!"))
        titles = next(heads, 0) + 1
        self.raw[titles : titles + 2] = [""] * len(self.raw[titles : titles + 2])

        parts = _QUOTED_OR_COMMENT.split("\n".join(self.raw))
        self.quoted = parts[1::2]
        parts[1::2] = [f" {_MARK}{k} " if q[0] in "'\"" else "" for k, q in enumerate(self.quoted)]
        text = "\n".join(" ".join(line.split()) for line in "".join(parts).split("\n"))
        for quote in "'\"":
            if (place := text.find(quote)) >= 0:
                number = text.count("\n", 0, place) + 1
                raise InputError(f"line {number}: a quote is not closed. Close it.")
        self.data = text.replace(" ,", ",").replace(", ", ",").replace(" ", ",").split("\n")

    def peek(self) -> str:
        """The next line that is not empty, or nothing at the end of the file."""
        while self.at < len(self.data) and not self.data[self.at]:
            self.at += 1
        line = self.data[self.at] if self.at < len(self.data) else ""
        return "Q" if line[:2] in ("Q", "q", "Q,", "q,") else line

    def take(self, section: str) -> int:
        if self.peek() in ("", "Q"):
            raise _cut_short(section)
        self.at += 1
        return self.at - 1

    def take_section(self, section: str) -> list[int]:
        """Every line up to the section's end, where a record has only one."""
        start, data = self.at, self.data
        ends = (k for k in range(start, len(data)) if data[k][:2] in _ENDS)
        if (end := next(ends, None)) is None:
            raise _cut_short(section)
        self.at = end
        return [k for k in range(start, end) if data[k]]

    def take_as_it_is(self, section: str) -> int:
        """A further line of a record. An empty one stands for all the defaults."""
        while self.at < len(self.data) and self.raw[self.at].lstrip().startswith(("@!", "/")):
            self.at += 1
        if self.at < len(self.data) - 1 and not self.data[self.at]:
            self.at += 1
            return self.at - 1
        return self.take(section)

    def is_at_section_end(self) -> bool:
        return self.peek()[:2] in _ENDS

    def has_ended(self, may_stop: bool) -> bool:
        if not self.peek() and not may_stop:
            raise _cut_short("")
        return self.peek() in ("", "Q")

    def unquoted(self, cell: Any) -> Any:
        is_mark = isinstance(cell, str) and cell.startswith(_MARK)
        return self.quoted[int(cell[1:])][1:-1] if is_mark else cell

    def records(self, section: str, layout: list[str], places: list[list[int]]) -> Records:
        """`places` has, for each line of the layout, that line's place in every record."""
        fields: dict[str, list[str]] = {}
        for names, chosen in zip(map(str.split, layout), places, strict=True):
            columns = _columns([self.data[k] if k >= 0 else "" for k in chosen], len(names))
            fields |= dict(zip(names, columns, strict=False))
        fields.pop("_", None)
        return Records(len(places[0]), fields, partial(_place, section, places[0]), self.unquoted)


def _columns(lines: list[str], wanted: int) -> list[list[str]]:
    """The first fields of each line. One split of them all is far quicker than one for each."""
    commas = [line.count(",") for line in lines]
    width = min(max(commas, default=-1) + 1, _MOST_FIELDS)
    even = [
        line + "," * (width - 1 - count) if count < width else ",".join(line.split(",", width)[:-1])
        for line, count in zip(lines, commas, strict=True)
    ]
    cells = ",".join(even).split(",")
    return [cells[k::width] for k in range(min(wanted, width))]


def _place(section: str, first_lines: list[int], record: int) -> str:
    title = SECTIONS.get(section.removesuffix("conv").removesuffix("link"), ("",))[0]
    return f"{f'the {title} at ' if title else ''}line {first_lines[record] + 1}"


def _cut_short(section: str) -> InputError:
    where = f"within the {SECTIONS[section][0]} data" if section in SECTIONS else "early"
    return InputError(
        f"the file ends {where}, so it seems cut short. Get the whole file, or if this is all, "
        "end it with a line 0 and a line Q."
    )


def _version(head: Records, line: str) -> int:
    """Up to version 30, only the comment has it."""
    hint = _VERSION_IN_COMMENT.search(line[:500])
    if not (version := head.numbers("rev", int(hint[1]) if hint else 0)[0]):
        raise InputError(
            "this looks like a PSS/E RAW file, but its first line has no version. Add it as the "
            "third field, as in: 0, 100.0, 33"
        )
    return check_version(version)


def _skip_system_wide(lines: _Lines, zero_impedance: float) -> float:
    """Pass the solver's settings. Only the reactance below which a line has none matters."""
    while lines.peek()[:1].isalpha() and lines.peek() != "Q":
        if found := _THRESHOLD.search(lines.raw[lines.take("")]):
            zero_impedance = float(found[1])
    if lines.peek() != "Q" and lines.is_at_section_end():
        lines.take("")
    return zero_impedance


def _as_announced(ahead: list[str], end_line: str) -> list[str]:
    """Other programs leave out sections that they never fill, and their comments show it."""
    if not (announced := _NEXT_SECTION.search(end_line[:500])):
        return ahead
    title = announced[1].upper()
    found = [k for k, name in enumerate(ahead) if title.startswith(SECTIONS[name][1])]
    return ahead[found[0] :] if found else ahead


def _section(lines: _Lines, name: str, version: int) -> dict[str, Records]:
    if name == "impcor":
        return {name: _correction_points(lines, version)}
    if name == "ntermdc":
        return _multi_terminal(lines, version)
    layout = record_lines(name, version)
    if len(layout) == 1:
        records = lines.records(name, layout, [lines.take_section(name)])
        _check_text_field(records, _TEXT_FIELDS.get(name, ""), version)
        return {name: records}
    places: list[list[int]] = [[] for _ in layout]
    while not lines.is_at_section_end():
        places[0].append(first := lines.take(name))
        count = 4 if name == "transformer" and _has_two_windings(lines.data[first]) else len(layout)
        for k in range(1, len(layout)):
            places[k].append(lines.take_as_it_is(name) if k < count else -1)
    return {name: lines.records(name, layout, places)}


def _check_text_field(records: Records, name: str, version: int) -> None:
    """A number where a quoted name belongs shows that the fields are those of another version."""
    is_number = [bool(_NUMBER.fullmatch(cell)) for cell in records.fields.get(name, ())]
    records.refuse(
        np.array(is_number, bool),
        f"a number stands where version {version} has {name.upper()} in quotes. Check the version "
        "in the first line.",
    )


def _has_two_windings(first_line: str) -> bool:
    return not "".join(first_line.split(",", 3)[2:3]).strip("0.+-")


def _correction_points(lines: _Lines, version: int) -> Records:
    """One record for each point. From version 34 on, a factor is complex and a table has lines."""
    width, points, first_lines = 3 if version >= 34 else 2, list[list[str]](), list[int]()
    while not lines.is_at_section_end():
        first = lines.take("impcor")
        table, *cells = lines.data[first].rstrip(",").split(",")
        while width == 3 and lines.peek().rstrip(",").count(",") % 3 == 2:
            cells += lines.data[lines.take("impcor")].rstrip(",").split(",")
        for start in range(0, len(cells), width):
            points.append([table, *cells[start : start + width]])
            first_lines.append(first)
    columns = zip_longest(*points, fillvalue="")
    fields = dict(zip(("itable", "tap", "refact", "imfact"), columns, strict=False))
    return Records(len(points), fields, partial(_place, "impcor", first_lines), lines.unquoted)


def _multi_terminal(lines: _Lines, version: int) -> dict[str, Records]:
    """The lines, and their converters, DC buses and links, each with its line's name."""
    layout, heads = record_lines("ntermdc", version), list[int]()
    places: dict[str, list[int]] = {part: [] for part in _MULTI_TERMINAL_PARTS}
    owners: dict[str, list[str]] = {part: [] for part in _MULTI_TERMINAL_PARTS}
    while not lines.is_at_section_end():
        heads.append(lines.take("ntermdc"))
        head = lines.records("ntermdc", layout, [heads[-1:]])
        for part, count in _MULTI_TERMINAL_PARTS.items():
            for _ in range(int(head.numbers(count)[0])):
                places[part].append(lines.take("ntermdc"))
                owners[part].append(head.texts("name")[0])
    sections = {"ntermdc": lines.records("ntermdc", layout, [heads])}
    for part, chosen in places.items():
        records = lines.records(part, record_lines(part, version), [chosen])
        sections[part] = replace(records, fields={**records.fields, "name": owners[part]})
    return sections
