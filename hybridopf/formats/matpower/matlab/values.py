"""MATLAB's values and indexing.

A matrix is a 2-D array of floats or booleans, a cell array one of objects, text a `str` and a
struct a `dict`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridopf.errors import InputError

MAX_ELEMENTS = 20_000_000  # in one matrix; the largest public table has under 3 million
MAX_DEPTH = 32
ALL = slice(None)  # a lone colon
Array = NDArray[Any]


class Budget:
    """What a file may spend. It grows with the file, so a short one cannot fill the memory."""

    def __init__(self, file_size: int) -> None:
        self.steps = min(300_000 + file_size // 4, 2_000_000)
        self.elements = min(10_000_000 + 5 * file_size, 200_000_000)

    def step(self) -> None:
        self.steps -= 1
        if self.steps < 0:
            raise InputError(
                "the code takes more steps than the limit. Replace its loops by whole-column edits."
            )

    def reserve(self, *shape: float) -> None:
        """Account for an array before it is made."""
        size = math.prod(max(length, 1) for length in shape)
        if not size <= min(MAX_ELEMENTS, self.elements):
            raise InputError(
                "the code builds more matrix entries than the limit allows. Check its sizes and "
                "ranges, or write the tables out as numbers."
            )
        self.elements -= int(size)

    def keep(self, value: Any, copies: int = 1, depth: int = 0) -> Any:
        """Account for all that a value holds, however often it holds the same thing."""
        if depth > MAX_DEPTH:
            raise InputError(f"structs are nested more than {MAX_DEPTH} deep. Flatten them.")
        if isinstance(value, dict):
            for member in value.values():
                self.step()
                self.keep(member, copies, depth + 1)
        elif is_cell(value):
            sizes = (len(item) if type(item) is str else item.size for item in value.flat)
            self.reserve(copies, 8 * value.size + sum(sizes))
        else:
            self.reserve(copies, *shape_of(value))
        return value


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def shape_of(value: Any) -> tuple[int, ...]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else value.shape


def scalar(number: float) -> Array:
    return np.array(number, bool if isinstance(number, bool | np.bool_) else float, ndmin=2)


def boxed(value: Any) -> Array:
    """A cell that holds the value."""
    if isinstance(value, dict) or is_cell(value):
        raise InputError("a cell may hold only text or numbers. Flatten it.")
    box = np.empty((1, 1), object)
    box[0, 0] = value
    return box


def array(value: Any) -> Array:
    if not isinstance(value, np.ndarray):
        raise InputError("text, a struct or a colon stands where a matrix is needed. Correct it.")
    return value


def numeric(value: Any) -> Array:
    if is_cell(value):
        raise InputError("a cell array stands where numbers are needed. Use [ ] instead of { }.")
    return array(value).astype(float, copy=False)


def logical(value: Any) -> Array:
    if np.isnan(numbers := numeric(value)).any():
        raise InputError("NaN is neither true nor false. Test it with isnan.")
    return numbers != 0


def single(value: Any) -> float:
    if (numbers := numeric(value)).size != 1:
        raise InputError(f"a {dimensions(numbers.shape)} matrix stands for one number. Correct it.")
    return numbers.item()


def dimensions(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def joined(parts: list[Any], axis: int, budget: Budget) -> Any:
    """The parts side by side (axis 1) or one below the other (axis 0)."""
    if len(parts) == 1:
        return parts[0]
    has_text = any(isinstance(part, str) for part in parts)
    parts = [budget.keep(part) for part in parts if shape_of(part) != (0, 0)]
    if parts and axis == 1 and all(isinstance(part, str) for part in parts):
        return "".join(parts)
    if any(map(is_cell, parts)) or all(isinstance(part, str) for part in parts):
        parts = [part if is_cell(part) else boxed(part) for part in parts]
    elif has_text:
        raise InputError("text and numbers stand in one matrix. Put text in a cell array { }.")
    parts = [array(part) for part in parts]
    parts = [part for part in parts if part.size] or parts[:1]
    if not parts:
        return np.empty((0, 0))
    if len({part.shape[1 - axis] for part in parts}) > 1:
        sizes = " and ".join(list(dict.fromkeys(dimensions(part.shape) for part in parts))[:4])
        raise InputError(f"matrices of sizes {sizes} cannot be joined. Make them match.")
    return np.concatenate(parts, axis)


def _positions(index: Any, extent: int, budget: Budget, may_grow: bool = False) -> Array:
    """An index as zero-based positions."""
    budget.reserve(extent if index is ALL else array(index).size)
    if index is ALL:
        return np.arange(extent)
    chosen = np.flatnonzero(index.T) + 1.0 if index.dtype == bool else numeric(index).ravel("F")
    valid = (chosen >= 1) & (chosen <= (MAX_ELEMENTS if may_grow else extent))
    valid &= chosen == np.floor(chosen)
    if not valid.all():
        raise InputError(
            f"the index {chosen[np.argmin(valid)]:g} is not a whole number from 1 to "
            f"{MAX_ELEMENTS if may_grow else extent}. Correct it."
        )
    return chosen.astype(np.intp) - 1


def _check_count(indices: list[Any]) -> None:
    if len(indices) not in (1, 2):
        raise InputError(f"a matrix is given {len(indices)} indices. Give one or two.")


def indexed(matrix: Array, indices: list[Any], budget: Budget) -> Array:
    """matrix(indices), always as a copy."""
    _check_count(indices)
    if len(indices) == 2:
        pairs = zip(indices, matrix.shape, strict=True)
        rows, columns = (_positions(*pair, budget) for pair in pairs)
        budget.reserve(len(rows), len(columns))
        return budget.keep(matrix[rows[:, None], columns])
    index = indices[0]
    chosen = matrix.T.flat[_positions(index, matrix.size, budget)]
    if index is ALL:
        shape: tuple[int, ...] = (len(chosen), 1)
    else:
        shape = found_shape(index, len(chosen)) if index.dtype == bool else index.shape
        if 1 in shape and 1 in matrix.shape and matrix.size != 1:  # a vector keeps its direction
            shape = (1, len(chosen)) if len(matrix) == 1 else (len(chosen), 1)
    return budget.keep(chosen.reshape(shape, order="F"))


def found_shape(mask: Array, count: int) -> tuple[int, ...]:
    """The shape of find(mask)."""
    if mask.shape in ((0, 0), (1, 1)):
        return (count, count)
    return (1, count) if len(mask) == 1 else (count, 1)


def without(matrix: Array, indices: list[Any], budget: Budget) -> Array:
    """What remains after matrix(indices) = []."""
    _check_count(indices)
    budget.reserve(matrix.size)
    if len(indices) == 1 and 1 in matrix.shape and indices[0] is not ALL:
        axis, index = int(len(matrix) == 1), indices[0]
    elif len(indices) == 2 and (indices[0] is ALL or indices[1] is ALL):
        axis = int(indices[1] is not ALL)
        index = indices[axis]
    else:
        raise InputError("only whole rows or columns can be deleted. Make one index a colon.")
    return np.delete(matrix, _positions(index, matrix.shape[axis], budget), axis)


def assigned(matrix: Array, indices: list[Any], new: Array, budget: Budget, reuse: bool) -> Array:
    """The matrix after matrix(indices) = new. With `reuse` it may be changed in place."""
    _check_count(indices)
    if matrix.size and is_cell(matrix) != is_cell(new):
        raise InputError("a matrix and a cell array are mixed. Use [ ] or { } on both sides.")
    locate = _linear_targets if len(indices) == 1 else _block_targets
    rows, columns, shape = locate(matrix.shape, indices, new.shape, budget)
    block = np.broadcast_shapes(rows.shape, columns.shape)
    count = math.prod(block)
    fits = _squeezed(block) == _squeezed(new.shape) if len(indices) == 2 else count == new.size
    if not (fits or new.size == 1 or count == new.size == 0):
        raise InputError(
            f"a {dimensions(new.shape)} matrix is assigned to {dimensions(block)} places. "
            "Make the sizes match."
        )
    if not new.size:
        return matrix if reuse else budget.keep(matrix).copy()
    budget.keep(new, copies=count if new.size == 1 else 1)
    kind = matrix.dtype if matrix.size else new.dtype
    if kind.kind == "b" and not np.isin(new, (0, 1)).all():
        raise InputError("a number is put into a matrix of true and false. Apply double() first.")
    if not reuse or shape != matrix.shape or kind != matrix.dtype:
        budget.reserve(*shape)
        larger = np.full(shape, "" if is_cell(new) else 0, kind)
        larger[: matrix.shape[0], : matrix.shape[1]] = matrix
        matrix = larger
    matrix[rows, columns] = new.reshape(() if new.size == 1 else block, order="F")
    return matrix


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _block_targets(
    shape: tuple[int, ...], indices: list[Any], new: tuple[int, ...], budget: Budget
) -> tuple[Array, Array, tuple[int, ...]]:
    extents = shape
    if shape == (0, 0):  # a colon takes its length from the right side
        is_whole = indices[0] is ALL and indices[1] is ALL
        extents = new if is_whole or 1 not in new else (math.prod(new),) * 2
    rows, columns = (_positions(*pair, budget, True) for pair in zip(indices, extents, strict=True))
    needed = (int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1)
    return rows[:, None], columns, tuple(map(max, shape, needed))


def _linear_targets(
    shape: tuple[int, ...], indices: list[Any], new: tuple[int, ...], budget: Budget
) -> tuple[Array, Array, tuple[int, ...]]:
    chosen = _positions(indices[0], math.prod(shape), budget, True)
    needed = int(chosen.max(initial=-1)) + 1
    if needed > math.prod(shape):
        if shape[0] > 1 and shape[1] != 1:
            raise InputError(f"the index {needed} lies beyond the matrix. Give a row and a column.")
        shape = (1, needed) if shape[0] <= 1 else (needed, 1)
    columns, rows = np.divmod(chosen, max(shape[0], 1))
    return rows, columns, shape
