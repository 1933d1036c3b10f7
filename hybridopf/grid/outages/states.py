"""An outage, its rules, and what is left of a grid after it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.errors import InputError
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Generators, Grid
from hybridopf.grid.topology import join_buses

CIRCUITS = ("line", "transformer")


@dataclass(frozen=True)
class Rules:
    """What may happen after an outage. Named as the options are."""

    redispatch_percent: float = 10.0
    emergency_percent: float = 100.0

    def __post_init__(self) -> None:
        if not 0 <= self.redispatch_percent < math.inf:
            raise InputError(
                f"--redispatch-percent is {self.redispatch_percent:g}. Give 0 or more."
            )
        if not 0 < self.emergency_percent < math.inf:
            raise InputError(
                f"--emergency-percent is {self.emergency_percent:g}. Give a share of the normal "
                "ratings above 0, such as 120."
            )

    def reach(self, units: Generators) -> Floats:
        """How far each unit may move. One that only consumes goes by the most that it takes."""
        if not self.redispatch_percent:
            return np.zeros(len(units))
        return np.where(units.p_max > 0, units.p_max, -units.p_min) * self.redispatch_percent / 100


@dataclass(frozen=True)
class Outage:
    kind: str  # this and the row are of its first element
    row: int  # in the file; for a converted circuit, its AC row
    where: str
    is_radial: bool
    # The rows that go out of service, in the tables of AC branches, DC branches and generators.
    ac_rows: tuple[int, ...] = ()
    dc_rows: tuple[int, ...] = ()
    unit_rows: tuple[int, ...] = ()
    is_converted: bool = False
    station_rows: tuple[int, ...] = ()
    name: str = ""  # if a list labels it, or it has several elements

    @property
    def element(self) -> tuple[str, int]:
        """What is the same for a circuit before and after its conversion."""
        if self.name:
            return self.name, self.row
        return "circuit" if self.is_converted or self.kind in CIRCUITS else self.kind, self.row


def in_operation(grid: Grid) -> Grid:
    """The energised grid without the corridors of size 0, which are open."""
    live = grid.energised()
    return replace(live, dc=live.dc.take(live.dc.size != 0))


def with_emergency_ratings(live: Grid, rules: Rules) -> Grid:
    ac, dc, factor = live.ac, live.dc, rules.emergency_percent / 100
    names = ("rating", "current_max_from", "current_max_to")
    ac = replace(ac, **{name: getattr(ac, name) * factor for name in names})
    return replace(live, ac=ac, dc=replace(dc, p_max=np.maximum(dc.p_max * factor, dc.p_min)))


def least_output(units: Generators) -> Floats:
    """The point of each unit's range that is nearest to 0."""
    return np.clip(0, units.p_min, units.p_max)


def needed_buses(state: Grid, is_running: Bools) -> Bools:
    """The buses of the parts with a load of any sign or a running unit, or else of the largest.

    Nothing is lost if the others are switched off.
    """
    part, is_needed = find_parts(state), state.buses.load != 0
    is_needed[state.generators.bus[is_running]] = True
    return np.isin(part, part[is_needed] if is_needed.any() else np.bincount(part).argmax())


def reach_after(live: Grid, outage: Outage, rules: Rules, is_running: Bools) -> Floats:
    """How far each unit may move. With no redispatch, those of the reference bus cover the losses.

    If all others stay and the outage takes no power away, the balance of power leaves them just
    the change in losses to give. So they need no limit then, and are held otherwise.
    """
    reach = rules.reach(live.generators)
    if not rules.redispatch_percent and not _takes_power_away(live, outage, is_running):
        reach[_at_reference(live)] = np.inf
    return reach


def _takes_power_away(live: Grid, outage: Outage, is_running: Bools) -> bool:
    """Whether it is that of a running unit, or parts some loads and running units from others."""
    is_active = live.buses.load != 0
    is_active[live.generators.bus[is_running]] = True
    before, after = (np.unique(find_parts(g)[is_active]) for g in (live, without(live, outage)))
    return len(after) > len(before) or bool(is_running[~survivors(live, outage)[2]].any())


def _at_reference(live: Grid) -> Bools:
    """The generating units of one bus in each part, since two buses could trade power.

    Of its reference buses with a unit, or else of all its buses, it is the one with the largest.
    """
    units = live.generators
    ranked = np.lexsort((-units.p_max, ~live.buses.is_reference[units.bus]))
    buses = units.bus[ranked[units.p_max[ranked] > 0]]
    first = np.unique(find_parts(live)[buses], return_index=True)[1]
    return np.isin(units.bus, buses[first]) & (units.p_max > 0)


def within_reach(live: Grid, dispatch: Floats, reach: Floats) -> Grid:
    """The grid with each unit narrowed to what it can reach from this dispatch."""
    units = live.generators
    dispatch = np.clip(dispatch, units.p_min, units.p_max)
    low, high = np.maximum(units.p_min, dispatch - reach), np.minimum(units.p_max, dispatch + reach)
    return replace(live, generators=replace(units, p_min=low, p_max=high))


def survivors(live: Grid, outage: Outage) -> tuple[Bools, Bools, Bools]:
    """The AC branches, DC branches and generators that are left."""
    return (
        ~np.isin(live.ac.row, outage.ac_rows),
        ~np.isin(live.dc.row, outage.dc_rows),
        ~np.isin(live.generators.row, outage.unit_rows),
    )


def without(live: Grid, outage: Outage) -> Grid:
    ac, dc, units = survivors(live, outage)
    stations = live.converters.take(~np.isin(live.converters.row, outage.station_rows))
    tables = {"ac": live.ac.take(ac), "dc": live.dc.take(dc), "converters": stations}
    return live.with_tables({**tables, "generators": live.generators.take(units)})


def leaves_an_island_on_links(state: Grid) -> bool:
    """Whether some AC island has converters, and no generator that could form its voltage."""
    if not len(state.dc) and not len(state.converters):
        return False
    island = join_buses(len(state.buses), state.ac.from_bus, state.ac.to_bus)[0]
    dc = as_stated(state).dc  # without the lines of DC grids
    formed = island[state.generators.bus[state.generators.p_max > 0]]
    fed = np.r_[dc.from_bus, dc.to_bus, state.converters.ac_bus]
    return not np.isin(island[fed], formed).all()
