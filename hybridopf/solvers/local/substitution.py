"""A local optimum of a program in which some variables are smooth functions of fewer unknowns.

The program stays linear in its variables x. With x = φ(u), the interior-point method works on the
unknowns u and the variables that φ leaves alone, and folds every inequality into the Hessian.
The program's cones play no part, since φ satisfies them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hybridopf.arrays import Floats, Ints, summed_at
from hybridopf.solvers import interior_point
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.interior_point import Newton, Pace, Progress, Residuals, State
from hybridopf.solvers.kkt import SymmetricSystem
from hybridopf.solvers.local.chain_rule import ComposedForms
from hybridopf.solvers.local.discs import Discs
from hybridopf.solvers.program import Iterate, Program

# The end. Prices are near 1.
_GAP = 1e-6  # s·z relative to the objective: a hundredth of the gap that counts as optimal
_STATIONARY = 1e-4  # the largest dual residual, relative to the largest price
_WORTH_A_LOOK = 100  # times the tolerance, which is stricter than a caller's own check
_DIVERGED = 1e12

# The linear system. With a smaller shift, LDLᵀ without pivoting gets the inertia wrong.
_SHIFT = 1e-6
_HIGH_PRICE, _MOST_SHIFT_CUT = 10, 1e3
_STIFF_SHIFT = (
    1e-13  # of a row's square: eliminating it adds square/shift, which must not drown all
)
_DIAGONAL_SHARE = 1e-3  # of the convexity; the rest goes by stiffness, and spares soft directions
_MOST_CONVEXITY = 1e12

# The steps.
_FIRST_SLACK = 0.1  # of a cold start's limits, which are scaled to 1
_FIRST_BOUND_SLACK = 0.01  # its bounds mostly hold, and can be closer together than that
_TO_BOUNDARY = 0.995
_NEARLY_FEASIBLE = 1e-2
# Far from feasibility, a barrier that falls fast pins the point to the wrong limits.
_CENTRING_FAR, _CENTRING_NEAR = 0.2, 0.02


class Derivatives(Protocol):
    values: Floats  # φ(u)

    @property
    def jacobian(self) -> Floats:
        """In the order of `Lifting.jacobian_pattern`."""

    def hessian(self, weights: Floats) -> Floats:
        """Of weights·φ, in the order of `Lifting.hessian_pattern`."""


class Lifting(Protocol):
    """φ, which gives some of a program's variables from the unknowns."""

    variables: Ints
    size: int  # of the unknowns
    jacobian_pattern: tuple[Ints, Ints]  # places in `variables`, and unknowns
    hessian_pattern: tuple[Ints, Ints]  # one triangle; entries at one place add up
    stiffness: Floats  # a convex form on that pattern, which grows as the program's rows do

    def at(self, unknowns: Floats) -> Derivatives: ...

    def longest_step(self, step: Floats) -> float: ...


@dataclass(frozen=True, eq=False)
class Start:
    unknowns: Floats
    x: Floats  # for the variables that φ leaves alone
    prices: Floats  # the multipliers of the equalities
    mu: float
    near: Iterate | None = None  # a solution nearby, whose other multipliers make the start warm


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    iterate: Iterate
    converged: bool
    steps: int
    violation: float


class Substituted:
    """The method's x is u, then the free variables.

    h is the linear rows, then (|d|²/r − r)/2 for each disc |d| ≤ r, which is convex.
    """

    # Where the Hessian is not convex on the equalities, it is shifted by `convexity`.
    FIRST_CONVEXITY, CONVEXITY_GROWTH, CONVEXITY_DECAY = 1e-4, 8.0, 10.0

    def __init__(self, program: Program, lifting: Lifting, tolerance: float) -> None:
        self.program, self.lifting, self.tolerance = program, lifting, tolerance
        is_lifted = np.zeros(program.size, bool)
        is_lifted[lifting.variables] = True
        self.is_fixed = program.lower == program.upper
        self.free = np.flatnonzero(~self.is_fixed & ~is_lifted)
        self.held = np.flatnonzero(self.is_fixed & is_lifted)  # each by an equality of its own
        self.size = lifting.size + len(self.free)
        self.ranged = _without_fixed_bounds(program)

        # The pattern of dx/du
        places, unknowns = lifting.jacobian_pattern
        self.own = lifting.size + np.arange(len(self.free))
        self.by_variable = np.r_[lifting.variables[places], self.free]
        self.by_unknown = np.r_[unknowns, self.own]
        compose = partial(ComposedForms, self.by_variable, self.by_unknown, program.size, self.size)
        self.equalities = compose(self._all_equalities())
        self.rows = compose(self.ranged.linear_rows())
        self.discs = Discs(compose, program.discs, program.radii)
        self.linear, self.disc = slice(len(self.rows)), slice(len(self.rows), None)

        # The terms are not kept: they refer to this object, which would then outlive its use.
        i, j = map(np.concatenate, zip(*(places for places, _ in self._terms()), strict=True))
        self.system = SymmetricSystem(i, j, self.size + len(self.equalities))
        self.stiffening = self.system.summed(lifting.stiffness)  # the Hessian's entries come first

    def retarget(self, program: Program) -> bool:
        """Take a program with other values in the same places. After False, this is of no use."""
        ranged = _without_fixed_bounds(program)
        patterns = [
            np.r_[np.isfinite(other.lower), np.isfinite(other.upper), whole.lower == whole.upper]
            for other, whole in ((ranged, program), (self.ranged, self.program))
        ]
        if not np.array_equal(*patterns):
            return False
        self.program, self.ranged = program, ranged
        parts = (self.equalities, self._all_equalities()), (self.rows, ranged.linear_rows())
        for composed, forms in parts:
            if not composed.fits(forms):
                return False
            composed.update(forms)
        return self.discs.retarget(program.discs, program.radii)

    def solve(
        self,
        start: Start,
        most_steps: int,
        should_stop: Callable[[], bool],
        will_do: Callable[[Iterate], bool] | None = None,
    ) -> LocalOptimum:
        """`will_do` can end the solve at a point that is feasible and not yet optimal."""
        self.should_stop, self.will_do, self.steps, self.convexity = should_stop, will_do, 0, 0.0
        state, converged = interior_point.minimise(self, self._first(start), most_steps)
        del self.should_stop, self.will_do  # they may refer to our owner, and make a cycle
        self._evaluate(state.x)
        return LocalOptimum(self.iterate(state), converged, self.steps, self.error)

    def linearise(self, state: State) -> tuple[State, Residuals]:
        self._evaluate(state.x)
        self.gradient = self._lagrangian_gradient(state)
        dual = self._by_unknowns(self.gradient)
        return state, Residuals(dual, self.equalities.at(self.x), self.h + state.s)

    def progress(self, state: State, residuals: Residuals) -> Progress:
        self.steps += 1
        self.error = max(abs(residuals.equalities).max(), self.h.max())
        self.enough = _GAP * self.program.magnitude(self.x)
        if self._has_converged(state, residuals):
            return Progress.CONVERGED
        is_lost = not max(self.error, abs(state.y).max()) < _DIVERGED
        return Progress.STUCK if is_lost or self.should_stop() else Progress.GOING

    def pace(self, state: State, residuals: Residuals) -> Pace:
        centring = _CENTRING_NEAR if self.error < _NEARLY_FEASIBLE else _CENTRING_FAR
        return Pace(self.enough / 10, _TO_BOUNDARY, centring)

    def factorise(self, state: State, residuals: Residuals) -> Newton | None:
        """Shift the Hessian until the step minimises: the system has `size` positive pivots."""
        data = self.system.summed(np.concatenate([values(state) for _, values in self._terms()]))
        self.convexity = self.convexity / self.CONVEXITY_DECAY if self.convexity > _SHIFT else 0.0
        shift = np.r_[np.zeros(self.size), -self._price_shifts(state)]
        while self.convexity < _MOST_CONVEXITY:
            shift[: self.size] = _SHIFT + _DIAGONAL_SHARE * self.convexity
            is_regular = self.system.factorise(data + self.convexity * self.stiffening, shift)
            if is_regular and self.system.positive_pivots() == self.size:
                return partial(self._newton, state, residuals)
            self.convexity = max(self.CONVEXITY_GROWTH * self.convexity, self.FIRST_CONVEXITY)
        return None

    def longest_step(self, step: State) -> float:
        return self.lifting.longest_step(step.x[: self.lifting.size])

    def iterate(self, state: State) -> Iterate:
        """The state that was last evaluated, in the program's terms."""
        count = len(self.program.equalities)
        inequalities, bounds = self.ranged.from_linear_rows(state.z[self.linear])
        # A fixed variable's bound takes up whatever its gradient leaves over.
        bounds[self.is_fixed] = -self._lagrangian_gradient(state)[self.is_fixed]
        bounds[self.held] = state.y[count:]
        on_discs = state.z[self.disc] * abs(self.discs.use)
        on_cones = np.zeros(len(self.program.cones))
        return Iterate(self.x, state.y[:count], inequalities, on_discs, on_cones, bounds)

    def _all_equalities(self) -> Affine:
        holds = Affine.of(self.held) - self.program.lower[self.held]
        return Affine.stack([self.program.equalities, holds])

    def _terms(self) -> list[tuple[tuple[Ints, Ints], Callable[[State], Floats]]]:
        """The parts of the linear system: the places of each, and its values at a state."""
        lifting, rows, equalities = self.lifting, self.rows, self.equalities
        return [
            (lifting.hessian_pattern, lambda _: self.phi.hessian(self.gradient[lifting.variables])),
            ((self.own, self.own), lambda _: 2 * self.program.quadratic[self.free]),
            (rows.square_pattern, self._row_curvature),
            (self.discs.square_pattern, self._disc_curvature),
            (
                (equalities.columns, self.size + equalities.rows),
                lambda _: equalities.jacobian(self.dx_du),
            ),
        ]

    def _row_curvature(self, state: State) -> Floats:
        """Jᵀ·(z/s)·J."""
        return self.rows.squares(self.rows.jacobian(self.dx_du), (state.z / state.s)[self.linear])

    def _disc_curvature(self, state: State) -> Floats:
        z = state.z[self.disc]
        return self.discs.curvature(self.dx_du, z, z / state.s[self.disc])

    def _price_shifts(self, state: State) -> Floats:
        """A shift δ leaves δ·dy of an equality unmet, which stalls where prices are huge."""
        least = _SHIFT / np.clip(abs(state.y).max() / _HIGH_PRICE, 1, _MOST_SHIFT_CUT)
        squares = self.equalities.jacobian(self.dx_du) ** 2
        return least + _STIFF_SHIFT * np.bincount(self.equalities.rows, squares, len(state.y))

    def _has_converged(self, state: State, residuals: Residuals) -> bool:
        if self.will_do and self.error < _WORTH_A_LOOK * self.tolerance:
            return self.will_do(self.iterate(state))
        is_stationary = abs(residuals.dual).max() < _STATIONARY * max(1, abs(state.y).max())
        return bool(self.error < self.tolerance and state.gap < self.enough and is_stationary)

    def _first(self, start: Start) -> State:
        x = np.r_[start.unknowns, start.x[self.free]]
        self._evaluate(x)
        if (near := start.near) is None:
            least = np.full(len(self.h), _FIRST_SLACK)
            least[len(self.program.inequalities) : len(self.rows)] = _FIRST_BOUND_SLACK
            s = np.maximum(-self.h, least)
            return State(x, np.r_[start.prices, np.zeros(len(self.held))], s, start.mu / s)
        y = np.r_[start.prices, near.bounds[self.held]]
        z = np.r_[self.ranged.on_linear_rows(near), near.discs]
        return State(x, y, *interior_point.off_the_boundary(abs(self.h), z, start.mu))

    def _evaluate(self, x: Floats) -> None:
        self.phi = self.lifting.at(x[: self.lifting.size])
        self.x = np.where(self.is_fixed, self.program.lower, 0)
        self.x[self.lifting.variables], self.x[self.free] = self.phi.values, x[self.own]
        self.dx_du = np.r_[self.phi.jacobian, np.ones(len(self.free))]
        self.h = np.r_[self.rows.at(self.x), self.discs.evaluate(self.x)]

    def _lagrangian_gradient(self, state: State) -> Floats:
        objective = 2 * self.program.quadratic * self.x + self.program.linear
        return objective + self.equalities.gradient(state.y) + self._limits_gradient(state.z)

    def _limits_gradient(self, weights: Floats) -> Floats:
        return self.rows.gradient(weights[self.linear]) + self.discs.gradient(weights[self.disc])

    def _limits_change(self, dx: Floats) -> Floats:
        return np.r_[self.rows.change(dx), self.discs.change(dx)]

    def _by_unknowns(self, gradient: Floats) -> Floats:
        """A gradient in the program's variables, as one in the method's."""
        return summed_at(self.by_unknown, self.dx_du * gradient[self.by_variable], self.size)

    def _newton(self, state: State, residuals: Residuals, target: Floats | float) -> State:
        return self._step(self.system.solve_refined, state, residuals, target)

    def _step(
        self,
        solve: Callable[[Floats], Floats],
        state: State,
        residuals: Residuals,
        target: Floats | float,
    ) -> State:
        pull = interior_point.folded_pull(state, residuals, target)
        on_x = residuals.dual + self._by_unknowns(self._limits_gradient(pull))
        step = solve(-np.r_[on_x, residuals.equalities])
        dx = summed_at(self.by_variable, self.dx_du * step[self.by_unknown], len(self.x))
        change = self._limits_change(dx)
        ds, dz = -residuals.slacks - change, pull + state.z / state.s * change
        return State(step[: self.size], step[self.size :], ds, dz)


def _without_fixed_bounds(program: Program) -> Program:
    is_fixed = program.lower == program.upper
    lower, upper = np.where(is_fixed, [[-np.inf], [np.inf]], [program.lower, program.upper])
    return replace(program, lower=lower, upper=upper)
