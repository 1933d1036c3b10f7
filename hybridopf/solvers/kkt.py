"""A symmetric linear system whose pattern is fixed and whose values change at every step."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse

from hybridopf.arrays import Floats, Ints, summed_at
from hybridopf.solvers.affine import Affine

Weights = TypeVar("Weights")

_last_system: ContextVar[list["SymmetricSystem"]] = ContextVar("last_system")


@dataclass(frozen=True, eq=False)
class Term(Generic[Weights]):
    """Σ c_i·(left_i·d)·(right_i·d) in the quadratic form dᵀ·K·d, with c from a step's weights."""

    left: Affine
    right: Affine
    coefficients: Callable[[Weights], Floats | float]


class SymmetricSystem:
    """A matrix that is given as entries (i, j), where those at one place add up."""

    def __init__(self, i: Ints, j: Ints, size: int) -> None:
        everything = np.arange(size)
        wanted = np.r_[_keys(i, j, size), _keys(everything, everything, size)]
        keys, place = np.unique(wanted, return_inverse=True)
        self.size, self._keys = size, keys
        self.place = place[: len(place) - size]  # of each entry in the upper triangle's data
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), (size, size))
        self._lower = self._upper.T  # shares the data
        self._diagonal = starts[1:] - 1
        self._factors: Any = None

    @property
    def entry_count(self) -> int:
        return int(self._upper.nnz)

    def places_of(self, i: Ints, j: Ints) -> Ints | None:
        """Where other entries stand in the data, if they all lie within this pattern."""
        wanted = _keys(i, j, self.size)
        place = np.searchsorted(self._keys, wanted)  # the last key is the last diagonal entry
        return place if (self._keys[place] == wanted).all() else None

    def summed(self, values: Floats) -> Floats:
        """The upper triangle's data, from the values of all the entries, or of the first ones."""
        return summed_at(self.place[: len(values)], values, self.entry_count)

    def factorise(self, data: Floats, shift: Floats) -> bool:
        """LDLᵀ of the matrix plus diag(shift), without pivoting. False at a zero pivot."""
        import qdldl

        self._upper.data[:] = data
        self._upper.data[self._diagonal] += shift
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, right_side: Floats) -> Floats:
        return self._factors.solve(right_side)

    def solve_refined(self, right_side: Floats) -> Floats:
        """Solve, then solve again for what the lack of pivoting has left over."""
        upper, x = self._upper, self.solve(right_side)
        product = upper @ x + self._lower @ x - upper.data[self._diagonal] * x
        return x + self.solve(right_side - product)

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues, by Sylvester's law of inertia."""
        return int((self._factors.factors()[1] > 0).sum())


def _keys(i: Ints, j: Ints, size: int) -> Ints:
    return np.maximum(i, j).astype(np.int64) * size + np.minimum(i, j)


@contextmanager
def sharing_patterns() -> Iterator[None]:
    """Within this, a `KktSystem` takes over the last one's pattern and ordering if it fits them.

    Those cost as much as ten steps. The two must not be in use at the same time.
    """
    token = _last_system.set([])
    try:
        yield
    finally:
        _last_system.reset(token)


def _system_for(i: Ints, j: Ints, size: int) -> tuple[SymmetricSystem, Ints]:
    shared = _last_system.get([])
    if shared and shared[0].size == size and (place := shared[0].places_of(i, j)) is not None:
        return shared[0], place
    shared[:] = [SymmetricSystem(i, j, size)]
    return shared[0], shared[0].place


class KktSystem(Generic[Weights]):
    """The matrix K of a sum of terms."""

    def __init__(self, terms: Sequence[Term[Weights]], size: int) -> None:
        self._terms = terms
        left = Affine.stack([term.left for term in terms]).matrix(size).tocsr()
        right = Affine.stack([term.right for term in terms]).matrix(size).tocsr()
        _, a, b = pairs_within_rows(left.indptr, right.indptr)
        i, j = left.indices[a], right.indices[b]
        self._system, place = _system_for(i, j, size)
        # K_ij and K_ji each get half of a product's coefficient.
        values = left.data[a] * right.data[b] * np.where(i == j, 1, 0.5)
        shape = (self._system.entry_count, left.shape[0])
        starts = np.r_[0, np.cumsum(np.diff(left.indptr) * np.diff(right.indptr))]
        self._assemble = sparse.csc_array((values, place, starts), shape)
        self.solve = self._system.solve

    def factorise(self, weights: Weights, shift: Floats) -> bool:
        """Factorise K + diag(shift). The shift makes it quasi-definite, which needs no pivoting."""
        parts = [np.broadcast_to(t.coefficients(weights), len(t.left)) for t in self._terms]
        return self._system.factorise(self._assemble @ np.concatenate(parts), shift)


def pairs_within_rows(left: Ints, right: Ints) -> tuple[Ints, Ints, Ints]:
    """From two CSR row pointers: the row and the two entries of every pair that shares a row."""
    row = np.repeat(np.arange(len(left) - 1), np.diff(left))
    partners = np.diff(right)[row]
    a = np.repeat(np.arange(len(row)), partners)
    b = right[row[a]] + np.arange(len(a)) - np.repeat(np.cumsum(partners) - partners, partners)
    return row[a], a, b
