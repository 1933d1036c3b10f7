"""The warm local step: from the relaxation's optimum to a nearby point where every cone is tight.

The interior-point method runs on the relaxed program, with the cones' excess Σ ρ·(l − |S|²/w) added
to the objective, where S = p + j·q. It starts from the conic solver's point and multipliers, so it
needs about ten steps where a cold solve needs forty. A penalty ρ grows while its cone stays slack.
At the end, the multipliers are those of the real problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.solvers import interior_point
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.interior_point import Newton, Pace, Progress, Residuals, State
from hybridopf.solvers.kkt import KktSystem, Term
from hybridopf.solvers.program import Iterate, Program, dot, with_fixed_variables

# The end. Prices are near 1, and shares of the tolerance are of the one that the caller gives.
_GAP = 1e-6  # s·z relative to the objective: a hundredth of the gap that counts as optimal
_STATIONARY = 1e-4  # the largest dual residual, which is the error of a price
_LIMIT_STRICTNESS = 10  # limits are scaled to 1, so their excess understates the real one
_PATIENCE = 8  # steps at a feasible point; after that only the multipliers are unsettled
_DIVERGED = 1e8
_MOST_STEPS = 200

# The penalties, for each unit of a cone's excess.
_FIRST_PENALTY = (1e-3, 1e-1)  # mostly the slack is free, and any penalty closes it
_FIRST_FINE = 1e-2  # what one cone pays at first, within that range: a wide one starts gently
_PENALTY_GROWTH = 30  # four rises cover the range of real prices
_HIGHEST_PENALTY = 1e4  # a cone that is slack at this price cannot close
_SPENT = 0.2  # z = λ + ρ below this share of ρ: the relaxation would pay ρ to stay slack
_SLACK_WHEN_SPENT = 1 / 20  # of the tolerance; less is noise
_SLACK_AT_THE_END = 1 / 2  # of the tolerance; more leaves the caller's check no margin

# The linear system.
_SHIFT_X, _SHIFT_Y = 1e-7, -1e-8  # make it quasi-definite, and are too small to slow Newton
_LEAST_BEND = 3e-3  # the cones' curvature where their multiplier is negative, so steps are convex
_BEND_GROWTH = 4  # where the objective is flat, long steps keep leaving the cone

# The steps. Flows move a little, so limits further off than this are left out at first.
_NEAR_ROW, _NEAR_DISC = 0.6, 0.6
_LEAST_MU = 1e-6  # at the start: room to move, without undoing the conic solver's work
_FIRST_MU = 0.1  # of what the penalties come to, for each row
_SLACK_TRUST = 5  # a true slack within this factor of the predicted one replaces it
_PACE = partial(Pace, to_boundary=0.99, corrector_trust=5)


def close_cones(program: Program, start: Iterate, tolerance: float) -> tuple[Iterate, bool]:
    """The last point, and whether it is a local optimum with each cone's excess under `tolerance`.

    The program has no fixed variables.
    """
    problem = PenalisedCones(program, start, tolerance)
    state, converged = interior_point.minimise(problem, problem.warm_state(start), _MOST_STEPS)
    return problem.iterate(state), converged


def solve_near_limits(
    program: Program,
    start: Iterate,
    solve: Callable[[Program, Iterate], tuple[Iterate, bool]],
    rows: Bools | None = None,
    discs: Bools | None = None,
) -> tuple[Iterate, bool]:
    """Solve without the limits that are far from binding, then with all if one broke.

    `rows` and `discs` are those to keep at first. A first solve that converged is the next start.
    """
    rows = program.inequalities.at(start.x) > -_NEAR_ROW if rows is None else rows
    discs = abs(program.discs.at(start.x)) > _NEAR_DISC if discs is None else discs
    while True:
        reduced, free = program.with_rows(rows, discs).without_fixed_variables()
        warm = replace(start, inequalities=start.inequalities[rows], discs=start.discs[discs])
        found, converged = solve(reduced, replace(warm, x=start.x[free], bounds=start.bounds[free]))
        on_rows, on_discs = np.zeros(len(rows)), np.zeros(len(discs))
        on_rows[rows], on_discs[discs] = found.inequalities, found.discs
        found = replace(found, inequalities=on_rows, discs=on_discs)
        found = with_fixed_variables(program, free, found)
        excess, loading = program.inequalities.at(found.x), abs(program.discs.at(found.x))
        if not ((excess[~rows] > 0).any() or (loading[~discs] > 1).any()):
            return found, converged
        rows, discs = np.ones_like(rows), np.ones_like(discs)
        start = found if converged else start


@dataclass(frozen=True, eq=False)
class _Point:
    """What the derivatives at one x are made of."""

    h: Floats
    u: Floats  # the real part of each disc's form
    v: Floats  # its imaginary part
    w: Floats
    a: Floats  # p/w
    b: Floats  # q/w
    c: Floats  # |S|²/w²


@dataclass(frozen=True, eq=False)
class _Weights:
    """What the linear system's coefficients are made of."""

    at: _Point
    z: Floats
    d: Floats  # z/s
    bend: Floats  # 2λ/w


class PenalisedCones:
    """h stacks the linear rows and bounds, (u² + v² − 1)/2 for each disc, and |S|²/w − l."""

    def __init__(self, program: Program, start: Iterate, tolerance: float) -> None:
        self.program, self.cones, self.tolerance = program, program.cones, tolerance
        linear, real, imag = program.linear_rows(), program.discs.real, program.discs.imag
        self.linear = slice(len(linear))
        self.disc = slice(len(linear), len(linear) + len(real))
        self.cone = slice(self.disc.stop, None)
        forms = Affine.stack([linear, real, imag])
        self.forms, self.offsets = forms.matrix(program.size).tocsr(), forms.constant
        self.equalities = program.equalities.matrix(program.size).tocsr()
        self.forms_t, self.equalities_t = self.forms.T, self.equalities.T

        # The linear system's unknowns are dx, dy and the cones' dz. Other rows are folded in.
        self.first_cone = program.size + len(program.equalities)
        size, scale = self.first_cone + len(self.cones), self.cones.scale
        self.kkt = KktSystem(self._terms(linear, real, imag), size)
        self.shift = np.r_[np.full(program.size, _SHIFT_X), np.full(size - program.size, _SHIFT_Y)]
        self.shift[self.cones.l] *= np.minimum(scale, 1) ** 2  # l can be huge

        excess = np.maximum(self.cones.excess(start.x), 1e-30)
        self.penalty = scale * np.clip(_FIRST_FINE / excess, *_FIRST_PENALTY)
        self.penalty -= 2 * np.minimum(start.cones, 0)  # an earlier run knows what is needed
        self.least_bend = _LEAST_BEND * scale
        self.enough = _GAP * program.magnitude(start.x)
        self.at = self._point(start.x)
        self.is_first, self.feasible_steps = True, 0

    def _terms(self, linear: Affine, real: Affine, imag: Affine) -> list[Term[_Weights]]:
        """The quadratic form of the linear system, as coefficient · left · right."""
        # The terms must not refer to this object, which would then outlive its use.
        program, cones = self.program, self.cones
        rows, disc, cone = self.linear, self.disc, self.cone
        dx = Affine.of(np.arange(program.size))
        dy = Affine.of(np.arange(program.size, self.first_cone))
        dz = Affine.of(self.first_cone + np.arange(len(cones)))
        w, p, q, l = map(Affine.of, (cones.w, cones.p, cones.q, cones.l))
        return [
            Term(dx, dx, lambda _: 2 * program.quadratic),
            Term(program.equalities, dy, lambda _: 2.0),
            Term(linear, linear, lambda k: k.d[rows]),
            # A disc: z·(du² + dv²) + d·(u·du + v·dv)²
            Term(real, real, lambda k: k.z[disc] + k.d[disc] * k.at.u**2),
            Term(imag, imag, lambda k: k.z[disc] + k.d[disc] * k.at.v**2),
            Term(real, imag, lambda k: 2 * k.d[disc] * k.at.u * k.at.v),
            # A cone's curvature: λ·∇²(|S|²/w) = bend·((dp − a·dw)² + (dq − b·dw)²)
            Term(p, p, lambda k: k.bend),
            Term(q, q, lambda k: k.bend),
            Term(w, w, lambda k: k.bend * k.at.c),
            Term(p, w, lambda k: -2 * k.bend * k.at.a),
            Term(q, w, lambda k: -2 * k.bend * k.at.b),
            # A cone's row: 2·dz·(2a·dp + 2b·dq − c·dw − dl) − dz²/d
            Term(p, dz, lambda k: 4 * k.at.a),
            Term(q, dz, lambda k: 4 * k.at.b),
            Term(w, dz, lambda k: -2 * k.at.c),
            Term(l, dz, lambda _: -2.0),
            Term(dz, dz, lambda k: -1 / k.d[cone]),
        ]

    def warm_state(self, start: Iterate) -> State:
        z = np.r_[self.program.on_linear_rows(start), start.discs, start.cones + self.penalty]
        fines = dot(self.penalty, np.maximum(-self.at.h[self.cone], 0))
        mu = max(_LEAST_MU, _FIRST_MU * fines / len(z))
        return State(start.x, start.equalities, *interior_point.off_the_boundary(-self.at.h, z, mu))

    def iterate(self, state: State) -> Iterate:
        inequalities, bounds = self.program.from_linear_rows(state.z[self.linear])
        discs, cones = state.z[self.disc], self._cone_multipliers(state)
        return Iterate(state.x, state.y, inequalities, discs, cones, bounds)

    def linearise(self, state: State) -> tuple[State, Residuals]:
        if not self.is_first:
            self.at = self._point(state.x)
            self.is_nearly_done = state.gap < self.enough
            state = self.raise_penalties(self._with_true_slacks(state))
        else:
            self.is_first, self.is_nearly_done = False, state.gap < self.enough
        equalities = self.equalities @ state.x + self.program.equalities.constant
        return state, Residuals(self._dual_residual(state), equalities, self.at.h + state.s)

    def progress(self, state: State, residuals: Residuals) -> Progress:
        beyond_limits = _LIMIT_STRICTNESS * np.maximum(self.at.h[: self.cone.start], 0)
        off_cones = self.at.h[self.cone] * self.cones.scale
        error = abs(np.concatenate([residuals.equalities, beyond_limits, off_cones])).max()
        if self.is_nearly_done and error < self.tolerance:
            if abs(residuals.dual).max() < _STATIONARY:
                return Progress.CONVERGED
            self.feasible_steps += 1
        is_going = self.feasible_steps <= _PATIENCE and error < _DIVERGED
        return Progress.GOING if is_going else Progress.STUCK

    def pace(self, state: State, residuals: Residuals) -> Pace:
        return _PACE(least_gap=self.enough / 100)

    def factorise(self, state: State, residuals: Residuals) -> Newton | None:
        bend = 2 * np.maximum(self._cone_multipliers(state), self.least_bend) / self.at.w
        weights = _Weights(self.at, state.z, state.z / state.s, bend)
        is_regular = self.kkt.factorise(weights, self.shift)
        return partial(self._newton, state, residuals) if is_regular else None

    def longest_step(self, step: State) -> float:
        return 1.0

    def _newton(self, state: State, residuals: Residuals, target: Floats | float) -> State:
        s, z, cone, n = state.s, state.z, self.cone, self.program.size
        pull = interior_point.folded_pull(state, residuals, target)
        on_x = residuals.dual + self._folded_gradient(pull)
        step = self.kkt.solve(-np.concatenate([on_x, residuals.equalities, (pull * s / z)[cone]]))
        forms = self.forms @ step[:n]
        on_discs = self.at.u * forms[self.disc] + self.at.v * forms[cone]
        change = np.concatenate([forms[self.linear], on_discs, np.zeros(len(self.cones))])  # J·dx
        ds, dz = -residuals.slacks - change, pull + z / s * change
        dz[cone] = step[self.first_cone :]
        ds[cone] = ((target - s * dz) / z - s)[cone]  # z·ds + s·dz = target − s·z
        return State(step[:n], step[n : self.first_cone], ds, dz)

    def _point(self, x: Floats) -> _Point:
        forms, w = self.forms @ x + self.offsets, x[self.cones.w]
        u, v = forms[self.disc], forms[self.disc.stop :]
        a, b = x[self.cones.p] / w, x[self.cones.q] / w
        h = np.concatenate([forms[self.linear], (u**2 + v**2 - 1) / 2, -self.cones.slack(x)])
        return _Point(h, u, v, w, a, b, a**2 + b**2)

    def _cone_multipliers(self, state: State) -> Floats:
        return state.z[self.cone] - self.penalty  # λ = z − ρ

    def _folded_gradient(self, weights: Floats) -> Floats:
        """Jᵀ·weights over the linear rows and discs."""
        on_discs = weights[self.disc]
        spread = [weights[self.linear], on_discs * self.at.u, on_discs * self.at.v]
        return self.forms_t @ np.concatenate(spread)

    def _dual_residual(self, state: State) -> Floats:
        program, cones, at = self.program, self.cones, self.at
        multipliers = self._cone_multipliers(state)
        residual = 2 * program.quadratic * state.x + program.linear
        residual += self.equalities_t @ state.y + self._folded_gradient(state.z)
        # λ·∇(|S|²/w − l); only w can belong to several cones
        residual -= np.bincount(cones.w, multipliers * at.c, program.size)
        residual[cones.p] += 2 * at.a * multipliers
        residual[cones.q] += 2 * at.b * multipliers
        residual[cones.l] -= multipliers
        return residual

    def _with_true_slacks(self, state: State) -> State:
        """Take the true slack of a curved row where it is near the one that Newton predicted."""
        true = -self.at.h
        is_near = (true > state.s / _SLACK_TRUST) & (true < state.s * _SLACK_TRUST)
        is_near[self.linear] = False
        return replace(state, s=np.where(is_near, true, state.s))

    def raise_penalties(self, state: State) -> State:
        """Raise ρ and z together where a cone stays slack, and stiffen those that steps leave."""
        cone, scale = self.cone, self.cones.scale
        slack = state.s[cone] * scale / self.tolerance
        is_spent = (state.z[cone] < _SPENT * self.penalty) & (slack > _SLACK_WHEN_SPENT)
        is_stuck = self.is_nearly_done & (slack > _SLACK_AT_THE_END)
        can_rise = self.penalty < _HIGHEST_PENALTY * scale
        rise = _PENALTY_GROWTH * self.penalty * ((is_spent | is_stuck) & can_rise)
        self.penalty = self.penalty + rise
        state.z[cone] += rise
        missed = abs(self.at.h + state.s)[cone] * scale / self.tolerance
        self.least_bend[self.is_nearly_done & (missed > _SLACK_AT_THE_END)] *= _BEND_GROWTH
        return state
