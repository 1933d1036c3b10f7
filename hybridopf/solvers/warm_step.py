"""The warm local step: from the relaxation's optimum to a nearby point where every cone is tight.

This is a primal-dual interior-point method on the relaxed program, with the invented power
Σ ρ·|z|·(l − |S|²/w) added to the objective. It starts from the conic solver's point and
multipliers, so it needs about ten steps where a cold solve needs forty. A penalty ρ grows
while its cone stays slack. At the end, the multipliers are those of the real problem.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.kkt import KktSystem
from hybridopf.solvers.program import Iterate, Program, dot

_GAP = 1e-6  # complementarity at the end, relative to the objective
_STATIONARY = 1e-4  # the largest dual residual, in typical prices
_FIRST_PENALTY = (1e-3, 1e-1)  # in typical prices
_HIGHEST_PENALTY = 1e4
_TO_BOUNDARY = 0.99
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class _State:
    """Variables x, multipliers y of the equalities, and s and z with h(x) + s = 0, s·z = μ."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats


class _Problem:
    """h(x) stacks the linear rows and bounds, (|u|² − 1)/2 for each disc, and |S|²/w − l."""

    def __init__(self, program: Program) -> None:
        self.program, self.cones, n = program, program.cones, program.size
        self.has_lower, self.has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
        lower, upper = np.flatnonzero(self.has_lower), np.flatnonzero(self.has_upper)
        linear = Affine.stack(
            [
                program.inequalities,
                program.lower[lower] - Affine.of(lower),
                Affine.of(upper) - program.upper[upper],
            ]
        )
        real, imag = program.discs.real, program.discs.imag
        forms = Affine.stack([linear, real, imag])
        self.linear, self.disc = slice(len(linear)), slice(len(linear), len(linear) + len(real))
        self.cone = slice(self.disc.stop, None)
        self.forms, self.offsets = forms.matrix(n).tocsr(), forms.constant
        self.equalities = program.equalities.matrix(n).tocsr()
        self.forms_t, self.equalities_t = self.forms.T, self.equalities.T

        # The Newton system's unknowns are dx, dy and the cones' dz. Other rows are folded in.
        self.first_cone = n + len(program.equalities)
        size = self.first_cone + len(self.cones)
        w, p, q, l = map(Affine.of, (self.cones.w, self.cones.p, self.cones.q, self.cones.l))
        everything, dy, dz = (
            Affine.of(np.arange(*span))
            for span in ((0, size), (n, self.first_cone), (self.first_cone, size))
        )
        self.kkt = KktSystem(
            [
                *((everything, everything), (program.equalities, dy), (forms, forms), (real, imag)),
                *((p, p), (q, q), (w, w), (p, w), (q, w), (w, dz), (p, dz), (q, dz), (l, dz)),
            ],
            size,
        )
        self.shift = np.r_[np.full(n, 1e-7), np.full(size - n, -1e-8)]
        self.shift[self.cones.l] *= np.minimum(self.cones.impedance, 1) ** 2  # l can be huge

    def linearise(self, x: Floats) -> Floats:
        """h(x). The methods below then use the Jacobian J at this x."""
        forms = self.forms @ x + self.offsets
        self.u_real, self.u_imag, self.w = forms[self.disc], forms[self.cone], x[self.cones.w]
        self.p_by_w, self.q_by_w = x[self.cones.p] / self.w, x[self.cones.q] / self.w
        self.s2_by_w2 = self.p_by_w**2 + self.q_by_w**2
        discs = (self.u_real**2 + self.u_imag**2 - 1) / 2
        return np.concatenate([forms[self.linear], discs, -self.cones.slack(x)])

    def folded_gradient(self, weights: Floats) -> Floats:
        """Jᵀ·weights over the linear rows and discs."""
        on_discs = weights[self.disc]
        spread = [weights[self.linear], on_discs * self.u_real, on_discs * self.u_imag]
        return self.forms_t @ np.concatenate(spread)

    def dual_residual(self, state: _State, cone_multipliers: Floats) -> Floats:
        program, cones = self.program, self.cones
        residual = 2 * program.quadratic * state.x + program.linear
        residual += self.equalities_t @ state.y + self.folded_gradient(state.z)
        residual -= np.bincount(cones.w, cone_multipliers * self.s2_by_w2, program.size)
        residual[cones.p] += 2 * self.p_by_w * cone_multipliers
        residual[cones.q] += 2 * self.q_by_w * cone_multipliers
        residual[cones.l] -= cone_multipliers
        return residual

    def factorise(self, state: _State, cone_multipliers: Floats) -> None:
        """The multipliers given are positive, so that every step solves a convex problem."""
        d = state.z / state.s
        z_disc, d_disc, u, v = state.z[self.disc], d[self.disc], self.u_real, self.u_imag
        a, b, c = self.p_by_w, self.q_by_w, self.s2_by_w2
        bend = 2 * cone_multipliers / self.w  # λ·∇²(|S|²/w) = bend·((dP − a·dw)² + (dQ − b·dw)²)
        count = len(state.y)
        coefficients = [
            *(2 * self.program.quadratic, np.zeros(count), -1 / d[self.cone], np.full(count, 2.0)),
            *(d[self.linear], z_disc + d_disc * u**2, z_disc + d_disc * v**2, 2 * d_disc * u * v),
            *(bend, bend, bend * c, -2 * bend * a, -2 * bend * b),
            *(-2 * c, 4 * a, 4 * b, np.full(len(c), -2.0)),
        ]
        self.kkt.factorise(np.concatenate(coefficients), self.shift)

    def direction(
        self, state: _State, residuals: tuple[Floats, Floats, Floats], target: Floats | float
    ) -> _State:
        """Newton's step towards zero residuals and s·z = target."""
        s, z, cone, n = state.s, state.z, self.cone, self.program.size
        dual, equalities, slacks = residuals
        pull = (target + z * slacks) / s - z
        step = self.kkt.solve(
            np.concatenate([-dual - self.folded_gradient(pull), -equalities, -(pull * s / z)[cone]])
        )
        forms = self.forms @ step[:n]
        on_discs = self.u_real * forms[self.disc] + self.u_imag * forms[cone]
        change = np.concatenate([forms[self.linear], on_discs, np.zeros(len(self.cones))])
        ds, dz = -slacks - change, pull + z / s * change
        dz[cone] = step[self.first_cone :]
        ds[cone] = ((target - s * dz) / z - s)[cone]
        return _State(step[:n], step[n : self.first_cone], ds, dz)


def close_cones(program: Program, start: Iterate, tolerance: float) -> tuple[Iterate, bool]:
    """The last point, and whether it is a local optimum with under `tolerance` p.u. invented.

    The program has no fixed variables.
    """
    problem = _Problem(program)
    impedance, cone = program.cones.impedance, problem.cone
    # A cone far from tight starts gently: mostly its slack is free, and any penalty closes it.
    invented = program.cones.invented_power(start.x)
    penalty = impedance * np.clip(1e-2 / np.maximum(invented, 1e-30), *_FIRST_PENALTY)
    penalty -= 2 * np.minimum(start.cones, 0)  # a start from an earlier run knows what is needed
    state = _warm_state(problem, start, penalty)
    least_bend = 3e-3 * impedance
    enough = _GAP * max(abs(program.value(start.x)), 1e-3)
    converged, feasible_steps = False, 0
    with np.errstate(all="ignore"):  # a diverging run ends on the test for finite values
        for step in range(_MOST_STEPS):
            h = problem.linearise(state.x)
            nearly_done = dot(state.s, state.z) < enough
            if step:
                state = _trust_curved_rows(problem, state, h)
                # z = λ + ρ near 0 means that the relaxation would pay the penalty to stay slack.
                spent = (state.z[cone] < 0.2 * penalty) & (
                    state.s[cone] * impedance > tolerance / 20
                )
                stuck = nearly_done & (state.s[cone] * impedance > tolerance / 2)
                raised = 30 * penalty * ((spent | stuck) & (penalty < _HIGHEST_PENALTY * impedance))
                state.z[cone] += raised
                penalty = penalty + raised
                # Where the objective is flat, long steps keep leaving the cone: damp them.
                least_bend[nearly_done & (abs(h + state.s)[cone] * impedance > tolerance / 2)] *= 4
            multipliers = state.z[cone] - penalty
            residuals = (
                problem.dual_residual(state, multipliers),
                problem.equalities @ state.x + program.equalities.constant,
                h + state.s,
            )
            errors = [residuals[1], np.maximum(h[: cone.start], 0) * 10, h[cone] * impedance]
            error = abs(np.concatenate(errors)).max()
            feasible_steps += bool(nearly_done and error < tolerance)
            converged = bool(
                nearly_done and error < tolerance and abs(residuals[0]).max() < _STATIONARY
            )
            if converged or feasible_steps > 8 or not error < 1e8:
                break
            try:
                problem.factorise(state, np.maximum(multipliers, least_bend))
            except (RuntimeError, ValueError):  # a zero pivot
                break
            state = _advance(problem, state, residuals, enough / 100)
    return _iterate(problem, state, penalty), converged


def _warm_state(problem: _Problem, start: Iterate, penalty: Floats) -> _State:
    """The start, with each pair s, z moved off the boundary until s·z ≥ μ."""
    at_lower, at_upper = -start.bounds[problem.has_lower], start.bounds[problem.has_upper]
    z = np.r_[start.inequalities, at_lower, at_upper, start.discs, start.cones + penalty]
    s, z = np.maximum(-problem.linearise(start.x), 1e-30), np.maximum(z, 1e-30)
    mu = max(1e-6, 0.1 * dot(penalty, s[problem.cone]) / len(s))
    larger = np.maximum(np.maximum(s, z), np.sqrt(mu))
    smaller = np.maximum(np.minimum(s, z), mu / larger)
    s, z = np.where(s < z, smaller, larger), np.where(s < z, larger, smaller)
    return _State(start.x, start.equalities, s, z)


def _trust_curved_rows(problem: _Problem, state: _State, h: Floats) -> _State:
    """Take the true slack of a curved row where it is near the one that Newton predicted."""
    near = (-h > 0.2 * state.s) & (-h < 5 * state.s)
    near[problem.linear] = False
    return replace(state, s=np.where(near, -h, state.s))


def _advance(
    problem: _Problem, state: _State, residuals: tuple[Floats, Floats, Floats], least_gap: float
) -> _State:
    """One predictor-corrector step, after Mehrotra."""
    s, z, gap = state.s, state.z, dot(state.s, state.z)
    d = problem.direction(state, residuals, 0.0)
    primal, dual = _length(s, d.s, 1), _length(z, d.z, 1)
    reached = dot(s + primal * d.s, z + dual * d.z)
    mu = max(min(reached / gap, 1) ** 3 * gap, least_gap) / len(s)
    trust = min(5 * primal, 5 * dual, 1)  # a predictor that is blocked at once says little
    d = problem.direction(state, residuals, mu - trust * d.s * d.z)
    primal, dual = _length(s, d.s, _TO_BOUNDARY), _length(z, d.z, _TO_BOUNDARY)
    return _State(state.x + primal * d.x, state.y + dual * d.y, s + primal * d.s, z + dual * d.z)


def _length(positive: Floats, change: Floats, share: float) -> float:
    return share / max(share, float((-change / positive).max()))


def _iterate(problem: _Problem, state: _State, penalty: Floats) -> Iterate:
    sizes = [len(problem.program.inequalities), problem.has_lower.sum()]
    inequalities, lower, upper = np.split(state.z[problem.linear], np.cumsum(sizes))
    bounds = np.zeros(len(state.x))
    bounds[problem.has_lower] -= lower
    bounds[problem.has_upper] += upper
    discs, cones = state.z[problem.disc], state.z[problem.cone] - penalty
    return Iterate(state.x, state.y, inequalities, discs, cones, bounds)
