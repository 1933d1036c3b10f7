"""The theorem's test of the dual matrix Ψ(λ) = C₀ + Σ λ_m·C_m."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hybridopf.arrays import Bools, Ints
from hybridopf.opf.bounds.multipliers import psi_entries
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network
from hybridopf.solvers.program import Iterate

_PSD_TOLERANCE = 1e-6  # on Ψ scaled to the size of its terms
_EDGE_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Certificate:
    """For one AC island. If Ψ ⪰ 0 and its graph is a tree, rank Ψ = N − 1, and so rank V = 1."""

    is_psd: bool
    missing_edges: Ints  # lead circuits of the corridors whose entry of Ψ vanishes
    is_tree: bool

    @property
    def holds(self) -> bool:
        return self.is_psd and self.is_tree and not len(self.missing_edges)


def certify(model: Model, iterate: Iterate) -> list[Certificate]:
    """Build Ψ from a relaxation's multipliers, and test it."""
    forest, grid, corridors = model.forest, model.grid, model.forest.corridors
    diagonal, entries = psi_entries(Network.of(model), model.program, iterate)

    # An entry is a price times an admittance, so that is the size to compare it with.
    prices = abs(iterate.equalities[np.array(model.balance_rows)]).max()
    size = corridors.total(1 / abs(grid.ac.z)) * max(prices, 1e-6)
    ends = np.r_[corridors.from_bus, corridors.to_bus]
    at_bus = np.bincount(ends, np.r_[size, size], len(diagonal)) + max(prices, 1e-6)
    upper = sparse.csc_array((entries, (corridors.from_bus, corridors.to_bus)), (len(at_bus),) * 2)
    psi = (upper + upper.conj().T + sparse.diags_array(diagonal + _PSD_TOLERANCE * at_bus)).tocsc()
    vanishes = abs(entries) < _EDGE_TOLERANCE * size
    definite, island = _positive_pivots(psi), forest.island
    of_corridor = island[corridors.from_bus]
    return [
        Certificate(
            is_psd=bool(definite[island == k].all()),
            missing_edges=corridors.lead[vanishes & (of_corridor == k)],
            is_tree=bool(forest.in_tree[of_corridor == k].all()),
        )
        for k in range(len(forest.roots))
    ]


def _positive_pivots(matrix: sparse.csc_array) -> Bools:
    """Whether each row's pivot in LDLᴴ is positive. All are if and only if the matrix is ≻ 0."""
    import qdldl

    real = sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    _, pivots, order = qdldl.Solver(sparse.csc_matrix(real)).factors()
    positive = np.empty(len(pivots), bool)
    positive[order] = pivots > 0
    return np.asarray(positive.reshape(2, -1).all(axis=0))
