"""The lines of a diagram: AC circuits and DC lines by their loading, HVDC links and stations."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.output.pictures.canvas import BLUE, GREY, INK, VIOLET, floats
from hybridopf.output.pictures.drawn import Scene
from hybridopf.output.record import Record

AT_REST = 0.005  # MW
# From this loading in %: name, colour and width. Each is darker and wider, for print in grey.
LOADINGS = (
    (0, "AC, below 50%", "#eec05c", 1.5),
    (50, "AC, 50 to 80%", "#e8862a", 2.2),
    (80, "AC, 80 to 99%", "#c93a22", 3.0),
    (99, "AC, 99% or more", "#5c0a1e", 4.0),
)
DC_LOADINGS = (
    (0, "DC line, below 50%", "#bfa3e0", 1.8),
    (50, "DC line, 50 to 80%", "#9a6fd0", 2.5),
    (80, "DC line, 80 to 99%", VIOLET, 3.2),
    (99, "DC line, 99% or more", "#35135e", 4.0),
)
_Part = dict[str, np.ndarray]  # the columns of some wires


class Kind(IntEnum):
    AC = 0
    LINK = 1
    DC_LINE = 2
    STATION = 3


@dataclass(frozen=True, eq=False)
class Wires:
    """Each AC circuit, DC line and station, and one HVDC link for each linked pair of buses."""

    ends: Ints  # (2, wires); all but AC circuits run the way their power does
    kind: Ints
    is_transformer: Bools
    loading: Floats  # in %; NaN with no rating or no point
    sent: Floats  # in MW; 0 on AC circuits, and for a station at its AC bus
    size: Floats  # in MW; NaN unless it is a link with a size of its own
    is_solved: bool

    @property
    def is_link(self) -> Bools:
        return self.kind == Kind.LINK

    @property
    def is_station(self) -> Bools:
        return self.kind == Kind.STATION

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


def find_wires(scene: Scene, record: Record) -> Wires:
    is_solved = bool(record.tables["buses"]["bus"])
    solved = record if is_solved else None
    parts = [_circuits(scene.grid, solved), _links(scene.grid, solved), *_dc_grid(scene, solved)]
    columns = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    drawn = columns["ends"][0] != columns["ends"][1]
    return Wires(**{key: each[..., drawn] for key, each in columns.items()}, is_solved=is_solved)


def _part(kind: Kind, ends: Ints, flow: Any = 0.0, **given: Any) -> _Part:
    """Wires of one kind, each turned the way of its flow."""
    columns = {"is_transformer": False, "loading": np.nan, "size": np.nan} | given
    columns |= {"kind": kind, "sent": abs(flow)}
    part = {key: np.broadcast_to(values, ends.shape[1]) for key, values in columns.items()}
    return part | {"ends": np.where(flow < 0, ends[::-1], ends)}


def _circuits(grid: Grid, record: Record | None) -> _Part:
    ac = grid.ac
    loading = floats(record.tables["ac_branches"]["loading_percent"]) if record else np.nan
    ends = np.array([ac.from_bus, ac.to_bus])
    return _part(Kind.AC, ends, is_transformer=ac.is_transformer, loading=loading)


def _links(grid: Grid, record: Record | None) -> _Part:
    dc = grid.dc
    flow = floats(record.tables["dc_branches"]["p_mw"]) if record else np.zeros(len(dc))
    links, link = np.unique(np.sort([dc.from_bus, dc.to_bus], axis=0), axis=1, return_inverse=True)
    net = np.bincount(link.ravel(), np.where(dc.from_bus < dc.to_bus, flow, -flow))
    # A circuit's branches share its size, and a line that was built as DC has none.
    branches_of_circuit = np.bincount(dc.ac_row)[dc.ac_row]
    size = np.bincount(link.ravel(), dc.size / branches_of_circuit) * grid.base_mva
    return _part(Kind.LINK, links, net, size=size)


def _dc_grid(scene: Scene, record: Record | None) -> list[_Part]:
    if record is None:
        return [_part(Kind.DC_LINE, scene.dc_lines), _part(Kind.STATION, scene.stations)]
    lines = record.tables["dc_lines"]
    p_from, p_to = floats(lines["p_from_mw"]), floats(lines["p_to_mw"])
    sent, loading = np.where(p_from >= p_to, p_from, -p_to), floats(lines["loading_percent"])
    return [
        _part(Kind.DC_LINE, scene.dc_lines, sent, loading=loading),
        _part(Kind.STATION, scene.stations, floats(record.tables["stations"]["p_ac_mw"])),
    ]


def draw_wires(axes: Axes, wires: Wires, segments: Complexes, weight: float) -> None:
    band = np.digitize(np.nan_to_num(wires.loading.clip(0), nan=-1), [b[0] for b in LOADINGS])
    plain = ("AC, no rating", GREY, 0.7) if wires.is_solved else ("AC", INK, 1.3)
    for k, (name, colour, width) in enumerate([plain, *(b[1:] for b in LOADINGS)]):
        chosen = segments[:, (band == k) & (wires.kind == Kind.AC)]
        draw_lines(axes, chosen, color=colour, lw=width * weight, label=name, gid=f"ac-{k}")
    bold = max(weight, 0.8)  # a DC grid is a small part of a large case, and must not get lost
    plain = ("DC line, no rating", VIOLET, 1.0) if wires.is_solved else ("DC line", VIOLET, 2.2)
    for k, (name, colour, width) in enumerate([plain, *(b[1:] for b in DC_LOADINGS)]):
        chosen = segments[:, (band == k) & (wires.kind == Kind.DC_LINE)]
        draw_lines(axes, chosen, color=colour, lw=width * bold, label=name, gid=f"dc-line-{k}")
    draw_lines(axes, segments[:, wires.is_station], color=INK, lw=0.9 * bold, gid="station-leads")
    style = {"color": BLUE, "lw": 1.4 * weight, "dashes": (3.5, 2.2), "zorder": 1.9}
    draw_lines(axes, segments[:, wires.is_link & ~wires.is_open], label="HVDC", gid="hvdc", **style)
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
