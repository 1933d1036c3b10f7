"""Octave's binary format, which `savecase` writes after `save_default_options('-binary')`."""

import math
import re
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.mat_file import DAMAGED, MAX_ARRAYS, check_extent
from hybridopf.formats.matpower.matlab.functions import progression
from hybridopf.formats.matpower.matlab.values import MAX_DEPTH, Budget
from hybridopf.formats.matpower.octave_text import first_cell
from hybridopf.formats.sheets.columns import shown

_BYTE_ORDERS = {b"Octave-1-L": "<", b"Octave-1-B": ">"}
_STORED_AS = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
_NUMERIC = re.compile(r"(?:(u?int(?:8|16|32|64)|float|bool) ?)?(scalar|matrix)?")


def binary_variables(data: bytes) -> dict[str, Any]:
    """The variables of a file, as the evaluator has them. What it has no form for is None."""
    reader, variables = _Reader(data), {}
    try:
        while reader.at < len(data):
            name, value = reader.variable(depth=0)
            variables[name] = value
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(DAMAGED) from None
    return variables


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.order = data, _BYTE_ORDERS[data[:10]]
        self.at = 11  # a byte for the float format ends the header
        self.arrays_left, self.budget = MAX_ARRAYS, Budget(len(data))

    def numbers(self, kind: Any, count: int) -> Any:
        if count < 0:
            raise ValueError
        numbers = np.frombuffer(self.data, np.dtype(kind).newbyteorder(self.order), count, self.at)
        self.at += numbers.nbytes
        return numbers

    def whole(self, kind: str = "i4") -> int:
        return int(self.numbers(kind, 1)[0])

    def word(self) -> str:
        return self.numbers("u1", self.whole()).tobytes().decode("latin-1")

    def shape(self) -> list[int]:
        count = -self.whole()
        if not 2 <= count <= MAX_DEPTH:
            raise ValueError
        shape = self.numbers("i4", count).tolist()
        if min(shape) < 0:
            raise ValueError
        return shape

    def variable(self, depth: int) -> tuple[str, Any]:
        self.arrays_left -= 1
        check_extent(self.arrays_left, depth)
        name, _documentation = self.word()[:63], self.word()
        self.numbers("u1", 2)  # whether it is global, and a mark that its type follows by name
        return name, self.value(name, self.word().removeprefix("null_"), depth + 1)

    def value(self, name: str, kind: str, depth: int) -> Any:
        if kind in ("string", "sq_string"):
            return self.text()
        if kind == "cell":
            shape = self.shape()
            cells = (self.variable(depth)[1] for _ in range(math.prod(shape)))
            return _shaped(np.fromiter(cells, object), shape)
        if kind in ("scalar struct", "struct"):
            shape = self.shape() if kind == "struct" else [1, 1]
            members = dict(self.variable(depth) for _ in range(self.whole()))
            if shape != [1, 1]:
                return None if math.prod(shape) else np.empty((0, 0))
            return {k: first_cell(v) for k, v in members.items()} if kind == "struct" else members
        if kind in ("range", "double_range"):
            start, stop, step = self.numbers(_STORED_AS[self.whole("u1")], 3).tolist()
            return progression(start, step, stop, self.budget)
        if numeric := _NUMERIC.fullmatch(kind):
            shape = self.shape() if numeric[2] == "matrix" else [1, 1]
            stored = _STORED_AS[self.whole("u1")] if numeric[1] in (None, "float") else numeric[1]
            return _shaped(self.numbers(stored, math.prod(shape)).astype(float), shape)
        # No value states its length, so one of another type cannot be passed over.
        raise InputError(
            f"{shown(name)} has the type {shown(kind)}, which is not read from Octave's binary "
            "format. Save the case with save -text."
        )

    def text(self) -> Any:
        shape = self.shape()
        codes = _shaped(self.numbers("u1", math.prod(shape)), shape)
        if codes is None:
            return None
        self.arrays_left -= len(codes)
        check_extent(self.arrays_left, 0)
        rows = [row.tobytes().decode(errors="replace") for row in codes]
        if len(rows) <= 1:
            return "".join(rows)
        return np.array([row.rstrip() for row in rows], object)[:, None]


def _shaped(entries: Any, shape: list[int]) -> Any:
    if not entries.size:
        return np.empty((0, 0))
    return entries.reshape(shape, order="F") if len(shape) == 2 else None
