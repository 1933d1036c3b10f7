"""How to solve: the form of the relaxation, its solver, and how long to work on the gap."""

import math
from dataclasses import dataclass
from functools import partial

from hybridopf.errors import InputError
from hybridopf.grid.model import Grid
from hybridopf.opf.bounds.effort import SMALL_GRID, Effort
from hybridopf.opf.large_cones import Trial, try_without_far_limits
from hybridopf.opf.model.build import Model
from hybridopf.opf.solution import OPTIMAL_GAP
from hybridopf.solvers import conic
from hybridopf.solvers.program import Answer, Program

RELAXATIONS = ("soc", "sdp")
SDP_MOST_BUSES = 1000
_DEFAULT_SECONDS = 60.0  # for work on the gap, when only the gap is given
_LOOP_TOLERANCE = 1e-5  # with loops the cones' bound is loose, and further digits cost a third more
_LARGE_TOLERANCE = 1e-7  # on a large tree, QOCO often stalls just beyond this
_FEW_BUSES = 100  # below this, further digits cost nothing


@dataclass(frozen=True)
class Method:
    relaxation: str = "soc"
    solver: str | None = None
    # With either of these, work goes on after the first valid point.
    gap: float | None = None  # a fraction
    time_limit: float | None = None  # seconds
    # With neither, a small grid still gets a few rounds. A study of many solves turns that off.
    free_rounds: int = 3
    sdp_buses: int = SMALL_GRID  # and up to this size, a grid with loops gets the SDP
    is_search: bool = False  # the time limit ends the unasked work early, but asks for no more
    measures_rank: bool = True  # a study that shows no κ can spare the work

    def __post_init__(self) -> None:
        if self.relaxation not in RELAXATIONS:
            raise InputError(f"--relaxation is {self.relaxation!r}. Use soc or sdp.")
        if self.relaxation == "soc" and self.solver and self.solver.lower() not in conic.SOLVERS:
            raise InputError(
                f"--solver {self.solver} cannot solve the cone relaxation. Use qoco or clarabel, "
                "or add --relaxation sdp for the solvers of CVXPY."
            )
        if (self.solver or "").lower() == "qoco" and not conic.has_qoco():
            raise InputError("--solver qoco is not installed on this platform. Use clarabel.")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"--gap is {self.gap:g}. Give a fraction below 1, or a value like 1%.")
        if self.time_limit is not None and not 0 < self.time_limit <= math.inf:
            raise InputError(f"--time-limit is {self.time_limit:g}. Give seconds above 0.")

    def check_fits(self, grid: Grid) -> None:
        if (
            self.relaxation == "sdp"
            and (count := int(grid.buses.in_service.sum())) > SDP_MOST_BUSES
        ):
            raise InputError(
                f"--relaxation sdp takes at most {SDP_MOST_BUSES:,} buses, and this grid has "
                f"{count:,}. Use --relaxation soc, which gives the same bound on a tree."
            )

    @property
    def is_asked(self) -> bool:
        """Whether the user asked for work on the gap."""
        return (self.gap is not None or self.time_limit is not None) and not self.is_search

    def effort(self, grid: Grid, started: float) -> Effort:
        gap = OPTIMAL_GAP if self.gap is None else self.gap
        if self.is_asked:
            return Effort(gap, started + (self.time_limit or _DEFAULT_SECONDS))
        deadline = started + (self.time_limit or math.inf)
        return Effort(gap, deadline, self.free_rounds if len(grid.buses) <= SMALL_GRID else 0)

    def may_use_sdp(self, grid: Grid) -> bool:
        return self.is_asked or (self.free_rounds > 0 and self.may_refute(grid))

    def may_refute(self, grid: Grid) -> bool:
        """Whether blocks get to prove that there is no point, where none was found."""
        return self.is_asked or len(grid.buses) <= self.sdp_buses

    def run(self, model: Model) -> Answer:
        if self.relaxation == "sdp":
            from hybridopf.opf.bounds.sdp import solve_sdp

            return solve_sdp(model, self.solver)
        return self.try_shortcut(model).answer or self.solve_cones(model, model.program)

    def try_shortcut(self, model: Model) -> Trial:
        if len(model.grid.buses) <= SMALL_GRID:
            return Trial()
        return try_without_far_limits(model, partial(self.solve_cones, model))

    def solve_cones(self, model: Model, program: Program) -> Answer:
        """Solve the model's program, or a part of it, to the digits that such a grid is worth."""
        buses, tolerance = len(model.grid.buses), None
        if len(model.forest.chords) and buses >= _FEW_BUSES:
            tolerance = _LOOP_TOLERANCE
        elif buses > SMALL_GRID:
            tolerance = _LARGE_TOLERANCE
        return conic.solve_conic(
            program,
            self.solver and self.solver.lower(),
            tolerance=tolerance,
            may_fall_short=buses > SMALL_GRID,  # a second solver costs seconds there
        )


DEFAULT_METHOD = Method()
