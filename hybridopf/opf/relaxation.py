"""The plain relaxation: solved, with its own point audited."""

from dataclasses import dataclass, replace

from hybridopf.opf.bounds.effort import SMALL_GRID
from hybridopf.opf.explain.rank import Rank, measure_rank
from hybridopf.opf.method import DEFAULT_METHOD, Method
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.recovery import unpack
from hybridopf.opf.points.repair import Candidate, examine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Iterate, Outcome
from hybridopf.solvers.warm_relaxation import solve_from
from hybridopf.stopwatch import timed

_FELL_BACK = (
    "The SDP gave no answer that can be trusted, so this result is that of the cone relaxation. "
    "Very small impedances are the usual cause."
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


def relax(
    model: Model, method: Method = DEFAULT_METHOD, answer: Answer | None = None
) -> Relaxation:
    """`answer` is that of the cones, if they have been solved."""
    if method.relaxation == "sdp" and answer is None:
        return _in_matrix(model, method)
    return _audited(model, answer or method.run(model), "soc")


def relax_from(model: Model, method: Method, near: Iterate | None, mu: float) -> Relaxation:
    """As `relax`, from the cones' solution of a model that is nearly the same, if there is one."""
    return relax(model, method, solve_from(model.program, near, mu) if near else None)


def is_worth_a_warm_start(model: Model, method: Method) -> bool:
    """On a small grid, the conic solver is quicker than NumPy. A solver that is named is used."""
    is_default = (method.relaxation, method.solver) == ("soc", None)
    return is_default and len(model.grid.buses) > SMALL_GRID and not len(model.grid.converters)


def _in_matrix(model: Model, method: Method) -> Relaxation:
    from hybridopf.opf.bounds.sdp import is_accurate

    answer = method.run(model)
    if answer.outcome is not Outcome.INFEASIBLE and not is_accurate(model, answer):
        # A rough SDP is still worth having where it proves more than the cones do.
        cones = solve_conic(model.program)
        if cones.outcome is not Outcome.SOLVED or not answer.bound > cones.bound:
            return replace(_audited(model, cones, "soc"), notes=(_FELL_BACK,))
    return _audited(model, answer, "sdp")


def _audited(model: Model, answer: Answer, form: str) -> Relaxation:
    if answer.iterate is None:
        return Relaxation(model, answer, form=form)
    with timed("measuring"):
        return Relaxation(model, answer, examine(model, answer.iterate, "relaxation", True), form)
