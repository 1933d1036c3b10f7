"""Affine forms of x as functions of u, where dx/du has a fixed pattern."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hybridopf.arrays import Floats, Ints
from hybridopf.solvers.affine import Affine


class ComposedForms:
    """M·x + constant. Entry k of dx/du is that of x[by_variable[k]] by u[by_unknown[k]]."""

    def __init__(
        self, by_variable: Ints, by_unknown: Ints, variables: int, unknowns: int, forms: Affine
    ) -> None:
        self._matrix, self.constant = forms.matrix(variables).tocsr(), forms.constant
        self._transposed = self._matrix.T
        # Row i, column k: the factor of entry k in the derivative of form i.
        entries = np.arange(len(by_variable))
        spread = sparse.csr_matrix(
            (np.ones(len(entries)), (by_variable, entries)), (variables, len(entries))
        )
        factors = (self._matrix @ spread).tocoo()
        keys = factors.row.astype(np.int64) * unknowns + by_unknown[factors.col]
        keys, place = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, unknowns)  # the pattern of M·dx/du, by rows
        self._chain = sparse.csr_matrix(
            (factors.data, (place, factors.col)), (len(keys), len(entries))
        )

    def __len__(self) -> int:
        return len(self.constant)

    def at(self, x: Floats) -> NDArray[Any]:
        return self._matrix @ x + self.constant

    def change(self, dx: Floats) -> NDArray[Any]:
        return self._matrix @ dx

    def gradient(self, weights: NDArray[Any]) -> NDArray[Any]:
        """Mᵀ·weights."""
        return self._transposed @ weights

    def jacobian(self, dx_du: Floats) -> NDArray[Any]:
        """The entries of G = M·dx/du, at `rows` and `columns`."""
        return self._chain @ dx_du

    @property
    def square_pattern(self) -> tuple[Ints, Ints]:
        first, second = self._pairs
        return self.columns[first], self.columns[second]

    def squares(self, jacobian: Floats, weights: Floats) -> Floats:
        """One triangle of Gᵀ·diag(weights)·G, as entries at `square_pattern` that add up."""
        first, second = self._pairs
        return (jacobian * weights[self.rows])[first] * jacobian[second]

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """Each entry of G, with itself and with every later entry of its row."""
        entries = np.arange(len(self.rows))
        partners = np.searchsorted(self.rows, self.rows, "right") - entries
        first = np.repeat(entries, partners)
        earlier = np.repeat(np.cumsum(partners) - partners, partners)
        return first, first + np.arange(len(first)) - earlier
