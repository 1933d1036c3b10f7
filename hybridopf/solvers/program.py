"""The optimisation problem in the form that every solver here takes."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.solvers.affine import Affine

LEAST_MAGNITUDE = 1e-3


def dot(a: Floats, b: Floats) -> float:
    """a·b. `@` would wake BLAS's threads, which can cost a hundred times the sum itself."""
    return float(np.einsum("i,i", a, b))


@dataclass(frozen=True, eq=False)
class Cones:
    """The variables of p² + q² ≤ w·l. Each cone relaxes an equality of the real problem."""

    w: Ints
    p: Ints
    q: Ints
    l: Ints
    scale: Floats  # turns a slack in l into the units of the program's equalities

    @staticmethod
    def none() -> "Cones":
        empty = np.empty(0, int)
        return Cones(empty, empty, empty, empty, np.empty(0))

    def __len__(self) -> int:
        return len(self.w)

    def slack(self, x: Floats) -> Floats:
        return x[self.l] - (x[self.p] ** 2 + x[self.q] ** 2) / x[self.w]  # l − |S|²/w

    def excess(self, x: Floats) -> Floats:
        """How far each cone is from its equality, in the units of the others."""
        return self.scale * abs(self.slack(x))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise Σ quadratic·x² + linear·x + constant, subject to the fields below.

    The objective is in multiples of `unit`, so that solvers see prices near 1.
    """

    quadratic: Floats
    linear: Floats
    constant: float
    unit: float
    lower: Floats
    upper: Floats
    equalities: Affine  # = 0
    inequalities: Affine  # ≤ 0
    discs: Affine  # complex, with modulus ≤ radii
    radii: Affine
    cones: Cones
    # For proofs alone, since solvers are better off without what the constraints imply:
    reach: Floats  # a modulus that each variable cannot exceed
    totals: tuple[Ints, ...] = ()  # sets of equalities in whose sum most terms cancel

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def has_unit_discs(self) -> bool:
        """Whether every radius is 1, which the methods that start from the cones rely on."""
        return not self.radii.values.any() and bool((self.radii.constant == 1).all())

    def value(self, x: Floats) -> float:
        return dot(self.quadratic * x + self.linear, x) + self.constant

    def magnitude(self, x: Floats) -> float:
        """What a relative error of the objective refers to. Near 0 the error is absolute."""
        return max(abs(self.value(x)), LEAST_MAGNITUDE)

    def linear_rows(self) -> Affine:
        """The inequalities, then the finite lower and upper bounds, all as rows ≤ 0."""
        lower, upper = (np.flatnonzero(np.isfinite(end)) for end in (self.lower, self.upper))
        bounds = self.lower[lower] - Affine.of(lower), Affine.of(upper) - self.upper[upper]
        return Affine.stack([self.inequalities, *bounds])

    def on_linear_rows(self, iterate: "Iterate") -> Floats:
        """An iterate's multipliers in the order of `linear_rows`."""
        at_lower = -iterate.bounds[np.isfinite(self.lower)]
        return np.r_[iterate.inequalities, at_lower, iterate.bounds[np.isfinite(self.upper)]]

    def from_linear_rows(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The reverse: an iterate's `inequalities` and `bounds`."""
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        sizes = [len(self.inequalities), has_lower.sum()]
        inequalities, at_lower, at_upper = np.split(multipliers, np.cumsum(sizes))
        bounds = np.zeros(self.size)
        bounds[has_lower] -= at_lower
        bounds[has_upper] += at_upper
        return inequalities, bounds

    def violation(self, x: Floats) -> float:
        """How far x is from satisfying the relaxed constraints, in their own units."""
        excesses = [
            *(abs(self.equalities.at(x)), self.inequalities.at(x), self.lower - x, x - self.upper),
            abs(self.discs.at(x)) - self.radii.at(x),
            -self.cones.slack(x) * self.cones.scale,
        ]
        return float(np.concatenate(excesses).max(initial=0))

    def without_fixed_variables(self) -> tuple["Program", Bools]:
        """The program in the variables that can move. Interior-point methods need an interior.

        A cone names its variables by index, so those stay even if they are fixed. So does a
        variable with an empty range, for which no value can stand.
        """
        free = self.lower != self.upper
        cones = self.cones
        free[np.concatenate([cones.w, cones.p, cones.q, cones.l])] = True
        at = np.where(free, 0, self.lower)
        place = np.cumsum(free) - 1
        reduced = replace(
            self,
            quadratic=self.quadratic[free],
            linear=self.linear[free],
            constant=self.value(at),
            lower=self.lower[free],
            upper=self.upper[free],
            reach=self.reach[free],
            equalities=self.equalities.substitute(free, at),
            inequalities=self.inequalities.substitute(free, at),
            discs=self.discs.substitute(free, at),
            radii=self.radii.substitute(free, at),
            cones=Cones(
                place[cones.w], place[cones.p], place[cones.q], place[cones.l], cones.scale
            ),
        )
        return reduced, free

    def extended(self, lower: Floats, upper: Floats) -> tuple["Program", Ints]:
        """The program with more variables, which cost nothing yet, and their indices."""
        zeros = np.zeros(len(lower))
        wider = replace(
            self,
            quadratic=np.r_[self.quadratic, zeros],
            linear=np.r_[self.linear, zeros],
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
            reach=np.r_[self.reach, zeros + np.inf],
        )
        return wider, self.size + np.arange(len(lower))

    def minimising(self, linear: Floats) -> "Program":
        return replace(self, quadratic=0 * linear, linear=linear, constant=0.0, unit=1.0)

    def silenced(self, inequalities: Ints, discs: Ints) -> "Program":
        """The program in which these rows read −1 ≤ 0 and |0| ≤ 1, so all keep their places."""
        row, disc = np.ones(len(self.inequalities)), np.ones(len(self.discs))
        row[inequalities] = disc[discs] = 0
        return replace(
            self,
            inequalities=self.inequalities * row - (1 - row),
            discs=self.discs * disc,
            radii=self.radii * disc + (1 - disc),
        )

    def with_rows(self, inequalities: Bools, discs: Bools) -> "Program":
        return replace(
            self,
            inequalities=self.inequalities[inequalities],
            discs=self.discs[discs],
            radii=self.radii[discs],
        )


class Outcome(Enum):
    SOLVED = auto()
    INFEASIBLE = auto()  # with a certificate
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of a program with its multipliers, in the program's unit."""

    x: Floats
    equalities: Floats
    inequalities: Floats
    discs: Floats  # the gain from a larger radius
    cones: Floats  # the multiplier of |S|²/w − l
    bounds: Floats  # positive at an upper bound, negative at a lower one


@dataclass(frozen=True, eq=False)
class Answer:
    outcome: Outcome
    iterate: Iterate | None = None
    bound: float = -np.inf  # from the dual, times the program's unit
    matrix: Complexes | None = None  # the whole semidefinite matrix, if the solver had one
    pull: Complexes | None = None  # the discs' multipliers, if the solver has their directions
    ray: Floats | None = None  # if unbounded, the direction in which the objective falls


def with_fixed_variables(program: Program, free: Bools, reduced: Iterate) -> Iterate:
    """Undo `Program.without_fixed_variables` on a solution."""
    x = program.lower.copy()
    x[free] = reduced.x
    power = program.discs.at(x)
    pull = reduced.discs * power / np.maximum(abs(power), 1e-300)
    # A fixed variable's bound takes up whatever its gradient leaves over.
    bounds = -(
        2 * program.quadratic * x
        + program.linear
        + program.equalities.gradient(reduced.equalities, program.size)
        + program.inequalities.gradient(reduced.inequalities, program.size)
        + program.discs.real.gradient(pull.real, program.size)
        + program.discs.imag.gradient(pull.imag, program.size)
        - program.radii.gradient(reduced.discs, program.size)
    )
    bounds[free] = reduced.bounds
    return replace(reduced, x=x, bounds=bounds)
