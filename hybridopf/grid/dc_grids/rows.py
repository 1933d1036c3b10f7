"""A case's DC grids and stations as rows of the model's own tables.

A DC bus is a bus with no reactive power, and a DC line a branch with no reactance, so that all
their angles are equal and P = U_i·(U_i − U_j)/r. A station is two branches and a converter. Such
rows stand after the case's own and have a `Role`. Their buses have negative numbers, which no user
can name.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.tables import DcGrid, Stations
from hybridopf.grid.model import AcBranches, Buses, Converters, DcBranches, Generators, Grid
from hybridopf.grid.table import Role, Table

_VOLTAGE_ROOM = 1.2  # inside a station, beyond its terminal's range; it only keeps |V| finite
NO_CAPACITY_MW = 0.002  # stands for a rating of 0, within the audit's tolerance


def with_dc_grid(grid: Grid, stated: DcGrid) -> Grid:
    """The grid with these checked tables added. A row at a bus that is out of service is too."""
    base, dc_buses = grid.base_mva, stated.buses
    first_dc = len(grid.buses)
    buses = _added(
        grid.buses,
        Buses,
        dc_buses,
        Role.DC,
        origin=dc_buses.number,
        load=dc_buses.load_mw / base,
        v_min=dc_buses.v_min_pu,
        v_max=dc_buses.v_max_pu,
        v_min_is_assumed=dc_buses.v_min_is_assumed,
        v_max_is_assumed=dc_buses.v_max_is_assumed,
        base_kv=dc_buses.base_kv,
        vm=dc_buses.v_pu,
    )

    def dc_place(numbers: Ints) -> Ints:
        return first_dc + _places(dc_buses.number, numbers)

    units = stated.generators
    cost = replace(
        Costs.zero(len(units)),
        quadratic=units.cost_quadratic * base**2,
        linear=units.cost_linear * base,
        constant=units.cost_constant,
    )
    generators = _added(
        grid.generators,
        Generators,
        units,
        Role.DC,
        bus=dc_place(units.bus),
        p_min=units.p_min_mw / base,
        p_max=units.p_max_mw / base,
        q_min=0,
        q_max=0,
        cost=cost,
    )
    ac_bus = _places(grid.buses.number, stated.stations.ac_bus)
    grid = replace(grid, buses=buses, generators=generators, dc_grid=stated)
    grid = _with_lines(grid, stated, dc_place(stated.lines.from_bus), dc_place(stated.lines.to_bus))
    grid = _with_stations(grid, stated.stations, ac_bus, dc_place(stated.stations.dc_bus))
    number = np.where(grid.buses.is_own, grid.buses.number, -grid.buses.row)
    return replace(grid, buses=replace(grid.buses, number=number))


def split_dc_grid(grid: Grid) -> tuple[Grid, DcGrid | None]:
    """The reverse, for a whole grid. The DC buses keep their present loads and voltages."""
    if (stated := grid.dc_grid) is None:
        return grid, None
    now = grid.buses.take(grid.buses.role == Role.DC)
    buses = replace(stated.buses, load_mw=now.load.real * grid.base_mva, v_pu=now.vm)
    own = {name: own_rows(getattr(grid, name)) for name in ("buses", "generators", "ac", "dc")}
    plain = replace(grid, **own, converters=Converters.of(0), dc_grid=None)
    return plain, replace(stated, buses=buses)


def own_rows(table: Any) -> Any:
    return table.take(table.is_own)


def current_limits(stations: Stations, base_mva: float) -> Floats:
    """Ī = max(Imax, √(P̄² + Q̄²)). Cases give an Imax that their own powers would break."""
    p = np.maximum(abs(stations.p_min_mw), abs(stations.p_max_mw))
    q = np.maximum(abs(stations.q_min_mvar), abs(stations.q_max_mvar))
    apparent = np.hypot(p, q) / base_mva
    return np.maximum(stations.current_max_pu, np.where(np.isfinite(apparent), apparent, 0))


def _with_lines(grid: Grid, stated: DcGrid, from_bus: Ints, to_bus: Ints) -> Grid:
    lines, has_resistance = stated.lines, stated.lines.r_pu != 0
    rating = np.maximum(lines.rating_mw, NO_CAPACITY_MW) / grid.base_mva
    ac = _added(
        grid.ac,
        AcBranches,
        lines.take(has_resistance),
        Role.DC,
        from_bus=from_bus[has_resistance],
        to_bus=to_bus[has_resistance],
        z=lines.r_pu[has_resistance] / stated.poles,
        rating=rating[has_resistance],
    )
    # With no resistance, a line is a lossless link in each direction.
    twice = np.repeat(np.flatnonzero(~has_resistance), 2)
    forward = np.arange(len(twice)) % 2 == 0
    dc = _added(
        grid.dc,
        DcBranches,
        lines.take(twice),
        Role.DC,
        from_bus=np.where(forward, from_bus[twice], to_bus[twice]),
        to_bus=np.where(forward, to_bus[twice], from_bus[twice]),
        p_max=lines.rating_mw[twice] / grid.base_mva,
    )
    return replace(grid, ac=ac, dc=dc)


def _with_stations(grid: Grid, stations: Stations, ac_bus: Ints, dc_bus: Ints) -> Grid:
    is_on = stations.in_service & grid.buses.in_service[ac_bus] & grid.buses.in_service[dc_bus]
    stations, base = replace(stations, in_service=is_on), grid.base_mva
    transformer = (stations.transformer_r_pu + 1j * stations.transformer_x_pu, 1 / stations.tap)
    reactor = (stations.reactor_r_pu + 1j * stations.reactor_x_pu, np.ones(len(stations)))
    grid, filter_bus = _behind(grid, stations, stations.has_transformer, ac_bus, *transformer)
    grid, terminal = _behind(grid, stations, stations.has_reactor, filter_bus, *reactor)
    grid = _with_assumed_filter_range(grid, stations, filter_bus, reactor[0])
    kv = np.where(stations.base_kv > 0, stations.base_kv, np.inf)
    converters = Converters.of(
        len(stations),
        row=stations.row,
        name=stations.name,
        in_service=is_on,
        ac_bus=ac_bus,
        filter_bus=filter_bus,
        bus=terminal,
        dc_bus=dc_bus,
        filter_shunt=1j * stations.filter_b_pu * stations.has_filter,
        loss_a=stations.loss_a_mw / base,
        loss_b=stations.loss_b_kv / (np.sqrt(3) * kv),  # b = LossB / (√3·kV)
        loss_c=stations.loss_c_ohm * base / (3 * kv**2),  # c = LossC·S / (3·kV²)
        v_min=stations.v_min_pu,
        v_max=stations.v_max_pu,
        current_max=current_limits(stations, base),
        p_min=stations.p_min_mw / base,
        p_max=stations.p_max_mw / base,
        q_min=stations.q_min_mvar / base,
        q_max=stations.q_max_mvar / base,
    )
    return replace(grid, converters=converters)


def _with_assumed_filter_range(
    grid: Grid, stations: Stations, filter_bus: Ints, reactor: Complexes
) -> Grid:
    """Mark the range of a bus between transformer and reactor, unless the station implies it."""
    inner = stations.has_transformer & stations.has_reactor
    own, bus, buses = stations.take(inner), filter_bus[inner], grid.buses
    drop = abs(reactor[inner]) * current_limits(own, grid.base_mva)  # |V_f − V_c| ≤ |z|·Ī
    low, high = buses.v_min_is_assumed.copy(), buses.v_max_is_assumed.copy()
    low[bus] = own.v_min_pu - drop < buses.v_min[bus]
    high[bus] = own.v_max_pu + drop > buses.v_max[bus]
    return replace(grid, buses=replace(buses, v_min_is_assumed=low, v_max_is_assumed=high))


def _behind(
    grid: Grid, stations: Stations, has_it: Bools, near: Ints, z: Any, ratio: Floats
) -> tuple[Grid, Ints]:
    """The grid with a branch and a bus behind it for each station that has one, and those."""
    chosen, far = stations.take(has_it), near.copy()
    far[has_it] = len(grid.buses) + np.arange(len(chosen))
    buses = _added(
        grid.buses,
        Buses,
        chosen,
        Role.STATION,
        v_min=chosen.v_min_pu / _VOLTAGE_ROOM,
        v_max=chosen.v_max_pu * _VOLTAGE_ROOM,
        base_kv=chosen.base_kv,
    )
    ends = {"from_bus": near[has_it], "to_bus": far[has_it]}
    ac = _added(
        grid.ac, AcBranches, chosen, Role.STATION, **ends, z=z[has_it], ratio_from=ratio[has_it]
    )
    return replace(grid, buses=buses, ac=ac), far


def _added(table: Any, kind: type[Table], stated: Table, role: Role, **columns: Any) -> Any:
    columns.setdefault("origin", stated.row)
    rows = table.row.max(initial=0) + 1 + np.arange(len(stated))
    shared = {"row": rows, "name": stated.name, "in_service": stated.in_service, "role": role}
    return table.append(kind.of(len(stated), **shared, **columns))


def _places(numbers: Ints, wanted: Ints) -> Ints:
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], wanted)]
