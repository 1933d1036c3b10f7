"""From the plain relaxation's bound to a tighter one, by ever dearer means."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from hybridopf.opf.bounds.box_solvers import ConeBoxes, SdpBoxes
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.effort import SMALL_GRID, Effort
from hybridopf.opf.bounds.low_rank import LowRank, Wanted
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.bounds.tightening import Box, close_gap
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.repair import Candidate
from hybridopf.solvers.program import Answer, Iterate, Outcome, Program
from hybridopf.solvers.second_core import beside
from hybridopf.stopwatch import timed

# The columns of U, and the buses of a block, in the order tried. Unasked, only the first are.
_COLUMNS, _BLOCK_BUSES = (3, 4, 6), (3, 4, 6, 9)
# A solver cannot be stopped within a step, so blocks start only if they are likely to fit.
_SECONDS_A_TRIANGLE = 2e-3  # for each loop
_BLOCK_GROWTH = 2.5  # of the time, from one size to the next
# The SDP counts as solved within half the gap that counts as optimal. Where tightening follows, a
# small share of the gap that is left will do too.
_CLOSED, _CLOSED_SHARE = 5e-5, 0.02
_WORTH_CUTS = 1e-5  # of the load
_TINY_GRID = 120  # buses; up to here even the largest blocks take only seconds


@dataclass(eq=False)
class Narrowed:
    """The best point so far, and each bound in the order found, by the name of its proof."""

    best: Candidate
    bounds: list[tuple[str, float]] = field(default_factory=list)

    @property
    def bound(self) -> float:
        return max((bound for _, bound in self.bounds), default=-np.inf)


Narrowing = Callable[[Narrowed, Effort], None]


@contextmanager
def tree_narrowing(model: Model, relaxed: Answer, is_wanted: bool) -> Iterator[Narrowing]:
    """The cones with cuts, then tightening. The cuts need no point, so they can start at once."""
    assert relaxed.iterate is not None
    solver, cones = ConeBoxes.of(model, relaxed.iterate), model.program.cones
    root = Box(model.program.lower, model.program.upper, relaxed.bound, relaxed.iterate)
    # Power that is invented on a negative resistance nearly always leaves a gap.
    resistance = model.grid.ac.z[model.forest.corridors.lead].real
    invented = np.maximum(-resistance, 0) @ cones.slack(relaxed.iterate.x)
    is_likely = invented > _WORTH_CUTS * abs(model.grid.buses.load.real).sum()
    is_worth_a_core = is_wanted and is_likely and len(model.grid.buses) > SMALL_GRID

    with beside(partial(solver.solve, root), is_worth_a_core) as with_first_cuts:

        def narrow(found: Narrowed, effort: Effort) -> None:
            if not is_wanted or effort.is_late():
                return
            with effort.stage("cuts", found.best.value, found.bound):
                box = with_first_cuts.result()
            found.bounds.append(("cones", box.bound))
            if box.bound <= found.best.value:
                found.best, bound = close_gap(model, solver, box, found.best, effort)
                found.bounds.append(("branching", bound))

        yield narrow


def narrow_with_loops(model: Model, found: Narrowed, effort: Effort, may_use_sdp: bool) -> None:
    """Ψ at the point itself, then the SDP in low rank, blocks if that fails, and tightening."""
    proof = MultiplierProof(model)
    found.bounds.append(
        ("multipliers", proof.bound(model.program, found.best.iterate, found.bound))
    )
    if not may_use_sdp or effort.is_over(found.best.value, found.bound):
        return
    program = with_cuts(model, model.program.lower, model.program.upper, found.best.iterate.x)
    sdp = _Sdp(LowRank(model, proof, effort.is_late), program, found, effort)
    sdp.in_low_rank(_COLUMNS[0])
    # What a small grid gets unasked comes first, so that asking never proves less.
    sizes = _block_sizes(model, effort)
    if len(model.grid.buses) <= SMALL_GRID or not effort.is_asked:
        sdp.in_blocks(islice(sizes, None if len(model.grid.buses) <= _TINY_GRID else 1))
    if not effort.is_asked:
        return
    for columns in _COLUMNS[1:]:
        sdp.in_low_rank(columns, _CLOSED_SHARE)
    sdp.in_blocks(sizes, _CLOSED_SHARE)
    if sdp.relaxed is not None:
        root = Box(model.program.lower, model.program.upper, found.bound, sdp.relaxed)
        found.best, bound = close_gap(model, SdpBoxes(sdp.solver), root, found.best, effort)
        found.bounds.append(("branching", bound))


@dataclass(eq=False)
class _Sdp:
    """The work on the SDP's bound. Each step is left out once that is reached."""

    solver: LowRank
    program: Program
    found: Narrowed
    effort: Effort
    relaxed: Iterate | None = None
    value: float = np.inf  # of that point, which no bound of the SDP can pass

    def in_low_rank(self, columns: int, share: float = 0) -> None:
        if self._is_done(share):
            return
        best, bound, solver = (
            self.found.best,
            self.found.bound,
            replace(self.solver, columns=columns),
        )
        with self.effort.stage(f"the SDP in rank {columns}", best.value, bound):
            wanted = Wanted(bound, self.effort.enough(best.value))
            result = solver.solve(self.program, best.iterate, wanted)
        self.found.bounds.append(("sdp", result.bound))
        if result.iterate is not None:
            self.relaxed, self.value = result.iterate, min(self.value, result.value)
        if self._is_done(_CLOSED_SHARE):
            self.solver = solver

    def in_blocks(self, sizes: Iterator[int], share: float = 0) -> None:
        from hybridopf.opf.bounds.blocks import solve_blocks

        while not self._is_done(share) and (size := next(sizes, None)):
            proof, bound, effort = self.solver.proof, self.found.bound, self.effort
            with effort.stage(f"blocks of {size} buses", self.found.best.value, bound):
                answer = solve_blocks(proof, self.program, size, bound, effort.seconds_left())
            is_refuted = answer.outcome is Outcome.INFEASIBLE
            self.found.bounds.append(("blocks", np.inf if is_refuted else answer.bound))

    def _is_done(self, share: float) -> bool:
        cost, bound = self.found.best.value, self.found.bound
        if bound == -np.inf:
            return self.effort.is_late()
        allowed = max(_CLOSED * abs(cost), share * (cost - bound))
        return self.effort.is_over(cost, bound) or self.value - bound <= allowed


def refute(model: Model, effort: Effort) -> Answer:
    """Where no point was found: the blocks' proof that there is none, or else their bound."""
    from hybridopf.opf.bounds.blocks import solve_blocks

    proof, bound = MultiplierProof(model), -np.inf
    program = with_cuts(model, model.program.lower, model.program.upper)
    for size in _block_sizes(model, effort):
        with timed(f"blocks of {size} buses"):
            answer = solve_blocks(proof, program, size, bound, effort.seconds_left())
        if answer.outcome is Outcome.INFEASIBLE:
            return answer
        bound = max(bound, answer.bound)
    return Answer(Outcome.FAILED, bound=bound)


def _block_sizes(model: Model, effort: Effort) -> Iterator[int]:
    """Each size in turn, while the time that the last one took leaves room for the next."""
    expected = _SECONDS_A_TRIANGLE * len(model.forest.chords)
    goes_on = effort.is_asked or len(model.grid.buses) <= _TINY_GRID
    for size in _BLOCK_BUSES if goes_on else _BLOCK_BUSES[:1]:
        if expected > effort.seconds_left():
            break
        started = time.monotonic()
        yield size
        if size >= len(model.grid.buses):
            break
        expected = _BLOCK_GROWTH * (time.monotonic() - started)
