"""What a solve returns. All is per unit, and refers to the rows of `Solution.grid`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.bounds.evidence import Evidence
from hybridopf.opf.gap import Status, accepted, relative_gap, status_of_valid
from hybridopf.opf.measures.prices import Prices
from hybridopf.opf.measures.rank import Rank
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.points.audit import Audit
from hybridopf.solvers.program import Iterate


@dataclass(frozen=True)
class Change:
    """One part of a set of changes that together make the relaxation feasible."""

    kind: str  # active_power, reactive_power, rating, voltage, …
    limit: Limit | None  # None: power at a bus, short if the amount is positive
    element: int
    amount: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    changes: tuple[Change, ...]  # the largest first
    obstacles: tuple[tuple[Limit, int], ...]  # other limits whose easing would shrink them
    remedies: Mapping[str, str | float]  # each of these settings alone was found to be enough
    servable_share: float | None  # the relaxation's largest factor on all loads


@dataclass(frozen=True, eq=False)
class Solution:
    grid: Grid  # energised
    status: Status
    relaxation: str = "soc"
    loops: int = 0
    objective: float | None = None  # at the valid point
    lower_bound: float | None = None
    bound_by: str | None = (
        None  # cones, multipliers, blocks, sdp or branching; also of infeasibility
    )
    exact: bool = False  # this and `rank` describe the plain relaxation
    rank: Rank | None = None
    # A point is there with a valid status, and with `bound_only` if it breaks only real minima.
    point: OperatingPoint | None = None
    audit: Audit | None = None
    prices: Prices | None = None
    iterate: Iterate | None = None  # the point in its model's variables, as a start for another
    found_by: str | None = None  # relaxation, newton or ipopt
    diagnosis: Diagnosis | None = None
    unlimited: tuple[str, ...] = ()  # if the problem is unbounded, the units and links at fault
    bound_slack: float = 0.0  # how far a true bound can lie above this point, for its tolerances
    evidence: Evidence | None = None  # of the best bound that one set of multipliers proves
    had_time_limit: bool = False
    target: float | None = None  # the gap that was worked towards, if the user asked for work
    notes: tuple[str, ...] = ()  # what the user should hear about this solve

    @property
    def cost(self) -> float | None:
        """The cost of the valid point, in $/h."""
        return self.audit.cost if self.audit and self.status.is_valid else None

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.lower_bound is None:
            return None
        return relative_gap(self.objective, self.lower_bound)

    def with_bound(self, bound: float) -> "Solution":
        """The solution under another bound, unless its own point refutes that bound."""
        if self.objective is None:
            return replace(self, lower_bound=bound)
        taken, notes = accepted(bound, self.objective, self.bound_slack)
        kept = self.lower_bound if taken is None else taken
        status = status_of_valid(self.objective, kept)
        return replace(self, lower_bound=kept, status=status).with_notes(*notes)

    def with_bounds(self, bounds: Iterable[tuple[str, float]]) -> "Solution":
        """The solution under the highest of these bounds that stands, each named by its proof."""
        solution = self
        for proof, bound in bounds:
            if bound > (-np.inf if solution.lower_bound is None else solution.lower_bound):
                tighter = solution.with_bound(bound)
                is_taken = tighter.lower_bound != solution.lower_bound
                solution = replace(tighter, bound_by=proof) if is_taken else tighter
        return solution

    def with_notes(self, *notes: str) -> "Solution":
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def binds(self, *kinds: str) -> Bools:
        """The elements at any of the limits whose names start so."""
        return np.logical_or.reduce([self.binding(k) for k in Limit if k.startswith(kinds)])

    def binding(self, limit: Limit) -> Bools:
        """The elements at this limit. A quantity with no freedom, or a link at rest, is not."""
        assert self.audit is not None
        margins = self.audit.margins
        margin = margins[limit]
        reached = margin.excess >= -5 * margin.tolerance
        if limit.endswith(("_min", "_max")):
            low, high = (margins[Limit(limit[:-3] + end)].limit for end in ("min", "max"))
            reached &= low < high
        return reached & (margin.limit > 0) if limit is Limit.DC_MIN else reached
