"""The tables of DC grids and converter stations: in a solve's record, and on its page."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid.dc_grids.rows import NO_CAPACITY_MW
from hybridopf.grid.limits import Limit
from hybridopf.grid.table import Role
from hybridopf.opf.solution import Solution
from hybridopf.output.page import Column, Page
from hybridopf.output.record import Columns, columns, from_rows, rows

DC_COLUMNS = {
    "dc_buses": "bus name v_pu price_p",
    "dc_lines": "row from to name p_from_mw p_to_mw loading_percent",
    "stations": "row name ac_bus dc_bus p_ac_mw q_ac_mvar p_dc_mw loss_mw "
    "terminal_v_pu loading_percent",
    "dc_generators": "row bus name pg_mw",
}
_Tables = Mapping[str, Columns]
_NAME = Column("name", "name", digits="<")


def dc_grid_tables(solution: Solution) -> dict[str, Columns]:
    grid, point, prices = solution.grid, solution.point, solution.prices
    assert point is not None and prices is not None and solution.audit is not None
    current = solution.audit.margins[Limit.STATION_CURRENT]
    buses, units, base = grid.buses, grid.generators, grid.base_mva
    is_dc, is_dc_unit, stations = buses.role == Role.DC, units.role == Role.DC, grid.converters
    into_ac, into_dc = solution.station_injections() * base, -point.station_dc * base
    return {
        "dc_buses": columns(
            bus=buses.origin[is_dc],
            name=buses.name[is_dc],
            v_pu=abs(point.voltage[is_dc]),
            price_p=prices.nodal.real[is_dc] / base,
        ),
        "dc_lines": from_rows(DC_COLUMNS["dc_lines"].split(), _lines(solution)),
        "stations": columns(
            row=stations.row,
            name=stations.name,
            ac_bus=buses.number[stations.ac_bus],
            dc_bus=buses.origin[stations.dc_bus],
            p_ac_mw=into_ac.real,
            q_ac_mvar=into_ac.imag,
            p_dc_mw=into_dc,
            loss_mw=-into_ac.real - into_dc,
            terminal_v_pu=abs(point.voltage[stations.bus]),
            loading_percent=_loading(current.value, current.limit),
        ),
        "dc_generators": columns(
            row=units.origin[is_dc_unit],
            bus=buses.origin[units.bus[is_dc_unit]],
            name=units.name[is_dc_unit],
            pg_mw=point.generation.real[is_dc_unit] * base,
        ),
    }


def _loading(value: Floats, limit: Floats) -> Floats:
    return 100 * value / np.where((limit > 0) & np.isfinite(limit), limit, np.nan)


def _lines(solution: Solution) -> list[dict[str, Any]]:
    grid, point, audit = solution.grid, solution.point, solution.audit
    assert point is not None and audit is not None
    # A line with no resistance is two one-way branches, the forward one first.
    pairs = np.flatnonzero(grid.dc.role == Role.DC).reshape(-1, 2)
    sent = point.dc_flow[pairs[:, 0]] - point.dc_flow[pairs[:, 1]]
    is_line = grid.ac.role == Role.DC
    resistive, lossless = grid.ac.take(is_line), grid.dc.take(pairs[:, 0])
    found: list[dict[str, Any]] = []
    for lines, p_from, p_to, rating in (
        (resistive, audit.power_from[is_line].real, audit.power_to[is_line].real, resistive.rating),
        (lossless, sent, -sent, lossless.p_max),
    ):
        most = np.where(rating * grid.base_mva > 2 * NO_CAPACITY_MW, rating, 0)
        table = columns(
            row=lines.origin,
            from_=grid.buses.origin[lines.from_bus],
            to=grid.buses.origin[lines.to_bus],
            name=lines.name,
            p_from_mw=p_from * grid.base_mva,
            p_to_mw=p_to * grid.base_mva,
            loading_percent=_loading(np.maximum(abs(p_from), abs(p_to)), most),
        )
        found += rows(table)
    return sorted(found, key=lambda line: line["row"])


def _write_buses(page: Page, solution: Solution, tables: _Tables) -> None:
    at_limit = solution.binds("v_")[solution.grid.buses.role == Role.DC]
    layout = [Column("bus", "n"), Column("v_pu", "U", "p.u.", ".3f", list(at_limit))]
    page.heading("DC buses")
    page.table(tables["dc_buses"], [*layout, Column("price_p", "price", "$/MWh", ".3f"), _NAME])


def _write_lines(page: Page, solution: Solution, tables: _Tables) -> None:
    grid, table = solution.grid, tables["dc_lines"]
    full = [
        lines.origin[solution.binds(limit) & (lines.role == Role.DC)]
        for lines, limit in ((grid.ac, "rating"), (grid.dc, "dc_max"))
    ]
    at_limit = list(np.isin(table["row"], np.concatenate(full)))
    layout = [
        *(Column("row", "k"), Column("from", "from"), Column("to", "to")),
        *(Column("p_from_mw", "P from", "MW", ".2f"), Column("p_to_mw", "P to", "MW", ".2f")),
        Column("loading_percent", "loading", "%", ".1f", at_limit),
    ]
    page.heading("DC lines")
    page.table(table, [*layout, _NAME])


def _write_stations(page: Page, solution: Solution, tables: _Tables) -> None:
    layout = [
        *(Column("row", "k"), Column("ac_bus", "AC bus"), Column("dc_bus", "DC bus")),
        Column("p_ac_mw", "P to AC", "MW", ".2f", list(solution.binds("station_p", "station_c"))),
        Column(
            "q_ac_mvar", "Q to AC", "MVAr", ".2f", list(solution.binds("station_q", "station_c"))
        ),
        *(Column("p_dc_mw", "P to DC", "MW", ".2f"), Column("loss_mw", "loss", "MW", ".2f")),
    ]
    page.heading("Converter stations")
    page.table(tables["stations"], [*layout, _NAME])


def _write_generators(page: Page, solution: Solution, tables: _Tables) -> None:
    at_limit = solution.binds("p_")[solution.grid.generators.role == Role.DC]
    layout = [Column("row", "row"), Column("bus", "DC bus")]
    layout += [Column("pg_mw", "P", "MW", ".2f", list(at_limit)), _NAME]
    page.heading("DC generators")
    page.table(tables["dc_generators"], layout)


DC_VIEWS: dict[str, Callable[[Page, Solution, _Tables], None]] = {
    "stations": _write_stations,
    "dc_buses": _write_buses,
    "dc_lines": _write_lines,
    "dc_generators": _write_generators,
}
