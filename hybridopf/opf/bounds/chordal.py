"""Splitting V ⪰ 0 into small blocks, and completing V from them."""

import heapq

import numpy as np

from hybridopf.arrays import Complexes
from hybridopf.grid.topology import Corridors


def eliminate(bus_count: int, corridors: Corridors) -> list[list[int]]:
    """A chordal extension by minimum degree: each bus in turn, then its remaining neighbours."""
    neighbours: list[set[int]] = [set() for _ in range(bus_count)]
    for a, b in zip(corridors.from_bus.tolist(), corridors.to_bus.tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue = sorted((len(others), bus) for bus, others in enumerate(neighbours))
    cliques: dict[int, list[int]] = {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus in cliques or degree != len(neighbours[bus]):
            continue
        cliques[bus] = [bus, *sorted(neighbours[bus])]
        for other in neighbours[bus]:
            neighbours[other] = (neighbours[other] | neighbours[bus]) - {other, bus}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return list(cliques.values())


def maximal(cliques: list[list[int]]) -> list[list[int]]:
    """The cliques of an elimination that lie in no other. V ⪰ 0 if each of their blocks is."""
    covered = {frozenset(clique[1:]) for clique in cliques}
    return [clique for clique in cliques if frozenset(clique) not in covered]


def complete(matrix: Complexes, cliques: list[list[int]]) -> None:
    """Fill in the entries outside the cliques. On a tree this is W_ik = W_ij·W_jk / W_jj."""
    known: list[int] = []
    for bus, *near in reversed(cliques):
        if near:
            rest = np.setdiff1d(known, near).astype(int)
            inverse = np.linalg.pinv(matrix[near][:, near], 1e-7, hermitian=True)
            matrix[bus, rest] = matrix[bus, near] @ inverse @ matrix[near][:, rest]
            matrix[rest, bus] = matrix[bus, rest].conj()
        known.append(bus)
