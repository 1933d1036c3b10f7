"""The detail of a single-line diagram: buses, generators, loads, and the figures beside them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch
from matplotlib.path import Path

from hybridopf.arrays import Complexes, Floats
from hybridopf.output.page import number
from hybridopf.output.pictures.canvas import BLUE, GREEN, GREY, INK, VIOLET, printable, text_width
from hybridopf.output.pictures.drawn import Scene, bus_prices, has_prices
from hybridopf.output.pictures.labels import COMPASS, Board
from hybridopf.output.pictures.wires import AT_REST, Kind, Wires, draw_arrows, draw_lines
from hybridopf.output.record import Record

FEW = 15  # buses; up to here there is room for every power and loading
NAMED = 60  # and up to here for names and the flows of links
_ALONG = np.array([0.5, 0.42, 0.58, 0.34, 0.66])  # where a mark may sit on its line
_WAVE = np.linspace(-1, 1, 13)
_GENERATOR = Path.make_compound_path(
    Path.unit_circle(), Path(np.c_[0.6 * _WAVE, -0.3 * np.sin(np.pi * _WAVE)])
)
# A square with a diagonal, ~ on one side of it and = on the other.
_CONVERTER = Path.make_compound_path(
    Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1), (1, 1)]),
    Path(np.c_[0.36 * _WAVE - 0.38, 0.5 - 0.16 * np.sin(np.pi * _WAVE)]),
    *(Path([(0.1, y), (0.75, y)]) for y in (-0.38, -0.66)),
)


def draw_detail(
    axes: Axes, scene: Scene, record: Record, wires: Wires, places: Complexes, segments: Complexes
) -> Complexes:
    """Draw all but the wires, and return the corners of what was drawn."""
    is_small = len(places) <= FEW
    board = Board(axes, 9 if is_small else 7.5)
    for start, end in segments.T:
        board.add_line(start, end)
    radii = _draw_buses(board, scene, places)
    on_wire = segments[0, :, None] + (segments[1] - segments[0])[:, None] * _ALONG
    arrows = _draw_dc_marks(board, wires, segments, on_wire) | _draw_marks(board, wires, on_wire)
    units, loads = _draw_injections(board, scene, places, radii)

    size = board.font_size
    prices = bus_prices(record) if wires.is_solved and has_prices(record) else None
    for bus, place in enumerate(places):
        if text := _bus_label(scene, record, bus, prices):
            board.label(text, place[None], radii[bus] + 2.5, INK, f"bus-label-{bus}")
    if len(places) <= NAMED:
        for k, centre in arrows.items():
            colour = BLUE if wires.is_link[k] else VIOLET
            clear = size * (1.3 if wires.is_station[k] else 0.8)
            board.label(_link_label(wires, k), np.r_[centre], clear, colour, f"dc-{k}")
        for k in np.flatnonzero(np.isfinite(wires.size) & (wires.sent <= AT_REST)).tolist():
            colour = GREY if wires.is_open[k] else BLUE
            board.label(_link_label(wires, k), on_wire[k], 4, colour, f"dc-{k}")
    if is_small:
        for bus, centre in units.items() if wires.is_solved else ():
            text = _megawatts(scene.generation(record)[bus])
            away = centre - places[bus]
            board.label(text, np.r_[centre], size + 1, GREEN, f"generation-{bus}", away)
        for bus, centre in loads.items():
            text = _megawatts(scene.buses.load[bus].real * scene.grid.base_mva)
            board.label(text, np.r_[centre], size * 0.7, GREY, f"load-{bus}", centre - places[bus])
        for k in np.flatnonzero(np.isfinite(wires.loading) & (wires.kind == Kind.AC)).tolist():
            board.label(f"{wires.loading[k]:.0f}%", on_wire[k], 4, "#8a3413", f"loading-{k}")
    return board.corners()


def _bus_label(scene: Scene, record: Record, bus: int, prices: Floats | None) -> str:
    """A bus's name and price, as far as there is room for them."""
    bus_count = len(scene.buses)
    is_roomy, lines = bus_count <= NAMED, []
    if is_roomy:
        name = printable(scene.buses.name[bus], 18)
        if name != str(scene.buses.number[bus]):
            lines.append(f"“{name}”" if name.isdigit() else name)  # or it reads as its number
    if prices is not None:
        mark = "≈" if record.fields["prices_approximate"] else ""
        price = float(prices[bus]) if np.isfinite(prices[bus]) else None
        digits = ".2f" if is_roomy or abs(price or 0) < 10 else ".1f"
        unit = " $/MWh" if bus_count <= FEW else ""
        lines.append(mark + number(price, digits) + unit)
    return "\n".join(filter(str.strip, lines))


def _link_label(wires: Wires, k: int) -> str:
    """The power that a wire sends, with the size of a link or the loading of a DC line."""
    if wires.is_open[k]:
        return "open"
    lines = [_megawatts(wires.sent[k])] if wires.sent[k] > AT_REST else []
    lines += [f"size {_megawatts(wires.size[k])}"] if np.isfinite(wires.size[k]) else []
    lines += [f"{wires.loading[k]:.0f}%"] if np.isfinite(wires.loading[k]) else []
    return "\n".join(lines)


def _megawatts(power: float) -> str:
    if abs(power) < 5e-4 or abs(power) >= 99.95:  # as good as 0, or rounds to 100 and more
        digits = ",.0f"
    elif abs(power) < 1:
        digits = ".2g"
    else:
        digits = ".1f"
    return number(power, digits) + " MW"


def _draw_buses(board: Board, scene: Scene, places: Complexes) -> list[float]:
    """Each bus as its number in a ring, or for DC in a box. Returns their half widths."""
    size, radii = board.font_size, []
    radius = 1.05 * size
    for place, name, is_dc in zip(places, map(str, scene.buses.number), scene.is_dc, strict=True):
        half = complex(max(radius, text_width(name, size, "bold") / 2 + 2.5), radius)
        corner, shape = place - half, f"round,pad=0,rounding_size={1.5 if is_dc else radius}"
        box = (corner.real, corner.imag), 2 * half.real, 2 * half.imag
        fill, edge, ink = (VIOLET, VIOLET, "white") if is_dc else ("white", INK, INK)
        board.axes.add_artist(FancyBboxPatch(*box, shape, fc=fill, ec=edge, lw=1.1, zorder=2.8))
        font = {"size": size, "weight": "bold", "ha": "center", "va": "center_baseline"}
        gid = f"dc-bus-{name}" if is_dc else f"bus-{name}"
        board.axes.text(place.real, place.imag, name, font, color=ink, gid=gid)
        board.add_box(place, half)
        radii.append(half.real)
    if scene.is_dc.any():
        board.axes.plot([], "s", color=VIOLET, ms=8, label="DC bus")
    return radii


def draw_stations(axes: Axes, centres: Complexes, size: float) -> None:
    _stamp(axes, centres, marker="s", ms=size, color="white", mew=0)
    style: dict[str, Any] = {"marker": _CONVERTER, "mfc": "none", "color": VIOLET}
    _stamp(axes, centres, ms=size, mew=size / 17, gid="stations", **style)
    if len(centres):
        axes.plot([], ls="", ms=10, mew=0.7, label="Converter station", **style)


def _draw_dc_marks(
    board: Board, wires: Wires, segments: Complexes, on_wire: Complexes
) -> dict[int, complex]:
    """The symbols of stations and the arrows of DC grids. Returns where the flowing ones are."""
    size, penalty = board.font_size, np.arange(len(_ALONG)) * 5.0
    stations, is_flowing = np.flatnonzero(wires.is_station), wires.sent > AT_REST
    lines = np.flatnonzero(is_flowing & (wires.kind == Kind.DC_LINE))
    centres = np.zeros(len(is_flowing), complex)
    for chosen, half in ((stations, 0.9 * size), (lines, 0.65 * size)):
        for k in chosen:
            centres[k] = board.claim(on_wire[k], half * (1 + 1j), penalty)
    draw_stations(board.axes, centres[stations], 1.8 * size)
    ways = np.exp(1j * np.angle(segments[1] - segments[0]))
    draw_arrows(board.axes, centres[lines], ways[lines], 0.7 * size, VIOLET, "dc-line-arrows")
    stations = stations[is_flowing[stations]]
    ahead = centres[stations] + 1.6 * size * ways[stations]
    draw_arrows(board.axes, ahead, ways[stations], 0.45 * size, INK, "station-arrows")
    for centre in ahead:
        board.add_box(centre, 0.4 * size * (1 + 1j))
    return {k: centres[k] for k in np.r_[stations, lines].tolist()}


def _draw_marks(board: Board, wires: Wires, on_wire: Complexes) -> dict[int, complex]:
    """The arrows of links and the rings of transformers. Returns where the arrows are."""
    size, ways = 0.65 * board.font_size, on_wire[:, 2] - on_wire[:, 1]

    def claim(chosen: np.ndarray) -> Complexes:
        half, penalty = size * (1 + 1j), np.arange(len(_ALONG)) * 5.0
        return np.array([board.claim(spots, half, penalty) for spots in on_wire[chosen]], complex)

    flowing = np.flatnonzero(wires.is_link & (wires.sent > AT_REST))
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
    board: Board, scene: Scene, places: Complexes, radii: list[float]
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

    generating, loaded = np.unique(scene.generators.bus), np.flatnonzero(scene.buses.load)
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
