"""The parts of a grid that no AC branch, link or station joins to each other."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Ints
from hybridopf.grid.dc_grids.lowering import name_buses
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import join_buses
from hybridopf.notes import Note, kind_of

_DEAD = "dead part"  # a kind of note


@dataclass(frozen=True, eq=False)
class Stranded:
    """A part that is cut off from the reference bus, with more load than it can supply."""

    buses: Ints
    load: float
    reactive_load: float
    supply: float


def find_parts(grid: Grid) -> Ints:
    """For each bus, the first bus of its part. A bus out of service is a part of its own."""
    ac, dc, own, live = grid.ac, grid.dc, grid.converters, grid.buses.in_service
    from_bus = np.concatenate([ac.from_bus, dc.from_bus, own.bus])
    to_bus = np.concatenate([ac.to_bus, dc.to_bus, own.dc_bus])
    in_service = np.concatenate([ac.in_service, dc.in_service, own.in_service])
    joins = in_service & live[from_bus] & live[to_bus]
    part, _ = join_buses(len(grid.buses), from_bus[joins], to_bus[joins])
    return part


def has_load(grid: Grid) -> Bools:
    """The buses that can consume. A negative load is a source. A unit that can take is a load."""
    load, units = grid.buses.load, grid.generators
    loaded = (load.real > 0) | ((load.real == 0) & (load.imag != 0))
    loaded[units.bus[units.in_service & (units.p_min < 0)]] = True
    return loaded


def mark_dead_parts(grid: Grid, once_loaded: Collection[int] = ()) -> Grid:
    """Record the parts that have no load, no reference bus and no bus of `once_loaded`."""
    buses, part = grid.buses, find_parts(grid)
    needed = buses.is_reference | has_load(grid) | np.isin(buses.number, list(once_loaded))
    dead = buses.in_service & ~np.isin(part, part[needed & buses.in_service])
    return replace(grid, dead_buses=tuple(buses.number[dead].tolist()))


def switch_off_dead_parts(grid: Grid, loaded_later: Collection[int] = ()) -> Grid:
    """Take out of service each marked part that still has no load, with a note.

    `loaded_later` are the numbers of buses to which a scenario may give one.
    """
    buses = grid.buses
    dead = buses.in_service & np.isin(buses.number, grid.dead_buses)
    if dead.any():
        part = find_parts(grid)
        dead &= ~np.isin(part, part[has_load(grid) | np.isin(buses.number, list(loaded_later))])
    if not dead.any() or (dead == buses.in_service).all():
        return grid
    names = name_buses(grid, np.flatnonzero(dead))
    note = f"Switched off, because cut off from every load and reference bus: {names}."
    if count := int((grid.generators.in_service & dead[grid.generators.bus]).sum()):
        note += f" So {'is the unit' if count == 1 else f'are the {count} units'} there."
    buses = replace(buses, in_service=buses.in_service & ~dead)
    return replace(grid, buses=buses, notes=(*grid.notes, Note.of(_DEAD, note, names)))


def switch_on_dead_parts(grid: Grid) -> Grid:
    """The grid with its buses in service as the user had them."""
    in_service = grid.buses.in_service | np.isin(grid.buses.number, grid.dead_buses)
    notes = tuple(note for note in grid.notes if kind_of(note) != _DEAD)
    return replace(grid, buses=replace(grid.buses, in_service=in_service), notes=notes)


def stranded_parts(live: Grid) -> list[Stranded]:
    """With no reference bus anywhere, the largest part counts as the grid."""
    part, units, size = find_parts(live), live.generators, len(live.buses)
    fed = part[live.buses.is_reference]
    is_cut_off = np.bincount(part, minlength=size) > 0
    is_cut_off[fed if len(fed) else np.bincount(part).argmax()] = False
    load = np.bincount(part, live.buses.load.real, size)
    load -= np.bincount(part[units.bus], np.minimum(units.p_max, 0), size)
    reactive = np.bincount(part, live.buses.load.imag, size)
    supply = np.bincount(part[units.bus], np.maximum(units.p_max, 0), size)
    is_short = (load > supply) | ((supply == 0) & (np.bincount(part, has_load(live), size) > 0))
    return [
        Stranded(np.flatnonzero(part == first), load[first], reactive[first], supply[first])
        for first in np.flatnonzero(is_cut_off & is_short)
    ]
