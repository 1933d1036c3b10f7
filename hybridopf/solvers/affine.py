"""Vectors of affine expressions in a program's variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hybridopf.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """M·x + constant, real or complex, with M as triplets.

    Arithmetic on triplets takes microseconds where `scipy.sparse` takes a tenth of a
    millisecond, and a search builds thousands of small programs.
    """

    rows: Ints
    columns: Ints
    values: NDArray[Any]
    constant: NDArray[Any]

    __array_ufunc__ = None  # so that array * Affine comes here

    @staticmethod
    def of(variables: Ints) -> "Affine":
        size = len(variables)
        return Affine(np.arange(size), variables, np.ones(size), np.zeros(size))

    @staticmethod
    def fixed(constant: NDArray[Any]) -> "Affine":
        return Affine(np.empty(0, int), np.empty(0, int), np.empty(0), constant)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        parts = parts or [Affine.fixed(np.empty(0))]
        starts = np.cumsum([0, *(len(part) for part in parts)])
        return Affine(
            np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.constant for part in parts]),
        )

    @staticmethod
    def interleave(parts: Sequence["Affine"]) -> "Affine":
        """The first row of each part, then the second row of each, and so on."""
        count, size = len(parts), len(parts[0])
        place = np.arange(count * size).reshape(size, count).T.ravel()
        return Affine.stack(parts).sum_into(place, count * size)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.rows, self.columns, self.values, self.constant + other)
        return Affine(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Any) -> "Affine":
        each = factor[self.rows] if np.ndim(factor) else factor
        return Affine(self.rows, self.columns, self.values * each, self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __getitem__(self, chosen: Bools) -> "Affine":
        kept = chosen[self.rows]
        rows = (np.cumsum(chosen) - 1)[self.rows[kept]]
        return Affine(rows, self.columns[kept], self.values[kept], self.constant[chosen])

    @property
    def real(self) -> "Affine":
        kept = self.values.real != 0
        return Affine(
            self.rows[kept], self.columns[kept], self.values.real[kept], self.constant.real
        )

    @property
    def imag(self) -> "Affine":
        return (self * -1j).real

    def sum_into(self, target: Ints, size: int) -> "Affine":
        """Add row i to row target[i] of a new vector."""
        constant = np.zeros(size, self.constant.dtype)
        np.add.at(constant, target, self.constant)
        return Affine(target[self.rows], self.columns, self.values, constant)

    def at(self, x: Floats) -> NDArray[Any]:
        result = self.constant.astype(np.result_type(self.constant, self.values))
        np.add.at(result, self.rows, self.values * x[self.columns])
        return result

    def gradient(self, weights: Floats, size: int) -> Floats:
        """Mᵀ·weights."""
        return np.bincount(self.columns, self.values * weights[self.rows], size).astype(float)

    def matrix(self, width: int) -> sparse.csc_matrix:
        return sparse.csc_matrix((self.values, (self.rows, self.columns)), (len(self), width))

    def substitute(self, free: Bools, x: Floats) -> "Affine":
        """The expressions in the free variables alone, with the others fixed at x."""
        kept = free[self.columns]
        columns = (np.cumsum(free) - 1)[self.columns[kept]]
        return Affine(self.rows[kept], columns, self.values[kept], self.at(np.where(free, 0, x)))
