"""A note on reference buses whose angle is not held."""

import numpy as np

from hybridopf.grid.model import Grid
from hybridopf.grid.topology import grow_forest

_MOST_NAMED = 6


def notes_on_references(grid: Grid) -> list[str]:
    """Each AC island has one fixed angle, where other programs fix that of every reference."""
    if np.count_nonzero(grid.buses.is_reference) < 2:
        return []
    live = grid.energised()
    forest, buses = grow_forest(live), live.buses
    root = forest.roots[forest.island]
    spare = np.flatnonzero(buses.is_reference & (root != np.arange(len(buses))))
    if not len(spare):
        return []
    pairs = [f"bus {buses.number[k]} beside bus {buses.number[root[k]]}" for k in spare]
    more = f", and {len(pairs) - _MOST_NAMED} more" if len(pairs) > _MOST_NAMED else ""
    return [
        "An AC island has one reference bus, so the angle of a further one is left free: "
        f"{', '.join(pairs[:_MOST_NAMED])}{more}. MATPOWER fixes both angles, which can cost more."
    ]
