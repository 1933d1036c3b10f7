"""The gap between a valid point and a bound, and the one rule by which a bound is accepted."""

import math
from enum import StrEnum, auto

from hybridopf.notes import Note

OPTIMAL_GAP = 1e-4
OUR_ERROR = "refuted bound"  # a kind of note
_GAP_FLOOR = 0.01  # $/h


class Status(StrEnum):
    OPTIMAL = auto()
    FEASIBLE = auto()
    INFEASIBLE = auto()
    BOUND_ONLY = auto()
    FAILED = auto()
    SKIPPED = auto()  # only in the rows of a study
    # Of a power flow
    VALID = auto()
    VIOLATES_LIMITS = auto()
    NOT_CONVERGED = auto()

    @property
    def is_valid(self) -> bool:
        return self in (Status.OPTIMAL, Status.FEASIBLE, Status.VALID)


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / max(abs(objective), _GAP_FLOOR)


def status_of_valid(objective: float, bound: float | None) -> Status:
    is_close = bound is not None and relative_gap(objective, bound) <= OPTIMAL_GAP
    return Status.OPTIMAL if is_close else Status.FEASIBLE


def accepted(bound: float, objective: float, slack: float) -> tuple[float | None, tuple[Note, ...]]:
    """The bound, or a note if a valid point lies over `slack` below it. Infeasibility is ∞."""
    if bound <= objective + slack:
        # The audit's tolerances can put a point a hair below the bound; a lower one is as true.
        return min(bound, objective), ()
    claim = f"A lower bound of {bound:,.6g}" if bound < math.inf else "A verdict of no solution"
    text = (
        f"{claim} is contradicted by a valid point at {objective:,.6g}, so it is dropped. This is "
        "an error in hybridopf, not in your case: please report it. The point itself is audited."
    )
    return None, (Note.of(OUR_ERROR, text),)
