"""Each outage in turn, on the converted grid and on the original one."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.grid.conversion import converted_corridors, without_conversions
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.listing import list_outages, resolved
from hybridopf.grid.outages.names import Selection
from hybridopf.grid.outages.states import (
    Outage,
    Rules,
    in_operation,
    leaves_an_island_on_links,
    survivors,
    without,
)
from hybridopf.notes import kind_of
from hybridopf.opf.effort import Method
from hybridopf.opf.gap import OUR_ERROR
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import solve
from hybridopf.studies.security.screening import Dispatch, Screen
from hybridopf.studies.security.shedding import NOTHING, least_shedding, lit_buses
from hybridopf.studies.workers.workers import Workers

GRID_FORMING = (
    "Some outages leave an AC island that links alone feed. Surviving them assumes grid-forming "
    "converters, and only the steady state is checked."
)
BATCH = 24  # outages that share one set-up of the local solver


@dataclass(frozen=True)
class OutageRow:
    grid: str  # converted or original
    kind: str
    row: int
    where: str
    radial: bool
    status: str  # secure, sheds or unknown
    shed_mw: float | None = 0.0
    spill_mw: float | None = 0.0
    shed_lower_bound_mw: float | None = 0.0
    binding: Sequence[str] = ()  # what keeps more load from being served
    island_on_links: bool = False
    shed_mvar: float | None = 0.0  # inductive and capacitive alike


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two grids, at its cheapest dispatch."""

    name: str
    grid: Grid
    base: Solution
    outages: list[Outage]  # none if it has no valid point


def pose_sides(grid: Grid, selection: Selection, method: Method) -> list[Side]:
    """A grid with nothing converted is its own original. Both have the same limits."""
    method.check_fits(grid)
    selection, sides = resolved(grid, selection), []
    grids = {"converted": grid} if converted_corridors(grid) else {}
    for name, each in (grids | {"original": without_conversions(grid)}).items():
        base = solve(in_operation(each), method.for_best_point(len(each.buses)))
        outages = list_outages(each, selection) if base.status.is_valid else []
        sides.append(Side(name, each, base, outages))
    return sides


def check_outages(
    sides: Sequence[Side], rules: Rules, method: Method, workers: Workers, done: int = 0
) -> Iterator[OutageRow]:
    """The rows in order, after the first `done`."""
    heard = set(workers.notes)
    for side in sides:
        outages, done = side.outages[done:], max(done - len(side.outages), 0)
        if not outages or side.base.point is None:
            continue
        task = partial(_check, side.name, Dispatch(side.base.grid, side.base.point), rules, method)
        batches = (outages[start : start + BATCH] for start in range(0, len(outages), BATCH))
        for row, notes in itertools.chain.from_iterable(workers.map(task, batches)):
            workers.notes.extend(note for note in notes if note not in heard)
            heard.update(notes)
            yield row


def _check(
    name: str, dispatch: Dispatch, rules: Rules, method: Method, outages: list[Outage]
) -> list[tuple[OutageRow, tuple[str, ...]]]:
    screen = Screen(dispatch, rules)
    return [check_outage(name, screen, dispatch, outage, method) for outage in outages]


def check_outage(
    name: str, screen: Screen, dispatch: Dispatch, outage: Outage, method: Method
) -> tuple[OutageRow, tuple[str, ...]]:
    state, base = without(screen.reached(outage), outage), dispatch.grid.base_mva
    row = OutageRow(name, outage.kind, outage.row, outage.where, outage.is_radial, "secure")
    row = replace(row, island_on_links=leaves_an_island_on_links(state))
    part, is_lit = find_parts(state), lit_buses(state)
    if len(np.unique(part)) <= screen.part_count:
        if screen(outage).point is not None:
            return row, ()
        is_served = False
    else:
        # A new island that stays lit needs an angle reference, which the screen does not have.
        is_one_piece = len(np.unique(part[is_lit])) == screen.part_count == 1
        can_screen = is_one_piece and bool(is_lit[state.converters.bus].all())
        is_served = can_screen and screen(outage, is_lit).point is not None
    output = screen.output[survivors(screen.grid, outage)[2]]
    found = least_shedding(state, output, method, is_served)
    held = without(screen.grid, outage)
    if found.lost != NOTHING and not _has_same_ranges(state, held):
        # The reference bus covers losses, but must not stand in for what is shed or spilt.
        point = least_shedding(held, output, method)
        found = replace(found, lost=point.lost, binding=point.binding)
    if found.lost != NOTHING:
        shed, spill, reactive = (x * base for x in found.lost) if found.lost else (None,) * 3
        row = replace(
            row,
            status="sheds" if found.is_proven else "unknown",
            shed_mw=shed,
            spill_mw=spill,
            shed_mvar=reactive,
            shed_lower_bound_mw=None if found.least_shed is None else found.least_shed * base,
            binding=found.binding,
        )
    # Of a solve's notes, only those on an error of ours say something new here.
    return row, tuple(note for note in found.notes if kind_of(note) == OUR_ERROR)


def _has_same_ranges(state: Grid, other: Grid) -> bool:
    a, b = state.generators, other.generators
    return np.array_equal(a.p_min, b.p_min) and np.array_equal(a.p_max, b.p_max)
