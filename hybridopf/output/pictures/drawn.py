"""The part of a grid that is drawn, and a record's figures for its rows of every role."""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Role
from hybridopf.output.pictures.canvas import floats
from hybridopf.output.record import Columns, Record


def drawn_part(grid: Grid) -> Grid:
    """The grid without the inner buses and branches of its stations."""
    is_inner, stations = grid.buses.role == Role.STATION, grid.converters
    if not is_inner.any():
        return grid
    return replace(
        grid,
        buses=replace(grid.buses, in_service=~is_inner),
        converters=replace(stations, bus=stations.ac_bus, filter_bus=stations.ac_bus),
    ).energised()


def bus_numbers(grid: Grid) -> Ints:
    """As the user knows them. A DC bus may have the same number as an AC bus."""
    return np.where(grid.buses.role == Role.DC, grid.buses.origin, grid.buses.number)


def bus_prices(grid: Grid, record: Record) -> Floats:
    prices, is_dc = np.full(len(grid.buses), np.nan), grid.buses.role == Role.DC
    prices[~is_dc] = floats(record.tables["buses"]["price_p"])
    if is_dc.any():
        prices[is_dc] = floats(record.tables["dc_buses"]["price_p"])
    return prices


def bus_generation(grid: Grid, record: Record) -> Floats:
    """In MW."""
    power, units = np.zeros(len(grid.buses)), grid.generators
    power[grid.buses.is_own] = floats(record.tables["buses"]["pg_mw"])
    if (is_dc := units.role == Role.DC).any():
        output = of_rows(record.tables["dc_generators"], "pg_mw", units.origin[is_dc])
        np.add.at(power, units.bus[is_dc], output)
    return power


def of_rows(table: Columns, key: str, rows: Ints) -> Floats:
    """A column's figures for these rows of the file."""
    figures = dict(zip(table["row"], table[key], strict=True))
    return floats([figures[row] for row in rows.tolist()])
