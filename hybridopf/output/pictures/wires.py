"""The lines of a diagram: AC circuits by their loading, and HVDC links with their arrows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.output.pictures.canvas import BLUE, GREY, INK, floats
from hybridopf.output.record import Record

AT_REST = 0.005  # MW
# From this loading in %: name, colour and width. Each is darker and wider, for print in grey.
LOADINGS = (
    (0, "AC, below 50%", "#eec05c", 1.5),
    (50, "AC, 50 to 80%", "#e8862a", 2.2),
    (80, "AC, 80 to 99%", "#c93a22", 3.0),
    (99, "AC, 99% or more", "#5c0a1e", 4.0),
)


@dataclass(frozen=True, eq=False)
class Wires:
    """Each AC circuit, and one HVDC link for each pair of buses that has any."""

    ends: Ints  # (2, wires); a link runs the way its power does
    is_dc: Bools
    is_transformer: Bools
    loading: Floats  # in %; NaN with no rating or no point
    sent: Floats  # in MW, on links
    size: Floats  # in MW; NaN unless it is a link with a size of its own
    is_solved: bool

    @property
    def is_open(self) -> Bools:
        return self.size == 0

    def segments(self, places: Complexes, apart: float) -> Complexes:
        """The two ends of each wire, with parallel ones `apart` from each other."""
        low, high = np.sort(self.ends, axis=0)
        _, group, count = np.unique(low * len(places) + high, False, True, True)
        turn = np.empty(len(low))
        turn[np.argsort(group, kind="stable")] = np.arange(len(low))
        lane = turn - (np.cumsum(count) - count)[group] - (count[group] - 1) / 2
        across = 1j * np.exp(1j * np.angle(places[high] - places[low]))
        return places[self.ends] + across * lane * apart * np.minimum(1, 3 / count[group])


def find_wires(grid: Grid, record: Record) -> Wires:
    ac, dc, is_solved = grid.ac, grid.dc, bool(record.tables["buses"]["bus"])
    loading: Floats = np.full(len(ac), np.nan)
    flow: Floats = np.zeros(len(dc))
    if is_solved:
        loading = floats(record.tables["ac_branches"]["loading_percent"])
        flow = floats(record.tables["dc_branches"]["p_mw"])
    links, link = np.unique(np.sort([dc.from_bus, dc.to_bus], axis=0), axis=1, return_inverse=True)
    net = np.bincount(link.ravel(), np.where(dc.from_bus < dc.to_bus, flow, -flow))
    # A circuit's branches share its size, and a line that was built as DC has none.
    branches_of_circuit = np.bincount(dc.ac_row)[dc.ac_row]
    size = np.bincount(link.ravel(), dc.size / branches_of_circuit) * grid.base_mva
    ends = np.c_[np.array([ac.from_bus, ac.to_bus]), np.where(net < 0, links[::-1], links)]
    drawn = ends[0] != ends[1]
    return Wires(
        ends[:, drawn],
        (np.arange(len(drawn)) >= len(ac))[drawn],
        np.r_[ac.is_transformer, np.zeros(len(net), bool)][drawn],
        np.r_[loading, np.full(len(net), np.nan)][drawn],
        np.r_[np.zeros(len(ac)), abs(net)][drawn],
        np.r_[np.full(len(ac), np.nan), size][drawn],
        is_solved,
    )


def draw_wires(axes: Axes, wires: Wires, segments: Complexes, weight: float) -> None:
    band = np.digitize(np.nan_to_num(wires.loading.clip(0), nan=-1), [b[0] for b in LOADINGS])
    plain = ("AC, no rating", GREY, 0.7) if wires.is_solved else ("AC", INK, 1.3)
    for k, (name, colour, width) in enumerate([plain, *(b[1:] for b in LOADINGS)]):
        chosen = segments[:, (band == k) & ~wires.is_dc]
        draw_lines(axes, chosen, color=colour, lw=width * weight, label=name, gid=f"ac-{k}")
    style = {"color": BLUE, "lw": 1.4 * weight, "dashes": (3.5, 2.2), "zorder": 1.9}
    draw_lines(axes, segments[:, wires.is_dc & ~wires.is_open], label="HVDC", gid="hvdc", **style)
    style = {"color": GREY, "lw": 1.1 * weight, "dashes": (1, 3), "zorder": 1.8}
    draw_lines(axes, segments[:, wires.is_open], label="Open (size 0)", gid="open", **style)


def draw_lines(axes: Axes, segments: Complexes, **style: Any) -> None:
    """All in one path, which keeps the file small and the drawing fast."""
    if segments.size:
        path = np.c_[segments.T, np.full(segments.shape[1], complex(np.nan, np.nan))].ravel()
        axes.plot(path.real, path.imag, solid_capstyle="butt", **style)


def draw_arrows(
    axes: Axes, centres: Complexes, ways: Complexes, size: float, colour: str, gid: str
) -> None:
    """Arrowheads, `size` from centre to tip, that point along `ways`."""
    outline = size * np.array([1, -1 + 0.7j, -1 - 0.7j])
    corners = centres[:, None] + np.exp(1j * np.angle(ways))[:, None] * outline
    shapes = list(np.stack([corners.real, corners.imag], axis=-1))
    axes.add_collection(PolyCollection(shapes, fc=colour, lw=0, zorder=2.5, gid=gid))
