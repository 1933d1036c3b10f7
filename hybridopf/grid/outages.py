"""The elements that can fail, and what is left of a grid when one has."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.errors import InputError
from hybridopf.grid.conversion import without_conversions
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Generators, Grid
from hybridopf.grid.table import Role
from hybridopf.grid.topology import bridges, join_buses

GROUPS = {
    "branches": ("line", "transformer", "link", "dc_line"),
    "generators": ("generator",),
    "stations": ("station",),
}
KINDS = tuple(kind for kinds in GROUPS.values() for kind in kinds)
_CIRCUITS = ("line", "transformer")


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
class Selection:
    """Whole groups of elements, and single ones by kind and row."""

    groups: Collection[str] = ("branches",)
    named: Sequence[tuple[str, int]] = ()


@dataclass(frozen=True)
class Outage:
    kind: str
    row: int  # in the file; for a converted circuit, its AC row
    where: str
    is_radial: bool
    # The rows that go out of service, in the tables of AC branches, DC branches and generators.
    ac_rows: tuple[int, ...] = ()
    dc_rows: tuple[int, ...] = ()
    unit_rows: tuple[int, ...] = ()
    is_converted: bool = False
    station_rows: tuple[int, ...] = ()

    @property
    def element(self) -> tuple[str, int]:
        """What is the same for a circuit before and after its conversion."""
        return "circuit" if self.is_converted or self.kind in _CIRCUITS else self.kind, self.row


def in_operation(grid: Grid) -> Grid:
    """The energised grid without the corridors of size 0, which are open."""
    live = grid.energised()
    return replace(live, dc=live.dc.take(live.dc.size != 0))


def list_outages(grid: Grid, selection: Selection) -> list[Outage]:
    live, original = in_operation(grid), without_conversions(grid).energised()
    ac, dc, units = live.ac, live.dc, live.generators
    radial_circuits, radial_links, radial_stations = _radial_rows(original)
    found = []
    for k in np.flatnonzero(ac.role != Role.STATION).tolist():
        kind, row = "transformer" if ac.is_transformer[k] else "line", int(ac.row[k])
        kind, own_row = ("dc_line", int(ac.origin[k])) if ac.role[k] == Role.DC else (kind, row)
        found.append(Outage(kind, own_row, live.describe(ac, k), row in radial_circuits, (row,)))
    for branches in _links(live):
        first, rows = branches[0], tuple(dc.row[branches].tolist())
        ac_row, label = int(dc.ac_row[first]), live.label(dc.from_bus[first], dc.to_bus[first])
        is_radial = ac_row in radial_circuits if ac_row else rows[0] in radial_links
        label += f" circuit {dc.circuit[first]}" if dc.circuit[first] else ""
        kind, row, where = "link", ac_row or rows[0], f"link {label} (row {ac_row or rows[0]})"
        if dc.role[first] == Role.DC:
            kind, row, where = "dc_line", int(dc.origin[first]), live.describe(dc, first)
        found.append(Outage(kind, row, where, is_radial, dc_rows=rows, is_converted=ac_row > 0))
    for k, row in enumerate(live.converters.row.tolist()):
        where = live.describe(live.converters, k)
        found.append(Outage("station", row, where, row in radial_stations, station_rows=(row,)))
    for k, row in enumerate(units.row.tolist()):
        found.append(Outage("generator", row, live.describe(units, k), False, unit_rows=(row,)))
    kinds = {kind for group in selection.groups for kind in GROUPS[group]}
    named = set(selection.named)
    # A circuit goes by either of its kinds, and keeps them when it is converted.
    named_circuits = {row for kind, row in named if kind in _CIRCUITS}
    named_circuits |= {row for kind, row in named if kind == "link"} & set(grid.dc.ac_row.tolist())
    return [
        outage
        for outage in found
        if outage.kind in kinds
        or (outage.kind, outage.row) in named
        or (outage.element[0] == "circuit" and outage.row in named_circuits)
    ]


def resolved(grid: Grid, selection: Selection) -> Selection:
    """The selection in terms that the original grid knows too. Refuses a row that is not there."""
    listed = Selection((), selection.named)
    found = [*list_outages(grid, listed), *list_outages(without_conversions(grid), listed)]
    by_name: dict[tuple[str, int], list[Outage]] = {}
    for each in found if selection.named else ():
        kinds = [each.kind, *(_CIRCUITS if each.element[0] == "circuit" else ())]
        for kind in kinds:
            by_name.setdefault((kind, each.row), []).append(each)
    named = []
    for kind, row in selection.named:
        if kind == "link" and row in grid.dc.ac_row:  # even if that link is open
            matches = by_name.get((kind, row)) or by_name.get(("line", row), [])
        else:
            matches = by_name.get((kind, row), [])
        if not matches:
            raise InputError(
                f"--outages: the case has no {kind} in service in row {row}. Count the rows of its "
                "table from 1, and give a converted circuit its AC row."
            )
        named += [("line" if each.is_converted else each.kind, row) for each in matches]
    named = list(dict.fromkeys(named))
    if not named and not list_outages(grid, selection):
        raise InputError(f"--outages: the case has no {' or '.join(selection.groups)} in service.")
    return replace(selection, named=named)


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
    island, dc = join_buses(len(state.buses), state.ac.from_bus, state.ac.to_bus)[0], state.dc
    formed = island[state.generators.bus[state.generators.p_max > 0]]
    fed = np.r_[dc.from_bus, dc.to_bus, state.converters.ac_bus]
    return not np.isin(island[fed[state.buses.role[fed] == Role.OWN]], formed).all()


def _links(live: Grid) -> list[list[int]]:
    """The DC branches of each link. One built as DC has its way back in the next row, if any."""
    dc, links = live.dc, dict[tuple[bool, int], list[int]]()
    for k, ac_row in enumerate(dc.ac_row.tolist()):
        is_way_back = (dc.from_bus[k], dc.to_bus[k]) == (dc.to_bus[k - 1], dc.from_bus[k - 1])
        follows = links.get((False, k - 1)) == [k - 1] and dc.row[k] == dc.row[k - 1] + 1
        key = (True, ac_row) if ac_row else (False, k - 1 if is_way_back and follows else k)
        links.setdefault(key, []).append(k)
    return list(links.values())


def _radial_rows(live: Grid) -> list[set[int]]:
    """The rows whose loss cuts buses off: of AC branches, links' first branches and stations."""
    ac, stations = live.ac, live.converters
    links = live.dc.take(np.array([branches[0] for branches in _links(live)], int))
    tails = np.r_[ac.from_bus, links.from_bus, stations.bus]
    heads = np.r_[ac.to_bus, links.to_bus, stations.dc_bus]
    parts = np.split(bridges(len(live.buses), tails, heads), np.cumsum([len(ac), len(links)]))
    return [set(t.row[part].tolist()) for t, part in zip((ac, links, stations), parts, strict=True)]
