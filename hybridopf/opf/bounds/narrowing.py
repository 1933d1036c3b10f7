"""The stages that prove more than the plain cones do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice

import numpy as np

from hybridopf.opf.bounds.box_solvers import ConeBoxes, SdpBoxes
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.low_rank import LowRank, Wanted
from hybridopf.opf.bounds.tightening import Box, BoxSolver, close_gap
from hybridopf.opf.bounds.work import Work
from hybridopf.opf.effort import is_large
from hybridopf.solvers.program import Iterate, Outcome, Program
from hybridopf.solvers.second_core import beside

# The SDP counts as solved within half the gap that counts as optimal. Where tightening follows, a
# small share of the gap that is left will do too.
_CLOSED, _CLOSED_SHARE = 5e-5, 0.02
_WORTH_CUTS = 1e-5  # of the load

Stages = Sequence[Callable[[], None]]


@contextmanager
def tree_stages(work: Work) -> Iterator[Stages]:
    """The cuts need no point, so they can start at once."""
    model, solver = work.model, ConeBoxes.of(work.model, work.start)
    root = Box(model.program.lower, model.program.upper, work.bound, work.start)
    # Power that is invented on a negative resistance nearly always leaves a gap.
    resistance = model.grid.ac.z[model.forest.corridors.lead].real
    invented = np.maximum(-resistance, 0) @ model.program.cones.slack(work.start.x)
    is_likely = invented > _WORTH_CUTS * abs(model.grid.buses.load.real).sum()
    is_worth_a_core = work.effort.narrows and is_likely and is_large(model.grid)

    with beside(partial(solver.solve, root), is_worth_a_core) as with_first_cuts:

        def cuts() -> None:
            with work.stage("cuts"):
                work.bounds.append(("cones", with_first_cuts.result().bound))

        def tightening() -> None:
            _tighten(work, solver, with_first_cuts.result())

        yield [cuts, tightening] if work.effort.narrows else []


@contextmanager
def loop_stages(work: Work) -> Iterator[Stages]:
    effort, sdp = work.effort, _Sdp(work)
    (first, *more), sizes = effort.columns, effort.block_sizes()
    stages = [
        partial(sdp.in_low_rank, first),
        partial(sdp.in_blocks, islice(sizes, effort.first_blocks)),
    ]
    asked: Stages = [
        *(partial(sdp.in_low_rank, columns, _CLOSED_SHARE) for columns in more),
        partial(sdp.in_blocks, sizes, _CLOSED_SHARE),
        sdp.tightening,
    ]
    yield [*(stages if effort.uses_sdp else []), *(asked if effort.method.is_asked else [])]


def own_multipliers(work: Work) -> None:
    """Ψ at the point itself, which is quick enough to need no time."""
    with work.stage("the point's own multipliers"):
        bound = work.proof.bound(work.model.program, work.point.iterate, work.bound)
        work.bounds.append(("multipliers", bound))


def refutation(work: Work) -> None:
    """Where no point was found: the blocks' proof that there is none, or else their bound."""
    if not work.model.is_tree and work.effort.may_refute:
        program = with_cuts(work.model, work.model.program.lower, work.model.program.upper)
        for size in work.effort.block_sizes():
            _blocks(work, program, size)
            if work.bound == np.inf:
                return


def _blocks(work: Work, program: Program, size: int) -> None:
    from hybridopf.opf.bounds.blocks import solve_blocks

    with work.stage(f"blocks of {size} buses"):
        answer = solve_blocks(work.proof, program, size, work.bound, work.effort.seconds_left())
        is_refuted = answer.outcome is Outcome.INFEASIBLE
        work.bounds.append(("blocks", np.inf if is_refuted else answer.bound))


def _tighten(work: Work, solver: BoxSolver, root: Box) -> None:
    if -np.inf < root.bound <= work.point.value:
        with work.stage("tightening"):
            work.best, bound = close_gap(work.model, solver, root, work.point, work.effort)
            work.bounds.append(("branching", bound))


class _Sdp:
    """The work on the SDP's bound. Each step is left out once that is reached."""

    def __init__(self, work: Work) -> None:
        self.work, self.columns = work, work.effort.columns[0]  # the last that were enough
        self.relaxed: Iterate | None = None
        self.value = np.inf  # of that point, which no bound of the SDP can pass

    @cached_property
    def program(self) -> Program:
        model = self.work.model
        return with_cuts(model, model.program.lower, model.program.upper, self.work.point.iterate.x)

    def in_low_rank(self, columns: int, share: float = 0) -> None:
        if self._is_done(share):
            return
        work, best = self.work, self.work.point
        with work.stage(f"the SDP in rank {columns}"):
            wanted = Wanted(work.bound, work.effort.enough(best.value))
            result = self._solver(columns).solve(self.program, best.iterate, wanted)
            work.bounds.append(("sdp", result.bound))
        if result.iterate is not None:
            self.relaxed, self.value = result.iterate, min(self.value, result.value)
        if self._is_done(_CLOSED_SHARE):
            self.columns = columns

    def in_blocks(self, sizes: Iterator[int], share: float = 0) -> None:
        while not self._is_done(share) and (size := next(sizes, None)):
            _blocks(self.work, self.program, size)

    def tightening(self) -> None:
        if self.relaxed is not None:
            program = self.work.model.program
            root = Box(program.lower, program.upper, self.work.bound, self.relaxed)
            _tighten(self.work, SdpBoxes(self._solver(self.columns)), root)

    def _solver(self, columns: int) -> LowRank:
        return LowRank(self.work.model, self.work.proof, self.work.effort.is_late, columns)

    def _is_done(self, share: float) -> bool:
        cost, bound = self.work.point.value, self.work.bound
        is_closed = bound > -np.inf and self.value - bound <= max(
            _CLOSED * abs(cost), share * (cost - bound)
        )
        return self.work.is_over or is_closed
