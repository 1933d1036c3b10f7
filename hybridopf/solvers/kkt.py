"""A symmetric linear system whose pattern is fixed and whose values change at every step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hybridopf.arrays import Floats, Ints
from hybridopf.solvers.affine import Affine


class KktSystem:
    """K = Σ c_i·(a_i·b_iᵀ + b_i·a_iᵀ)/2, over the rows a_i and b_i of each pair of `terms`."""

    def __init__(self, terms: Sequence[tuple[Affine, Affine]], size: int) -> None:
        left, right = (Affine.stack(side).matrix(size).tocsr() for side in zip(*terms, strict=True))
        term, a, b = _pairs_within_rows(left.indptr, right.indptr)
        i, j = left.indices[a].astype(np.int64), right.indices[b].astype(np.int64)
        values = left.data[a] * right.data[b] * np.where(i == j, 1, 0.5)
        keys, entry = np.unique(np.maximum(i, j) * size + np.minimum(i, j), return_inverse=True)
        self._assemble = sparse.csr_array((values, (entry, term)), (len(keys), left.shape[0]))
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), (size, size))
        self._diagonal = starts[1:] - 1
        self._factors: Any = None

    def factorise(self, coefficients: Floats, shift: Floats) -> None:
        """Factorise K + diag(shift). The shift makes it quasi-definite, which needs no pivoting."""
        import qdldl

        self._upper.data[:] = self._assemble @ coefficients
        self._upper.data[self._diagonal] += shift
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)

    def solve(self, right_side: Floats) -> Floats:
        return self._factors.solve(right_side)


def _pairs_within_rows(left: Ints, right: Ints) -> tuple[Ints, Ints, Ints]:
    """From two CSR row pointers: the row and the two entries of every pair that shares a row."""
    row = np.repeat(np.arange(len(left) - 1), np.diff(left))
    partners = np.diff(right)[row]
    a = np.repeat(np.arange(len(row)), partners)
    b = right[row[a]] + np.arange(len(a)) - np.repeat(np.cumsum(partners) - partners, partners)
    return row[a], a, b
