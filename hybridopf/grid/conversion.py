"""Converting AC corridors to HVDC, and back."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.errors import InputError
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.model import DcBranches, Grid
from hybridopf.grid.topology import Corridors

Corridor = tuple[int, int]  # two bus numbers

# Each reactive limit of a link, and the same limit at its other end.
_OTHER_END = {
    "q_min_from": "q_min_to",
    "q_max_from": "q_max_to",
    "q_min_to": "q_min_from",
    "q_max_to": "q_max_from",
}
REACTIVE_LIMITS = tuple(_OTHER_END)
# The columns of a converted line that each setting decides.
_SIZED_BY = {
    "loss_percent": ("loss_factor",),
    "uprate_percent": ("p_max", *REACTIVE_LIMITS),
    "q_percent": REACTIVE_LIMITS,
}
CONVERTER_SETTINGS = tuple(_SIZED_BY)


def convert(grid: Grid, corridors: Iterable[Corridor], one_way: Iterable[Corridor] = ()) -> Grid:
    """Replace every circuit of these corridors by a DC link, sized by the grid's settings.

    A corridor in `one_way` carries power only from its first bus to its second. It may have
    been converted before.
    """
    circuits = np.flatnonzero(circuits_of(grid, corridors) & grid.ac.in_service)
    if len(circuits):
        ac, twice = grid.ac, np.repeat(circuits, 2)
        forward = np.arange(len(twice)) % 2 == 0
        links = DcBranches.of(
            len(twice),
            row=grid.dc.row.max(initial=0) + 1 + np.arange(len(twice)),
            name=ac.name[twice],
            circuit=ac.circuit[twice],
            from_bus=np.where(forward, ac.from_bus[twice], ac.to_bus[twice]),
            to_bus=np.where(forward, ac.to_bus[twice], ac.from_bus[twice]),
            ac_row=ac.row[twice],
            **_limits(grid, twice, forward, np.full(len(twice), np.nan)),
        )
        in_service = ac.in_service.copy()
        in_service[circuits] = False
        grid = replace(grid, ac=replace(ac, in_service=in_service), dc=grid.dc.append(links))
        grid = grid.with_settings(**{name: getattr(grid.settings, name) for name in _SIZED_BY})
    for corridor in one_way:
        grid = _make_one_way(grid, corridor)
    return grid


def restate(grid: Grid, **stated: Any) -> Grid:
    """State settings, and resize the lines converted earlier where a setting changes them."""
    before, grid = grid.settings, grid.with_settings(**stated)
    changed = [n for n in _SIZED_BY if getattr(before, n) != getattr(grid.settings, n)]
    names = {name for setting in changed for name in _SIZED_BY[setting]}
    return with_limits_anew(grid, grid.dc.ac_row > 0, names)


def with_limits_anew(
    grid: Grid, chosen: Bools, names: Collection[str] = ("p_max", *REACTIVE_LIMITS)
) -> Grid:
    """Work out these columns of some converted circuits again, from sizes and settings."""
    if not names or not len(links := np.flatnonzero(chosen)):
        return grid
    ac_row = grid.dc.ac_row[links]
    is_first = np.isin(np.arange(len(links)), np.unique(ac_row, return_index=True)[1])
    limits = _limits(grid, np.searchsorted(grid.ac.row, ac_row), is_first, grid.dc.size[links])
    columns = {name: getattr(grid.dc, name).copy() for name in names}
    for name, values in columns.items():
        values[links] = limits[name]
    return replace(grid, dc=replace(grid.dc, **columns))


def without_conversions(grid: Grid) -> Grid:
    """The grid before any conversion, under the same settings."""
    ac = replace(grid.ac, in_service=grid.ac.in_service | _is_converted(grid))
    return replace(grid, ac=ac, dc=grid.dc.take(grid.dc.ac_row == 0))


def original_ac_grid(grid: Grid) -> Grid:
    """The grid before any conversion, with MVA ratings and the case's own limits."""
    hybrid_only = ("max_drop_percent", "max_angle_deg", *_SIZED_BY)
    stated = {name: value for name, value in grid.stated.items() if name not in hybrid_only}
    stated |= {"flow_limit": "mva", "default_angle_limit": False}
    return replace(without_conversions(grid), stated=stated)


def corridor_names(live: Grid, corridors: Corridors, chosen: Bools | Ints) -> list[Corridor]:
    ends = live.buses.number[np.c_[corridors.from_bus, corridors.to_bus][chosen]]
    return [(a, b) for a, b in ends.tolist()]


def converted_corridors(grid: Grid) -> list[Corridor]:
    """The corridors that were converted, each named as its first DC branch runs."""
    first: dict[frozenset[int], Corridor] = {}
    for route in _converted_routes(grid):
        first.setdefault(frozenset(route), route)
    return list(first.values())


def one_way_corridors(grid: Grid) -> list[Corridor]:
    """The converted corridors that carry power in one direction only."""
    routes = set(_converted_routes(grid))
    return [(a, b) for a, b in converted_corridors(grid) if (b, a) not in routes]


def circuits_of(grid: Grid, corridors: Iterable[Corridor]) -> Bools:
    """Mark the circuits of these corridors that are in service or converted."""
    chosen, corridors = np.zeros(len(grid.ac), bool), list(corridors)
    if not corridors:  # most solves convert nothing, and need no index of the branches
        return chosen
    ends, usable = _ends(grid)
    pairs = list(zip(*np.sort(ends[usable]).T.tolist(), strict=True))
    present, wanted = set(pairs), set[Corridor]()
    for a, b in corridors:
        if (pair := (min(a, b), max(a, b))) not in present:
            raise InputError(_no_such_corridor(as_stated(grid), a, b))
        wanted.add(pair)
    chosen[usable] = [pair in wanted for pair in pairs]
    return chosen


def _ends(grid: Grid) -> tuple[Ints, Bools]:
    """Each circuit's bus numbers, and whether it is in service or converted."""
    ends, is_on = np.c_[grid.ac.from_bus, grid.ac.to_bus], grid.ac.in_service | _is_converted(grid)
    return grid.buses.number[ends], is_on & grid.buses.in_service[ends].all(axis=1)


def _converted_routes(grid: Grid) -> list[Corridor]:
    dc = grid.dc
    ends = np.c_[dc.from_bus, dc.to_bus][dc.in_service & (dc.ac_row > 0)]
    return [(a, b) for a, b in grid.buses.number[ends].tolist()]


def _is_converted(grid: Grid) -> Bools:
    return np.isin(grid.ac.row, grid.dc.ac_row[grid.dc.in_service])


def line_sizes(grid: Grid, circuits: Ints) -> tuple[Floats, Bools]:
    """The size that converting each circuit gives, and whether that rests on a rating.

    An unrated line stays unlimited in P, but its converters need a finite size: the power that the
    line carries at 30°, and no more than the grid's whole load.
    """
    rating, uprate = grid.ac.least_rating[circuits], 1 + grid.settings.uprate_percent / 100
    whole_load = abs(grid.buses.load[grid.buses.in_service]).sum()
    notional = np.minimum(0.5 / np.maximum(abs(grid.ac.z[circuits]), 1e-12), whole_load)
    return uprate * np.where(np.isfinite(rating), rating, notional), np.isfinite(rating)


def _limits(grid: Grid, circuits: Ints, holds_converters: Bools, own: Floats) -> dict[str, Floats]:
    """`own` is each circuit's own size, or NaN."""
    settings, (size, is_limited) = grid.settings, line_sizes(grid, circuits)
    size, is_limited = np.where(np.isnan(own), size, own), is_limited | ~np.isnan(own)
    q_max = size * holds_converters * settings.q_percent / 100
    q_min = 0 - q_max  # -q_max would write a zero as -0
    return {
        "loss_factor": np.full(len(circuits), settings.loss_percent / 100),
        "p_max": np.where(is_limited, size, np.inf),
        "q_min_from": q_min,
        "q_max_from": q_max,
        "q_min_to": q_min,
        "q_max_to": q_max,
    }


def _make_one_way(grid: Grid, corridor: Corridor) -> Grid:
    a, b = corridor
    dc, number = grid.dc, grid.buses.number
    in_corridor = np.isin(dc.ac_row, grid.ac.row[circuits_of(grid, [corridor])]) & dc.in_service
    kept = in_corridor & (number[dc.from_bus] == a)
    if not in_corridor.any():
        raise InputError(f"--one-way {a}-{b} is not a converted corridor. Add it to --convert.")
    if not kept.any():
        raise InputError(
            f"corridor {a}-{b} is already one-way from bus {b} to bus {a}. "
            "Name one direction only, or convert the AC case again."
        )
    dropped = in_corridor & ~kept
    # The converters stay, so the branch that is kept takes over those of the dropped one.
    columns = {name: getattr(dc, name).copy() for name in REACTIVE_LIMITS}
    for gone in np.flatnonzero(dropped):
        heir = kept & (dc.ac_row == dc.ac_row[gone])
        for name, opposite in _OTHER_END.items():
            columns[name][heir] += getattr(dc, opposite)[gone]
    dc = replace(dc, **columns).take(~dropped)
    return replace(grid, dc=replace(dc, row=np.arange(1, len(dc) + 1)))


def _no_such_corridor(grid: Grid, a: int, b: int) -> str:
    number, (ends, usable) = grid.buses.number, _ends(grid)
    if (np.sort(ends) == sorted((a, b))).all(axis=1).any():
        cause = f"corridor {a}-{b} is out of service."
    elif missing := [bus for bus in (a, b) if bus not in number]:
        cause = f"there is no corridor {a}-{b}: the case has no bus {missing[0]}."
    else:
        cause = f"there is no AC corridor {a}-{b}."
    hints = []
    for bus in dict.fromkeys(bus for bus in (a, b) if bus in number):
        neighbours = np.setdiff1d(ends[usable & (ends == bus).any(axis=1)], [bus])
        listed = ", ".join(map(str, neighbours))
        hints.append(f"Bus {bus} has AC lines to {listed or 'no other bus'}.")
    return " ".join([cause, *(hints or [f"Its buses run from {number.min()} to {number.max()}."])])
