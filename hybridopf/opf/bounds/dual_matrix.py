"""The paper's dual matrix Ψ(λ) = C₀ + Σ λ_m·C_m, and the bound that it proves."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.model.products import of_leads
from hybridopf.solvers.program import Iterate

_PSD_TOLERANCE = 1e-6  # on Ψ scaled to the size of its terms
_EDGE_TOLERANCE = 1e-7
_ROUNDING = 1e-15  # a few units in the last place
_FAR = 4  # times a variable's value and the whole load: no optimum is taken to lie further out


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
    power = model.program.discs.at(iterate.x)
    pull = iterate.discs * power / np.maximum(abs(power), 1e-300)
    gradient = _gradient(paper, iterate, pull)
    w, corridors = paper.variables.w, forest.corridors
    gradient[w] += iterate.bounds[w]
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
    y, z = iterate.equalities, iterate.inequalities
    # L = constants + gradient·x + Σ quadratic·x². The solver's x, which may be wild, takes no part.
    gradient = _gradient(paper, iterate, pull)
    terms = [
        np.array([program.constant]),
        y * program.equalities.constant,
        z * program.inequalities.constant,
        (pull.conj() * program.discs.constant).real - abs(pull) * program.radii.constant,
        -iterate.bounds[w] * _nearer_bound(paper, -iterate.bounds)[w],
    ]
    gradient[w] += iterate.bounds[w]

    # The part that is linear in V is tr(Ψ·V) ≥ λ_min(Ψ)·tr(V), and tr(V) ≤ Σ V̄².
    in_matrix = np.zeros(program.size, bool)
    in_matrix[w] = in_matrix[paper.flows.across.columns] = True
    eigenvalues = np.linalg.eigvalsh(_hermitian(paper, *_entries(paper, gradient)).toarray())
    lowest = eigenvalues[0] - _ROUNDING * _largest_term(paper, iterate, pull)
    terms.append(lowest * (program.upper if lowest < 0 else program.lower)[w])

    # Every other variable goes to the value that suits it.
    lower, upper = _reach(paper, iterate.x)
    best = np.where(gradient > 0, lower, upper)
    curved = program.quadratic > 0
    vertex = -gradient[curved] / (2 * program.quadratic[curved])
    best[curved] = np.clip(vertex, program.lower[curved], program.upper[curved])
    terms.append(((gradient + program.quadratic * best) * best)[~in_matrix])
    summands = np.concatenate(terms)
    return float(summands.sum() - _ROUNDING * abs(summands).sum()) * program.unit


def _reach(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """Each variable's range. One with no limit, or a token one such as 1e9, gets a generous one."""
    far = _FAR * (abs(x) + abs(model.grid.buses.load).sum() + 1)
    program = model.program
    return np.clip(-far, program.lower, program.upper), np.clip(far, program.lower, program.upper)


def _largest_term(paper: Model, iterate: Iterate, pull: Complexes) -> float:
    """The largest of the products that Ψ's entries are sums of, which sets their rounding error."""
    program = paper.program
    parts = (
        (program.equalities, iterate.equalities),
        (program.inequalities, iterate.inequalities),
        (program.discs, pull),
    )
    return max(abs(form.values * weights[form.rows]).max(initial=0) for form, weights in parts)


def _nearer_bound(model: Model, gradient: Floats) -> Floats:
    return np.where(gradient > 0, model.program.lower, model.program.upper)


def _gradient(paper: Model, iterate: Iterate, pull: Complexes) -> Floats:
    """The Lagrangian's linear part, without the bounds."""
    program, n = paper.program, paper.program.size
    return (
        program.linear
        + program.equalities.gradient(iterate.equalities, n)
        + program.inequalities.gradient(iterate.inequalities, n)
        + program.discs.real.gradient(pull.real, n)
        + program.discs.imag.gradient(pull.imag, n)
        - program.radii.gradient(abs(pull), n)
    )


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
