"""Splitting V ⪰ 0 into small blocks, and completing V from them."""

import heapq
import itertools
from collections import defaultdict

import numpy as np

from hybridopf.arrays import Complexes, Floats, Ints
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


def small_cliques(
    bus_count: int, from_bus: Ints, to_bus: Ints, impedance: Floats, most: int
) -> tuple[list[list[int]], dict[tuple[int, int], float]]:
    """Sets of 3 to `most` buses that cover the loops, and a path's impedance for each new pair.

    Buses are eliminated by minimum degree. One with too many neighbours gets a fan of smaller sets,
    which share its nearest ones.
    """
    distance: list[dict[int, float]] = [{} for _ in range(bus_count)]
    for a, b, z in zip(from_bus.tolist(), to_bus.tolist(), impedance.tolist(), strict=True):
        distance[a][b] = distance[b][a] = z
    queue = sorted((len(others), bus) for bus, others in enumerate(distance))
    cliques, new_pairs = [], {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if not degree or degree != len(own := distance[bus]):
            continue
        for group in _fan(sorted(own, key=own.__getitem__), most - 1):
            cliques.append([bus, *group])
            for a, b in itertools.combinations(group, 2):
                path = own[a] + own[b]
                if b not in distance[a]:
                    new_pairs[a, b] = path
                distance[a][b] = distance[b][a] = min(path, distance[a].get(b, path))
        distance[bus] = {}
        for other in own:
            del distance[other][bus]
            heapq.heappush(queue, (len(distance[other]), other))
    return _uncovered([clique for clique in cliques if len(clique) > 2]), new_pairs


def _fan(nearest_first: list[int], most: int) -> list[list[int]]:
    if len(nearest_first) <= most:
        return [nearest_first]
    shared, rest = nearest_first[: most // 2], nearest_first[most // 2 :]
    step = most - len(shared)
    return [shared + rest[start : start + step] for start in range(0, len(rest), step)]


def _uncovered(cliques: list[list[int]]) -> list[list[int]]:
    kept, at_bus = [], defaultdict[int, list[set[int]]](list)
    for clique in sorted(cliques, key=len, reverse=True):
        members = set(clique)
        if not any(members <= other for other in at_bus[clique[0]]):
            kept.append(clique)
            for bus in clique:
                at_bus[bus].append(members)
    return kept
