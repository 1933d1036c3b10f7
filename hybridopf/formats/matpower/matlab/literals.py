"""Tables written out as numbers or text: read at NumPy's speed, and written."""

import re
from typing import Any

import numpy as np

from hybridopf.formats.matpower.matlab.values import MAX_ELEMENTS, Array, is_cell
from hybridopf.formats.sheets.columns import printable

_PLAIN_NUMBERS = re.compile(r"(?:[-+0-9.eE \t\n;,]++|%[^\n]*+|\b(?:Inf|inf|NaN|nan)\b)*+\]")
_COMMENT = re.compile(r"%[^\n]*")
_STRAY_COMMA = re.compile(r",[ \t]*+,")
_TEXT = r"(?:[^'\n]++|'')*+"
_TEXT_ROW = re.compile(rf"'({_TEXT})'")
_TEXT_COLUMN = re.compile(rf"(?>(?:\s*+'{_TEXT}'[ \t]*+[;\n]){{1,1000000}})\s*+\}}")
_CHUNK = 1 << 20  # characters; pieces this small keep the memory near that of the numbers


def read_numbers(text: str, start: int) -> tuple[Array, int] | None:
    """The matrix that begins after a `[`, and its end. None unless it is plain and even."""
    if not (plain := _PLAIN_NUMBERS.match(text, start)):
        return None
    blocks, count, stop = [], 0, plain.end() - 1
    while start < stop:
        cut = text.find("\n", start + _CHUNK, stop)
        cut = stop if cut < 0 else cut
        body, start = _COMMENT.sub("", text[start:cut]), cut
        if "," in body and _STRAY_COMMA.search(body):
            return None
        body = body.replace(",", " ").replace(";", "\n")
        if len(body) > 8 * _CHUNK:
            return None
        if body.strip():
            try:
                blocks.append(np.loadtxt(body.split("\n"), ndmin=2, comments=None))
            except ValueError:  # arithmetic or uneven rows, which the parser sorts out
                return None
            count += blocks[-1].size
            if count > MAX_ELEMENTS or blocks[-1].shape[1] != blocks[0].shape[1]:
                return None
    return (np.concatenate(blocks) if blocks else np.empty((0, 0))), plain.end()


def read_texts(text: str, start: int) -> tuple[Array, int] | None:
    """The same for a column of names that begins after a `{`."""
    if not (plain := _TEXT_COLUMN.match(text, start)):
        return None
    names = [name.replace("''", "'") for name in _TEXT_ROW.findall(text, start, plain.end())]
    return np.array(names, object)[:, None], plain.end()


def literal(value: Any) -> str:
    """MATLAB source for a value. Whatever a text holds, it stays text."""
    if isinstance(value, str):
        return "'" + printable(value).replace("'", "''") + "'"
    if is_cell(value):
        rows = ["\t".join(map(literal, row)) for row in value] if value.size else []
        return "{" + "".join(f"\n\t{row};" for row in rows) + ("\n}" if rows else "}")
    if not value.size:
        return "[]"
    # Fifteen digits hide the rounding of per unit.
    row = "\t%.15g" * value.shape[1] + ";\n"
    numbers = (row * len(value)) % tuple((value + 0.0).ravel().tolist())
    numbers = numbers.replace("inf", "Inf").replace("nan", "NaN")
    return numbers.strip("\t;\n") if value.size == 1 else f"[\n{numbers}]"
