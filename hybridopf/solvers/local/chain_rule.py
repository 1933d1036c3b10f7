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
        # The matrix's pattern, by rows
        self._width = variables
        keys = np.sort(self._keys_of(forms))  # np.unique hashes, which is much slower here
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        row, variable = np.divmod(self._keys, variables)
        starts = np.searchsorted(row, np.arange(len(forms) + 1))
        data = np.zeros(len(row), np.result_type(forms.values, float))
        self._matrix = sparse.csr_matrix((data, variable, starts), (len(forms), variables))
        self._transposed = self._matrix.T  # shares the data

        # Each entry of the matrix meets each entry of dx/du in its variable's row.
        order = np.argsort(by_variable, kind="stable")
        firsts = np.searchsorted(by_variable[order], np.arange(variables + 1))
        counts = np.diff(firsts)[variable]
        source = np.repeat(np.arange(len(row)), counts)
        within = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        entry = order[firsts[variable][source] + within]
        keys = row[source] * unknowns + by_unknown[entry]
        by_place = np.argsort(keys, kind="stable")
        keys, self._source = keys[by_place], source[by_place]
        is_first = np.diff(keys, prepend=-1) > 0
        self.rows, self.columns = np.divmod(keys[is_first], unknowns)  # the pattern of M·dx/du
        parts = data[self._source], entry[by_place], np.flatnonzero(np.r_[is_first, True])
        self._chain = sparse.csr_matrix(parts, (len(self.rows), len(by_variable)))
        self.update(forms)

    def fits(self, forms: Affine) -> bool:
        """Whether these forms have entries only where the first ones had."""
        keys = self._keys_of(forms)
        places = np.searchsorted(self._keys, keys)
        return len(forms) == len(self) and bool((np.append(self._keys, -1)[places] == keys).all())

    def update(self, forms: Affine) -> None:
        """Take other values that fit."""
        data = self._matrix.data
        data[:] = 0
        np.add.at(data, np.searchsorted(self._keys, self._keys_of(forms)), forms.values)
        self._chain.data[:], self.constant = data[self._source], forms.constant

    def _keys_of(self, forms: Affine) -> Ints:
        return forms.rows.astype(np.int64) * self._width + forms.columns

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

    @cached_property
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
