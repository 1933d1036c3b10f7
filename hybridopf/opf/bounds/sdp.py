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
from hybridopf.opf.bounds.dual_matrix import proven_bound
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.products import of_leads
from hybridopf.opf.points.audit import power_tolerance
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import is_panic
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


def solve_sdp(paper: Model, solver: str | None = None) -> Answer:
    """Minimise over V ⪰ 0. The model is one built `in_matrix`."""
    matrix = _Matrix(paper)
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
        found = solve(paper.program)
        if found is not None and paper.program.violation(found.iterate.x) < _USABLE_VIOLATION:
            bound = proven_bound(paper, found.iterate, found.pull)
            if bound > best.bound:
                best = Answer(Outcome.SOLVED, found.iterate, bound, matrix.completed(found.entries))
        if is_accurate(paper, best):
            break
        # A solver's own verdict is not taken: it has called feasible grids infeasible.
        if best.iterate is None and _is_proven_infeasible(paper, solve):
            return Answer(Outcome.INFEASIBLE)
    return best


def is_accurate(paper: Model, answer: Answer) -> bool:
    """Whether the solver's point and the bound that its multipliers prove agree."""
    if answer.iterate is None:
        return False
    value, bound = paper.program.value(answer.iterate.x), answer.bound / paper.program.unit
    return abs(value - bound) <= _ACCURATE * paper.program.magnitude(answer.iterate.x)


def _is_proven_infeasible(paper: Model, solve: Callable[[Program], "_Found | None"]) -> bool:
    """Minimise the imbalance. Its multipliers lie within ±1, and may prove that it is above 0."""
    program, rows = paper.program, np.concatenate(paper.balance_rows)
    elastic, slacks = program.extended(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
    short, over = map(Affine.of, slacks.reshape(2, -1))
    equalities = program.equalities + (over - short).sum_into(rows, len(program.equalities))
    price = np.r_[np.zeros(program.size), np.ones(len(slacks))]
    if (found := solve(replace(elastic, equalities=equalities).minimising(price))) is None:
        return False
    own = slice(program.size)
    iterate = replace(found.iterate, x=found.iterate.x[own], bounds=found.iterate.bounds[own])
    costless = replace(paper, program=program.minimising(np.zeros(program.size)))
    return proven_bound(costless, iterate, found.pull) > power_tolerance(paper.grid) / 10


def in_branch_flow(paper: Model, iterate: Iterate) -> Iterate:
    """A point of the SDP in the variables of the branch-flow model."""
    corridors, x = paper.forest.corridors, iterate.x
    a, b = far_end(paper.grid, corridors)
    w_from, w_to = (x[paper.variables.w[bus]] for bus in (corridors.from_bus, corridors.to_bus))
    from_to = of_leads(paper.flows.across, corridors).at(x).conj()
    power = (from_to - a.conj() * w_from) / b.conj()  # S = V_f·I*, with I = (V_t − a·V_f) / b
    l = (w_to + abs(a) ** 2 * w_from - 2 * (a * from_to).real) / abs(b) ** 2
    start, count = paper.variables.load_scale[0] + 1, len(corridors)

    def spliced(values: Floats, middle: Floats) -> Floats:
        return np.r_[values[:start], middle, values[start + 2 * count :]]

    return replace(
        iterate,
        x=spliced(x, np.r_[power.real, power.imag, l]),
        bounds=spliced(iterate.bounds, np.zeros(3 * count)),
        equalities=np.r_[iterate.equalities, np.zeros(count)],
        cones=np.zeros(count),
    )


class _Matrix:
    """The entries of V on a chordal pattern, as linear forms. The fill-in gets new variables."""

    def __init__(self, paper: Model) -> None:
        corridors, size, n = paper.forest.corridors, len(paper.grid.buses), paper.program.size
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
        impedances = abs(paper.grid.ac.z[corridors.lead])
        self.impedance = dict(zip(map(frozenset, pairs), impedances, strict=True))
        fill = [(bus, other) for bus, *near in self.elimination for other in near]
        fill = [pair for pair in fill if frozenset(pair) not in self.impedance]
        new = n + np.arange(len(fill))
        self.own_variables, self.width = n, n + 2 * len(fill)
        known = of_leads(paper.flows.across, corridors)
        off = Affine.stack([known, Affine.of(new) + 1j * Affine.of(new + len(fill))])
        off_diagonal = off.matrix(self.width)
        diagonal = Affine.of(paper.variables.w).matrix(self.width)
        self.forms = sparse.vstack([diagonal, off_diagonal, off_diagonal.conj()], format="csr")
        pairs += fill
        places = [(bus, bus) for bus in range(size)] + pairs + [(j, i) for i, j in pairs]
        self.row = {place: k for k, place in enumerate(places)}
        self.size = size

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

    def form(expression: Affine) -> Any:
        return expression.matrix(n) @ x + expression.constant

    # A current limit has coefficients of |y|², so it is divided by |y|.
    largest = np.ones(len(program.inequalities))
    np.maximum.at(largest, program.inequalities.rows, abs(program.inequalities.values))
    fixed = np.flatnonzero(program.lower == program.upper)
    lower, upper = (
        np.flatnonzero(np.isfinite(bound) & (program.lower < program.upper))
        for bound in (program.lower, program.upper)
    )
    linear = {
        "equalities": program.equalities,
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
    if len(program.discs):
        power = cp.vstack([form(program.discs.real), form(program.discs.imag)])
        rows["discs"] = cp.SOC(form(program.radii), power)
    blocks = [
        cp.reshape(matrix.real_block(clique, balance) @ entries, (2 * len(clique),) * 2, "C") >> 0
        for clique in chordal.maximal(matrix.elimination)
    ]
    objective = program.linear @ x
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
    iterate = Iterate(x.value, dual("equalities"), on_rows, abs(pull), np.empty(0), bounds)
    is_finite = np.isfinite(np.r_[x.value, iterate.equalities, on_rows, pull, bounds]).all()
    return _Found(iterate, pull, entries.value) if is_finite else None
