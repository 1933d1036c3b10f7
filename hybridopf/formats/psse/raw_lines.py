"""The text of a RAW file as lines of fields, without its titles and comments."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.psse.layout import SECTIONS
from hybridopf.formats.psse.records import Records

# PSS/E does not escape an apostrophe in a name, so what follows must show that the name goes on.
_APOSTROPHE = r"""'(?:
      (?= [^\s,/] )                                         # 'O'HARE'
    | (?= [ \t] [^,'"/\n]*+ ' [ \t]*+ , )                   # 'MILLERS' 2 ',
    | (?= [ \t]++ [^\s,/'"@\d.+-] [^'"/@\n]*+               # a word, and a quote that opens nothing
          (?: (?<![\s,]) ' | ' (?: [ \t] [^'\n]*+ )? $ ) )
    | (?<='') (?= , [^'"/@\n]*+ (?<![\s,]) ' )              # 'MILLERS'', END'
)"""
_QUOTED_OR_COMMENT = re.compile(
    rf"""( ' [^'\n]*+ (?: {_APOSTROPHE} [^'\n]*+ )* '
         | " [^"\n]*+ (?: "" [^"\n]*+ )* "
         | /[^\n]* | @![^\n]* )""",
    re.VERBOSE | re.MULTILINE,
)
# What the data begin with: the solver's settings, or a bus's number, its name, and more numbers.
_NO_TITLE = re.compile(
    r"""\s*+(?: GENERAL \s*+ , .* = .*
          | \d++ [\s,]++ (?: ['"] .* ['"] | [^\s,]++ (?: [\s,]++ [-+.\d]++ ){2} )
            (?: [\s,]++ [-+.\d] [-+.\dED]*+ )++ [\s,]*+ (?: /.* )? )""",
    re.VERBOSE | re.IGNORECASE,
)
_MARK = "\0"  # with a number after it, stands for a quoted text
_ENDS = frozenset(("0", "0,", "Q", "Q,", "q", "q,"))  # how a line that ends a section begins
_MOST_FIELDS = 40  # no field that is used lies further along its line


@dataclass
class Lines:
    """The lines that hold data, with commas between their fields and marks for quoted texts."""

    text: str
    at: int = 0
    quoted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.raw = self.text.replace(_MARK, " ").split("\n")
        self._drop_titles()
        parts = _QUOTED_OR_COMMENT.split("\n".join(self.raw))
        self.quoted = parts[1::2]
        parts[1::2] = [f" {_MARK}{k} " if q[0] in "'\"" else "" for k, q in enumerate(self.quoted)]
        text = "\n".join(" ".join(line.split()) for line in "".join(parts).split("\n"))
        for quote in "'\"":
            if (place := text.find(quote)) >= 0:
                number = text.count("\n", 0, place) + 1
                raise InputError(f"line {number}: a quote is not closed. Close it.")
        self.data = text.replace(" ,", ",").replace(", ", ",").replace(" ", ",").split("\n")

    def _drop_titles(self) -> None:
        """The two lines below the first may hold anything, but some programs leave them out."""
        heads = (k for k, line in enumerate(self.raw) if line.strip()[:2] not in ("", "@!"))
        first = next(heads, 0)
        for k in range(first + 1, min(first + 3, len(self.raw))):
            if not _NO_TITLE.fullmatch(self.raw[k][:500]):
                self.raw[k] = ""
            elif not self.notes:
                self.notes.append(f"Line {k + 1} should be a title, but is read as data.")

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
        start, self.at = self.at, self.section_end()
        if self.at == len(self.data):
            raise _cut_short(section)
        return [k for k in range(start, self.at) if self.data[k]]

    def section_end(self) -> int:
        """The next line that begins as the end of a section does, or else the end of the file."""
        data = self.data
        return next((k for k in range(self.at, len(data)) if data[k][:2] in _ENDS), len(data))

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
        if not (isinstance(cell, str) and cell.startswith(_MARK)):
            return cell
        text = self.quoted[int(cell[1:])]
        return text[1:-1].replace(2 * text[0], text[0])

    def records(self, section: str, layout: list[str], places: list[list[int]]) -> Records:
        """`places` has, for each line of the layout, that line's place in every record."""
        fields: dict[str, list[str]] = {}
        for names, chosen in zip(map(str.split, layout), places, strict=True):
            columns = _columns([self.data[k] if k >= 0 else "" for k in chosen], len(names))
            fields |= dict(zip(names, columns, strict=False))
        fields.pop("_", None)
        return Records(len(places[0]), fields, partial(place_in, section, places[0]), self.unquoted)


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


def place_in(section: str, first_lines: list[int], record: int) -> str:
    title = SECTIONS.get(section.removesuffix("conv").removesuffix("link"), ("",))[0]
    return f"{f'the {title} at ' if title else ''}line {first_lines[record] + 1}"


def _cut_short(section: str) -> InputError:
    where = f"within the {SECTIONS[section][0]} data" if section in SECTIONS else "early"
    return InputError(
        f"the file ends {where}, so it seems cut short. Get the whole file, or if this is all, "
        "end it with a line 0 and a line Q."
    )
