"""The optimal power flow as a list of parts, linear in the products of the voltages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest
from hybridopf.opf.model.branch_flow import Products
from hybridopf.opf.model.builder import Block, Family, Kind
from hybridopf.opf.model.parts.absorption import Absorption
from hybridopf.opf.model.parts.branches import Branches
from hybridopf.opf.model.parts.buses import Buses
from hybridopf.opf.model.parts.links import Links
from hybridopf.opf.model.parts.part import ModelBuilder, Part
from hybridopf.opf.model.parts.stations import RELAXING, Stations
from hybridopf.opf.model.parts.units import Units
from hybridopf.opf.model.point import Named, OperatingPoint
from hybridopf.opf.model.states import States, as_states
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program


def parts_of(states: States) -> list[Part]:
    """In the order of building. A part may use the variables of those before it."""
    further: Any = states.grid.parts.values()
    return [Buses(), Units(), Links(), Absorption(), Stations(), Branches(), *further, *states.ties]


@dataclass(frozen=True, eq=False)
class Model:
    states: States
    forest: Forest
    program: Program
    blocks: Mapping[str, Block]
    families: tuple[Family, ...]
    flows: Products
    taken: Affine  # from each bus by all but its branches, under the loads that it was built for
    implied_rows: Ints  # inequalities that follow from others where products come from voltages
    maximises_load: bool

    @property
    def grid(self) -> Grid:
        return self.states.grid

    @cached_property
    def variables(self) -> Named[Ints]:
        return Named({name: b.index for name, b in self.blocks.items() if b.kind == "x"})

    @cached_property
    def rows(self) -> Named[Ints]:
        return Named({name: b.index for name, b in self.blocks.items() if b.kind != "x"})

    @property
    def balance_rows(self) -> tuple[Ints, Ints]:
        return self.rows.active_balance, self.rows.reactive_balance

    @property
    def is_tree(self) -> bool:
        """Whether the cones of the corridors are all that the relaxation relaxes."""
        return not len(self.forest.chords) and not len(self.grid.converters)

    def relaxing(self, kind: Kind) -> Ints:
        """The places of this kind that relax the converters' equations."""
        chosen = (b for name, b in self.blocks.items() if name.startswith(RELAXING))
        return np.concatenate([np.empty(0, int), *(b.index for b in chosen if b.kind == kind)])

    def without_station_cones(self, program: Program) -> Program:
        """The program in which they say nothing, with every row still in its place."""
        if not len(self.grid.converters):
            return program
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.relaxing("x")] = upper[self.relaxing("x")] = 0
        program = replace(program, lower=lower, upper=upper)
        return program.silenced(self.relaxing("inequalities"), self.relaxing("discs"))

    def needed_equalities(self, program: Program) -> Bools:
        """All but those that hold by themselves where the products come from voltages."""
        return ~np.isin(np.arange(len(program.equalities)), self.rows.far_voltage)


def build_model(
    problem: Grid | States, *, maximise_load: bool = False, every_limit: bool = False
) -> Model:
    """From energised grids. `every_limit` also writes out the limits that others imply."""
    states = as_states(problem)
    if states.grid.dc_grid is not None:
        raise ValueError("the DC grid would be left out. Lower the grid first.")
    unit = typical_price(states.grid) * states.weights.max()
    if maximise_load:
        unit = 1 / max(abs(states.grid.buses.load).sum(), 1e-9)
    b = ModelBuilder(states, unit, maximise_load, every_limit)
    for part in parts_of(states):
        part.add(b)
    shortfall = b.flows.sent + b.taken
    balances = b.zero("active_balance", shortfall.real), b.zero("reactive_balance", shortfall.imag)
    b.zero("far_voltage", b.flows.far_voltage)  # last, since local solvers leave it out
    b.label(b.blocks["l"].elements, "far_voltage")
    program = b.program(b.flows.cones, totals=balances)
    from_parts = b.blocks, tuple(b.families), b.flows, b.taken, b.implied_rows
    return Model(states, b.forest, program, *from_parts, maximise_load)


def with_scenario(model: Model, load: Complexes, p_max: Floats) -> Model:
    """The same model under other loads and generator maxima, without building it again."""
    grid, program = model.grid, model.program
    change = load - grid.buses.load
    constant, upper = program.equalities.constant.copy(), program.upper.copy()
    constant[model.rows.active_balance] += change.real
    constant[model.rows.reactive_balance] += change.imag
    upper[model.variables.p] = p_max
    units = replace(grid.generators, p_max=p_max)
    grid = replace(grid, buses=replace(grid.buses, load=load), generators=units)
    equalities = replace(program.equalities, constant=constant)
    program = replace(program, upper=upper, equalities=equalities)
    return replace(model, states=replace(model.states, grid=grid), program=program)


def point_of(problem: Grid | States, **given: NDArray[Any]) -> OperatingPoint:
    """A point with the arrays of all parts. Those that are not given are 0."""
    states = as_states(problem)
    tables = {name: table for part in parts_of(states) for name, table in part.arrays.items()}
    sizes = {None: 1} | {name: len(table) for name, table in states.grid.tables.items()}
    values = {n: given[n] if n in given else np.zeros(sizes[t]) for n, t in tables.items()}
    return OperatingPoint(values, tables)


def typical_price(grid: Grid) -> float:
    """What one p.u. of power adds to the objective, roughly."""
    prices = abs(np.concatenate([part.prices(grid) for part in parts_of(as_states(grid))]))
    generation = float(np.median(prices[prices > 0])) if prices.any() else 0.0
    return grid.settings.cost_weight * generation + grid.settings.loss_weight * grid.base_mva or 1.0
