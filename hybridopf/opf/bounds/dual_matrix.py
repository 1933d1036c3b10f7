"""The paper's dual matrix Ψ(λ) = C₀ + Σ λ_m·C_m, and the bound that it proves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.model.products import of_leads
from hybridopf.solvers.lagrangian import ROUNDING, Multipliers, split_lagrangian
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
    """Build Ψ from the paper's matrices and a relaxation's multipliers, and test it."""
    forest, grid = model.forest, model.grid
    paper = build_model(grid, in_matrix=True)
    w, corridors = paper.variables.w, forest.corridors
    in_matrix, gradient = np.union1d(w, paper.flows.across.columns), np.zeros(paper.program.size)
    # Both forms of the model number their rows alike, apart from the ties, and w comes first.
    on_w = np.r_[iterate.bounds[w], gradient[len(w) :]]
    shared = iterate.equalities[: len(paper.program.equalities)]
    own = replace(Multipliers.of(model.program, iterate), equalities=shared, bounds=on_w)
    gradient[in_matrix] = split_lagrangian(paper.program, own, in_matrix).gradient
    diagonal, entries = _entries(paper, gradient)

    # An entry is a price times an admittance, so that is the size to compare it with.
    prices = abs(iterate.equalities[np.array(model.balance_rows)]).max()
    size = corridors.total(1 / abs(grid.ac.z)) * max(prices, 1e-6)
    ends = np.r_[corridors.from_bus, corridors.to_bus]
    at_bus = np.bincount(ends, np.r_[size, size], len(w)) + max(prices, 1e-6)
    psi = _hermitian(paper, diagonal + _PSD_TOLERANCE * at_bus, entries)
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


def proven_bound(paper: Model, iterate: Iterate, pull: Complexes) -> float:
    """The least value of the Lagrangian, in $/h: a lower bound however rough the multipliers are.

    `pull` holds the complex multipliers of the discs.
    """
    program, w = paper.program, paper.variables.w
    in_matrix = np.union1d(w, paper.flows.across.columns)
    lagrangian = split_lagrangian(program, Multipliers.of(program, iterate, pull), in_matrix)
    gradient = np.zeros(program.size)
    gradient[in_matrix] = lagrangian.gradient
    # tr(Ψ·V) ≥ λ_min(Ψ)·tr(V), and tr(V) ≤ Σ V̄²
    eigenvalues = np.linalg.eigvalsh(_hermitian(paper, *_entries(paper, gradient)).toarray())
    lowest = eigenvalues[0] - ROUNDING * lagrangian.gross.max()
    trace = (program.upper if lowest < 0 else program.lower)[w].sum()
    return float(lagrangian.rest + lowest * trace) * program.unit


def _entries(paper: Model, gradient: Floats) -> tuple[Floats, Complexes]:
    """Ψ's diagonal, and Ψ_to,from for each corridor, so that tr(Ψ·V) = gradient·x."""
    across = of_leads(paper.flows.across, paper.forest.corridors)
    return gradient[paper.variables.w], across.at(gradient) / 2


def _hermitian(paper: Model, diagonal: Floats, entries: Complexes) -> sparse.csc_array:
    corridors, size = paper.forest.corridors, len(diagonal)
    lower = sparse.csc_array((entries, (corridors.to_bus, corridors.from_bus)), (size, size))
    return (lower + lower.conj().T + sparse.diags_array(diagonal)).tocsc()


def _positive_pivots(matrix: sparse.csc_array) -> Bools:
    """Whether each row's pivot in LDLᴴ is positive. All are if and only if the matrix is ≻ 0."""
    import qdldl

    real = sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    _, pivots, order = qdldl.Solver(sparse.csc_matrix(real)).factors()
    positive = np.empty(len(pivots), bool)
    positive[order] = pivots > 0
    return np.asarray(positive.reshape(2, -1).all(axis=0))
