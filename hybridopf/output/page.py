"""Text for a terminal: headings, paragraphs and aligned tables, 80 columns wide."""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hybridopf.output.record import Columns

WIDTH = 80
BLANK = "–"


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    unit: str = ""
    digits: str = ""  # a format such as ".2f"; "<" for text
    marks: Sequence[bool] | None = None  # the rows that get an asterisk


@dataclass
class Page:
    """Lines with a style each. They hold no markup, so a name from a case is only ever text."""

    lines: list[tuple[str, str]] = field(default_factory=list)

    def __str__(self) -> str:
        return "".join(f"{text}\n" for text, _ in self.lines)

    def gap(self) -> None:
        if self.lines and self.lines[-1][0]:
            self.lines.append(("", ""))

    def heading(self, text: str) -> None:
        self.gap()
        self.say(text, "bold")

    def say(self, text: str, style: str = "", indent: str = "", first: str | None = None) -> None:
        wrapped = textwrap.wrap(
            text,
            WIDTH,
            initial_indent=indent if first is None else first,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        self.lines += [(line, style) for line in wrapped]

    def items(self, texts: Sequence[str], most: int | None = None, indent: str = "  ") -> None:
        for text in texts[:most]:
            self.say(text, indent=indent + "  ", first=indent + "- ")
        self.rest(len(texts), most, indent)

    def rest(self, count: int, most: int | None, indent: str = "") -> None:
        if most is not None and count > most:
            self.say(f"… and {count - most:,} more; --all prints them.", "dim", indent)

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        pairs = list(pairs)
        width = max(len(name) for name, _ in pairs) + 2
        for name, value in pairs:
            self.say(value, indent=" " * width, first=name.ljust(width))

    def table(self, table: Columns, layout: Sequence[Column], most: int | None = None) -> None:
        """Print the columns of `layout`. A text column with no text is left out."""
        layout = [c for c in layout if c.digits != "<" or any(table[c.key])]
        has_units = any(column.unit for column in layout)
        printed = []
        for column in layout:
            head = [column.title, column.unit][: 1 + has_units]
            cells = [number(value, column.digits) for value in table[column.key][:most]]
            if column.marks is not None and any(column.marks[:most]):
                head = [f"{text} " for text in head]
                cells = [c + " *"[bool(m)] for c, m in zip(cells, column.marks, strict=False)]
            width = max(map(_width, head + cells))
            printed.append([_padded(c, width, column.digits == "<") for c in head + cells])
        natural = sum(_width(cells[0]) for cells in printed)
        space = " " * max(1, min(3, (WIDTH - natural) // max(len(printed) - 1, 1)))
        lines = [space.join(row) for row in zip(*printed, strict=True)]
        self.lines += [(line.rstrip(), "dim") for line in lines[: 1 + has_units]]
        self.lines.append(("─" * min(_width(lines[0]), WIDTH), "dim"))
        self.lines += [(line.rstrip(), "") for line in lines[1 + has_units :]]
        self.rest(len(table[layout[0].key]), most)

    def plain_table(self, table: Columns, as_facts: bool) -> None:
        """Any table under its JSON names. `as_facts` lists a single row downwards."""
        if as_facts:
            self.facts((key, number(value, ",.8g") or BLANK) for key, (value,) in table.items())
        else:
            self.table(table, [Column(key, key, digits=_digits(v)) for key, v in table.items()])


def number(value: Any, digits: str) -> str:
    if value is None:
        return BLANK
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        is_table = any(isinstance(v, dict) for v in value)
        return f"{len(value)} rows" if is_table else ", ".join(map(str, value))
    if isinstance(value, str) or digits in ("", "<"):
        return str(value)
    return format(value, f"z{digits}")  # z: no -0.00


def percent(fraction: float | None) -> str:
    """A gap, rounded up so that it never claims too much."""
    if fraction is None:
        return BLANK
    decimals = 4 if fraction < 1e-3 else 2
    return f"{max(-(-fraction * 10 ** (decimals + 2) // 1), 1) / 10**decimals:.{decimals}f}%"


def money(value: float | None) -> str:
    return BLANK if value is None else f"{value:z,.{2 if abs(value) >= 10 else 4}f} $/h"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def _digits(values: list[Any]) -> str:
    if any(isinstance(value, float) for value in values):
        return ".6g"
    return "<" if any(isinstance(value, str | list) for value in values) else ""


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _padded(text: str, width: int, left: bool) -> str:
    padding = " " * (width - _width(text))
    return text + padding if left else padding + text
