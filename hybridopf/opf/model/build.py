"""The optimal power flow of an energised grid, linear in the products of its voltages."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest, grow_forest
from hybridopf.opf.model.branch_flow import branch_flow_products
from hybridopf.opf.model.branch_limits import limit_angles, limit_drops, limit_flows
from hybridopf.opf.model.builder import Builder, Family
from hybridopf.opf.model.copies import Copies
from hybridopf.opf.model.products import Products, matrix_products
from hybridopf.opf.model.stations import (
    StationCones,
    StationVariables,
    converter_losses,
    relax_converters,
    station_variables,
    taken_by_stations,
)
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Variables:
    w: Ints  # |V|², for each bus
    p: Ints  # for each generator
    q: Ints
    dc_flow: Ints
    converter_q: Ints  # for each bus
    absorbed: tuple[Ints, Ints]  # P and Q at each bus; fixed at 0 while lower bounds are kept
    stations: StationVariables
    load_scale: Ints  # one variable, fixed at 1 unless it is maximised


class Coupling(Protocol):
    """What ties the copies of a grid together."""

    @property
    def copies(self) -> Copies: ...

    def add(self, b: Builder, x: Variables) -> Ints:
        """Add the shared variables, their costs and the inequalities. Returns those variables."""


@dataclass(frozen=True, eq=False)
class Model:
    grid: Grid
    forest: Forest
    program: Program
    variables: Variables
    flows: Products
    families: tuple[Family, ...]
    balance_rows: tuple[Ints, Ints]  # active and reactive
    tie_rows: Ints  # the equalities that hold by themselves where the products come from voltages
    implied_rows: Ints  # and the inequalities that follow from others there
    station_cones: StationCones
    maximises_load: bool
    coupling: Coupling | None
    shared: Ints  # the coupling's variables
    coupled_rows: slice  # and its inequalities

    @property
    def is_tree(self) -> bool:
        """Whether the cones of the corridors are all that the relaxation relaxes."""
        return not len(self.forest.chords) and not len(self.grid.converters)


def build_model(
    grid: Grid,
    *,
    in_matrix: bool = False,
    maximise_load: bool = False,
    every_limit: bool = False,
    coupling: Coupling | None = None,
) -> Model:
    """Build the problem in branch-flow variables, or `in_matrix` in the entries of the paper's V.

    `every_limit` also writes out the limits that others imply. A `coupling` goes with the grid
    of its copies.
    """
    buses, units, dc, settings = grid.buses, grid.generators, grid.dc, grid.settings
    forest, size, b = grow_forest(grid), len(buses), Builder()

    absorbable = np.where(buses.is_own & (not settings.lower_bounds), np.inf, 0)
    x = Variables(
        w=b.limited_variables(*limits.voltage_range(grid), Limit.V_MIN, Limit.V_MAX, power=2),
        p=b.limited_variables(active_minimum(grid), units.p_max, Limit.P_MIN, Limit.P_MAX),
        q=b.limited_variables(units.q_min, units.q_max, Limit.Q_MIN, Limit.Q_MAX),
        dc_flow=b.limited_variables(dc.p_min, dc.p_max, Limit.DC_MIN, Limit.DC_MAX),
        converter_q=b.limited_variables(
            *limits.converter_range(grid), Limit.CONVERTER_Q_MIN, Limit.CONVERTER_Q_MAX
        ),
        absorbed=(b.variables(size, 0, absorbable), b.variables(size, 0, absorbable)),
        stations=station_variables(b, grid),
        load_scale=b.variables(1, *((0, np.inf) if maximise_load else (1, 1))),
    )
    products = matrix_products if in_matrix else branch_flow_products
    flows = products(b, grid, forest.corridors, x.w)
    shortfall = _shortfall(grid, x, flows)
    balance_rows = b.zero(shortfall.real), b.zero(shortfall.imag)
    implied_rows = limit_flows(b, grid, flows)
    limit_drops(b, grid, x.w)
    limit_angles(b, grid, flows, every_limit)
    _limit_generators(b, grid, x)
    station_cones = relax_converters(b, grid, x.stations, x.w)
    first_coupled, shared = b.inequality_count, np.empty(0, int)
    if coupling:
        shared = coupling.add(b, x)
    coupled_rows = slice(first_coupled, b.inequality_count)
    # Last, so that both forms of the model number their other rows alike.
    tie_rows = b.zero(flows.ties)

    if maximise_load:
        unit = 1 / max(abs(buses.load).sum(), 1e-9)
        b.minimise(-Affine.of(x.load_scale))
    else:
        weight = (
            coupling.copies.weights[coupling.copies.copy_of("buses")] if coupling else np.ones(size)
        )
        unit = typical_price(grid) * weight.max()
        _minimise_costs(b, grid, x, flows, weight, unit)
    return Model(
        grid=grid,
        forest=forest,
        program=b.program(flows.cones, unit, totals=balance_rows),
        variables=x,
        flows=flows,
        families=tuple(b.families),
        balance_rows=balance_rows,
        tie_rows=tie_rows,
        implied_rows=implied_rows,
        station_cones=station_cones,
        maximises_load=maximise_load,
        coupling=coupling,
        shared=shared,
        coupled_rows=coupled_rows,
    )


def with_scenario(model: Model, load: Complexes, p_max: Floats) -> Model:
    """The same model under other loads and generator maxima, without building it again."""
    grid, program = model.grid, model.program
    change = load - grid.buses.load
    constant, upper = program.equalities.constant.copy(), program.upper.copy()
    constant[model.balance_rows[0]] += change.real
    constant[model.balance_rows[1]] += change.imag
    upper[model.variables.p] = p_max
    units = replace(grid.generators, p_max=p_max)
    return replace(
        model,
        grid=replace(grid, buses=replace(grid.buses, load=load), generators=units),
        program=replace(
            program, upper=upper, equalities=replace(program.equalities, constant=constant)
        ),
    )


def active_minimum(grid: Grid) -> Floats:
    """Each unit's lower bound on P. Without lower bounds, a bus's cheapest unit has none.

    That is the paper's problem where a bus has one unit, and it is the unit that a bus with
    several would turn down last.
    """
    units = grid.generators
    if grid.settings.lower_bounds:
        return units.p_min
    by_price = np.lexsort((units.cost.slope(units.p_min), units.bus))
    cheapest = by_price[np.unique(units.bus[by_price], return_index=True)[1]]
    minimum = units.p_min.copy()
    minimum[cheapest[units.is_own[cheapest]]] = -np.inf
    return minimum


def typical_price(grid: Grid) -> float:
    """What one p.u. of power adds to the objective, roughly."""
    units, settings = grid.generators, grid.settings
    middle = (np.maximum(units.p_min, -1e2) + np.minimum(units.p_max, 1e2)) / 2
    prices = settings.cost_weight * abs(units.cost.slope(middle))
    prices = prices[(prices > 0) & (units.p_max > units.p_min)]
    generation = float(np.median(prices)) if len(prices) else 0.0
    return generation + settings.loss_weight * grid.base_mva or 1.0


def _shortfall(grid: Grid, x: Variables, flows: Products) -> Affine:
    """What each bus uses and sends out, less what it is given."""
    buses, ac, dc, size = grid.buses, grid.ac, grid.dc, len(grid.buses)
    sent = Affine.of(x.dc_flow)
    generation = Affine.of(x.p) + 1j * Affine.of(x.q)
    # Written as load + load·(scale − 1), so that a scenario changes a constant only.
    growth = buses.load * (Affine.of(np.repeat(x.load_scale, size)) - 1)
    return (
        flows.power_from.sum_into(ac.from_bus, size)
        + flows.power_to.sum_into(ac.to_bus, size)
        + buses.shunt.conj() * Affine.of(x.w)
        + (buses.load + growth)
        + sent.sum_into(dc.from_bus, size)
        - ((1 - dc.loss_factor) * sent - dc.static_loss).sum_into(dc.to_bus, size)
        - generation.sum_into(grid.generators.bus, size)
        - 1j * Affine.of(x.converter_q)
        + taken_by_stations(grid, x.stations, x.w)
        + (Affine.of(x.absorbed[0]) + 1j * Affine.of(x.absorbed[1]))
    )


def _minimise_costs(
    b: Builder, grid: Grid, x: Variables, flows: Products, weight: Floats, unit: float
) -> None:
    """Costs and losses, each by the weight of its bus."""
    units, dc, settings = grid.generators, grid.dc, grid.settings
    for costs, variables, bus in (
        (units.cost, x.p, units.bus),
        (units.q_cost, x.q, units.bus),
        (dc.cost, x.dc_flow, dc.from_bus),
    ):
        b.minimise_costs(costs, variables, settings.cost_weight * weight[bus], unit)
    losses = [
        (flows.power_from + flows.power_to).real * weight[grid.ac.from_bus],
        grid.buses.shunt.real * weight * Affine.of(x.w),
        (dc.loss_factor * Affine.of(x.dc_flow) + dc.static_loss) * weight[dc.from_bus],
        converter_losses(grid, x.stations) * weight[grid.converters.bus],
    ]
    b.minimise(settings.loss_weight * grid.base_mva * Affine.stack(losses))


def _limit_generators(b: Builder, grid: Grid, x: Variables) -> None:
    units = grid.generators
    p, q, ones = Affine.of(x.p), Affine.of(x.q), np.ones(len(units))
    b.zero((q - units.q_over_p * p)[np.isfinite(units.q_over_p)])
    sloped, low, high = limits.capability_lines(units)
    b.limit(Limit.CAPABILITY_MIN, sloped, low.slope * p + low.intercept - q, ones)
    b.limit(Limit.CAPABILITY_MAX, sloped, q - (high.slope * p + high.intercept), ones)
