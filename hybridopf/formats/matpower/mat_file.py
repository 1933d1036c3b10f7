"""MATLAB's binary `.mat` files, as `save -v6` and `save -v7` write them.

SciPy's reader allocates whatever sizes a file states. This one trusts none of them.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.matlab.values import MAX_DEPTH, MAX_ELEMENTS

MAX_INFLATED_BYTES = 256 * 2**20
MAX_ARRAYS = 1_000_000  # each name in a cell array is one
DAMAGED = "the .mat file is damaged or cut off. Save it again."
_INFLATION, _SMALL = 100, 16 * 2**20  # real cases inflate about tenfold, small ones more

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC, _IS_COMPLEX = 1, 2, 4, range(6, 16), 0x800
_Element = tuple[int, memoryview]


def mat_variables(data: bytes) -> dict[str, Any]:
    """The variables of a file, as the evaluator has them. What it has no form for is None."""
    if not data.startswith(b"MATLAB 5.0"):
        raise InputError("this kind of .mat file is not read. Save it with save -v7.")
    try:
        return _Reader(data).variables()
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, StopIteration, struct.error, zlib.error):
        raise InputError(DAMAGED) from None


def check_extent(left: int, depth: int) -> None:
    if left < 0 or depth > MAX_DEPTH:
        raise InputError(
            "the .mat file inflates or nests beyond the limit. Save the case alone, with save -v6."
        )


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = memoryview(data)
        self.order = {b"IM": "<", b"MI": ">"}[data[126:128]]
        self.bytes_left = min(_SMALL + _INFLATION * len(data), MAX_INFLATED_BYTES)
        self.numbers_left = min(self.bytes_left // 4, 2 * MAX_ELEMENTS)
        self.arrays_left = MAX_ARRAYS

    def variables(self) -> dict[str, Any]:
        variables = {}
        for kind, body in self.elements(self.data[128:]):
            element = next(self.elements(self.inflated(body))) if kind == _COMPRESSED else None
            name, value = self.array(element or (kind, body), depth=0)
            variables[name] = value
        return variables

    def inflated(self, body: memoryview) -> memoryview:
        # The tag at its head tells the size before any memory is spent on it.
        size = 8 + struct.unpack(self.order + "II", zlib.decompressobj().decompress(body, 8))[1]
        self.bytes_left -= size
        self.check_limits()
        stream = zlib.decompressobj()
        content = stream.decompress(body, size + 8)
        if not stream.eof:  # only the end of the stream has the checksum
            raise ValueError
        return memoryview(content)

    def check_limits(self, depth: int = 0) -> None:
        check_extent(min(self.bytes_left, self.numbers_left, self.arrays_left), depth)

    def elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start = at + 8
                at = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError
            yield kind, data[start : start + size]

    def numbers(self, element: _Element) -> Any:
        numbers = np.frombuffer(element[1], self.order + _NUMBER_TYPES[element[0]])
        self.numbers_left -= len(numbers)
        self.check_limits()
        return numbers

    def whole_numbers(self, element: _Element) -> list[int]:
        numbers = self.numbers(element)
        if numbers.dtype.kind == "f" or len(numbers) > MAX_DEPTH or (numbers < 0).any():
            raise ValueError
        return numbers.tolist()

    def array(self, element: _Element, depth: int) -> tuple[str, Any]:
        self.arrays_left -= 1
        self.check_limits(depth)
        if element[0] != _MATRIX:
            raise ValueError
        if not len(element[1]):
            return "", np.empty((0, 0))
        parts = self.elements(element[1])
        flags = self.whole_numbers(next(parts))[0]
        if flags & 0xFF > _NUMERIC[-1]:  # an object, which has no shape
            return "", None
        shape = self.whole_numbers(next(parts))
        name = bytes(next(parts)[1][:63]).decode("latin-1")
        if not math.prod(shape):
            return name, "" if flags & 0xFF == _CHAR else np.empty((0, 0))
        return name, self.value(flags, shape, parts, depth + 1) if len(shape) == 2 else None

    def value(self, flags: int, shape: list[int], parts: Iterator[_Element], depth: int) -> Any:
        kind = flags & 0xFF
        if kind in _NUMERIC:
            real = self.numbers(next(parts)).astype(float).reshape(shape, order="F")
            return None if flags & _IS_COMPLEX and self.numbers(next(parts)).any() else real
        if kind == _CHAR:
            return self.text(next(parts), shape[0])
        if kind == _CELL:
            cells = [self.array(part, depth)[1] for part in parts]
            return np.fromiter(cells, object).reshape(shape, order="F")
        if kind != _STRUCT or shape != [1, 1]:
            return None
        length, names = self.whole_numbers(next(parts))[0], next(parts)[1]
        members = {}
        for at in range(0, len(names), length or 1):
            name = bytes(names[at : at + length]).partition(b"\0")[0].decode("latin-1")
            members[name] = self.array(next(parts), depth)[1]
        return members

    def text(self, element: _Element, rows: int) -> Any:
        codes = self.numbers(element)
        encodings = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le", 8: "utf-32-le"}
        stored = codes.astype(codes.dtype.newbyteorder("<")).tobytes()
        text = stored.decode(encodings[codes.itemsize], errors="replace")
        if rows == 1:
            return text
        self.arrays_left -= rows
        self.check_limits()
        return np.array([text[row::rows].rstrip() for row in range(rows)], object)[:, None]
