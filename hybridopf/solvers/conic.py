"""Solving the relaxed program with a conic solver."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from hybridopf.arrays import Floats
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.lagrangian import Multipliers, cone_bound
from hybridopf.solvers.program import (
    Answer,
    Cones,
    Iterate,
    Outcome,
    Program,
    with_fixed_variables,
)
from hybridopf.stopwatch import timed

SOLVERS = ("qoco", "clarabel")

# Both solvers took the fewest steps on PGLib with a typical price near this value.
_PRICE_SCALE = 1e3
# On a small program the last digits cost nothing, and κ shows them.
_FEW_CONES, _FINE, _COARSE = 100, 1e-10, 1e-8
_VIOLATION_FACTOR = 100  # a solver's tolerance is relative to its largest terms, and ours absolute
_LEAST_ALLOWED = 1e-6  # a violation that no later check can see
_ROUGH = 1e-3  # a point this far out is still a start for a local solver
_CLOSE_ENOUGH = 5e-6  # between value and bound: a twentieth of the gap that counts as optimal
_NO_LOSS = 1e-6  # and one that is not worth deriving ranges for
_RUNAWAY = 1e10  # QOCO calls a point solved that is on its way to infinity
RAY_SHARE = 1e-4  # of a ray's largest entry; what is below that is the solver's noise


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ½·xᵀPx + cᵀx with `equalities` = 0 and `slacks` in a product of cones."""

    hessian: sparse.csc_matrix
    linear: Floats
    equalities: Affine
    slacks: Affine
    nonnegative: int
    cone_sizes: list[int]


# The outcome, then x, the multipliers of the equalities and those of the slacks.
_Raw = tuple[Outcome, Floats, Floats, Floats]
_Solver = Callable[[StandardForm, float], _Raw]


@cache
def has_qoco() -> bool:
    """QOCO is left out on the platforms that it has no wheel for."""
    return importlib.util.find_spec("qoco") is not None


def is_panic(error: BaseException) -> bool:
    """Whether Clarabel's Rust code gave up. The class of that error cannot be imported."""
    return type(error).__name__ == "PanicException"


def solve_conic(
    program: Program,
    solver: str | None = None,
    *,
    tolerance: float | None = None,
    may_fall_short: bool = False,
) -> Answer:
    """Solve with the named solver, or with the fastest one that gives a good answer.

    QOCO is about twice as fast as Clarabel, but only Clarabel can certify infeasibility.
    `may_fall_short` takes the first answer that is near the optimum. Its bound holds all the same.
    """
    if tolerance is None:
        tolerance = _FINE if len(program.cones) < _FEW_CONES else _COARSE
    reduced, free = program.without_fixed_variables()
    allowed = max(_VIOLATION_FACTOR * tolerance, _LEAST_ALLOWED)
    best, is_feasible = Answer(Outcome.FAILED), False
    for run, scale in _attempts(reduced, solver):
        form = standard_form(reduced, scale)
        outcome, x, y, z = run(form, tolerance)
        if outcome is Outcome.INFEASIBLE and not is_feasible and _is_refuted(reduced, y, z):
            return Answer(outcome)
        if outcome is Outcome.UNBOUNDED:
            ray = np.zeros(program.size)
            ray[free] = x
            if _is_unlimited(program, ray):
                return Answer(outcome, ray=ray)
        if outcome is not Outcome.SOLVED or not _is_sane(reduced, x, np.r_[y, z]):
            continue
        # A solver's "solved" is relative, and near the edge of feasibility it can be untrue.
        if (violation := reduced.violation(x)) > max(_VIOLATION_FACTOR * allowed, _ROUGH):
            continue
        y, z = y / scale, z / scale
        value, magnitude = reduced.value(x), reduced.magnitude(x)
        enough = value - max(10 * tolerance, _CLOSE_ENOUGH) * magnitude
        multipliers = multipliers_of(reduced, y, z)
        bound = cone_bound(reduced, multipliers, value - max(3 * tolerance, _NO_LOSS) * magnitude)
        if not is_feasible or (violation <= allowed and bound * program.unit > best.bound):
            iterate = with_fixed_variables(program, free, iterate_of(reduced, x, y, z))
            best = Answer(outcome, iterate, bound * program.unit, pull=multipliers.pull)
            is_feasible = violation <= allowed
        if is_feasible and bound >= enough:
            break
        if may_fall_short and abs(value - bound) <= _ROUGH * magnitude:
            break
    return best


def _is_refuted(program: Program, y: Floats, z: Floats) -> bool:
    """Whether these multipliers prove 0 > 0. A solver is content if they nearly do."""
    if (program.lower > program.upper).any():
        return True
    costless = program.minimising(np.zeros(program.size))
    return cone_bound(costless, multipliers_of(program, y, z), enough=np.finfo(float).tiny) > 0


def _attempts(program: Program, solver: str | None) -> list[tuple[_Solver, float]]:
    """The solvers to try in turn, each with the factor on its objective."""
    attempts: list[tuple[_Solver, float]] = [(_clarabel, _PRICE_SCALE), (_clarabel, 1.0)]
    # QOCO refuses a program that has equalities only, or none.
    is_bounded = len(program.inequalities) or np.isfinite([program.lower, program.upper]).any()
    if solver != "clarabel" and is_bounded and len(program.equalities) and has_qoco():
        attempts.insert(0, (_qoco, _PRICE_SCALE))
    return attempts


def _is_sane(program: Program, x: Floats, multipliers: Floats) -> bool:
    is_finite = np.isfinite(x).all() and np.isfinite(multipliers).all()
    return bool(is_finite and abs(np.delete(x, program.cones.l)).max(initial=0) <= _RUNAWAY)


def _is_unlimited(program: Program, ray: Floats) -> bool:
    """Whether no variable's own bound or curvature stops the ray. A solver overlooks far ones."""
    moves = abs(ray) > RAY_SHARE * abs(ray).max()
    stop = np.where(ray > 0, program.upper, program.lower)
    return bool(np.isinf(stop[moves]).all() and not program.quadratic[moves].any())


def standard_form(program: Program, scale: float) -> StandardForm:
    cones = program.cones
    nonnegative = -program.linear_rows() * _shrinking(program)
    sigma = _balance(cones)
    w, l = Affine.of(cones.w) * (sigma / 2), Affine.of(cones.l) * (0.5 / sigma)
    # P² + Q² ≤ w·l  is  ‖(P, Q, σw/2 − l/2σ)‖ ≤ σw/2 + l/2σ  for any σ > 0
    rotated = Affine.interleave([w + l, Affine.of(cones.p), Affine.of(cones.q), w - l])
    discs = Affine.interleave([program.radii, program.discs.real, program.discs.imag])
    curved = np.flatnonzero(program.quadratic)
    return StandardForm(
        hessian=sparse.csc_matrix(
            (2 * scale * program.quadratic[curved], (curved, curved)), (program.size, program.size)
        ),
        linear=scale * program.linear,
        equalities=program.equalities,
        slacks=Affine.stack([nonnegative, rotated, discs]),
        nonnegative=len(nonnegative),
        cone_sizes=[4] * len(cones) + [3] * len(program.discs),
    )


def _shrinking(program: Program) -> Floats:
    """A factor for each of the linear rows.

    A solver's tolerance grows with its largest constant, and cases write 1e9 for no limit.
    """
    bounds = np.r_[program.lower, program.upper]
    on_bounds = 1e3 / np.maximum(abs(bounds[np.isfinite(bounds)]), 1e3)
    return np.r_[np.ones(len(program.inequalities)), on_bounds]


def _balance(cones: Cones) -> Floats:
    """σ, a guess at |S|. The cone is best conditioned where σw and l/σ are alike."""
    return 0.2 / np.sqrt(cones.scale)


def iterate_of(program: Program, x: Floats, y: Floats, z: Floats) -> Iterate:
    shrinking = _shrinking(program)
    linear, cones, discs = np.split(z, np.cumsum([len(shrinking), 4 * len(program.cones)]))
    inequalities, bounds = program.from_linear_rows(linear * shrinking)
    on_l = (cones[0::4] - cones[3::4]) * 0.5 / _balance(program.cones)
    return Iterate(x, y, inequalities, discs[0::3], on_l, bounds)


def multipliers_of(program: Program, y: Floats, z: Floats) -> Multipliers:
    on_discs = z[len(z) - 3 * len(program.discs) :]
    iterate = iterate_of(program, np.empty(0), y, z)
    return Multipliers.of(program, iterate, -(on_discs[1::3] + 1j * on_discs[2::3]))


def _qoco(form: StandardForm, tolerance: float) -> _Raw:
    import qoco

    n, equalities, slacks = len(form.linear), form.equalities, form.slacks
    problem = (
        *(n, len(slacks), len(equalities), form.hessian if form.hessian.nnz else None, form.linear),
        *(equalities.matrix(n), -equalities.constant, (-slacks).matrix(n), slacks.constant),
        *(form.nonnegative, len(form.cone_sizes), form.cone_sizes),
    )
    with timed("conic solver"):
        solver = qoco.QOCO()
        solver.setup(
            *problem,
            abstol=tolerance,
            reltol=tolerance,
            max_iters=120,
            # With the defaults of 1e-8, it stalls near a relative gap of 1e-6.
            kkt_static_reg_A=1e-12,
            kkt_static_reg_G=1e-13,
            kkt_static_reg_P=1e-11,
            max_ir_iters=0,  # refinement costs a fifth, and saves no step
        )
        found = solver.solve()
    usable = found.status in ("QOCO_SOLVED", "QOCO_SOLVED_INACCURATE")
    x, y, z = (np.array(part, float) for part in (found.x, found.y, found.z))
    return Outcome.SOLVED if usable else Outcome.FAILED, x, y, z


def _clarabel(form: StandardForm, tolerance: float) -> _Raw:
    return run_clarabel(form, tolerance, (Affine.stack([]), []), {"direct_solve_method": "qdldl"})


def run_clarabel(
    form: StandardForm, tolerance: float, more: tuple[Affine, list[Any]], chosen: Mapping[str, Any]
) -> _Raw:
    """`more` is further rows with their cones, and `chosen` further settings."""
    import clarabel

    rows, count = Affine.stack([-form.equalities, form.slacks, more[0]]), len(form.equalities)
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(form.nonnegative)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.cone_sizes] + more[1]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    for name, value in chosen.items():
        setattr(settings, name, value)
    matrix = (-rows).matrix(len(form.linear))
    with timed("conic solver"):
        try:
            found = clarabel.DefaultSolver(
                form.hessian, form.linear, matrix, rows.constant, cones, settings
            ).solve()
        except BaseException as error:
            if not is_panic(error):
                raise
            return Outcome.FAILED, np.empty(0), np.empty(0), np.empty(0)
    outcome = {
        "Solved": Outcome.SOLVED,
        "AlmostSolved": Outcome.SOLVED,  # the bound holds for any multipliers
        "PrimalInfeasible": Outcome.INFEASIBLE,
        "DualInfeasible": Outcome.UNBOUNDED,
    }.get(str(found.status), Outcome.FAILED)
    z = np.array(found.z)
    return outcome, np.array(found.x), z[:count], z[count:]
