"""A semidefinite program in X = U·Uᴴ, for a U of a few columns, after Burer and Monteiro.

This is the local method on a quadratic φ, and it is the multipliers that are wanted. They prove a
bound where the dual matrix is ⪰ 0, so the method follows the central path, on which it is.
Nothing here is trusted: the caller judges each promising set of multipliers.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.solvers import interior_point
from hybridopf.solvers.interior_point import Pace, Residuals, State
from hybridopf.solvers.local.substitution import Lifting, Start, Substituted
from hybridopf.solvers.program import Iterate, Program, dot

# μ falls by a fixed share, and only near the path. Keeping closer costs steps and proves no more.
_MU_DECAY = 0.15
_CENTRED = 6  # s·z within this factor of μ
_NEARLY_CONVEX = 0.2  # rounding at stiff buses can keep the Hessian from looking more so
_NEARLY_FEASIBLE, _WORTH_A_PROOF = 1.0, 0.1  # p.u. of violation
# Below this μ it also waits a few steps for the bound to keep up, since a saddle is left slowly.
_LATE_MU, _MOST_WAIT, _KEEPING_UP = 1e-4, 8, 5
_OVERSHOOT = 1e4  # beyond the local method's last μ, since the push and margin fall only as √μ
_EARLY_PROOFS = 10  # steps between two
_START_CONVEXITY = 0.3  # a local optimum is a saddle here
_TO_BOUNDARY = 0.995
_MOST_CORRECTION = 1.5  # steps; a larger second-order correction is no correction


@dataclass(frozen=True, eq=False)
class Nudges:
    """Two terms that are taken off the objective, each times √μ."""

    margin: Floats  # on φ: a convex form, which the dual matrix then has to spare
    push: Floats  # on the unknowns: at 0, a column of U has no gradient that would move it


class Referee(Protocol):
    bound: float  # the best that is proven, times the program's unit

    def is_finished(self, iterate: Iterate, violation: float) -> bool: ...


class Factored(Substituted):
    FIRST_CONVEXITY, CONVEXITY_GROWTH, CONVEXITY_DECAY = 1e-3, 3.0, 2.0

    def __init__(
        self, program: Program, lifting: Lifting, nudges: Nudges, referee: Referee
    ) -> None:
        super().__init__(program, lifting, 0.0)
        self.nudges, self.referee = nudges, referee
        self.path: list[tuple[float, State]] = []  # the first solve's states, each at its μ
        self.stalls = 0  # waits that were in vain, which is a sign of too few columns
        self.resumed: tuple[float, State] | None = None

    def tilt(self, linear: Floats, size: float, referee: Referee) -> None:
        """Take another linear objective, which changes the value by about `size`.

        The next solve starts where the first one's path was still too rough to tell the difference.
        """
        self.program, self.referee = replace(self.program, linear=linear), referee
        rough = [each for each in self.path if each[1].gap >= size]
        self.resumed = next(iter(rough[-1:] + self.path), None)

    def _first(self, start: Start) -> State:
        if self.resumed is not None:
            (self.mu, state), self.waited = self.resumed, 0
            return state
        self.mu, self.waited = start.mu, 0
        self.convexity = _START_CONVEXITY * self.CONVEXITY_DECAY
        return super()._first(start)

    def linearise(self, state: State) -> tuple[State, Residuals]:
        state, residuals = super().linearise(state)
        residuals.dual[: self.lifting.size] -= np.sqrt(self.mu) * self.nudges.push
        return state, residuals

    def pace(self, state: State, residuals: Residuals) -> Pace:
        rows, self.waited = len(state.s), self.waited + 1
        is_near_path = self.convexity <= _NEARLY_CONVEX and self.error < _NEARLY_FEASIBLE
        if is_near_path and state.gap < _CENTRED * self.mu * rows and not self._should_wait(rows):
            self.stalls += self.waited > _MOST_WAIT and self._lags(rows)
            if self.resumed is None:
                self.path.append((self.mu, state))
            self.mu, self.waited = max(_MU_DECAY * self.mu, self.enough / _OVERSHOOT / rows), 0
        return Pace(self.mu * rows, _TO_BOUNDARY)

    def _should_wait(self, rows: int) -> bool:
        return self.waited <= _MOST_WAIT and self._lags(rows)

    def _lags(self, rows: int) -> bool:
        lag = self.program.value(self.x) - self.referee.bound / self.program.unit
        on_path = self.mu * rows + np.sqrt(self.mu) * dot(self.nudges.margin, self.phi.values)
        return bool(self.mu < _LATE_MU and lag > _KEEPING_UP * on_path)

    def _has_converged(self, state: State, residuals: Residuals) -> bool:
        # A proof costs several factorisations, so early on there are just a few, in case time ends.
        is_due = self.mu < _LATE_MU or self.resumed is not None or not self.steps % _EARLY_PROOFS
        is_promising = is_due and self.error < _WORTH_A_PROOF
        return is_promising and self.referee.is_finished(self.iterate(state), self.error)

    def _lagrangian_gradient(self, state: State) -> Floats:
        gradient = super()._lagrangian_gradient(state)
        gradient[self.lifting.variables] -= np.sqrt(self.mu) * self.nudges.margin
        return gradient

    def _newton(self, state: State, residuals: Residuals, target: Floats | float) -> State:
        """φ(u + α·du) = φ(u) + α·J·du + α²·φ(du), so the corrector can allow for the last term."""
        # Only the step that is taken in the end is worth refining.
        step = self._step(self.system.solve, state, residuals, target)
        unknowns = slice(self.lifting.size)
        if np.isscalar(target):  # the predictor
            return step
        length = min(interior_point.length(state.s, step.s), self.longest_step(step))
        bend = np.zeros(len(self.x))
        bend[self.lifting.variables] = length * self.lifting.at(step.x[unknowns]).values
        bent = replace(
            residuals,
            equalities=residuals.equalities + self.equalities.change(bend),
            slacks=residuals.slacks + self._limits_change(bend),
        )
        corrected = super()._newton(state, bent, target)
        change, size = (np.linalg.norm(x[unknowns]) for x in (corrected.x - step.x, step.x))
        return corrected if change <= _MOST_CORRECTION * size else step
