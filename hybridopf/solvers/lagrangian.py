"""The least value of a program's Lagrangian, which is a lower bound however rough its multipliers.

Some variables are minimised jointly: those of a cone, or those that V = v·vᴴ gives. Every other
one stands alone, and goes to the end of its range that suits it. Where that end is infinite, the
multipliers are moved until its term vanishes. If they cannot be, there is no bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints, summed_at
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.kkt import SymmetricSystem
from hybridopf.solvers.program import Answer, Iterate, Program
from hybridopf.solvers.ranges import Ranges, implied_ranges, stated_ranges

ROUNDING = 1e-15  # a few units in the last place
LARGEST_PRICE = 1e8  # they are near 1; beyond this, one term's rounding could hide another term
_MOST_MOVES = 12  # of the multipliers; each can tip a neighbouring term over
_AMPLE = 100  # times the move; a multiplier this large is far from changing its sign
_RIDGE = 1e-8  # twins, such as two unlimited units at one bus, make the move's system singular


@dataclass(frozen=True, eq=False)
class Multipliers:
    equalities: Floats
    inequalities: Floats  # ≥ 0
    pull: Complexes  # of the discs
    bounds: Floats  # as in an `Iterate`; only those of the joint variables count

    @staticmethod
    def of(program: Program, iterate: Iterate, pull: Complexes | None = None) -> "Multipliers":
        """Without `pull`, each disc's multiplier points the way that its form does."""
        if pull is None:
            pull = iterate.discs * np.exp(1j * np.angle(program.discs.at(iterate.x)))
        return Multipliers(
            iterate.equalities, np.maximum(iterate.inequalities, 0), pull, iterate.bounds
        )

    @staticmethod
    def in_answer(program: Program, answer: Answer) -> "Multipliers | None":
        return Multipliers.of(program, answer.iterate, answer.pull) if answer.iterate else None


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """In the program's unit."""

    rest: float  # the least value of all but the part in the joint variables; may be −∞
    gradient: Floats  # of that part
    gross: Floats  # the sum of the moduli of each such entry's terms, which sets its rounding


def split_lagrangian(
    program: Program, multipliers: Multipliers, joint: Ints, ranges: Ranges | None = None
) -> Lagrangian:
    ranges = ranges or implied_ranges(program)
    is_alone = np.ones(program.size, bool)
    is_alone[joint] = False
    multipliers, gradient, gross = _settled(program, multipliers, is_alone, ranges)

    # The bounds on the joint variables count by their multipliers.
    on_bounds = multipliers.bounds[joint]
    at = np.where(on_bounds > 0, program.upper[joint], program.lower[joint])
    on_bounds, at = np.where(np.isfinite(at), [on_bounds, at], 0)
    alone = Ranges(ranges.lower[is_alone], ranges.upper[is_alone])
    rest = _safe_sum(
        np.array([program.constant]),
        *((weights * form.constant).real for form, weights in _weighted(program, multipliers)),
        -on_bounds * at,
        _least_terms(gradient[is_alone], program.quadratic[is_alone], alone),
    )
    return Lagrangian(rest, gradient[joint] + on_bounds, gross[joint] + abs(on_bounds))


def cone_bound(program: Program, multipliers: Multipliers, enough: float) -> float:
    """The bound over the program's cones. Ranges are derived only if it is below `enough`."""
    stated = stated_ranges(program)
    if (bound := _over_cones(program, multipliers, stated)) >= enough:
        return bound
    return max(bound, _over_cones(program, multipliers, implied_ranges(program)))


def _over_cones(program: Program, multipliers: Multipliers, ranges: Ranges) -> float:
    cones, (w, of_cone) = program.cones, np.unique(program.cones.w, return_inverse=True)
    on_bounds = multipliers.bounds.copy()
    on_bounds[w] = 0  # w goes to an end of its range below, which proves more
    joint = np.concatenate([cones.p, cones.q, cones.l, w])
    split = split_lagrangian(program, replace(multipliers, bounds=on_bounds), joint, ranges)
    count = 3 * len(cones)
    (on_p, on_q, on_l), on_w = split.gradient[:count].reshape(3, -1), split.gradient[count:]
    on_l = on_l - ROUNDING * split.gross[:count].reshape(3, -1)[2]

    # For any m ≥ g_l, and |S|² ≤ w·l with l ≤ l̄:   g_S·S + g_l·l ≥ −w·|g_S|²/4m − (m − g_l)·l̄
    pull, most = np.hypot(on_p, on_q), ranges.upper[cones.l]
    with np.errstate(divide="ignore", invalid="ignore"):
        m = np.fmax(np.maximum(on_l, 0), pull / 2 * np.sqrt(ranges.upper[cones.w] / most))
        for_length = np.where(m > on_l, (on_l - m) * most, 0)
        on_w = on_w - summed_at(of_cone, np.where(pull > 0, pull**2 / (4 * m), 0), len(w))
    for_w = _least_terms(on_w, np.zeros(len(w)), Ranges(ranges.lower[w], ranges.upper[w]))
    return _safe_sum(np.array([split.rest]), for_length, for_w)


def _weighted(program: Program, multipliers: Multipliers) -> list[tuple[Affine, np.ndarray]]:
    """The Lagrangian is the objective plus the real parts of these forms times their weights."""
    return [
        (program.equalities, multipliers.equalities),
        (program.inequalities, multipliers.inequalities),
        (program.radii, -abs(multipliers.pull)),
        (program.discs, multipliers.pull.conj()),
    ]


def _gradient(program: Program, multipliers: Multipliers) -> tuple[Floats, Floats]:
    """Of the Lagrangian's linear part, and the sums of the moduli of its terms."""
    gradient, gross = program.linear.copy(), abs(program.linear)
    for form, weights in _weighted(program, multipliers):
        terms = (form.values * weights[form.rows]).real
        gradient += np.bincount(form.columns, terms, program.size)
        gross += np.bincount(form.columns, abs(terms), program.size)
    return gradient, gross


def _settled(
    program: Program, multipliers: Multipliers, is_alone: Bools, ranges: Ranges
) -> tuple[Multipliers, Floats, Floats]:
    """Multipliers under which no lone variable falls for ever, if possible, with `_gradient`."""
    is_straight, is_held = is_alone & (program.quadratic == 0), np.zeros(program.size, bool)
    for moves in range(_MOST_MOVES + 1):
        gradient, gross = _gradient(program, multipliers)
        # A term has vanished once it is below the last digit of the prices.
        last_digit = ROUNDING * min(gross[is_alone].max(initial=0), LARGEST_PRICE)
        gradient[is_held & (abs(gradient) <= last_digit)] = 0
        end = np.where(gradient > 0, ranges.lower, ranges.upper)
        falls = is_straight & (gradient != 0) & np.isinf(end)
        if not falls.any() or moves == _MOST_MOVES:
            break
        is_held |= falls
        multipliers = _moved(program, multipliers, is_held, gradient[is_held])
    return multipliers, gradient, gross


def _moved(program: Program, old: Multipliers, is_held: Bools, excess: Floats) -> Multipliers:
    """The least change that takes `excess` off the gradients of the held variables.

    A multiplier that must keep its sign, and is small, changes in proportion to its size.
    """
    size = abs(old.pull)
    along = (program.discs * np.exp(-1j * np.angle(old.pull))).real - program.radii
    rows = Affine.stack([program.equalities, program.inequalities, along])
    room = np.r_[old.inequalities, size] / (_AMPLE * abs(excess).max())
    freedom = np.sqrt(np.r_[np.ones(len(old.equalities)), np.minimum(room, 1)])
    a = (rows * freedom).substitute(is_held, np.zeros(program.size))
    touched, row = np.unique(a.rows, return_inverse=True)
    scale = 1 / np.sqrt(np.maximum(summed_at(a.columns, a.values**2, len(excess)), 1e-300))
    # The least |d| with Aᵀ·d = −excess solves [[1, A], [Aᵀ, 0]]·(d, u) = (0, −excess).
    system = SymmetricSystem(row, len(touched) + a.columns, len(touched) + len(excess))
    diagonal = np.r_[np.ones(len(touched)), np.full(len(excess), -_RIDGE)]
    if not system.factorise(system.summed(a.values * scale[a.columns]), diagonal):
        return old
    change = np.zeros(len(rows))
    change[touched] = system.solve_refined(np.r_[0 * touched, -excess * scale])[: len(touched)]
    change *= freedom
    on_y, on_z, on_pull = np.split(change, np.cumsum([len(old.equalities), len(old.inequalities)]))
    return replace(
        old,
        equalities=old.equalities + on_y,
        inequalities=np.maximum(old.inequalities + on_z, 0),
        pull=np.maximum(size + on_pull, 0) * np.exp(1j * np.angle(old.pull)),
    )


def _least_terms(gradient: Floats, quadratic: Floats, ranges: Ranges) -> Floats:
    """The least of each quadratic·x² + gradient·x within its range."""
    best, curved = np.where(gradient == 0, 0, np.copysign(np.inf, -gradient)), quadratic > 0
    best[curved] = -gradient[curved] / (2 * quadratic[curved])
    best = np.clip(best, *ranges)
    with np.errstate(invalid="ignore"):
        terms = (gradient + np.where(curved, quadratic * best, 0)) * best
    return np.where(np.isnan(terms), -np.inf, terms)


def _safe_sum(*parts: Floats) -> float:
    """A number that is no higher than the exact sum."""
    terms = np.concatenate(parts)
    return float(terms.sum() - ROUNDING * abs(terms).sum()) if np.isfinite(terms).all() else -np.inf
