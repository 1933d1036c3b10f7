"""The whole semidefinite relaxation, at the cost of a few local solves.

Its solution nearly always has a rank of 2 to 4, so V = U·Uᴴ is solved for such a U. That problem is
not convex, and may fail. What it proves rests on the test of Ψ(λ) alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Stacked
from hybridopf.opf.points.recovery import recover_voltages, unpack
from hybridopf.solvers.local.factored import Factored, Nudges
from hybridopf.solvers.local.substitution import Start
from hybridopf.solvers.program import Iterate, Program

_FIRST_MU = 0.01  # far enough from the local optimum's limits to leave them
_MOST_STEPS = 120  # most solves take 20 to 70
_FEASIBLE = 1e-4  # p.u.; this close, the point's value is the relaxation's
_CLOSED = 1e-5  # between that value and the bound, a tenth of the gap that counts as optimal
_PATIENCE = 25  # steps at a settled value, with a bound that does not follow


@dataclass(frozen=True)
class Wanted:
    known: float  # a bound so far
    enough: float  # one that ends the work
    share: float = 0.005  # of what the relaxation lacks to that, which may stay unproven


class Found:
    """The referee of one solve, and what it has seen."""

    def __init__(self, proof: MultiplierProof, program: Program, wanted: Wanted) -> None:
        self._proof, self._program, self._wanted = proof, program, wanted
        self.bound, self.value = wanted.known, np.inf
        self.iterate: Iterate | None = None  # the last one that was nearly feasible
        self._idle_steps = 0

    @property
    def unproven(self) -> float:
        """The most that a better solve could add that is of any use."""
        return min(self.value, self._wanted.enough) - self.bound

    def is_finished(self, iterate: Iterate, violation: float) -> bool:
        program, before = self._program, (self.bound, self.value)
        self.bound = max(self.bound, self._proof.bound(program, iterate, self.bound))
        self.iterate = iterate
        if violation > _FEASIBLE:
            return self.bound >= self._wanted.enough
        self.value = program.value(iterate.x) * program.unit
        lacking = self._wanted.enough - self.value
        allowed = max(_CLOSED * abs(self.value), self._wanted.share * lacking)
        has_moved = max(self.bound - before[0], before[1] - self.value) > allowed / 10
        self._idle_steps = 0 if has_moved else self._idle_steps + 1
        return self.unproven <= allowed or self._idle_steps > _PATIENCE


@dataclass(frozen=True, eq=False)
class LowRank:
    model: Model
    proof: MultiplierProof
    should_stop: Callable[[], bool]
    columns: int = 3

    def solve(self, program: Program, near: Iterate, wanted: Wanted) -> Found:
        """From the valid point `near`. The program is the model's, with any further cuts."""
        model, stacked = self.model, Stacked(self.proof.network, self.columns)
        is_needed = model.needed_equalities(program)
        program = replace(program, equalities=program.equalities[is_needed])
        first = np.zeros((self.columns, len(model.grid.buses)), complex)
        first[0] = recover_voltages(model.grid, model.forest, unpack(model, near.x))
        start = Start(stacked.unknowns(first), near.x, near.equalities[is_needed], _FIRST_MU)

        real, imag = np.random.default_rng(self.columns).normal(size=(2, *first.shape))
        push = real + 1j * imag
        push[0] = 0
        nudges = Nudges(stacked.network.series_losses, stacked.unknowns(push))
        found = Found(self.proof, program, wanted)
        Factored(program, stacked, nudges, found).solve(start, _MOST_STEPS, self.should_stop)
        if found.iterate is not None:
            prices = np.zeros(len(is_needed))
            prices[is_needed] = found.iterate.equalities
            found.iterate = replace(found.iterate, equalities=prices)
        return found
