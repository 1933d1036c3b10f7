"""The relaxed program again, from the solution of one that is nearly the same.

A conic solver cannot start warm. The warm step's method can, and with no penalty on the cones it
solves the relaxation itself, in half the steps at half the price. It gives no certificates, so
whatever it cannot solve is left to the conic solver.
"""

from dataclasses import replace

import numpy as np

from hybridopf.solvers import interior_point
from hybridopf.solvers.interior_point import Progress, Residuals, State
from hybridopf.solvers.lagrangian import Multipliers, cone_bound
from hybridopf.solvers.program import Answer, Iterate, Outcome, Program, dot
from hybridopf.solvers.warm_step import PenalisedCones, solve_near_limits
from hybridopf.stopwatch import timed

CLOSE_MU, FAR_MU = 1e-3, 1e-2  # the first barrier, after a small change or a large one
_MOST_STEPS = 45  # by then a cold solve would have ended
_FEASIBLE = 1e-6
_GAP = 1e-6  # between value and bound: a hundredth of the gap that counts as optimal


def solve_from(program: Program, near: Iterate, mu: float) -> Answer | None:
    """None if it does not converge."""
    if not program.has_unit_discs:
        return None

    def solve(reduced: Program, start: Iterate) -> tuple[Iterate, bool]:
        problem = _RelaxedCones(reduced, start)
        z = np.r_[reduced.on_linear_rows(start), start.discs, start.cones]
        slacks = interior_point.off_the_boundary(-problem.at.h, z, mu)
        state, converged = interior_point.minimise(
            problem, State(start.x, start.equalities, *slacks), _MOST_STEPS
        )
        return problem.iterate(state), converged

    # A slack cone runs up to any limit on its current that is there, so all of them stay.
    rows, discs = np.ones(len(program.inequalities), bool), np.ones(len(program.discs), bool)
    with timed("conic solver"):
        found, converged = solve_near_limits(program, near, solve, rows, discs)
    if not converged:
        return None
    enough = program.value(found.x) - 2 * _GAP * program.magnitude(found.x)
    bound = cone_bound(program, Multipliers.of(program, found), enough)
    return Answer(Outcome.SOLVED, found, bound * program.unit)


class _RelaxedCones(PenalisedCones):
    def __init__(self, program: Program, start: Iterate) -> None:
        super().__init__(program, replace(start, cones=np.maximum(start.cones, 0)), _FEASIBLE)
        self.penalty, self.least_bend = np.zeros((2, len(program.cones)))

    def progress(self, state: State, residuals: Residuals) -> Progress:
        program, h = self.program, self.at.h
        excesses = abs(residuals.equalities), h[: self.cone.start], h[self.cone] * self.cones.scale
        error = np.concatenate(excesses).max()
        # A guess at what the bound lacks: the Lagrangian's gap, and what its slope is worth
        lacking = dot(abs(residuals.dual), abs(state.x))
        lacking -= dot(state.y, residuals.equalities) + dot(state.z, h)
        self.enough = _GAP * program.magnitude(state.x)
        if error < _FEASIBLE and lacking < self.enough:
            return Progress.CONVERGED
        return Progress.GOING if np.isfinite(error) and self.at.w.min() > 0 else Progress.STUCK

    def raise_penalties(self, state: State) -> State:
        return state
