"""The one step that makes the rows which solving needs, and the way back.

A DC bus is a bus with no reactive power, and a DC line a branch with no reactance, so that all
their angles are equal and P = U_i·(U_i − U_j)/r. A station is two branches and a converter. Such
rows have a `Role`, and stand after the case's own: first the DC grid's, then the stations'. Their
buses have negative numbers, which no user can name.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.tables import DcBuses, DcGrid, DcLines, Stations
from hybridopf.grid.model import Converters, Grid
from hybridopf.grid.table import Role, Table

_VOLTAGE_ROOM = 1.2  # inside a station, beyond its terminal's range; it only keeps |V| finite
_MOST_NAMED = 8
NO_CAPACITY_MW = 0.002  # stands for a rating of 0, within the audit's tolerance


def lower(grid: Grid) -> Grid:
    """The grid with its DC grid as rows of the other tables. A second call changes nothing."""
    if (stated := grid.dc_grid) is None:
        return grid
    base, dc_buses = grid.base_mva, stated.buses
    buses = _added(
        grid.buses,
        dc_buses,
        Role.DC,
        origin=dc_buses.number,
        title=[f"DC bus {number}" for number in dc_buses.number],
        load=dc_buses.load_mw / base,
        v_min=dc_buses.v_min_pu,
        v_max=dc_buses.v_max_pu,
        v_min_is_assumed=dc_buses.v_min_is_assumed,
        v_max_is_assumed=dc_buses.v_max_is_assumed,
        base_kv=dc_buses.base_kv,
        vm=dc_buses.v_pu,
    )
    units = stated.generators
    generators = _added(
        grid.generators,
        units,
        Role.DC,
        title=list(map("DC generator {} (DC bus {})".format, units.row, units.bus)),
        bus=dc_places(grid, stated, units.bus),
        p_min=units.p_min_mw / base,
        p_max=units.p_max_mw / base,
        q_min=0,
        q_max=0,
        p=units.extra.get("pgdcset", 0) / base,
        cost=Costs.of_mw(units.cost_quadratic, units.cost_linear, units.cost_constant, base),
    )
    ends = dc_places(grid, stated, np.array([stated.lines.from_bus, stated.lines.to_bus]))
    # An energised grid lacks the buses that are out of service.
    stations = stated.stations.take(np.isin(stated.stations.ac_bus, grid.buses.number))
    ac_bus = _places(grid.buses.number, stations.ac_bus)
    dc_bus = dc_places(grid, stated, stations.dc_bus)
    grid = replace(grid, buses=buses, generators=generators, dc_grid=None, lowered_from=stated)
    grid = _with_stations(_with_lines(grid, stated, *ends), stations, ac_bus, dc_bus)
    number = np.where(grid.buses.is_own, grid.buses.number, -grid.buses.row)
    return replace(grid, buses=replace(grid.buses, number=number))


def as_stated(grid: Grid) -> Grid:
    """The way back, for a whole or an energised grid."""
    if grid.lowered_from is None:
        return grid
    own = {name: table.take(table.is_own) for name, table in grid.tables.items()}
    return replace(grid.with_tables(own), dc_grid=dc_part(grid), lowered_from=None)


def dc_part(grid: Grid) -> DcGrid:
    """The stated rows that a grid still has, with their present loads, voltages and costs."""
    if (stated := grid.lowered_from) is None:
        return grid.dc_grid or DcGrid(DcBuses.of(0))
    now, units, ac, dc = map(_dc_rows, (grid.buses, grid.generators, grid.ac, grid.dc))
    buses, base = stated.buses.take(np.isin(stated.buses.number, now.origin)), grid.base_mva
    plants = stated.generators.take(np.isin(stated.generators.row, units.origin))

    def cost(given: Floats, present: Floats, unit: float) -> Floats:
        return np.where(given * unit == present, given, present / unit)  # keeps the file's digits

    return replace(
        stated,
        buses=replace(buses, load_mw=now.load.real * base, v_pu=now.vm),
        lines=stated.lines.take(np.isin(stated.lines.row, np.r_[ac.origin, dc.origin])),
        stations=stated.stations.take(np.isin(stated.stations.row, grid.converters.row)),
        generators=replace(
            plants,
            cost_quadratic=cost(plants.cost_quadratic, units.cost.quadratic, base**2),
            cost_linear=cost(plants.cost_linear, units.cost.linear, base),
            cost_constant=units.cost.constant,
        ),
    )


def _dc_rows(table: Table) -> Any:
    return table.take(table.role == Role.DC)


class SetPoints(NamedTuple):
    """Of each station in a power flow, per unit."""

    to_ac: Complexes  # at its AC bus
    holds_dc_voltage: Bools
    has_droop: Bools
    holds_ac_voltage: Bools
    ac_voltage: Floats
    dc_voltage: Floats


def station_set_points(grid: Grid) -> SetPoints:
    """From the columns of PowerModelsACDC. Without them a station is idle."""
    own, stated = (
        grid.converters,
        grid.lowered_from.stations if grid.lowered_from else Stations.of(0),
    )
    stated = stated.take(np.isin(stated.row, own.row))

    def column(name: str, default: Any) -> Any:
        values = np.asarray(stated.extra.get(name, np.full(len(own), np.nan)), float)
        return np.where(np.isfinite(values), values, default)

    return SetPoints(
        to_ac=(column("P_g", 0) + 1j * column("Q_g", 0)) / grid.base_mva,
        holds_dc_voltage=column("type_dc", 1) == 2,
        has_droop=column("type_dc", 1) > 2,
        holds_ac_voltage=column("type_ac", 1) == 2,
        ac_voltage=column("Vtar", grid.buses.vm[own.ac_bus]),
        dc_voltage=column("Vdcset", grid.buses.vm[own.dc_bus]),
    )


def name_lines(lines: DcLines) -> list[str]:
    return list(map("DC line {}-{} (row {})".format, lines.from_bus, lines.to_bus, lines.row))


def name_buses(grid: Grid, buses: Ints) -> str:
    """The first few of these buses in the user's terms, the user's own before auxiliary ones."""
    is_inner = grid.buses.role[buses] == Role.STATION
    buses = buses if is_inner.all() else buses[~is_inner]
    buses = buses[np.argsort(grid.buses.is_auxiliary[buses], kind="stable")]
    names = [grid.describe(grid.buses, bus) for bus in buses[:_MOST_NAMED]]
    more = f" and {len(buses) - _MOST_NAMED:,} more" if len(buses) > _MOST_NAMED else ""
    return ", ".join(names) + more


def place_fields(grid: Grid, table: Table, index: int) -> dict[str, Any]:
    """A part of a DC grid has no `bus` or `row`, which would be taken for the AC grid's."""
    place = {"bus": grid.buses.number[index]} if table is grid.buses else {"row": table.row[index]}
    has_place = table.role[index] == Role.OWN or table is grid.converters
    return {"where": grid.describe(table, index), **(place if has_place else {})}


def unit_at(table: Table, index: int, unit: str) -> str:
    return "MW" if unit == "MVA" and table.role[index] == Role.DC else unit


def current_limits(stations: Stations, base_mva: float) -> Floats:
    """Ī = max(Imax, √(P̄² + Q̄²)). Cases give an Imax that their own powers would break."""
    p = np.maximum(abs(stations.p_min_mw), abs(stations.p_max_mw))
    q = np.maximum(abs(stations.q_min_mvar), abs(stations.q_max_mvar))
    apparent = np.hypot(p, q) / base_mva
    return np.maximum(stations.current_max_pu, np.where(np.isfinite(apparent), apparent, 0))


def _with_lines(grid: Grid, stated: DcGrid, from_bus: Ints, to_bus: Ints) -> Grid:
    lines = replace(stated.lines, title=np.array(name_lines(stated.lines), object))
    has_resistance = lines.r_pu != 0
    rating = np.maximum(lines.rating_mw, NO_CAPACITY_MW) / grid.base_mva
    ac = _added(
        grid.ac,
        lines.take(has_resistance),
        Role.DC,
        from_bus=from_bus[has_resistance],
        to_bus=to_bus[has_resistance],
        z=lines.r_pu[has_resistance] / stated.poles,
        rating=rating[has_resistance],
        is_rated_in_mva=True,
    )
    # With no resistance, a line is a lossless link in each direction.
    twice = np.repeat(np.flatnonzero(~has_resistance), 2)
    forward = np.arange(len(twice)) % 2 == 0
    dc = _added(
        grid.dc,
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
    grid = _with_filter_buses(grid, stations, filter_bus, reactor[0])
    title = "station {} (bus {}, DC bus {})".format
    kv = np.where(stations.base_kv > 0, stations.base_kv, np.inf)
    converters = Converters.of(
        len(stations),
        row=stations.row,
        name=stations.name,
        in_service=is_on,
        role=Role.STATION,
        title=list(map(title, stations.row, stations.ac_bus, stations.dc_bus)),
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
        v_min_is_assumed=stations.v_min_is_assumed,
        v_max_is_assumed=stations.v_max_is_assumed,
        current_max=current_limits(stations, base),
        p_min=stations.p_min_mw / base,
        p_max=stations.p_max_mw / base,
        q_min=stations.q_min_mvar / base,
        q_max=stations.q_max_mvar / base,
    )
    return replace(grid, converters=converters)


def _with_filter_buses(
    grid: Grid, stations: Stations, filter_bus: Ints, reactor: Complexes
) -> Grid:
    """Name each bus between transformer and reactor. Its range is ours, unless it is implied."""
    inner = stations.has_transformer & stations.has_reactor
    own, bus, buses = stations.take(inner), filter_bus[inner], grid.buses
    drop = abs(reactor[inner]) * current_limits(own, grid.base_mva)  # |V_f − V_c| ≤ |z|·Ī
    low, high = buses.v_min_is_assumed.copy(), buses.v_max_is_assumed.copy()
    low[bus] = own.v_min_pu - drop < buses.v_min[bus]
    high[bus] = own.v_max_pu + drop > buses.v_max[bus]
    title = buses.title.copy()
    title[bus] = [f"the filter bus of station {row}" for row in own.row]
    buses = replace(buses, title=title, v_min_is_assumed=low, v_max_is_assumed=high)
    return replace(grid, buses=buses)


def _behind(
    grid: Grid, stations: Stations, has_it: Bools, near: Ints, z: Any, ratio: Floats
) -> tuple[Grid, Ints]:
    """The grid with a branch and a bus behind it for each station that has one, and those."""
    chosen, far = stations.take(has_it), near.copy()
    chosen = replace(chosen, title=np.array([f"a branch of station {k}" for k in chosen.row]))
    far[has_it] = len(grid.buses) + np.arange(len(chosen))
    buses = _added(
        grid.buses,
        chosen,
        Role.STATION,
        title=[f"the terminal of station {row}" for row in chosen.row],
        v_min=chosen.v_min_pu / _VOLTAGE_ROOM,
        v_max=chosen.v_max_pu * _VOLTAGE_ROOM,
        base_kv=chosen.base_kv,
    )
    ends = {"from_bus": near[has_it], "to_bus": far[has_it]}
    ac = _added(grid.ac, chosen, Role.STATION, **ends, z=z[has_it], ratio_from=ratio[has_it])
    return replace(grid, buses=buses, ac=ac), far


def _added(table: Any, stated: Table, role: Role, **columns: Any) -> Any:
    columns = {"origin": stated.row, "title": stated.title} | columns
    rows = table.row.max(initial=0) + 1 + np.arange(len(stated))
    shared = {"row": rows, "name": stated.name, "in_service": stated.in_service, "role": role}
    return table.append(table.of(len(stated), **shared, **columns))


def dc_places(plain: Grid, stated: DcGrid, numbers: Ints) -> Ints:
    """Where these DC buses stand once they follow the buses of a grid as stated."""
    return len(plain.buses) + _places(stated.buses.number, numbers)


def _places(numbers: Ints, wanted: Ints) -> Ints:
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], wanted)]
