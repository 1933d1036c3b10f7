"""The quick way to show that an outage is survived: a few local steps from the point before it."""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid import limits
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Generators, Grid
from hybridopf.grid.outages.states import (
    Outage,
    Rules,
    reach_after,
    survivors,
    with_emergency_ratings,
    within_reach,
)
from hybridopf.opf.model.after_outage import program_after
from hybridopf.opf.model.build import build_model
from hybridopf.opf.model.parts.links import BOTH_WAYS
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.points import polar
from hybridopf.opf.points.audit import Audit, audit
from hybridopf.opf.points.recovery import recover
from hybridopf.solvers.program import Iterate, Program
from hybridopf.stopwatch import timed

_MOST_STEPS = 20  # most outages take 3 to 6, and one that needs more gets a solve of its own
_FIRST_MU = 1e-4  # starts each limit 0.01 away; both 1e-2 and 1e-6 found fewer points
_IDLE_PRICE = 10.0  # on the lesser direction of each link, which then carries only μ/10
_TURNS = 3  # of letting links change direction


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A valid point of a grid in operation."""

    grid: Grid
    point: OperatingPoint


@dataclass(frozen=True, eq=False)
class Screened:
    point: OperatingPoint | None  # audited, for the grid after the outage
    violation: float = 0.0  # if there is none, how far the steps stayed from one


class Screen:
    """Set up once for a dispatch, and used for many outages."""

    def __init__(self, dispatch: Dispatch, rules: Rules) -> None:
        self.dispatch, self.rules = dispatch, rules
        self.emergency = with_emergency_ratings(dispatch.grid, rules)
        self.output = dispatch.point.generation.real
        self.grid = within_reach(self.emergency, self.output, rules.reach(dispatch.grid.generators))
        self.part_count = len(set(find_parts(self.grid).tolist()))
        self.tolerance = power_tolerance(self.grid)
        # Any valid point will do, so there are no costs, and the steps stay near the start.
        self.model = build_model(self.grid.with_settings(cost_weight=0, loss_weight=0))
        self.solver = polar.PolarSolver(self.model, self.model.program)
        self.start = polar.variables_at(self.model, dispatch.point)

    def __call__(self, outage: Outage, is_lit: Bools | None = None) -> Screened:
        """With `is_lit`, the point is one of those buses alone, and the others are switched off."""
        # A converter is part of the solver's set-up, so without one that is made anew.
        screen = self._without_station(outage) if outage.station_rows else self
        return screen._search(outage, self.reached(outage).generators, is_lit)

    def reached(self, outage: Outage) -> Grid:
        """The whole grid, with the ranges that its units have after this outage."""
        is_running = abs(self.output) > self.tolerance
        reach = reach_after(self.emergency, outage, self.rules, is_running)
        return within_reach(self.emergency, self.output, reach)

    def _search(self, outage: Outage, reached: Generators, is_lit: Bools | None) -> Screened:
        grid = self.grid
        is_lit = np.ones(len(grid.buses), bool) if is_lit is None else is_lit
        ac, dc, units = survivors(grid, outage)
        ac, dc = ac & is_lit[grid.ac.from_bus], dc & is_lit[grid.dc.from_bus]
        units = units & is_lit[grid.generators.bus]
        left = {"ac": grid.ac.take(ac), "dc": grid.dc.take(dc), "generators": reached.take(units)}
        state = grid.with_tables(left)
        program, x = program_after(self.model, state, (ac, dc, units), is_lit), self.start
        if not is_lit.all():
            state = state.only(is_lit)
        seen: list[tuple[OperatingPoint, Audit]] = []

        def will_do(x: Floats) -> bool:
            point = recover(self.model, x).take({"buses": is_lit, "generators": units, "dc": dc})
            seen[:] = [(point, audit(state, point))]
            return seen[0][1].faults in ((), (BOTH_WAYS,))

        for _ in range(_TURNS):
            priced, near = self._one_way(program, x)
            self.solver.retarget(replace(self.model, program=priced))
            with timed("local solver"):
                ended = self.solver.solve(near, _FIRST_MU, lambda: False, _MOST_STEPS, will_do)
            if not ended.converged or not seen:
                break
            if seen[0][1].valid:
                return Screened(seen[0][0])
            x = ended.iterate.x
        return Screened(None, float(np.nan_to_num(ended.violation, nan=np.inf)))

    def _without_station(self, outage: Outage) -> "Screen":
        grid, point = self.dispatch.grid, self.dispatch.point
        left = ~np.isin(grid.converters.row, outage.station_rows)
        grid = replace(grid, converters=grid.converters.take(left))
        return Screen(Dispatch(grid, point.take({"converters": left})), self.rules)

    def _one_way(self, program: Program, x: Floats) -> tuple[Program, Iterate]:
        """The program with a price on each link's lesser direction, and x netted, as a start."""
        flow, x = self.model.variables.dc_flow, np.clip(x, program.lower, program.upper)
        along, against = limits.dc_flows_along_and_against(self.grid, x[flow])
        is_lesser = (along <= against) | (along < self.tolerance)
        netted = np.clip(against / np.maximum(along, 1e-300), 0, 1)
        x[flow] -= (x[flow] - program.lower[flow]) * netted
        price = np.zeros(program.size)
        price[flow[is_lesser]] = _IDLE_PRICE
        rows = program.equalities, program.inequalities, program.discs, program.cones
        y, z, on_discs, on_cones = (np.zeros(len(each)) for each in rows)
        start = Iterate(x, y, z, on_discs, on_cones, bounds=-price)
        return replace(program, linear=price), start
