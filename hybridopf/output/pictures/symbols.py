"""The detail of a single-line diagram: buses, generators, loads, and the figures beside them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch
from matplotlib.path import Path

from hybridopf.arrays import Complexes
from hybridopf.grid.model import Grid
from hybridopf.output.page import number
from hybridopf.output.pictures.canvas import BLUE, GREEN, GREY, INK, printable, text_width
from hybridopf.output.pictures.labels import COMPASS, Board
from hybridopf.output.pictures.wires import AT_REST, Wires, draw_arrows, draw_lines
from hybridopf.output.record import Record

FEW = 15  # buses; up to here there is room for every power and loading
_NAMED = 60  # and up to here for names and the flows of links
_ALONG = np.array([0.5, 0.42, 0.58, 0.34, 0.66])  # where a mark may sit on its line
_WAVE = np.linspace(-1, 1, 13)
_GENERATOR = Path.make_compound_path(
    Path.unit_circle(), Path(np.c_[0.6 * _WAVE, -0.3 * np.sin(np.pi * _WAVE)])
)


def draw_detail(
    axes: Axes, grid: Grid, record: Record, wires: Wires, places: Complexes, segments: Complexes
) -> Complexes:
    """Draw all but the wires, and return the corners of what was drawn."""
    is_small = len(places) <= FEW
    board = Board(axes, 9 if is_small else 7.5)
    for start, end in segments.T:
        board.add_line(start, end)
    radii = _draw_buses(board, grid, places)
    on_wire = segments[0, :, None] + (segments[1] - segments[0])[:, None] * _ALONG
    arrows = _draw_marks(board, wires, on_wire)
    units, loads = _draw_injections(board, grid, places, radii)

    buses, size = record.tables["buses"], board.font_size
    for bus, place in enumerate(places):
        if text := _bus_label(grid, record, bus, len(places), is_solved=wires.is_solved):
            board.label(text, place[None], radii[bus] + 2.5, INK, f"bus-label-{bus}")
    if len(places) <= _NAMED:
        for k, centre in arrows.items():
            board.label(_link_label(wires, k), np.r_[centre], size * 0.8, BLUE, f"dc-{k}")
        for k in np.flatnonzero(np.isfinite(wires.size) & (wires.sent <= AT_REST)).tolist():
            colour = GREY if wires.is_open[k] else BLUE
            board.label(_link_label(wires, k), on_wire[k], 4, colour, f"dc-{k}")
    if is_small:
        for bus, centre in units.items() if wires.is_solved else ():
            text = _megawatts(buses["pg_mw"][bus])
            board.label(
                text, np.r_[centre], size + 1, GREEN, f"generation-{bus}", centre - places[bus]
            )
        for bus, centre in loads.items():
            text = _megawatts(grid.buses.load[bus].real * grid.base_mva)
            board.label(text, np.r_[centre], size * 0.7, GREY, f"load-{bus}", centre - places[bus])
        for k in np.flatnonzero(np.isfinite(wires.loading)).tolist():
            board.label(f"{wires.loading[k]:.0f}%", on_wire[k], 4, "#8a3413", f"loading-{k}")
    return board.corners()


def _bus_label(grid: Grid, record: Record, bus: int, bus_count: int, *, is_solved: bool) -> str:
    """A bus's name and price, as far as there is room for them."""
    is_roomy, lines = bus_count <= _NAMED, []
    if is_roomy:
        name = printable(grid.buses.name[bus], 18)
        if name != str(grid.buses.number[bus]):
            lines.append(name)
    if is_solved and grid.has_costs:
        mark = "≈" if record.fields["prices_approximate"] else ""
        price = record.tables["buses"]["price_p"][bus]
        digits = ".2f" if is_roomy or abs(price or 0) < 10 else ".1f"
        unit = " $/MWh" if bus_count <= FEW else ""
        lines.append(mark + number(price, digits) + unit)
    return "\n".join(filter(str.strip, lines))


def _link_label(wires: Wires, k: int) -> str:
    """The power that a link sends, and its size."""
    if wires.is_open[k]:
        return "open"
    lines = [_megawatts(wires.sent[k])] if wires.sent[k] > AT_REST else []
    lines += [f"size {_megawatts(wires.size[k])}"] if np.isfinite(wires.size[k]) else []
    return "\n".join(lines)


def _megawatts(power: float) -> str:
    if abs(power) < 5e-4 or abs(power) >= 99.95:  # as good as 0, or rounds to 100 and more
        digits = ",.0f"
    elif abs(power) < 1:
        digits = ".2g"
    else:
        digits = ".1f"
    return number(power, digits) + " MW"


def _draw_buses(board: Board, grid: Grid, places: Complexes) -> list[float]:
    """Each bus as its number in a ring, which long numbers stretch. Returns their half widths."""
    size, radii = board.font_size, []
    radius = 1.05 * size
    for place, name in zip(places, map(str, grid.buses.number), strict=True):
        half = complex(max(radius, text_width(name, size, "bold") / 2 + 2.5), radius)
        corner, shape = place - half, f"round,pad=0,rounding_size={radius}"
        box = (corner.real, corner.imag), 2 * half.real, 2 * half.imag
        board.axes.add_artist(FancyBboxPatch(*box, shape, fc="white", ec=INK, lw=1.1, zorder=2.8))
        font = {"size": size, "weight": "bold", "ha": "center", "va": "center_baseline"}
        board.axes.text(place.real, place.imag, name, font, gid=f"bus-{name}")
        board.add_box(place, half)
        radii.append(half.real)
    return radii


def _draw_marks(board: Board, wires: Wires, on_wire: Complexes) -> dict[int, complex]:
    """The arrows of links and the rings of transformers. Returns where the arrows are."""
    size, ways = 0.65 * board.font_size, on_wire[:, 2] - on_wire[:, 1]

    def claim(chosen: np.ndarray) -> Complexes:
        half, penalty = size * (1 + 1j), np.arange(len(_ALONG)) * 5.0
        return np.array([board.claim(spots, half, penalty) for spots in on_wire[chosen]], complex)

    flowing = np.flatnonzero(wires.sent > AT_REST)
    centres = claim(flowing)
    draw_arrows(board.axes, centres, ways[flowing], size, BLUE, "hvdc-arrows")
    middles = claim(wires.is_transformer)
    step = 0.42 * size * np.exp(1j * np.angle(ways[wires.is_transformer]))
    for style in ({"mfc": "white", "mew": 0}, {"mfc": "none", "mew": 0.8}):
        rings = np.r_[middles - step, middles + step]
        _stamp(board.axes, rings, marker="o", ms=1.4 * size, color=INK, **style)
    if len(middles):
        pair = Path.make_compound_path(*(Path.circle((x, 0)) for x in (-0.6, 0.6)))
        key = {"marker": pair, "ms": 12, "mfc": "none", "mew": 0.8, "color": INK}
        board.axes.plot([], ls="", label="Transformer", **key)  # type: ignore[arg-type]
    return dict(zip(flowing.tolist(), centres, strict=True))


def _draw_injections(
    board: Board, grid: Grid, places: Complexes, radii: list[float]
) -> tuple[dict[int, complex], dict[int, complex]]:
    """One symbol for a bus's generators and one for its load. Returns where they are, by bus."""
    axes, size = board.axes, board.font_size

    def attach(buses: np.ndarray, half: float, way: complex, colour: str) -> Complexes:
        centres = np.empty(len(buses), complex)
        for k, bus in enumerate(buses):
            choices = places[bus] + COMPASS * (radii[bus] + half + 0.8 * size)
            penalty = abs(COMPASS - way) + board.crowding(choices, 2.6 * half)
            centres[k] = board.claim(choices, half * (1 + 1j), penalty)
            board.add_line(places[bus], centres[k])
        draw_lines(axes, np.array([places[buses], centres]), color=colour, lw=0.9)
        return centres

    generating, loaded = np.unique(grid.generators.bus), np.flatnonzero(grid.buses.load)
    units = attach(generating, 0.8 * size, 1j, GREEN)
    _stamp(axes, units, marker="o", ms=1.6 * size, color="white")
    style = {"marker": _GENERATOR, "ms": 1.6 * size, "mfc": "none", "mew": 1, "color": GREEN}
    _stamp(axes, units, label="Generator", gid="generators", **style)
    loads = attach(loaded, 0.5 * size, -1j, GREY)
    draw_arrows(axes, loads, loads - places[loaded], 0.5 * size, GREY, "loads")
    if len(loads):
        axes.plot([], "v", color=GREY, label="Load")
    return dict(zip(generating, units, strict=True)), dict(zip(loaded, loads, strict=True))


def _stamp(axes: Axes, places: Complexes, **style: Any) -> None:
    if len(places):
        axes.plot(places.real, places.imag, ls="", zorder=2.6, **style)
