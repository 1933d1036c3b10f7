"""Corridors, islands, spanning trees and loops of an energised grid's AC part.

The graph walks here are plain loops: they take a millisecond for each thousand buses,
where importing `scipy.sparse.csgraph` takes eighty.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Role


@dataclass(frozen=True, eq=False)
class Corridors:
    """The pairs of buses joined by AC circuits, in the order of the branch table."""

    from_bus: Ints  # oriented as the lead circuit is
    to_bus: Ints
    lead: Ints  # the circuit of lowest impedance
    of_circuit: Ints  # −1 for a branch from a bus to itself

    def __len__(self) -> int:
        return len(self.lead)

    def total(self, per_circuit: NDArray[Any]) -> Floats:
        """The sum over each corridor's circuits."""
        sums = np.bincount(self.of_circuit + 1, per_circuit, len(self) + 1)
        return sums[1:].astype(float)


def find_corridors(grid: Grid) -> Corridors:
    ac = grid.ac
    circuits = np.flatnonzero(ac.from_bus != ac.to_bus)
    low = np.minimum(ac.from_bus, ac.to_bus)[circuits]
    high = np.maximum(ac.from_bus, ac.to_bus)[circuits]
    pair = low * len(grid.buses) + high
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    group = np.argsort(np.argsort(first))[group]  # renumbered in the order of the branch table
    by_impedance = np.lexsort((abs(ac.z[circuits]), group))
    lead = circuits[by_impedance[np.searchsorted(group[by_impedance], np.arange(len(first)))]]
    of_circuit = np.full(len(ac), -1)
    of_circuit[circuits] = group
    return Corridors(ac.from_bus[lead], ac.to_bus[lead], lead, of_circuit)


def join_buses(bus_count: int, from_bus: Ints, to_bus: Ints) -> tuple[Ints, Bools]:
    """Join these pairs in turn, by union-find.

    Returns the first bus of each bus's part, and which pairs joined two parts that were apart.
    """
    leader = list(range(bus_count))
    joined = [False] * len(from_bus)
    for pair, (a, b) in enumerate(zip(from_bus.tolist(), to_bus.tolist(), strict=True)):
        # Climb to each end's leader, and halve the path for the next climb.
        while leader[a] != a:
            leader[a] = leader[leader[a]]
            a = leader[a]
        while leader[b] != b:
            leader[b] = leader[leader[b]]
            b = leader[b]
        if a < b:
            leader[b] = a
        else:
            leader[a] = b
        joined[pair] = a != b
    for bus, first in enumerate(leader):
        leader[bus] = leader[first]  # a leader comes before its bus, so it is settled already
    return np.array(leader, int), np.array(joined, bool)


def bridges(bus_count: int, from_bus: Ints, to_bus: Ints) -> Bools:
    """The pairs that lie on no loop, by Tarjan's depth-first search."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(bus_count)]
    for pair, (a, b) in enumerate(zip(from_bus.tolist(), to_bus.tolist(), strict=True)):
        neighbours[a].append((b, pair))
        neighbours[b].append((a, pair))
    # `reach` is the least depth that a bus's subtree reaches without the pair that led to it.
    depth, reach, found = [-1] * bus_count, [0] * bus_count, np.zeros(len(from_bus), bool)
    for root in (bus for bus in range(bus_count) if depth[bus] < 0):
        depth[root], path = 0, [(root, -1)]
        while path:
            bus, uplink = path[-1]
            if not neighbours[bus]:
                path.pop()
                if path:
                    found[uplink] = reach[bus] == depth[bus]
                    reach[path[-1][0]] = min(reach[path[-1][0]], reach[bus])
                continue
            other, pair = neighbours[bus].pop()
            if depth[other] < 0:
                depth[other] = reach[other] = len(path)
                path.append((other, pair))
            elif pair != uplink:
                reach[bus] = min(reach[bus], depth[other])
    return found


def spanning_tree(bus_count: int, corridors: Corridors, preference: Ints) -> Bools:
    """Kruskal's tree: take corridors in order of `preference` unless they close a loop."""
    _, joined = join_buses(bus_count, corridors.from_bus[preference], corridors.to_bus[preference])
    kept = np.zeros(len(corridors), bool)
    kept[preference[joined]] = True
    return kept


@dataclass(frozen=True, eq=False)
class Forest:
    """A spanning tree of each AC island, rooted at the island's reference bus."""

    corridors: Corridors
    in_tree: Bools  # for each corridor
    parent: Ints  # for each bus; a root is its own parent
    uplink: Ints  # the corridor to the parent, −1 at a root
    order: Ints  # buses in depth-first order, so that every subtree is one run
    subtree_end: Ints  # for each place in `order`, the place after its subtree

    @property
    def roots(self) -> Ints:
        return self.order[self.uplink[self.order] < 0]

    @property
    def chords(self) -> Ints:
        """The corridors outside the tree. Each closes one loop."""
        return np.flatnonzero(~self.in_tree)

    @property
    def island(self) -> Ints:
        """For each bus, the index of its root in `roots`."""
        island = np.empty_like(self.order)
        island[self.order] = np.cumsum(self.uplink[self.order] < 0) - 1
        return island

    def sum_from_root(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum of `values` over the buses from its root down to it."""
        steps = np.append(values[self.order], 0)
        np.subtract.at(steps, self.subtree_end, values[self.order])
        sums = np.empty_like(values)
        sums[self.order] = np.cumsum(steps[:-1])
        return sums

    def sum_over_subtree(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum of `values` over itself and the buses below it."""
        running = np.append(0, np.cumsum(values[self.order]))
        sums = np.empty_like(values)
        sums[self.order] = running[self.subtree_end] - running[:-1]
        return sums

    def loop(self, chord: int) -> list[int]:
        """The buses on the tree's path between the ends of a corridor."""
        paths = []
        for bus in (self.corridors.from_bus[chord], self.corridors.to_bus[chord]):
            path = [int(bus)]
            while self.uplink[path[-1]] >= 0:
                path.append(int(self.parent[path[-1]]))
            paths.append(path)
        up, down = paths
        while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
            up.pop()
            down.pop()
        return up + down[-2::-1]

    def loop_corridors(self, chord: int) -> Ints:
        """The corridors on that path. Any of them could open the loop instead of `chord`."""
        buses = np.array(self.loop(chord))
        a, b = buses[:-1], buses[1:]
        return np.where(self.parent[a] == b, self.uplink[a], self.uplink[b])


def grow_forest(grid: Grid, preference: Ints | None = None) -> Forest:
    """The spanning forest that prefers these corridors, or by default those of low impedance."""
    corridors, size = find_corridors(grid), len(grid.buses)
    if preference is None:
        preference = np.argsort(abs(grid.ac.z[corridors.lead]), kind="stable")
    in_tree = spanning_tree(size, corridors, preference)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    ends = np.c_[np.flatnonzero(in_tree), corridors.from_bus[in_tree], corridors.to_bus[in_tree]]
    for corridor, a, b in ends.tolist():
        neighbours[a].append((b, corridor))
        neighbours[b].append((a, corridor))

    parent, uplink, order = [-1] * size, [-1] * size, []
    for root in _reference_candidates(grid).tolist():
        if parent[root] >= 0:
            continue
        parent[root], stack = root, [root]
        while stack:
            bus = stack.pop()
            order.append(bus)
            for child, corridor in neighbours[bus]:
                if parent[child] < 0:
                    parent[child], uplink[child] = bus, corridor
                    stack.append(child)
    below = [1] * size
    for bus in reversed(order):
        if uplink[bus] >= 0:
            below[parent[bus]] += below[bus]
    subtree_end = np.arange(size) + np.array(below)[order]
    return Forest(
        corridors,
        in_tree,
        parent=np.array(parent),
        uplink=np.array(uplink),
        order=np.array(order),
        subtree_end=subtree_end,
    )


def is_ac_corridor(grid: Grid, corridors: Corridors) -> Bools:
    """Those of the case's own AC branches, and not of a DC grid or a station."""
    return grid.ac.role[corridors.lead] == Role.OWN


def ac_chords(grid: Grid, forest: Forest) -> Ints:
    return np.flatnonzero(~forest.in_tree & is_ac_corridor(grid, forest.corridors))


def _reference_candidates(grid: Grid) -> Ints:
    """Buses in order of their claim to be a reference: marked as one, then by generation."""
    units = grid.generators
    capacity = np.bincount(units.bus, np.maximum(units.p_max, 0), len(grid.buses))
    return np.lexsort((-capacity, ~grid.buses.is_reference))
