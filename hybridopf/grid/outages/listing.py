"""The elements of a case that can fail, and those that a selection names."""

from dataclasses import replace

import numpy as np

from hybridopf.errors import InputError
from hybridopf.grid.conversion import without_conversions
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.names import ByBuses, Element, Listed, Selection, elements_named
from hybridopf.grid.outages.states import CIRCUITS, Outage, in_operation, without
from hybridopf.grid.table import Role
from hybridopf.grid.topology import bridges

GROUPS = {
    "branches": ("line", "transformer", "link", "dc_line"),
    "generators": ("generator",),
    "stations": ("station",),
}
KINDS = tuple(kind for kinds in GROUPS.values() for kind in kinds)


def list_outages(grid: Grid, selection: Selection) -> list[Outage]:
    """Single elements in the case's order, and then a list's labelled and multiple outages.

    The selection is one that `resolved` has returned.
    """
    singles = _single_outages(grid)
    kinds = {kind for group in selection.groups for kind in GROUPS[group]}
    by_name, alone, others = _by_name(singles), set[Outage](), []
    original = without_conversions(grid).energised()
    for listed in selection.listed:
        elements = [each for each in listed.elements if not isinstance(each, ByBuses)]
        members = list(dict.fromkeys(m for each in elements for m in by_name.get(each, ())))
        if listed.label:
            others.append(_joined(original, members, elements[0], listed.label))
        else:
            alone.update(members)
    return [
        *(each for each in singles if each.kind in kinds or each in alone),
        *dict.fromkeys(others),
    ]


def resolved(grid: Grid, selection: Selection) -> Selection:
    """The selection in terms that the original grid knows too. Refuses what is not there."""
    if not selection.listed:
        if not list_outages(grid, selection):
            raise InputError(
                f"--outages: the case has no {' or '.join(selection.groups)} in service."
            )
        return selection
    by_name = _by_name([*_single_outages(grid), *_single_outages(without_conversions(grid))])
    # Lists from other tools name every element, whether it runs or not.
    exists = {("line", row) for row in grid.ac.row[grid.ac.is_own].tolist()}
    exists |= {("generator", row) for row in grid.generators.row.tolist()}

    def in_both_grids(element: Element, place: str, may_be_off: bool) -> list[Element]:
        kind, row = element
        matches = by_name.get(element, [])
        if kind == "link" and row in grid.dc.ac_row:  # even if that link is open
            matches = matches or by_name.get(("line", row), [])
        if not matches and not (may_be_off and element in exists):
            raise InputError(
                f"{place}: the case has no {kind} in service in row {row}. Count the rows of its "
                "table from 1, and give a converted circuit its AC row."
            )
        return [("line" if each.is_converted else each.kind, row) for each in matches] or [element]

    def known(listed: Listed) -> Listed:
        found = {
            element: place
            for named, place in zip(listed.elements, listed.places, strict=True)
            for stated in elements_named(grid, named, place)
            for element in in_both_grids(stated, place, bool(listed.label))
        }
        label = listed.label
        if not label and len(listed.elements) > 1:
            label = " + ".join(f"{kind} {row}" for kind, row in found)
        return Listed(tuple(found), tuple(found.values()), label)

    return replace(selection, listed=list(map(known, selection.listed)))


def _by_name(outages: list[Outage]) -> dict[Element, list[Outage]]:
    """A circuit goes by either of its kinds, and keeps them when it is converted."""
    by_name: dict[Element, list[Outage]] = {}
    for each in outages:
        for kind in {each.kind, *(CIRCUITS if each.element[0] == "circuit" else ())}:
            by_name.setdefault((kind, each.row), []).append(each)
    return by_name


def _joined(original: Grid, members: list[Outage], first: Element, name: str) -> Outage:
    if not members:
        return Outage(*first, f"{first[0]} {first[1]}, which is out already", False, name=name)
    if len(members) == 1:
        return replace(members[0], name=name)

    def together(field: str) -> tuple[int, ...]:
        return tuple(row for each in members for row in getattr(each, field))

    whole = Outage(
        members[0].kind,
        members[0].row,
        " + ".join(each.where for each in members),
        is_radial=False,
        ac_rows=together("ac_rows"),
        dc_rows=together("dc_rows"),
        unit_rows=together("unit_rows"),
        station_rows=together("station_rows"),
        name=name,
    )
    as_lines = (*whole.ac_rows, *(each.row for each in members if each.is_converted))
    states = original, without(original, replace(whole, ac_rows=as_lines))
    counts = ~original.buses.is_auxiliary
    before, after = (len(np.unique(find_parts(state)[counts])) for state in states)
    return replace(whole, is_radial=after > before)


def _single_outages(grid: Grid) -> list[Outage]:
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
    return found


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
