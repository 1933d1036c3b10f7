"""The plain relaxation: solved, with its own point audited."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from hybridopf.notes import Note
from hybridopf.opf import effort
from hybridopf.opf.effort import DEFAULT_METHOD, Method
from hybridopf.opf.large_cones import Trial, try_without_far_limits
from hybridopf.opf.measures.rank import Rank, measure_rank
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.carrying import Carried
from hybridopf.opf.points.recovery import unpack
from hybridopf.opf.points.repair import Candidate, examine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Outcome, Program
from hybridopf.solvers.warm_relaxation import CLOSE_MU, FAR_MU, solve_from
from hybridopf.stopwatch import timed

_CLOSE = 0.1  # of the load
_FELL_BACK = Note.of(
    "rough SDP",
    "The SDP gave no answer that can be trusted, so this result is that of the cone relaxation. "
    "Very small impedances are the usual cause.",
)


@dataclass(frozen=True, eq=False)
class Relaxation:
    model: Model
    answer: Answer
    candidate: Candidate | None = None  # its own point, audited
    form: str = "soc"  # the relaxation that gave the answer
    notes: tuple[str, ...] = ()

    def measure_rank(self) -> Rank:
        assert self.answer.iterate is not None
        with timed("measuring"):
            relaxed = unpack(self.model, self.answer.iterate.x)
            return measure_rank(self.model.grid, self.model.forest, relaxed, self.answer.matrix)

    def as_starts(self, method: Method) -> list[Carried]:
        """Itself, for the `near` of other models, if a warm start would pay."""
        if self.answer.iterate is None or not effort.is_worth_a_warm_start(self.model, method):
            return []
        return [Carried.of(self.model, self.answer.iterate)]


def relax(
    model: Model,
    method: Method = DEFAULT_METHOD,
    answer: Answer | None = None,
    near: Sequence[Carried] = (),
) -> Relaxation:
    """`answer` is that of the cones, if they have been solved. `near` are warm starts."""
    form, notes = method.relaxation, tuple[str, ...]()
    with timed("the relaxation", lambda: (None, found.bound)):
        found = answer or _from_nearest(model, near) or solve_relaxed(model, method)
        if form == "sdp" and (cones := _better_cones(model, found)):
            found, form, notes = cones, "soc", (_FELL_BACK,)
        own = examine(model, found.iterate, "relaxation", True) if found.iterate else None
    return Relaxation(model, found, own, form, notes)


def solve_relaxed(model: Model, method: Method = DEFAULT_METHOD) -> Answer:
    if method.relaxation == "sdp":
        from hybridopf.opf.bounds.sdp import solve_sdp

        return solve_sdp(model, method.solver)
    solver = method.solver and method.solver.lower()
    return try_shortcut(model, solver).answer or solve_cones(model, solver, model.program)


def try_shortcut(model: Model, solver: str | None = None) -> Trial:
    if not effort.is_large(model.grid):
        return Trial()
    return try_without_far_limits(model, partial(solve_cones, model, solver))


def solve_cones(model: Model, solver: str | None, program: Program) -> Answer:
    """Solve the model's program, or a part of it."""
    tolerance, is_large = effort.cone_tolerance(model), effort.is_large(model.grid)
    return solve_conic(program, solver, tolerance=tolerance, may_fall_short=is_large)


def _from_nearest(model: Model, near: Sequence[Carried]) -> Answer | None:
    load = model.grid.buses.load
    distances = {each: abs(each.load - load).sum() for each in near if len(each.load) == len(load)}
    if not distances:
        return None
    start = min(distances, key=distances.__getitem__)
    is_close = distances[start] < _CLOSE * abs(load).sum()
    return solve_from(model.program, start.to(model), CLOSE_MU if is_close else FAR_MU)


def _better_cones(model: Model, sdp: Answer) -> Answer | None:
    """A rough SDP is still worth having where it proves more than the cones do."""
    from hybridopf.opf.bounds.sdp import is_accurate

    if sdp.outcome is Outcome.INFEASIBLE or is_accurate(model, sdp):
        return None
    cones = solve_conic(model.program)
    return None if cones.outcome is Outcome.SOLVED and sdp.bound > cones.bound else cones
