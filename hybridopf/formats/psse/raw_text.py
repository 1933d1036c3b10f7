"""The text of a RAW file, split into sections, records and fields."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.psse.layout import (
    MULTI_TERMINAL_PARTS,
    SECTIONS,
    record_lines,
    section_order,
)
from hybridopf.formats.psse.raw_lines import Lines, place_in
from hybridopf.formats.psse.records import PsseCase, Records, check_version, few
from hybridopf.formats.sheets.columns import shown

_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{0,8}E[- ]|rawd)(\d\d)", re.I)
_NEXT_SECTION = re.compile(r"BEGIN\s+(.*)", re.I)
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*(\d*\.?\d+(?:[eE][-+]?\d\d?)?)", re.I)
_TEXT_FIELDS = {"acline": "name", "sysswd": "rsetnam", "swshunt": "rmidnt"}
_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?")


def parse_raw(text: str) -> PsseCase:
    lines = Lines(text)
    first = lines.take("first")
    head = lines.records("caseid", record_lines("caseid", 0), [[first]])
    version = _version(head, lines.raw[first])
    zero_impedance = _skip_system_wide(lines, PsseCase.zero_impedance)
    sections: dict[str, Records] = {}
    ahead, end_line, foreign = section_order(version), "", list[str]()
    while not lines.has_ended(may_stop="swshunt" not in ahead):
        if not ahead or _is_foreign(lines, end_line, ahead[0]):
            foreign += _pass_over(lines, end_line)
            if not lines.peek():
                break
        elif (name := ahead.pop(0)) in ("gne", "sub") and not lines.is_at_section_end():
            # Their records have no fixed length. One is enough to refuse or to mention them.
            sections[name] = lines.records(name, record_lines(name, version), [[lines.take(name)]])
            break
        else:
            sections |= _section(lines, name, version)
        if lines.peek() != "Q":
            end_line = lines.raw[lines.take(name)]
            ahead = _as_announced(ahead, _announced(end_line)[1], sections)
    notes = [f"Sections that version {version} lacks are passed over: {few(foreign)}."]
    return PsseCase(head, sections, zero_impedance, lines.notes + notes * bool(foreign))


def _version(head: Records, line: str) -> int:
    """Up to version 30, only the comment has it."""
    hint = _VERSION_IN_COMMENT.search(line[:500])
    if not (version := head.numbers("rev", int(hint[1]) if hint else 0)[0]):
        raise InputError(
            "this looks like a PSS/E RAW file, but its first line has no version. Add it as the "
            "third field, as in: 0, 100.0, 33"
        )
    return check_version(version)


def _skip_system_wide(lines: Lines, zero_impedance: float) -> float:
    """Pass the solver's settings. Only the reactance below which a line has none matters."""
    while lines.peek()[:1].isalpha() and lines.peek() != "Q":
        if found := _THRESHOLD.search(lines.raw[lines.take("")]):
            zero_impedance = float(found[1])
    if lines.peek() != "Q" and lines.is_at_section_end():
        lines.take("")
    return zero_impedance


def _announced(end_line: str) -> tuple[str, str]:
    """The title in a comment such as "BEGIN LOAD DATA", and the section that has it, if any."""
    if not (found := _NEXT_SECTION.search(end_line[:500])):
        return "", ""
    title = " ".join(found[1].upper().split())
    names = (name for name, (_, pattern) in SECTIONS.items() if re.match(pattern, title))
    return title, next(names, "")


def _as_announced(ahead: list[str], name: str, done: Collection[str]) -> list[str]:
    """Other programs leave out sections, move them or add a later version's, as comments show."""
    if name in ahead:
        return ahead[ahead.index(name) :]
    return [name, *ahead] if name and name not in done else ahead


def _is_foreign(lines: Lines, end_line: str, expected: str) -> bool:
    """Whether the next section has a title that we do not know, and the expected one follows it."""
    title, name = _announced(end_line)
    if name or not title or (end := lines.section_end()) == len(lines.raw):
        return False
    return _announced(lines.raw[end])[1] == expected


def _pass_over(lines: Lines, end_line: str) -> list[str]:
    """A section that the version does not have. The result names it, if it has records."""
    is_empty, first, title = lines.is_at_section_end(), lines.at + 1, _announced(end_line)[0]
    lines.at = lines.section_end()
    return [] if is_empty else [f"{shown(title) if title else 'one'} from line {first}"]


def _section(lines: Lines, name: str, version: int) -> dict[str, Records]:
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


def _correction_points(lines: Lines, version: int) -> Records:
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
    return Records(len(points), fields, partial(place_in, "impcor", first_lines), lines.unquoted)


def _multi_terminal(lines: Lines, version: int) -> dict[str, Records]:
    """The lines, and their converters, DC buses and links, each with its line's name."""
    layout, heads = record_lines("ntermdc", version), list[int]()
    places: dict[str, list[int]] = {part: [] for part in MULTI_TERMINAL_PARTS}
    owners: dict[str, list[str]] = {part: [] for part in MULTI_TERMINAL_PARTS}
    while not lines.is_at_section_end():
        heads.append(lines.take("ntermdc"))
        head = lines.records("ntermdc", layout, [heads[-1:]])
        for part, count in MULTI_TERMINAL_PARTS.items():
            for _ in range(int(head.numbers(count)[0])):
                places[part].append(lines.take("ntermdc"))
                owners[part].append(head.texts("name")[0])
    sections = {"ntermdc": lines.records("ntermdc", layout, [heads])}
    for part, chosen in places.items():
        records = lines.records(part, record_lines(part, version), [chosen])
        sections[part] = replace(records, fields={**records.fields, "name": owners[part]})
    return sections
