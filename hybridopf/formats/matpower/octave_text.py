"""Octave's text format, which its `save` writes unless told otherwise."""

import math
import re
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.mat_file import DAMAGED, MAX_ARRAYS, check_extent
from hybridopf.formats.matpower.matlab.functions import progression
from hybridopf.formats.matpower.matlab.values import Budget

_VARIABLE = re.compile(rb"# name: ([^\n]*)\n# type: (?:global )?([^\n]*)\n")
_KEYWORD = re.compile(rb"^# (\w+): *([^\n]*)\n?", re.MULTILINE)
_TEXT_ROWS = re.compile(rb"# elements: (\d+)\n")
_TEXT_LENGTH = re.compile(rb"# length: (\d+)\n")
_REAL = re.compile(r"(?:(?:u?int\d+|float) )?(?:scalar|matrix)|bool|bool matrix|null_matrix")


def text_variables(data: bytes) -> dict[str, Any]:
    """The variables of a file, as the evaluator has them. What it has no form for is None."""
    try:
        return _Reader(data.replace(b"\r\n", b"\n")).variables()
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError):
        raise InputError(DAMAGED) from None


class _Reader:
    """It works on bytes, because those are what the length of a text counts."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.arrays_left, self.budget = MAX_ARRAYS, Budget(len(data))

    def variables(self) -> dict[str, Any]:
        if not self.data.endswith(b"\n"):  # the last number may have lost digits
            raise ValueError
        variables = {}
        self.body()
        while self.at < len(self.data):
            name, value = self.variable(depth=0)
            variables[name] = value
        return variables

    def take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        if not (found := pattern.match(self.data, self.at)):
            raise ValueError
        self.at = found.end()
        return found

    def body(self) -> bytes:
        """All that comes before the next variable."""
        start, end = self.at, self.data.find(b"# name: ", self.at)
        self.at = len(self.data) if end < 0 else end
        return self.data[start : self.at]

    def variable(self, depth: int) -> tuple[str, Any]:
        self.arrays_left -= 1
        check_extent(self.arrays_left, depth)
        name, kind = (part.decode("latin-1") for part in self.take(_VARIABLE).groups())
        return name[:63], self.text() if kind.endswith("string") else self.value(kind, depth + 1)

    def text(self) -> Any:
        rows = []
        if _TEXT_ROWS.match(self.data, self.at):
            for _ in range(int(self.take(_TEXT_ROWS)[1])):
                length = int(self.take(_TEXT_LENGTH)[1])
                rows.append(self.data[self.at : self.at + length].decode(errors="replace"))
                self.at += length + 1
        self.body()
        if len(rows) <= 1:
            return "".join(rows)
        return np.array([row.rstrip() for row in rows], object)[:, None]

    def value(self, kind: str, depth: int) -> Any:
        body = self.body()
        keywords, content = dict(_KEYWORD.findall(body)), _KEYWORD.sub(b"", body)
        shape, order = [1, 1], "F"
        if b"ndims" in keywords:
            lengths, _, content = content.partition(b"\n")
            shape = [int(length) for length in lengths.split()]
        elif b"rows" in keywords:
            shape, order = [int(keywords[b"rows"]), int(keywords[b"columns"])], "C"
        if min(shape) < 0 or (kind.endswith("struct") and b"length" not in keywords):
            raise ValueError
        # The members of any container must be read, or they would pass for its neighbours.
        has_cells = kind == "cell" or (kind == "function handle" and b"rows" in keywords)
        count = math.prod(shape) if has_cells else int(keywords.get(b"length", 0))
        members = [self.variable(depth) for _ in range(count)]
        if not math.prod(shape):
            return np.empty((0, 0))
        if len(shape) != 2:
            return None
        if kind == "cell":
            return np.fromiter((cell for _, cell in members), object).reshape(shape, order="F")
        if kind == "scalar struct":
            return dict(members)
        if kind == "struct" and shape == [1, 1]:
            return {name: first_cell(cells) for name, cells in members}
        if kind in ("range", "double_range"):
            start, stop, step = _numbers(content.strip().rpartition(b"\n")[2])[:3]
            return progression(start, step, stop, self.budget)
        return _numbers(content).reshape(shape, order=order) if _REAL.fullmatch(kind) else None


def first_cell(cells: Any) -> Any:
    """A struct array keeps the values of each field in a cell array."""
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        raise ValueError
    return cells[0, 0]


def _numbers(content: bytes) -> Any:
    words = re.finditer(rb"\S+", content.replace(b"NA", b"NaN"))
    return np.fromiter((float(word[0]) for word in words), float)
