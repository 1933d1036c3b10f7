"""The whole semidefinite relaxation, at the cost of a few local solves.

Its solution nearly always has a rank of 2 to 4, so V = U·Uᴴ is solved for such a U. That problem is
not convex, and may fail. What it proves rests on the test of Ψ(λ) alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.opf.bounds.bus_currents import BusCurrents
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network, Stacked
from hybridopf.opf.points.recovery import recover_voltages, unpack
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.local.factored import Factored, Nudges
from hybridopf.solvers.local.substitution import Start
from hybridopf.solvers.program import Iterate, Program

_FIRST_MU = 0.01  # far enough from the local optimum's limits to leave them
_MOST_STEPS = 120  # most solves take 15 to 50
_MOST_STALLS = 1  # with two columns, which are only a quick first try
_MOST_TILTED_STEPS = 30
_CLOSED = 1e-5  # between that value and the bound, a tenth of the gap that counts as optimal
_PATIENCE = 12  # steps at a settled value, with a bound that does not follow
_NEAR_ROW, _NEAR_DISC = 0.7, 0.5  # limits are scaled to 1; those further off are left out

_Rows = TypeVar("_Rows", Iterate, Multipliers)


@dataclass(frozen=True)
class Wanted:
    known: float  # a bound so far
    enough: float  # one that ends the work
    share: float = 0.005  # of what the relaxation lacks to that, which may stay unproven
    violation: float = 1e-4  # p.u.; this close, a point's value is taken for the relaxation's


# The bound on cost + slope·x[variable], from (variable, slope, about how much that changes, wanted)
Tilted = Callable[[int, float, float, Wanted], float]


class Found:
    """The referee of one solve, and what it has seen."""

    def __init__(self, proof: MultiplierProof, program: Program, wanted: Wanted) -> None:
        self._proof, self._program, self._wanted = proof, program, wanted
        self.bound, self.value = wanted.known, np.inf
        self.iterate: Iterate | None = None  # the last one that was nearly feasible
        self.multipliers: Multipliers | None = None  # those that prove the bound, if it is new
        self.tilted: Tilted | None = None
        self._idle_steps = 0

    def is_finished(self, iterate: Iterate, violation: float) -> bool:
        program, before = self._program, (self.bound, self.value)
        multipliers, self.iterate = Multipliers.of(program, iterate), iterate
        if (bound := self._proof.bound(program, multipliers, self.bound)) > self.bound:
            self.bound, self.multipliers = bound, multipliers
        if violation > self._wanted.violation:
            return self.bound >= self._wanted.enough
        self.value = program.value(iterate.x) * program.unit
        lacking = self._wanted.enough - self.value
        allowed = max(_CLOSED * abs(self.value), self._wanted.share * lacking)
        has_moved = max(self.bound - before[0], before[1] - self.value) > allowed / 10
        self._idle_steps = 0 if has_moved else self._idle_steps + 1
        if lacking < 0:  # the target can be had, so a bound just short of it will not do
            allowed = min(allowed, -lacking)
        is_close = self.bound >= min(self.value - allowed, self._wanted.enough)
        return is_close or self._idle_steps > _PATIENCE


class LowRank:
    """Made once for a model and a valid point of it, from which every solve starts."""

    def __init__(
        self, model: Model, near: Iterate, should_stop: Callable[[], bool], is_convex: bool = False
    ) -> None:
        """`is_convex` leaves out the cuts that depend on the loads."""
        self.model, self.near, self.should_stop = model, near, should_stop
        self.currents = None if is_convex else BusCurrents(model)
        self.proof = MultiplierProof(self.currents.network if self.currents else Network.of(model))
        self._forms: dict[int, Stacked] = {}
        self._rows, self._discs = self._near_limits(near.x)

    def program(self, lower: Floats, upper: Floats) -> Program:
        program = with_cuts(self.model, lower, upper, self.near.x)
        return self.currents.added_to(program) if self.currents else program

    def keep_limits_near(self, x: Floats) -> bool:
        """From now on, keep the limits that this point comes near. Returns whether it broke one."""
        own, (rows, discs) = self.model.program, self._near_limits(x)
        program = with_cuts(self.model, own.lower, own.upper)
        excess = program.inequalities.at(x)[: len(rows)][~self._rows]
        is_broken = (excess > 0).any() or (abs(program.discs.at(x))[~self._discs] > 1).any()
        self._rows, self._discs = self._rows | rows, self._discs | discs
        return bool(is_broken)

    def solve(self, whole: Program, columns: int, wanted: Wanted) -> Found:
        """Of a program from `program`. The iterate and multipliers are in its rows."""
        model, network = self.model, self.proof.network
        stacked = self._forms.get(columns) or self._forms.setdefault(
            columns, Stacked(network, columns)
        )
        rows = np.r_[self._rows, np.ones(len(whole.inequalities) - len(self._rows), bool)]
        equalities = model.needed_equalities(whole)
        program = replace(
            whole.with_rows(rows, self._discs), equalities=whole.equalities[equalities]
        )

        first = np.zeros((columns, len(model.grid.buses)), complex)
        first[0] = recover_voltages(model.grid, model.forest, unpack(model, self.near.x))
        x, prices = np.r_[self.near.x, 0 * network.m], self.near.equalities[equalities]
        real, imag = np.random.default_rng(columns).normal(size=(2, *first.shape))
        push = real + 1j * imag
        push[0] = 0
        nudges = Nudges(network.series_losses, stacked.unknowns(push))
        found = Found(self.proof, program, wanted)
        start = Start(stacked.unknowns(first), x, prices, _FIRST_MU)
        solver = Factored(program, stacked, nudges, found)
        most_stalls = _MOST_STALLS if columns == 2 else np.inf
        solver.solve(start, _MOST_STEPS, lambda: self.should_stop() or solver.stalls >= most_stalls)
        del solver.referee  # which keeps the solver for `tilted`, so the two would be a cycle

        def tilted(variable: int, slope: float, size: float, wanted: Wanted) -> float:
            linear = program.linear.copy()
            linear[variable] += slope / program.unit
            referee = Found(self.proof, replace(program, linear=linear), wanted)
            solver.tilt(linear, size / program.unit, referee)
            solver.solve(start, _MOST_TILTED_STEPS, self.should_stop)
            return referee.bound

        found.tilted = tilted

        masks = {"equalities": equalities, "inequalities": rows}
        if found.iterate is not None:
            found.iterate = _widened(found.iterate, **masks, discs=self._discs)
        if found.multipliers is not None:
            found.multipliers = _widened(found.multipliers, **masks, pull=self._discs)
        return found

    def _near_limits(self, x: Floats) -> tuple[Bools, Bools]:
        program = self.model.without_station_cones(self.model.program)
        is_far = np.zeros(len(program.inequalities), bool)
        for family in self.model.families:  # other rows are not scaled to 1
            if family.form == "inequality" and family.limit.table == "ac":
                is_far[family.index] = True
        is_far &= program.inequalities.at(x) < -_NEAR_ROW
        is_near = abs(program.discs.at(x)) > _NEAR_DISC * program.radii.at(x)
        is_near[program.radii.rows[program.radii.values != 0]] = True
        return ~is_far, is_near


def _widened(values: _Rows, **kept: Bools) -> _Rows:
    """With 0 for the rows that were left out."""
    wide = {name: np.zeros(len(mask), getattr(values, name).dtype) for name, mask in kept.items()}
    for name, mask in kept.items():
        wide[name][mask] = getattr(values, name)
    return replace(values, **wide)
