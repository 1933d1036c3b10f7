"""Changing a grid's loads and what its units can give."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.errors import InputError
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.islands import switch_off_dead_parts
from hybridopf.grid.model import Grid


@dataclass(frozen=True)
class Scenario:
    """A state of demand, in the user's units and numbers."""

    name: str = ""
    weight: float = 1.0  # hours, or a probability
    load_scale: float = 1.0
    load_mw: Mapping[int, float] = field(default_factory=dict)  # by bus; not scaled
    pmax_mw: Mapping[int, float] = field(default_factory=dict)  # by generator row
    error: str | None = None  # why its row could not be read


def loads_under(grid: Grid, scenario: Scenario) -> Complexes:
    if not 0 <= scenario.load_scale < math.inf:
        raise InputError(f"the load scale is {scenario.load_scale:g}. Give a factor of 0 or more.")
    load = grid.buses.load * scenario.load_scale
    for number, mw in scenario.load_mw.items():
        if not math.isfinite(mw):
            raise InputError(f"the load at bus {number} is {mw}. Give a number of MW.")
        load.real[bus_place(grid, number)] = mw / grid.base_mva
    return load


def maxima_under(grid: Grid, scenario: Scenario) -> Floats:
    units, p_max = grid.generators, grid.generators.p_max.copy()
    for row, mw in scenario.pmax_mw.items():
        k = generator_place(grid, row)
        if not mw / grid.base_mva >= units.p_min[k]:
            raise InputError(
                f"{mw:g} MW is below the minimum of {grid.describe(units, k)}, which is "
                f"{units.p_min[k] * grid.base_mva:g} MW. Lower that minimum in the case."
            )
        p_max[k] = mw / grid.base_mva
    return p_max


def check_scenarios(scenarios: Iterable[Scenario], apply: Callable[[Scenario], object]) -> None:
    """Refuse, by its name, the first that was not read or cannot be applied."""
    for scenario in scenarios:
        try:
            if scenario.error:
                raise InputError(scenario.error)
            apply(scenario)
        except InputError as error:
            raise InputError(f"scenario {scenario.name!r}: {error}") from None


def with_loads(grid: Grid, scenario: Scenario) -> Grid:
    return replace(grid, buses=replace(grid.buses, load=loads_under(grid, scenario)))


def state_under(live: Grid, scenario: Scenario) -> Grid:
    """The energised grid of one scenario."""
    units = replace(live.generators, p_max=maxima_under(live, scenario))
    return switch_off_dead_parts(replace(with_loads(live, scenario), generators=units)).energised()


def bus_place(grid: Grid, number: int) -> int:
    if (kept := merged_bus(grid, number)) != number:
        raise InputError(
            f"bus {number} is joined to bus {kept} by a closed switch. "
            f"Give the load of both at bus {kept}."
        )
    buses = grid.buses
    places = np.flatnonzero((buses.number == number) & buses.in_service)
    if not len(places):
        stated = as_stated(grid)
        hint = f"Its buses run from {stated.buses.number.min()} to {stated.buses.number.max()}."
        hint += "" if stated.dc_grid is None else " Only AC buses can be named here."
        raise InputError(f"the case has no bus {number} in service. {hint}")
    return int(places[0])


def generator_place(grid: Grid, row: int) -> int:
    units = grid.generators
    running = units.in_service & grid.buses.in_service[units.bus]
    places = np.flatnonzero((units.row == row) & running)
    if not len(places):
        raise InputError(
            f"the case has no generator in service in row {row}. "
            "Count the rows of its generator table from 1."
        )
    return int(places[0])


def merged_bus(grid: Grid, number: int) -> int:
    """The number that a bus goes by, which is another's if a closed switch joins them."""
    return int(grid.extra.get("bus_aliases", {}).get(number, number))
