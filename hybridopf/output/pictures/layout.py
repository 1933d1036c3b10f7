"""Where the buses go. A place is a complex number, x + iy."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.output.pictures.drawn import Scene

_ALL_PAIRS = 300  # buses; Kamada and Kawai's layout is quadratic
_PIVOTS = 50
_GOLDEN_TURN = np.pi * (3 - np.sqrt(5))
_TINY = 1e-9  # keeps the direction between two buses at one spot finite
_LOOSE, _FIRM = 1e-6, 1e9  # springs: one only keeps the system regular, the other holds a bus


def bus_places(scene: Scene) -> Complexes:
    """The case's coordinates where it has them, and otherwise a layout of the branches."""
    buses, ac, dc = scene.buses, scene.grid.ac, scene.grid.dc
    given = buses.x + 1j * np.nan_to_num(buses.y)
    known = np.flatnonzero(np.isfinite(buses.x + buses.y))
    is_map = len(np.unique(given[known])) > 1
    if is_map and len(known) == len(given):
        return given
    ends = np.c_[[ac.from_bus, ac.to_bus], [dc.from_bus, dc.to_bus], scene.dc_lines, scene.stations]
    graph = sparse.csr_array((1.0 * (ends[0] != ends[1]), tuple(ends)), shape=(len(given),) * 2)
    graph = ((graph + graph.T) > 0).astype(float)
    island = csgraph.connected_components(graph)[1]
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    members.sort(key=len, reverse=True)
    places = np.empty(len(given), complex)
    places[np.concatenate(members)] = _shelved([_island(graph[m][:, m]) for m in members])
    return _pinned(graph, places, known, given[known]) if is_map else places


def extent(places: Complexes) -> complex:
    return complex(np.ptp(places.real), np.ptp(places.imag))


def from_corner(places: Complexes) -> Complexes:
    return places - complex(places.real.min(), places.imag.min())


def spread(places: Complexes, ends: Ints, room: float) -> Complexes:
    """Move buses, only where needed, until each is `room` from the rest and clear of lines."""
    places = places + 0.01 * _scatter(len(places))  # buses at one spot need a direction to part in
    a, b = np.unique(np.sort(ends, axis=0), axis=1)
    everyone = np.arange(len(places))[:, None]
    is_foreign = (everyone != a) & (everyone != b)
    for _ in range(80):
        push = _shortfall(places[:, None] - places, room).sum(axis=1)
        along, offset = places[b] - places[a], places[:, None] - places[a]
        share = np.clip((offset / along).real, 0, 1)
        off_line = _shortfall(offset - share * along, 0.42 * room) * is_foreign
        push += off_line.sum(axis=1)
        np.subtract.at(push, a, (off_line * (1 - share)).sum(axis=0))
        np.subtract.at(push, b, (off_line * share).sum(axis=0))
        if abs(push).max() < 0.5:
            break
        places = places + 0.35 * push
    return places


def _shortfall(apart: Complexes, least: float) -> Complexes:
    return apart * np.maximum(least / np.maximum(abs(apart), _TINY) - 1, 0)


def _scatter(count: int) -> Complexes:
    """Unit steps in directions that never repeat."""
    return np.exp(1j * _GOLDEN_TURN * np.arange(count))


def _island(graph: sparse.csr_array) -> Complexes:
    """A connected graph with branches about 1 long, lying on its long side."""
    size = graph.shape[0]
    if size <= 2:
        return np.arange(size) + 0j
    pivots, hops = _pivot_distances(graph)
    squared = hops**2 - (hops**2).mean(axis=0)
    squared -= squared.mean(axis=1, keepdims=True)
    # Classical scaling, from the distances to the pivots alone (Brandes and Pich's pivot MDS).
    axes = np.linalg.eigh(squared.T @ squared)[1]
    places = squared @ (axes[:, -1] + 1j * axes[:, -2])
    places *= hops.mean() / abs(places[:, None] - places[pivots]).mean()
    places += 0.2 * _scatter(size)
    if size > _ALL_PAIRS:
        places = _relaxed(graph, places, pivots, hops)
    else:
        start = dict(enumerate(np.c_[places.real, places.imag]))
        found = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(graph), pos=start)
        places = np.array([complex(*found[bus]) for bus in range(size)])
    a, b = graph.nonzero()
    places = (places - places.mean()) / np.median(abs(places[a] - places[b]))
    return places * np.exp(-0.5j * np.angle((places**2).sum()))


def _pivot_distances(graph: sparse.csr_array) -> tuple[list[int], Floats]:
    """A few buses far from each other, and every bus's count of branches to each of them."""
    # Dijkstra in SciPy 1.13 takes only 32-bit indices, which this constructor picks.
    graph = sparse.csr_matrix((graph.data, graph.indices, graph.indptr), graph.shape)
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, len(nearest))):
        pivots.append(int(nearest.argmax()))
        hops.append(csgraph.dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, hops[-1])
    return pivots, np.array(hops).T


def _relaxed(
    graph: sparse.csr_array, places: Complexes, pivots: list[int], hops: Floats
) -> Complexes:
    """Stress majorisation in linear time: each bus heeds only its neighbours and the pivots."""
    a, b = graph.nonzero()
    weights = np.where(hops > 0, 2 / np.maximum(hops, 2) ** 2, 0)
    total = weights.sum(axis=1) + graph.sum(axis=1)
    reach = weights * hops
    for _ in range(40):
        apart = places[:, None] - places[pivots]
        wanted = weights @ places[pivots] + (apart * (reach / (abs(apart) + _TINY))).sum(axis=1)
        step = places[a] - places[b]
        np.add.at(wanted, a, places[b] + step / (abs(step) + _TINY))
        places = 0.2 * places + 0.8 * wanted / total
    return places


def _shelved(islands: list[Complexes]) -> Complexes:
    """The islands side by side, in rows."""
    sizes = [extent(island) + (1 + 1j) for island in islands]
    width = max(sizes[0].real, 1.4 * np.sqrt(sum(size.real * size.imag for size in sizes)))
    placed, x, top, bottom = [], 0.0, 0.0, 0.0
    for island, size in zip(islands, sizes, strict=True):
        if x and x + size.real > width:
            x, top = 0.0, bottom
        placed.append(from_corner(island) + complex(x, top - size.imag))
        x, bottom = x + size.real, min(bottom, top - size.imag)
    return np.concatenate(placed)


def _pinned(graph: sparse.csr_array, places: Complexes, known: Ints, given: Complexes) -> Complexes:
    """Lay a layout over the known places, and let each of those pull its neighbours along."""
    fits = []
    for side in (places, places.conj()):
        side = side - side[known].mean()
        turn = np.vdot(side[known], given) / max(np.vdot(side[known], side[known]).real, 1e-12)
        fits.append(given.mean() + turn * side)
    places = min(fits, key=lambda fit: abs(fit[known] - given).sum())
    grip, pull = np.full(len(places), _LOOSE), np.zeros(len(places), complex)
    grip[known], pull[known] = _FIRM, _FIRM * (given - places[known])
    stiffness = csgraph.laplacian(graph) + sparse.diags_array(grip)
    return places + splu(stiffness.astype(complex).tocsc()).solve(pull)
