"""The stages that prove more than the plain cones do."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.opf.bounds.box_solvers import ConeBoxes, SdpBoxes
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.low_rank import Found, LowRank, Wanted
from hybridopf.opf.bounds.tightening import Box, BoxSolver, better_point, close_gap
from hybridopf.opf.bounds.work import Work
from hybridopf.opf.effort import is_large
from hybridopf.opf.gap import relative_gap
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Program
from hybridopf.solvers.ranges import cheap_ranges
from hybridopf.solvers.second_core import beside

# The SDP counts as solved within a fifth of the gap that counts as optimal, or a share of its own.
_CLOSED, _CLOSED_SHARE, _FAILED_SHARE = 2e-5, 0.1, 0.5
_WORTH_A_RESTART = 1e-3  # a gap; a better point could gain no more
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

    with beside(partial(solver.answer, root), is_worth_a_core) as with_first_cuts:

        def cuts() -> None:
            with work.stage("cuts"):
                answer = with_first_cuts.result()
                given = Multipliers.in_answer(model.program, answer)
                bound = solver.with_answer(root, answer).bound
                work.prove("cones", bound, given, cuts="subtrees", corridors=solver.suspects)

        def tightening() -> None:
            _tighten(work, solver, solver.with_answer(root, with_first_cuts.result()))

        sdp = [_Sdp(work).in_low_rank] if work.effort.uses_sdp else []
        # On a large tree the SDP can take all the time and gain nothing.
        later = [tightening, *sdp] if is_large(model.grid) else [*sdp, tightening]
        yield [cuts, *later] if work.effort.narrows else []


@contextmanager
def loop_stages(work: Work) -> Iterator[Stages]:
    sdp = _Sdp(work)
    stages = [sdp.in_low_rank, sdp.restart, sdp.in_blocks, sdp.tightening]
    yield stages if work.effort.uses_sdp else []


def own_multipliers(work: Work) -> None:
    """Ψ at the point itself, which is quick enough to need no time."""
    with work.stage("the point's own multipliers"):
        given = Multipliers.of(work.model.program, work.point.iterate)
        ranges = cheap_ranges(work.model.program, work.proof.network.variables)
        bound = work.proof.bound(work.model.program, given, work.bound, ranges=ranges)
        work.prove("multipliers", bound, given, test="matrix")


def refutation(work: Work) -> None:
    """Where no point was found: the blocks' proof that there is none, or else their bound."""
    if not work.model.is_tree and work.effort.may_refute:
        for size in work.effort.block_sizes():
            _blocks(work, size, None)
            if work.bound == np.inf:
                return


def _blocks(work: Work, size: int, near: Floats | None) -> None:
    from hybridopf.opf.bounds.blocks import solve_blocks

    with work.stage(f"blocks of {size} buses"):
        program = with_cuts(work.model, work.model.program.lower, work.model.program.upper, near)
        answer = solve_blocks(work.proof, program, size, work.bound, work.effort.seconds_left())
        given = Multipliers.in_answer(program, answer)
        work.prove("blocks", answer.bound, given, test="matrix", cuts="secants", touching=near)


def _tighten(work: Work, solver: BoxSolver, root: Box, seconds: float = 0) -> None:
    if -np.inf < root.bound <= work.point.value:
        with work.stage("tightening"):
            work.best, bound = close_gap(work.model, solver, root, work.point, work.effort, seconds)
            work.bounds.append(("branching", bound))


class _Sdp:
    """The work on the SDP's bound, with the cut on each bus's current."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.last: tuple[int, Program, Found] | None = None
        self.seconds = 0.0  # of the last solve
        self.lag = np.inf  # between the SDP's value and the bound

    @cached_property
    def solver(self) -> LowRank:
        work = self.work
        return LowRank(
            work.model, work.point.iterate, work.effort.is_late, work.effort.method.is_convex
        )

    def in_low_rank(self) -> None:
        """With more columns, and the limits that were broken, until the bound meets the value."""
        work, solver, own = self.work, self.solver, self.work.model.program
        program = solver.program(own.lower, own.upper)
        how = {"test": "matrix", "touching": solver.near.x}
        how["cuts"] = "bus_currents" if solver.currents else "secants"
        for columns in work.effort.columns:
            started = time.monotonic()
            with work.stage(f"the SDP in rank {columns}"):
                found = solver.solve(
                    program, columns, Wanted(work.bound, work.effort.enough(work.point.value))
                )
                work.prove("sdp", found.bound, found.multipliers, **how)
            if found.iterate is not None:
                self.seconds = time.monotonic() - started
                self.last, self.lag = (columns, program, found), found.value - work.bound
                if not solver.keep_limits_near(found.iterate.x) and self._is_within(_CLOSED_SHARE):
                    return
            if work.is_over:
                return

    def restart(self) -> None:
        """A wide gap may be the point's fault, and the SDP's own point lies nearer the optimum."""
        work = self.work
        if self.last is not None and relative_gap(work.point.value, work.bound) > _WORTH_A_RESTART:
            relaxed = self.last[2].iterate or work.start
            with work.stage("a local solve from the SDP's point"):
                work.best = better_point(work.model, relaxed, work.point, always_repair=True)

    def in_blocks(self) -> None:
        """They lack the cut on the currents, so they help only where the low rank has failed."""
        for size in self.work.effort.block_sizes():
            if self.work.is_over or self._is_within(_FAILED_SHARE):
                return
            before = self.work.bound
            _blocks(self.work, size, self.work.point.iterate.x)
            if self.last is not None and self.work.bound <= before:
                return  # the cut has given more than they can

    def tightening(self) -> None:
        if self.last is not None and self.work.effort.method.is_asked:
            (columns, program, found), own = self.last, self.work.model.program
            solver = SdpBoxes(self.solver, columns)
            root = solver.with_found(
                Box(own.lower, own.upper, -np.inf, self.work.start), program, found
            )
            _tighten(self.work, solver, replace(root, bound=self.work.bound), self.seconds)

    def _is_within(self, share: float) -> bool:
        cost = self.work.point.value
        return self.lag < np.inf and self.lag <= max(
            _CLOSED * abs(cost), share * (cost - self.work.bound)
        )
