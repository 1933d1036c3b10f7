"""What a picture shows of a grid: its AC and DC buses in one list, and all that joins them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part, dc_places
from hybridopf.grid.model import Buses, Generators, Grid
from hybridopf.output.pictures.canvas import floats
from hybridopf.output.record import Record


@dataclass(frozen=True, eq=False)
class Scene:
    grid: Grid  # as stated, for its AC branches and links
    buses: Buses  # each at its place in the solved grid; a DC bus may have an AC bus's number
    is_dc: Bools
    generators: Generators
    dc_lines: Ints  # (2, lines): from and to
    stations: Ints  # (2, stations): the DC bus and the AC bus

    @staticmethod
    def of(live: Grid) -> "Scene":
        grid, dc, base = as_stated(live), dc_part(live), live.base_mva
        at = partial(dc_places, grid, dc)
        named = {"number": dc.buses.number, "name": dc.buses.name}
        buses = grid.buses.append(Buses.of(len(dc.buses), **named, load=dc.buses.load_mw / base))
        own = dc.generators
        units = Generators.of(len(own), bus=at(own.bus), p_max=own.p_max_mw / base)
        return Scene(
            grid,
            buses,
            is_dc=np.arange(len(buses)) >= len(grid.buses),
            generators=grid.generators.append(units),
            dc_lines=np.array([at(dc.lines.from_bus), at(dc.lines.to_bus)]),
            stations=np.array([at(dc.stations.dc_bus), live.converters.ac_bus]),
        )

    def generation(self, record: Record) -> Floats:
        """In MW, for each bus."""
        power = np.zeros(len(self.buses))
        power[~self.is_dc] = floats(record.tables["buses"]["pg_mw"])
        output = floats(record.tables["dc_generators"]["pg_mw"])
        np.add.at(power, self.generators.bus[len(self.grid.generators) :], output)
        return power


def has_prices(record: Record) -> bool:
    """Those of a case with no costs are not shown, and a verified point has none."""
    return bool(record.fields["settings"]["has_costs"] and np.isfinite(bus_prices(record)).any())


def bus_prices(record: Record) -> Floats:
    return floats(record.tables["buses"]["price_p"] + record.tables["dc_buses"]["price_p"])
