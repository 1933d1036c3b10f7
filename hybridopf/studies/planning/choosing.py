"""What every search over corridors needs of its grid."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridopf.grid.conversion import Corridor, corridor_names
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, find_corridors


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

    def names(self, chosen: Collection[int]) -> list[Corridor]:
        return corridor_names(self.live, self.corridors, np.array(sorted(chosen), int))
