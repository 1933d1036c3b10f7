"""The corridors that a plan may convert."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.conversion import Corridor, corridor_names
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, find_corridors, spanning_tree
from hybridopf.grid.trees import FIXED, Chords, forest_without
from hybridopf.opf.tree_choice import claims_to_stay_ac
from hybridopf.studies.search import on_loops


@dataclass(frozen=True, eq=False)
class CorridorChooser:
    """A search knows a corridor by its place in `corridors`."""

    grid: Grid  # with the corridors that every choice converts

    @cached_property
    def live(self) -> Grid:
        return self.grid.energised()

    @cached_property
    def corridors(self) -> Corridors:
        return find_corridors(self.live)

    @cached_property
    def claims(self) -> Floats:
        return claims_to_stay_ac(self.live)

    def names(self, chosen: Collection[int]) -> list[Corridor]:
        return corridor_names(self.live, self.corridors, np.array(sorted(chosen), int))

    def auto_chords(self, rank: Ints) -> Chords:
        """What is left out of the tree that keeps the highest ranks, then the strongest claims."""
        order = np.lexsort((-self.claims, -rank))
        in_tree = spanning_tree(len(self.live.buses), self.corridors, order)
        return frozenset(np.flatnonzero(~in_tree & (rank != FIXED)).tolist())

    def still_on_loops(self, changed: Chords, may_change: Bools) -> list[int]:
        forest = forest_without(self.live, changed, len(self.corridors))
        return [k for k in on_loops(forest, changed) if may_change[k]]
