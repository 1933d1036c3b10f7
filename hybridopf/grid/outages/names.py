"""Outages as a user names them, before a case is known."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybridopf.arrays import Ints, Texts
from hybridopf.errors import InputError
from hybridopf.grid.demand import merged_bus
from hybridopf.grid.model import Grid

Element = tuple[str, int]  # a kind, and a row of its table


@dataclass(frozen=True)
class ByBuses:
    """A generator by its bus, or a branch by its two or three, as PSS/E names them."""

    buses: tuple[int, ...]
    id: str


@dataclass(frozen=True)
class Listed:
    """One outage of a list. A label makes it one of its own, even if it repeats another."""

    elements: tuple[Element | ByBuses, ...]
    places: tuple[str, ...] = field(compare=False)  # where each of those is written
    label: str = ""


@dataclass(frozen=True)
class Selection:
    """Whole groups of elements, and single outages."""

    groups: Collection[str] = ("branches",)
    listed: Sequence[Listed] = ()


def elements_named(grid: Grid, named: Element | ByBuses, place: str) -> list[Element]:
    """One, or the windings of a transformer. They may be out of service."""
    if not isinstance(named, ByBuses):
        return [named]
    buses, number = [merged_bus(grid, bus) for bus in named.buses], grid.buses.number
    label = "-".join(map(str, named.buses))
    if len(buses) == 1:
        units, what = grid.generators, f"machine {named.id!r} at bus {label}"
        found = _with_id(np.flatnonzero(number[units.bus] == buses[0]), units.id, named.id)
        return [("generator", int(units.row[_only(found, what, place)]))]
    ac, what = grid.ac, f"branch {label} with circuit {named.id!r}"
    start, end = number[ac.from_bus], number[ac.to_bus]
    if len(buses) == 2:
        joins = ((start == buses[0]) & (end == buses[1])) | (
            (start == buses[1]) & (end == buses[0])
        )
        found = _with_id(np.flatnonzero(joins), ac.circuit, named.id)
        return [("line", int(ac.row[_only(found, what, place)]))]
    # Each winding runs from its bus to the star point.
    windings = _with_id(np.flatnonzero(np.isin(start, buses)), ac.circuit, named.id)
    stars = [star for star in np.unique(end[windings]) if set(start[end == star]) == set(buses)]
    star = _only(np.array(stars, int), what, place)
    return [("line", row) for row in ac.row[end == star].tolist()]


def _with_id(rows: Ints, ids: Texts, wanted: str) -> Ints:
    """A case that has no such names cannot tell twins apart, so all of them match."""
    if not any(ids[rows]):
        return rows
    return rows[np.array([own.strip().upper() == wanted.upper() for own in ids[rows]], bool)]


def _only(found: Ints, what: str, place: str) -> int:
    if not len(found):
        raise InputError(f"{place}: the case has no {what}. Give the case that this list is for.")
    if len(found) > 1:
        raise InputError(
            f"{place}: the case has {len(found)} elements that could be {what}. Use the RAW case "
            "that this list is for, or a list by rows."
        )
    return int(found[0])
