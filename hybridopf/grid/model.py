"""The grid of the paper's system model. Powers are in p.u., angles in radians.

A `Grid` holds every row of its file. `dc_grids.lowering.lower` adds the rows that solving needs,
and `Grid.energised` is the part that is solved.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints, Texts
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.tables import DcGrid
from hybridopf.grid.settings import Settings, check_settings
from hybridopf.grid.table import Table, column

# Begins the name of a bus that a reader added, and the rest says which element it belongs to.
# As part of the name, the mark is kept by every file format.
AUXILIARY = "auxiliary: "


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(Table):
    number: Ints = column(0)  # the user's name for the bus
    is_reference: Bools = column(False)
    holds_voltage: Bools = column(False)  # a PV bus in a power flow
    load: Complexes = column(0j)
    shunt: Complexes = column(0j)  # ỹ
    v_min: Floats = column(0.9)
    v_max: Floats = column(1.1)
    v_min_is_assumed: Bools = column(False)  # the limit is ours, not the file's
    v_max_is_assumed: Bools = column(False)
    base_kv: Floats = column(0.0)  # 0: unknown
    vm: Floats = column(1.0)  # the stored operating point
    va: Floats = column(0.0)
    x: Floats = column(np.nan)  # map coordinates
    y: Floats = column(np.nan)

    @property
    def is_auxiliary(self) -> Bools:
        """The buses that stand for a point of an element, and that the user never numbered."""
        return np.array([name.startswith(AUXILIARY) for name in self.name], bool)


@dataclass(frozen=True, eq=False, kw_only=True)
class Generators(Table):
    bus: Ints = column(0)
    id: Texts = column("")  # tells the units at one bus apart, where the file has such a name
    p_min: Floats = column(0.0)
    p_min_is_assumed: Bools = column(False)  # the limit is ours, not the file's
    p_max: Floats = column(np.inf)
    q_min: Floats = column(-np.inf)
    q_max: Floats = column(np.inf)
    cost: Costs = column(Costs.zero)
    q_cost: Costs = column(Costs.zero)
    q_over_p: Floats = column(np.nan)  # a dispatchable load's fixed ratio; NaN: Q is free
    # Where p1 ≠ p2, Q also stays between the lines through (p1, q1_min), (p2, q2_min) and
    # (p1, q1_max), (p2, q2_max).
    p1: Floats = column(0.0)
    p2: Floats = column(0.0)
    q1_min: Floats = column(0.0)
    q1_max: Floats = column(0.0)
    q2_min: Floats = column(0.0)
    q2_max: Floats = column(0.0)
    p: Floats = column(0.0)  # the stored operating point
    q: Floats = column(0.0)
    v_set: Floats = column(1.0)

    bus_columns = ("bus",)
    cost_columns = ("cost", "q_cost")


@dataclass(frozen=True, eq=False, kw_only=True)
class AcBranches(Table):
    """The paper's branch: at each end an ideal transformer, then a shunt, then the series part."""

    from_bus: Ints = column(0)
    to_bus: Ints = column(0)
    circuit: Texts = column("")  # tells parallel branches apart, where the file has such a name
    z: Complexes = column(0j)  # z̄ = 1/ȳ
    shunt_from: Complexes = column(0j)  # ŷ
    shunt_to: Complexes = column(0j)  # y̌
    ratio_from: Complexes = column(1 + 0j)  # ρ̂: inner voltage over bus voltage, MATPOWER's 1/T
    ratio_to: Complexes = column(1 + 0j)  # ρ̌
    is_transformer: Bools = column(False)
    rating: Floats = column(np.inf)  # S̄; the setting `flow_limit` says how it is applied
    is_rated_in_mva: Bools = column(False)  # the file says so, whatever that setting is
    current_max_from: Floats = column(np.inf)  # true current limits, which always apply
    current_max_to: Floats = column(np.inf)
    drop_min: Floats = column(-np.inf)  # ν = |V_to| / |V_from| − 1
    drop_max: Floats = column(np.inf)
    angle_min: Floats = column(-np.inf)  # δ = θ_to − θ_from
    angle_max: Floats = column(np.inf)

    bus_columns = ("from_bus", "to_bus")

    @property
    def ratio(self) -> Complexes:
        return self.ratio_from.conj() * self.ratio_to  # ρ = ρ̂* ρ̌

    @property
    def least_rating(self) -> Floats:
        """The limit on apparent power, if a current limit counts at nominal voltage."""
        return np.minimum(self.rating, np.minimum(self.current_max_from, self.current_max_to))

    @property
    def idle_angle(self) -> Floats:
        return -np.angle(self.ratio)  # δ when no power flows


@dataclass(frozen=True, eq=False, kw_only=True)
class DcBranches(Table):
    """One-way branches. A two-way link is two of them, and the first holds its converters."""

    from_bus: Ints = column(0)
    to_bus: Ints = column(0)
    loss_factor: Floats = column(0.0)  # η; what arrives is (1 − η)·p − static_loss
    static_loss: Floats = column(0.0)
    p_min: Floats = column(0.0)  # on the power sent, never below 0
    p_max: Floats = column(np.inf)
    q_min_from: Floats = column(0.0)  # into the AC bus
    q_max_from: Floats = column(0.0)
    q_min_to: Floats = column(0.0)
    q_max_to: Floats = column(0.0)
    cost: Costs = column(Costs.zero)
    # The row of the AC branch that this one replaces, which stays in its table, out of service.
    ac_row: Ints = column(0)  # 0: built as DC
    circuit: Texts = column("")  # that branch's
    size: Floats = column(np.nan)  # of a converted circuit; NaN: its uprated rating
    p: Floats = column(0.0)  # the stored operating point
    q_from: Floats = column(0.0)
    q_to: Floats = column(0.0)

    bus_columns = ("from_bus", "to_bus")
    cost_columns = ("cost",)


@dataclass(frozen=True, eq=False, kw_only=True)
class Converters(Table):
    """One for each station. It takes s = p + j·q at its terminal, and p_dc from its DC bus."""

    bus: Ints = column(0)  # the terminal
    dc_bus: Ints = column(0)
    ac_bus: Ints = column(0)  # where the station joins the AC grid
    filter_bus: Ints = column(0)
    filter_shunt: Complexes = column(0j)
    loss_a: Floats = column(0.0)
    loss_b: Floats = column(0.0)
    loss_c: Floats = column(0.0)
    v_min: Floats = column(0.0)  # at the terminal, besides those of its bus
    v_max: Floats = column(np.inf)
    v_min_is_assumed: Bools = column(False)
    v_max_is_assumed: Bools = column(False)
    current_max: Floats = column(np.inf)
    p_min: Floats = column(-np.inf)
    p_max: Floats = column(np.inf)
    q_min: Floats = column(-np.inf)
    q_max: Floats = column(np.inf)

    bus_columns = ("bus", "dc_bus", "ac_bus", "filter_bus")


_TABLES = ("buses", "generators", "ac", "dc", "converters")


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """A whole problem: the tables and the settings stated for them."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    ac: AcBranches
    dc: DcBranches
    converters: Converters = field(default_factory=lambda: Converters.of(0))
    parts: Mapping[str, Table] = field(default_factory=dict)  # tables that model themselves
    dc_grid: DcGrid | None = None
    lowered_from: DcGrid | None = None  # in its place, once the tables have rows for it
    stated: Mapping[str, Any] = field(default_factory=dict)  # fields of `Settings`
    notes: tuple[str, ...] = ()  # what the user should hear once about how the case was read
    extra: Mapping[str, Any] = field(default_factory=dict)  # kept for writers, like `Table.extra`
    # The numbers of the buses that are cut off from every load and reference bus; never stored.
    # They are switched off, unless a scenario gives their part a load.
    dead_buses: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_settings(self.stated)

    def __repr__(self) -> str:
        sizes = f"{len(self.buses)} buses, {len(self.ac)} AC + {len(self.dc)} DC branches"
        return f"<Grid {self.name}: {sizes}>"

    def with_settings(self, **stated: Any) -> "Grid":
        """The grid with these settings stated. None leaves a setting as it is."""
        given = {name: value for name, value in stated.items() if value is not None}
        return replace(self, stated={**self.stated, **given})

    @cached_property
    def has_costs(self) -> bool:
        units, links = self.generators, self.dc
        priced_units = (units.cost.varies | units.q_cost.varies) & units.in_service
        if self.dc_grid is not None:
            more = self.dc_grid.generators
            priced = (more.cost_linear != 0) | (more.cost_quadratic != 0)
            priced_units = np.r_[priced_units, priced & more.in_service]
        return bool(priced_units.any() or (links.cost.varies & links.in_service).any())

    @cached_property
    def settings(self) -> Settings:
        """The settings in force. With no costs to minimise, a MW of losses counts as 1 $/h."""
        costless = not self.has_costs or self.stated.get("cost_weight") == 0
        defaults: dict[str, Any] = {"loss_weight": 1.0} if costless else {}
        return Settings(**(defaults | dict(self.stated)))

    @cached_property
    def tables(self) -> dict[str, Table]:
        return {name: getattr(self, name) for name in _TABLES} | dict(self.parts)

    def with_tables(self, tables: Mapping[str, Any]) -> "Grid":
        """The grid with these tables in place of its own. A new name adds a part."""
        parts = {name: table for name, table in tables.items() if name not in _TABLES}
        own = {name: table for name, table in tables.items() if name in _TABLES}
        return replace(self, **own, parts={**self.parts, **parts})

    def renumbered(self, place: Ints) -> "Grid":
        """The grid with every row that stood at bus k now at `place[k]`."""
        moved = {}
        for name, t in self.tables.items():
            moved[name] = replace(t, **{end: place[getattr(t, end)] for end in t.bus_columns})
        return self.with_tables(moved)

    def without_costs(self) -> "Grid":
        """The grid with every column of costs at its default, which is no cost."""
        free = {}
        for name, t in self.tables.items():
            if t.cost_columns:
                blank = t.of(len(t))
                free[name] = replace(t, **{key: getattr(blank, key) for key in t.cost_columns})
        return self.with_tables(free)

    def only(self, buses: Bools) -> "Grid":
        """The energised grid of these buses."""
        return replace(self, buses=replace(self.buses, in_service=buses)).energised()

    def energised(self) -> "Grid":
        """The grid without the rows that are out of service or stand at a bus that is."""
        live, kept = self.buses.in_service, {}
        for name, table in self.tables.items():
            ends = (live[getattr(table, end)] for end in table.bus_columns)
            kept[name] = table.take(np.all([table.in_service, *ends], axis=0))
        return self.with_tables(kept).renumbered(np.cumsum(live) - 1)

    def label(self, from_bus: int | np.integer, to_bus: int | np.integer) -> str:
        """A pair of buses as users write it, such as "3-4"."""
        return f"{self.buses.number[from_bus]}-{self.buses.number[to_bus]}"

    def describe(self, table: Table, index: int | np.integer) -> str:
        """One row of one of this grid's tables, in the user's terms."""
        row = table.row[index]
        if title := table.title[index]:
            return title
        if isinstance(table, Generators):
            bus = table.bus[index]
            owner = f", {self.buses.name[bus]}" if self._is_auxiliary(bus) else ""
            owner += f", id {table.id[index]}" if table.id[index] else ""
            return f"generator {row} (bus {self.buses.number[bus]}{owner})"
        if isinstance(table, AcBranches | DcBranches):
            kind = "DC branch"
            if isinstance(table, AcBranches):
                kind = "transformer" if table.is_transformer[index] else "line"
            ends = table.from_bus[index], table.to_bus[index]
            added = [bus for bus in ends if self._is_auxiliary(bus)]
            owners = "".join(f"; bus {self.buses.number[k]} is {self.buses.name[k]}" for k in added)
            circuit = table.circuit[index]
            label = self.label(*ends) + (f" circuit {circuit}" if circuit else "")
            return f"{kind} {label} (row {row}{owners})"
        owner = f" ({self.buses.name[index]})" if self._is_auxiliary(index) else ""
        return f"bus {self.buses.number[index]}{owner}"

    def _is_auxiliary(self, bus: int | np.integer) -> bool:
        return self.buses.name[bus].startswith(AUXILIARY)
