"""How to solve: the form of the relaxation, its solver, and how long to work on the gap."""

import math
from dataclasses import dataclass

from hybridopf.errors import InputError
from hybridopf.grid.model import Grid
from hybridopf.opf.model.build import Model, build_model
from hybridopf.solvers import conic
from hybridopf.solvers.program import Answer

RELAXATIONS = ("soc", "sdp")
SDP_MOST_BUSES = 1000


@dataclass(frozen=True)
class Method:
    relaxation: str = "soc"
    solver: str | None = None
    # With either of these, work goes on after the first valid point.
    gap: float | None = None  # a fraction
    time_limit: float | None = None  # seconds
    # With neither, a small grid still gets a few rounds. A study of many solves turns that off.
    free_rounds: int = 3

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

    def build(self, grid: Grid, *, maximise_load: bool = False, every_limit: bool = False) -> Model:
        """The model in the variables that this relaxation is solved in."""
        in_matrix = self.relaxation == "sdp"
        return build_model(
            grid, in_matrix=in_matrix, maximise_load=maximise_load, every_limit=every_limit
        )

    def run(self, model: Model) -> Answer:
        """Solve a model from `build`."""
        if self.relaxation == "sdp":
            from hybridopf.opf.bounds.sdp import solve_sdp

            return solve_sdp(model, self.solver)
        return conic.solve_conic(model.program, self.solver and self.solver.lower())
