"""A table of generators' costs, for a case that has none or has others."""

from dataclasses import replace

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.sheets.checks import LARGEST
from hybridopf.formats.sheets.columns import printable, shown, suggestion
from hybridopf.formats.study_files.numbers import Marks, cell_number, marks_of, refuse_split_number
from hybridopf.formats.study_files.scenario_columns import names_remarks
from hybridopf.formats.study_files.tables import Cells, Heading, normal, read_cells
from hybridopf.grid.costs import Costs
from hybridopf.grid.model import Grid

_TERMS = ("quadratic", "linear", "constant")
_KNOWN = ("row", "bus", "id", *_TERMS)
_LISTING = "The columns are row, or bus and id, and any of constant, linear and quadratic."
_HEADING = Heading(_TERMS, _KNOWN, _LISTING)


def with_costs(grid: Grid, data: bytes, origin: str) -> Grid:
    """The grid with each listed generator's cost of active power replaced."""
    try:
        cells = read_cells(data, _HEADING)
        listed = _listed_costs(grid, cells)
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None
    units = with_terms(grid, listed).generators

    notes = [printable(f"{origin} {note}") for note in cells.notes]
    if unread := [shown(title) for title in cells.header if names_remarks(normal(title))]:
        remark = f"{origin} has remarks, which are passed over: {', '.join(unread)}."
        notes.append(printable(remark))
    is_free = ~units.cost.varies & (units.p_min < units.p_max)
    is_free[list(listed)] = False
    if len(free := np.flatnonzero(is_free & units.in_service & grid.buses.in_service[units.bus])):
        more = f" and {len(free) - 1:,} more" if len(free) > 1 else ""
        which = grid.describe(units, free[0]) + more
        notes.append(printable(f"{origin} has no cost for {which}, whose power is therefore free."))
    extra = {**grid.extra, "cost_table": data}  # by which a journal knows its run
    return replace(grid, generators=units, notes=(*grid.notes, *notes), extra=extra)


def with_terms(grid: Grid, listed: dict[int, list[float]]) -> Grid:
    """By a generator's place: its quadratic, linear and constant cost, in $/h of the MW."""
    units = grid.generators
    quadratic, linear, constant = np.array(list(listed.values())).T
    new = Costs.of_mw(quadratic, linear, constant, grid.base_mva)
    place = np.arange(len(units))
    place[list(listed)] = len(units) + np.arange(len(listed))
    return replace(grid, generators=replace(units, cost=units.cost.append(new)[place]))


def _listed_costs(grid: Grid, cells: Cells) -> dict[int, list[float]]:
    """The terms in $/h of the MW, by the generator's place."""
    names, finder = _column_names(cells.header), _Finder(grid)
    terms = (c for _, row in cells.rows for k, c in zip(names, row, strict=False) if k in _TERMS)
    marks, listed = marks_of(terms, cells.delimiter), dict[int, list[float]]()
    fewest = max(k for k, name in enumerate(names, 1) if name in _KNOWN) if cells.delimiter else 0
    for line, row in cells.rows:
        try:
            is_stray = any(cell and not "".join(names[k : k + 1]) for k, cell in enumerate(row))
            if is_stray or len(row) < fewest:
                raise InputError(
                    f"it has {len(row)} cells for {len(names)} columns. Give one for each, and "
                    "quote a cell that holds the separator."
                )
            for k, name in enumerate(names[1 : len(row)], 1):
                if cells.delimiter == "," and names[k - 1] in _TERMS and names_remarks(name):
                    refuse_split_number(row[k - 1], row[k])
            given = {name: cell for name, cell in zip(names, row, strict=False) if cell}
            if (unit := finder.place(given)) in listed:
                raise InputError(
                    f"{grid.describe(grid.generators, unit)} is listed twice. Keep one."
                )
            listed[unit] = [cell_number(given.get(term, "0"), marks) for term in _TERMS]
            if not all(abs(term) < LARGEST for term in listed[unit]) or listed[unit][0] < 0:
                raise InputError("give finite costs, with a quadratic term of at least 0.")
        except InputError as error:
            raise InputError(f"{'line' if cells.delimiter else 'row'} {line}: {error}") from None
    if not listed:
        raise InputError("it has a header but no rows. Add one row for each generator.")
    return listed


def _column_names(header: list[str]) -> list[str]:
    names = [normal(cell) for cell in header]
    for cell, name in zip(header, names, strict=True):
        if name in _KNOWN and names.count(name) > 1:
            raise InputError(f"column {cell!r} is there twice. Keep one.")
        if name not in (*_KNOWN, "", "name") and not names_remarks(name):
            raise InputError(
                f"column {shown(cell)} is unknown.{suggestion(name, _KNOWN)} {_LISTING}"
            )
    return names


class _Finder:
    def __init__(self, grid: Grid) -> None:
        units = grid.generators
        self.by_row: dict[int | None, int] = {row: k for k, row in enumerate(units.row.tolist())}
        self.at_bus: dict[int, list[tuple[str, int]]] = {}
        for k, bus in enumerate(grid.buses.number[units.bus].tolist()):
            # A unit whose bus was merged into another has "@" and that bus after its id.
            name, _, own_bus = units.id[k].rpartition("@")
            is_moved = bool(name) and own_bus.isdecimal()
            entry = (name if is_moved else units.id[k]).upper(), k
            self.at_bus.setdefault(int(own_bus) if is_moved else bus, []).append(entry)
            if is_moved:
                self.at_bus.setdefault(bus, []).append((units.id[k].upper(), k))

    def place(self, given: dict[str, str]) -> int:
        row, bus = (_whole(name, given[name]) if name in given else None for name in ("row", "bus"))
        if row is not None and row not in self.by_row:
            raise InputError(f"the case has no generator in row {row}. Count its rows from 1.")
        if bus is None:
            if row is None:
                raise InputError("it names no generator. Give its row, or its bus and id.")
            return self.by_row[row]
        name, there = given.get("id", "").strip("'\" ").upper(), self.at_bus.get(bus, [])
        alike = [k for own, k in there if own == name or (not name and "@" not in own)]
        found = [k for k in alike if self.by_row.get(row, k) == k]
        if len(found) == 1:
            return found[0]
        if not there:
            raise InputError(f"the case has no generator at bus {bus}. Correct the number.")
        ids = ", ".join(repr(own) for own, _ in there if own)
        remedy = f"Give one of the ids {ids}" if ids else "They have no ids, so give the row"
        raise InputError(f"this fits {len(found)} of the generators at bus {bus}. {remedy}.")


def _whole(name: str, cell: str) -> int:
    if not (value := cell_number(cell, Marks())).is_integer():
        raise InputError(f"the {name} is {shown(cell)}. Give a whole number.")
    return int(value)
