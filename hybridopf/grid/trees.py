"""The spanning trees of a grid's corridors: how many there are, and how to reach them all."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hybridopf.arrays import Ints
from hybridopf.grid.admittance import incidence
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest, grow_forest

# A choice of tree, as the corridors that it leaves out.
Chords = frozenset[int]

FIXED = 3  # the rank of a corridor of a DC grid or a station, which no tree changes
_EXACT_DIGITS = 15  # beyond this, readers of JSON would round the count


def count_trees(live: Grid) -> tuple[int | None, float]:
    """Kirchhoff's theorem: the count, or None if it is too large to print, and its log₁₀."""
    import qdldl

    forest = grow_forest(as_stated(live))
    corridors, size, chords = forest.corridors, len(forest.parent), forest.chords
    if not len(chords):
        return 1, 0.0
    edges = incidence(corridors.from_bus, size) - incidence(corridors.to_bus, size)
    edges = edges[:, np.flatnonzero(forest.uplink >= 0)]
    pivots = qdldl.Solver(sparse.csc_matrix(edges.T @ edges)).factors()[1]
    digits = float(np.log10(pivots).sum())
    if digits > _EXACT_DIGITS:
        return None, digits
    # The loops' Gram matrix has the same determinant, and is small enough for whole numbers.
    loops = np.zeros((len(chords), len(corridors)), int)
    for row, chord in zip(loops, chords.tolist(), strict=True):
        path = forest.loop_corridors(chord)
        row[path] = np.where(corridors.from_bus[path] == forest.loop(chord)[:-1], 1, -1)
        row[chord] = -1
    count = _determinant((loops @ loops.T).astype(object))
    return count, math.log10(count)


def _determinant(matrix: np.ndarray) -> int:
    """Bareiss's elimination, which needs no pivoting on a positive definite matrix."""
    previous = 1
    while len(matrix) > 1:
        pivot, edge = matrix[0, 0], matrix[0, 1:]
        matrix, previous = (pivot * matrix[1:, 1:] - np.outer(edge, edge)) // previous, pivot
    return int(matrix[0, 0])


def forest_without(live: Grid, chords: Chords, corridor_count: int) -> Forest:
    return grow_forest(live, np.setdiff1d(np.arange(corridor_count), list(chords)))


def exchanges(forest: Forest, rank: Ints) -> Iterator[tuple[int, int]]:
    """Each chord, with each corridor of the same rank that could open its loop instead."""
    for chord in forest.chords[rank[forest.chords] != FIXED].tolist():
        path = forest.loop_corridors(chord)
        yield from ((chord, other) for other in path[rank[path] == rank[chord]].tolist())


def all_trees(live: Grid, first: Chords, rank: Ints, most: int) -> list[Chords] | None:
    """Every tree that keeps as many corridors of each rank as `first`; None if over `most`."""
    trees, seen = [first], {first}
    for chords in trees:
        for chord, other in exchanges(forest_without(live, chords, len(rank)), rank):
            if (neighbour := chords ^ {chord, other}) not in seen:
                seen.add(neighbour)
                trees.append(neighbour)
            if len(trees) > most:
                return None
    return trees
