"""The paper's semidefinite relaxation, in CVXPY."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.errors import InputError
from hybridopf.opf.bounds import chordal
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.voltages import Network
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import is_panic
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Answer, Iterate, Outcome, Program
from hybridopf.stopwatch import timed

LARGEST_BLOCK = 24
_WHOLE_MATRIX_BUSES = 6  # up to here V is one block, as in the paper
_ACCURATE = 1e-5  # between the value and the bound, a tenth of the gap that counts as optimal
_USABLE_VIOLATION = 1e-3  # p.u.; a solver that stops further out than this has diverged

_CLARABEL = {"accept_unknown": True, "chordal_decomposition_enable": False}
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
# For each solver, the options of each attempt and the power of |z| that scales its blocks.
_ATTEMPTS: dict[str, list[tuple[dict[str, Any], float]]] = {
    "CLARABEL": [
        (_CLARABEL | _TIGHT | {"static_regularization_constant": 1e-7}, 0.5),
        (_CLARABEL, 0.25),
        (_CLARABEL, 0.0),
    ],
    "SCS": [({"eps": 1e-9, "max_iters": 200_000}, 0.5)],
}


def solve_sdp(model: Model, solver: str | None = None) -> Answer:
    """Minimise over V ⪰ 0."""
    matrix, proof = _Matrix(model), MultiplierProof(Network.of(model))
    import cvxpy as cp

    name = (solver or "clarabel").upper()
    if name not in cp.installed_solvers() or name in ("QOCO", "OSQP", "HIGHS", "SCIPY", "ECOS"):
        raise InputError(
            f"--solver {solver} is not an installed solver for semidefinite programs. "
            "Use clarabel or scs, or install another that CVXPY supports, such as mosek."
        )
    best, attempts = Answer(Outcome.FAILED), _ATTEMPTS.get(name, [({}, 0.5)])
    for options, balance in attempts:
        solve = partial(
            _attempt, matrix=matrix, balance=balance, options={"solver": name, **options}
        )
        found = solve(model.program)
        if found is not None and model.program.violation(found.iterate.x) < _USABLE_VIOLATION:
            bound = proof.bound(
                model.program, Multipliers.of(model.program, found.iterate, found.pull), -np.inf
            )
            if bound > best.bound:
                whole = matrix.completed(found.entries)
                best = Answer(Outcome.SOLVED, found.iterate, bound, whole, found.pull)
        if is_accurate(model, best):
            break
        # A solver's own verdict is not taken: it has called feasible grids infeasible.
        if best.iterate is None and _is_proven_infeasible(model, proof, solve):
            return Answer(Outcome.INFEASIBLE)
    return best


def is_accurate(model: Model, answer: Answer) -> bool:
    """Whether the solver's point and the bound that its multipliers prove agree."""
    if answer.iterate is None:
        return False
    value, bound = model.program.value(answer.iterate.x), answer.bound / model.program.unit
    return abs(value - bound) <= _ACCURATE * model.program.magnitude(answer.iterate.x)


def _is_proven_infeasible(
    model: Model, proof: MultiplierProof, solve: Callable[[Program], "_Found | None"]
) -> bool:
    """Minimise the imbalance. Its multipliers lie within ±1, and may prove that it is above 0."""
    program, rows = model.program, np.concatenate(model.balance_rows)
    elastic, slacks = program.extended(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
    short, over = map(Affine.of, slacks.reshape(2, -1))
    equalities = program.equalities + (over - short).sum_into(rows, len(program.equalities))
    price = np.r_[np.zeros(program.size), np.ones(len(slacks))]
    if (found := solve(replace(elastic, equalities=equalities).minimising(price))) is None:
        return False
    own = slice(program.size)
    iterate = replace(found.iterate, x=found.iterate.x[own], bounds=found.iterate.bounds[own])
    costless, sure = program.minimising(np.zeros(program.size)), power_tolerance(model.grid) / 10
    return proof.bound(costless, Multipliers.of(program, iterate, found.pull), sure) > sure


class _Matrix:
    """The entries of V on a chordal pattern, as linear forms.

    The places of a corridor's P and Q hold V_t·V_f* instead. The fill-in gets new variables.
    """

    def __init__(self, model: Model) -> None:
        corridors, size, n = model.forest.corridors, len(model.grid.buses), model.program.size
        if size <= _WHOLE_MATRIX_BUSES:
            self.elimination = [list(range(bus, size)) for bus in range(size)]
        else:
            self.elimination = chordal.eliminate(size, corridors)
        if (largest := max(map(len, self.elimination))) > LARGEST_BLOCK:
            raise InputError(
                f"this grid is too densely meshed for --relaxation sdp: it needs a block of "
                f"{largest} buses, and the limit is {LARGEST_BLOCK}. Use --relaxation soc."
            )
        pairs = list(zip(corridors.to_bus.tolist(), corridors.from_bus.tolist(), strict=True))
        impedances = abs(model.grid.ac.z[corridors.lead])
        self.impedance = dict(zip(map(frozenset, pairs), impedances, strict=True))
        fill = [(bus, other) for bus, *near in self.elimination for other in near]
        fill = [pair for pair in fill if frozenset(pair) not in self.impedance]
        new = n + np.arange(len(fill))
        self.own_variables, self.width = n, n + 2 * len(fill)
        self.network, self.is_needed = Network.of(model), model.needed_equalities(model.program)
        known = Affine.of(self.network.p) + 1j * Affine.of(self.network.q)
        off = Affine.stack([known, Affine.of(new) + 1j * Affine.of(new + len(fill))])
        off_diagonal = off.matrix(self.width)
        diagonal = Affine.of(model.variables.w).matrix(self.width)
        self.forms = sparse.vstack([diagonal, off_diagonal, off_diagonal.conj()], format="csr")
        pairs += fill
        places = [(bus, bus) for bus in range(size)] + pairs + [(j, i) for i, j in pairs]
        self.row = {place: k for k, place in enumerate(places)}
        self.size = size

    def to_branch_flow(self, size: int) -> sparse.csr_matrix:
        """The linear map from these variables to the program's."""
        net = self.network
        from_to = Affine.of(net.p) - 1j * Affine.of(net.q)
        w_from, w_to = Affine.of(net.w[net.from_bus]), Affine.of(net.w[net.to_bus])
        # S = V_f·I* and l = |I|², with I = (V_t − a·V_f) / b
        power = (from_to - net.a.conj() * w_from) * (1 / net.b.conj())
        l = (w_to + abs(net.a) ** 2 * w_from - 2 * (net.a * from_to).real) * abs(net.b) ** -2
        others = np.setdiff1d(np.arange(size), places := np.r_[net.p, net.q, net.l])
        forms = Affine.stack([power.real, power.imag, l, Affine.of(others)])
        return forms.sum_into(np.r_[places, others], size).matrix(size).tocsr()

    def real_block(self, clique: list[int], balance: float) -> sparse.csr_matrix:
        """[[Re B, −Im B], [Im B, Re B]] for B = T·V[clique]·Tᵀ, which is ⪰ 0 if the block is.

        T takes differences across short lines, which V holds only in its last digits.
        """
        k = len(clique)
        change, joined = np.eye(k), [0]
        while len(joined) < k:
            z, i, j = min(
                (self.impedance.get(frozenset((clique[i], clique[j])), 0.1), i, j)
                for i in range(k)
                if i not in joined
                for j in joined
            )
            change[i, j] = -1 if balance else 0
            change[i] /= z**balance
            joined.append(i)
        entries = self.forms[[self.row[i, j] for i in clique for j in clique]]
        block = sparse.kron(sparse.csr_matrix(change), sparse.csr_matrix(change)) @ entries
        real = np.arange(k * k).reshape(k, k)
        layout = np.block([[real, real + 2 * k * k], [real + k * k, real]]).ravel()
        return sparse.vstack([block.real, block.imag, -block.imag], format="csr")[layout]

    def completed(self, x: Floats) -> Complexes:
        matrix = np.zeros((self.size, self.size), complex)
        matrix[tuple(np.array(list(self.row)).T)] = self.forms @ x
        chordal.complete(matrix, self.elimination)
        return matrix


@dataclass(frozen=True, eq=False)
class _Found:
    iterate: Iterate
    pull: Complexes  # the multipliers of the discs
    entries: Floats  # the variables of `_Matrix`


def _attempt(
    program: Program, matrix: _Matrix, balance: float, options: dict[str, Any]
) -> _Found | None:
    """Where the solver ends. The program is the model's, perhaps with more variables."""
    import cvxpy as cp

    n, own = program.size, matrix.own_variables
    x, fill = cp.Variable(n), matrix.width - own
    entries = cp.hstack([x[:own], cp.Variable(fill)]) if fill else x[:own]

    change = matrix.to_branch_flow(n)

    def form(expression: Affine) -> Any:
        return expression.matrix(n) @ change @ x + expression.constant

    # A current limit has coefficients of |y|², so it is divided by |y|.
    largest, terms = (
        np.ones(len(program.inequalities)),
        (program.inequalities.matrix(n) @ change).tocoo(),
    )
    np.maximum.at(largest, terms.row, abs(terms.data))
    fixed = np.flatnonzero(program.lower == program.upper)
    lower, upper = (
        np.flatnonzero(np.isfinite(bound) & (program.lower < program.upper))
        for bound in (program.lower, program.upper)
    )
    linear = {
        "equalities": program.equalities[matrix.is_needed],
        "fixed": Affine.of(fixed) - program.lower[fixed],
        "inequalities": program.inequalities * largest**-0.5,
        "lower": program.lower[lower] - Affine.of(lower),
        "upper": Affine.of(upper) - program.upper[upper],
    }
    rows = {
        name: form(part) == 0 if name in ("equalities", "fixed") else form(part) <= 0
        for name, part in linear.items()
        if len(part)
    }
    if len(program.cones):
        rows["unused"] = x[matrix.network.l] == 0
    if len(program.discs):
        power = cp.vstack([form(program.discs.real), form(program.discs.imag)])
        rows["discs"] = cp.SOC(form(program.radii), power)
    blocks = [
        cp.reshape(matrix.real_block(clique, balance) @ entries, (2 * len(clique),) * 2, "C") >> 0
        for clique in chordal.maximal(matrix.elimination)
    ]
    objective = (program.linear @ change) @ x
    if len(curved := np.flatnonzero(program.quadratic)):
        objective += program.quadratic[curved] @ cp.square(x[curved])
    problem = cp.Problem(cp.Minimize(objective), [*rows.values(), *blocks])
    with timed("conic solver"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the bound below allows for that
        try:
            problem.solve(**options)
        except cp.SolverError:
            return None
        except BaseException as error:
            if not is_panic(error):
                raise
            return None
    if x.value is None or not np.isfinite(entries.value).all():
        return None

    def dual(name: str) -> Floats:
        return np.ravel(rows[name].dual_value) if name in rows else np.empty(0)

    bounds = np.zeros(n)
    signs: list[tuple[Ints, Floats]] = [(fixed, dual("fixed")), (upper, dual("upper"))]
    for index, values in [*signs, (lower, -dual("lower"))]:
        bounds[index] += values
    pull = np.empty(0, complex)
    if "discs" in rows:
        pull = -np.array([1, 1j]) @ rows["discs"].dual_value[1].reshape(2, -1)
    on_rows = np.maximum(dual("inequalities"), 0) * largest**-0.5
    prices, on_cones = np.zeros(len(program.equalities)), np.zeros(len(program.cones))
    prices[matrix.is_needed] = dual("equalities")
    iterate = Iterate(change @ x.value, prices, on_rows, abs(pull), on_cones, bounds)
    is_finite = np.isfinite(np.r_[x.value, iterate.equalities, on_rows, pull, bounds]).all()
    return _Found(iterate, pull, entries.value) if is_finite else None
