"""Links that are smaller than the lines they replace."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.errors import InputError
from hybridopf.grid.conversion import Corridor, converted_corridors, line_sizes, with_limits_anew
from hybridopf.grid.model import Grid

_ROUNDING = 1e-9  # of a size that was printed and typed again


@dataclass(frozen=True, eq=False)
class Links:
    """The converted corridors of a whole grid, and the DC branches that make them up."""

    corridors: list[Corridor]
    of_branch: Ints  # for each DC branch, or −1 if it was built as DC
    share: Floats  # of its corridor's size, by the circuits' ratings
    line_size: Floats  # for each corridor, what converting it gives; notional if it has no rating
    is_rated: Bools
    stored: Floats  # NaN where it has no size of its own

    @staticmethod
    def of(grid: Grid) -> "Links":
        dc, corridors = grid.dc, converted_corridors(grid)
        place = {frozenset(corridor): k for k, corridor in enumerate(corridors)}
        branches = np.flatnonzero(dc.in_service & (dc.ac_row > 0))
        ends = grid.buses.number[np.c_[dc.from_bus, dc.to_bus][branches]].tolist()
        own = np.array([place[frozenset(pair)] for pair in ends], int)
        size, is_rated = line_sizes(grid, np.searchsorted(grid.ac.row, dc.ac_row[branches]))
        first = np.unique(dc.ac_row[branches], return_index=True)[1]  # a circuit has up to two

        def total(values: Floats) -> Floats:
            return np.bincount(own[first], values[first], len(corridors)).astype(float)

        of_branch, share = np.full(len(dc), -1), np.zeros(len(dc))
        weight = np.where(total(size)[own] > 0, size, 1)
        of_branch[branches], share[branches] = own, weight / total(weight)[own]
        unrated = total(1.0 - is_rated)
        stored = total(dc.size[branches])
        return Links(corridors, of_branch, share, total(size), unrated == 0, stored)

    @property
    def most(self) -> Floats:
        """The largest size that a study may choose. A notional size is no limit."""
        return np.where(self.is_rated | ~np.isnan(self.stored), self.full, np.inf)

    @property
    def full(self) -> Floats:
        """Each corridor's present size."""
        return np.where(np.isnan(self.stored), self.line_size, self.stored)


def stored_sizes(grid: Grid) -> dict[Corridor, float]:
    """The MW of each corridor that has a size of its own, in a whole or an energised grid."""
    dc = grid.dc
    if np.isnan(dc.size).all():
        return {}
    branches = np.flatnonzero(dc.in_service & (dc.ac_row > 0))
    circuits = branches[np.unique(dc.ac_row[branches], return_index=True)[1]]
    ends = grid.buses.number[np.c_[dc.from_bus, dc.to_bus][circuits]].tolist()
    totals: dict[frozenset[int], float] = defaultdict(float)
    for pair, size in zip(ends, dc.size[circuits].tolist(), strict=True):
        totals[frozenset(pair)] += size * grid.base_mva
    sizes = {corridor: totals[frozenset(corridor)] for corridor in converted_corridors(grid)}
    return {corridor: float(f"{mw:.12g}") for corridor, mw in sizes.items() if not math.isnan(mw)}


def resize(grid: Grid, sizes_mw: Mapping[Corridor, float]) -> Grid:
    """Give converted corridors these sizes. At 0 a corridor carries nothing, as if it were open."""
    if not sizes_mw:
        return grid
    links = Links.of(grid)
    place = {frozenset(corridor): k for k, corridor in enumerate(links.corridors)}
    new = np.full(len(place) + 1, np.nan)  # the last serves the branches that were built as DC
    for (a, b), mw in sizes_mw.items():
        k = place[frozenset((a, b))]
        most = np.fmax(links.line_size[k], links.stored[k]) * grid.base_mva
        if not 0 <= mw < math.inf:
            raise InputError(f"the size of {a}-{b} is {mw:g} MW. Give 0 or more.")
        if links.is_rated[k] and mw > most * (1 + _ROUNDING):
            raise InputError(
                f"the size of {a}-{b} is {mw:.10g} MW, above the {most:.10g} MW of its line. "
                "Give a smaller size, or raise --uprate-percent."
            )
        new[k] = mw / grid.base_mva
    size = new[links.of_branch] * links.share
    changed = ~np.isnan(size)
    grid = replace(grid, dc=replace(grid.dc, size=np.where(changed, size, grid.dc.size)))
    return with_limits_anew(grid, changed)
