"""A primal-dual interior-point method, after Mehrotra, for any smooth problem.

    minimise f(x)   subject to   e(x) = 0   and   h(x) + s = 0 with s ≥ 0

The problem supplies its functions, its linear system and its test for the end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.solvers.program import dot


@dataclass(frozen=True, eq=False)
class State:
    """Variables x, multipliers y of e, and the slacks s and multipliers z of h. Also a step."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats

    @property
    def gap(self) -> float:
        return dot(self.s, self.z)


@dataclass(frozen=True, eq=False)
class Residuals:
    dual: Floats  # ∇f + Aᵀ·y + Jᵀ·z, for the Jacobians A of e and J of h
    equalities: Floats  # e
    slacks: Floats  # h + s


class Progress(Enum):
    GOING = auto()
    CONVERGED = auto()
    STUCK = auto()


@dataclass(frozen=True)
class Pace:
    """How boldly one step goes."""

    least_gap: float  # s·z is not driven below this, where the linear system would decay
    to_boundary: float  # the share of the way to s = 0 or z = 0 that a step may go
    least_centring: float = 0.0  # the share of s·z that a step must aim to keep
    # The corrector counts in full once the predictor can go 1/trust of its way.
    corrector_trust: float = 1.0


# Newton's step towards zero residuals and s·z = the target given.
Newton = Callable[[Floats | float], State]


class Problem(Protocol):
    def linearise(self, state: State) -> tuple[State, Residuals]:
        """Evaluate at this state, which the problem may adjust. The calls below refer to it."""

    def progress(self, state: State, residuals: Residuals) -> Progress: ...

    def pace(self, state: State, residuals: Residuals) -> Pace: ...

    def factorise(self, state: State, residuals: Residuals) -> Newton | None:
        """None if the linear system is singular."""

    def longest_step(self, step: State) -> float:
        """The share of this step within which the linearisation can be trusted."""


def minimise(problem: Problem, state: State, most_steps: int) -> tuple[State, bool]:
    """The last state, and whether it is a local optimum."""
    with np.errstate(all="ignore"):  # a run that diverges ends on the problem's own test
        for _ in range(most_steps):
            state, residuals = problem.linearise(state)
            if (progress := problem.progress(state, residuals)) is not Progress.GOING:
                return state, progress is Progress.CONVERGED
            if (newton := problem.factorise(state, residuals)) is None:
                break
            pace = problem.pace(state, residuals)
            predictor = newton(0.0)
            corrector = newton(_target(state, predictor, pace))
            state = _advanced(state, corrector, pace, problem.longest_step(corrector))
    return state, False


def folded_pull(state: State, residuals: Residuals, target: Floats | float) -> Floats:
    """dz where dx = 0. With ds = −(h + s) − J·dx, the whole of it is dz = pull + (z/s)·J·dx."""
    return (target + state.z * residuals.slacks) / state.s - state.z


def off_the_boundary(s: Floats, z: Floats, mu: float) -> tuple[Floats, Floats]:
    """Each pair moved until s·z ≥ μ. The larger of the two says more, so it moves less."""
    s, z = np.maximum(s, 0), np.maximum(z, 0)
    larger = np.maximum(np.maximum(s, z), np.sqrt(mu))
    smaller = np.maximum(np.minimum(s, z), mu / larger)
    return np.where(s < z, smaller, larger), np.where(s < z, larger, smaller)


def _target(state: State, predictor: State, pace: Pace) -> Floats:
    """The s·z to aim at: less where the predictor gets far, and without its second-order error."""
    primal, dual = length(state.s, predictor.s), length(state.z, predictor.z)
    reached = dot(state.s + primal * predictor.s, state.z + dual * predictor.z)
    centring = max(min(reached / state.gap, 1) ** 3, pace.least_centring)  # Mehrotra's σ
    mu = max(centring * state.gap, pace.least_gap) / len(state.s)
    trust = min(pace.corrector_trust * min(primal, dual), 1)
    return mu - trust * predictor.s * predictor.z


def _advanced(state: State, step: State, pace: Pace, longest: float) -> State:
    primal = min(length(state.s, step.s, pace.to_boundary), longest)
    dual = length(state.z, step.z, pace.to_boundary)
    return State(
        state.x + primal * step.x,
        state.y + dual * step.y,
        state.s + primal * step.s,
        state.z + dual * step.z,
    )


def length(positive: Floats, change: Floats, to_boundary: float = 1.0) -> float:
    """The longest step, up to 1, that goes no more than this share of the way to 0."""
    return to_boundary / max(to_boundary, float((-change / positive).max()))
