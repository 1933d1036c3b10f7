"""A solution in the terms that the case states: the way back from `grid.dc_grids.lowering`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.admittance import terminal_currents
from hybridopf.grid.dc_grids.lowering import (
    NO_CAPACITY_MW,
    as_stated,
    dc_part,
    lower,
)
from hybridopf.grid.dc_grids.tables import DcGrid
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Role
from hybridopf.opf.solution import Solution


def ac_part(solution: Solution) -> Solution:
    """The solution on the case's AC buses, units, branches and links. Its totals stay whole."""
    grid, point, audit, prices = solution.grid, solution.point, solution.audit, solution.prices
    if grid.lowered_from is None:
        return solution
    rows = {name: table.is_own for name, table in grid.tables.items()}

    def cut(whole: Any, table: str, *arrays: str) -> Any:
        return whole and replace(whole, **{a: getattr(whole, a)[..., rows[table]] for a in arrays})

    if audit is not None:
        margins = {k: cut(m, k.table, "value", "limit", "excess") for k, m in audit.margins.items()}
        audit = cut(replace(audit, margins=margins), "ac", "power_from", "power_to", "loading")
    if prices is not None:
        prices = replace(prices, shadow={k: v[rows[k.table]] for k, v in prices.shadow.items()})
    return replace(
        solution,
        grid=as_stated(grid),
        point=point and point.take(rows),
        audit=cut(audit, "buses", "imbalance"),
        prices=cut(prices, "buses", "nodal"),
        rank=cut(solution.rank, "ac", "branch_kappa", "branch_mismatch"),
    )


@dataclass(frozen=True, eq=False)
class DcResults:
    """Per unit, for the rows of `grid`. A loading is in %, and NaN where there is no rating."""

    grid: DcGrid
    voltage: Floats
    price: Floats
    line_power: Floats  # (2, lines): what enters at each end
    line_loading: Floats
    to_ac: Complexes  # what each station gives to its two buses
    to_dc: Floats
    terminal_voltage: Floats
    station_loading: Floats
    output: Floats
    at_limit: dict[str, Bools]  # for voltage, line, station_p, station_q and output


def dc_results(solution: Solution) -> DcResults:
    grid, point, audit, prices = solution.grid, solution.point, solution.audit, solution.prices
    assert point is not None and audit is not None and prices is not None
    stated, stations, vm = dc_part(grid), grid.converters, abs(point.voltage)
    buses, units, lines, links = (
        table.role == Role.DC for table in (grid.buses, grid.generators, grid.ac, grid.dc)
    )
    # A line with no resistance is two one-way branches, the forward one first.
    forward, back = point.dc_flow[links].reshape(-1, 2).T
    has_resistance, power = stated.lines.r_pu != 0, np.empty((2, len(stated.lines)))
    power[:, has_resistance] = audit.power_from[lines].real, audit.power_to[lines].real
    power[:, ~has_resistance] = forward - back, back - forward
    is_full = np.empty(len(stated.lines), bool)
    is_full[has_resistance] = solution.binds("rating")[lines]
    is_full[~has_resistance] = solution.binds("dc_max")[links].reshape(-1, 2).any(axis=1)
    rating = np.where(stated.lines.rating_mw > 2 * NO_CAPACITY_MW, stated.lines.rating_mw, 0)

    current = audit.margins[Limit.STATION_CURRENT]
    return DcResults(
        stated,
        voltage=vm[buses],
        price=prices.nodal.real[buses],
        line_power=power,
        line_loading=_loading(abs(power).max(axis=0), rating / grid.base_mva),
        to_ac=-station_intake(grid, point.voltage, point.station_power),
        to_dc=-point.station_dc,
        terminal_voltage=vm[stations.bus],
        station_loading=_loading(current.value, current.limit),
        output=point.p[units],
        at_limit={
            "voltage": solution.binds("v_")[buses],
            "line": is_full,
            "station_p": solution.binds("station_p", "station_current"),
            "station_q": solution.binds("station_q", "station_current"),
            "output": solution.binds("p_")[units],
        },
    )


def station_intake(grid: Grid, voltage: Complexes, power: Complexes) -> Complexes:
    """What each takes from its AC bus: its converter's power, and all that is lost on the way."""
    own = grid.converters
    taken = power + abs(voltage[own.filter_bus]) ** 2 * own.filter_shunt.conj()
    inner = grid.ac.take((grid.ac.role == Role.STATION) & np.isin(grid.ac.origin, own.row))
    entering = voltage[[inner.from_bus, inner.to_bus]] * np.conj(terminal_currents(inner, voltage))
    np.add.at(taken, np.searchsorted(own.row, inner.origin), entering.sum(axis=0))
    return taken


def _loading(value: Floats, limit: Floats) -> Floats:
    return 100 * value / np.where((limit > 0) & np.isfinite(limit), limit, np.nan)


def with_operating_point(grid: Grid, solution: Solution) -> Grid:
    """The whole case with the solution's point stored in it, as the start of a power flow."""
    grid, live, point = lower(grid), solution.grid, solution.point
    assert point is not None

    def stored(table: Any, solved: Any, **columns: Floats) -> Any:
        whole = {name: getattr(table, name) for name in columns}
        return replace(table, **_filled(whole, table.row, solved.row, columns))

    # The converters at a bus share its reactive power, each at the same place in its range.
    dc, vm = live.dc, abs(point.voltage)
    ranges = np.clip([[dc.q_min_from, dc.q_min_to], [dc.q_max_from, dc.q_max_to]], -1e4, 1e4)
    terminals = np.array([dc.from_bus, dc.to_bus])
    low, high = (np.bincount(terminals.ravel(), end.ravel(), len(vm)) for end in ranges)
    place = (point.converter_q - low) / np.where(high > low, high - low, 1)
    q_from, q_to = ranges[0] + place[terminals] * (ranges[1] - ranges[0])
    units = live.generators
    grid = replace(
        grid,
        buses=stored(grid.buses, live.buses, vm=vm, va=np.angle(point.voltage)),
        generators=stored(grid.generators, units, p=point.p, q=point.q, v_set=vm[units.bus]),
        dc=stored(grid.dc, dc, p=point.dc_flow, q_from=q_from, q_to=q_to),
    )
    grid = as_stated(grid)
    return replace(grid, dc_grid=grid.dc_grid and _with_set_points(grid.dc_grid, solution))


def _with_set_points(stated: DcGrid, solution: Solution) -> DcGrid:
    """Under the names that PowerModelsACDC gives them."""
    assert solution.point is not None

    def stored(table: Any, solved: Any, **columns: Floats) -> Any:
        whole = {name: np.full(len(table), float(name.startswith("V"))) for name in columns}
        return replace(table, extra=table.extra | _filled(whole, table.row, solved.row, columns))

    found, own, base = dc_results(solution), solution.grid.converters, solution.grid.base_mva
    given, vm = found.to_ac * base, abs(solution.point.voltage)
    powers = {"P_g": given.real, "Q_g": given.imag, "Pdcset": -found.to_dc * base}
    stations = stored(stated.stations, own, **powers, Vtar=vm[own.ac_bus], Vdcset=vm[own.dc_bus])
    units = stored(stated.generators, found.grid.generators, pgdcset=found.output * base)
    return replace(stated, stations=stations, generators=units)


def _filled(
    whole: dict[str, Floats], rows: Ints, solved_rows: Ints, solved: dict[str, Floats]
) -> dict[str, Floats]:
    """Copies of these columns, with the values of the rows that were solved."""
    whole = {name: values.copy() for name, values in whole.items()}
    for name, values in solved.items():
        whole[name][np.searchsorted(rows, solved_rows)] = values
    return whole
