"""The diagram of each grid, with the elements marked whose outage it does not survive."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hybridopf.arrays import Complexes
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import Outage
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import BLUE, GREY, INK, ORANGE, PALE, RED, VIOLET
from hybridopf.output.pictures.drawn import Scene
from hybridopf.output.pictures.layout import bus_places, extent, from_corner, spread
from hybridopf.output.pictures.symbols import draw_stations
from hybridopf.studies.security.outages import OutageRow, Side

_WIDTH, _LEGEND = 420, 40  # points: of each grid's panel, and the height kept below them
_NUMBERED_BUSES = 120
_LABELLED = 8  # of the worst outages
_MARKS = {"sheds": (RED, "Sheds load or trips generation"), "unknown": (ORANGE, "Unknown")}
_RADIAL = GREY, "Radial, and loses load or generation"


def outage_map(sides: Sequence[Side], rows: Sequence[OutageRow]) -> Figure:
    original = Scene.of(sides[-1].base.grid)
    ac, stations = original.grid.ac, original.stations
    places = from_corner(bus_places(original))
    places *= _WIDTH / max(extent(places).real, extent(places).imag, 1e-9)
    if len(places) <= _NUMBERED_BUSES:
        ends = np.c_[[ac.from_bus, ac.to_bus], original.dc_lines, stations]
        places = spread(places, ends, 30 if stations.size else 22)
    height = _WIDTH * np.clip(extent(places).imag / max(extent(places).real, 1e-9), 0.4, 1.2) + 30
    legend = _LEGEND + 12 * original.is_dc.any()  # for a third row
    figure, width = Figure(), max(_WIDTH * len(sides), 540)
    title = f"{canvas.printable(original.grid.name, 60)}: critical outages"
    remark = "Labels give the MW of load that the worst outages shed."
    canvas.head(figure, width, height + legend, title, remark)
    whole = figure.get_size_inches()[1] * 72
    for k, side in enumerate(sides):
        share = 1 / len(sides)
        axes = figure.add_axes((k * share, legend / whole, share, (height - 20) / whole))
        _draw(axes, side, places, [row for row in rows if row.grid == side.name])
    keys: list[Artist] = [
        Line2D([], [], color=PALE, label="AC"),
        Line2D([], [], color=BLUE, ls="--", label="HVDC"),
    ]
    keys += figure.axes[-1].get_legend_handles_labels()[0]  # of its DC grid
    keys += [Line2D([], [], color=c, lw=3, label=label) for c, label in (*_MARKS.values(), _RADIAL)]
    figure.legend(handles=keys, loc="lower center", ncols=3, fontsize=8, frameon=False)
    return figure


def _draw(axes: Axes, side: Side, places: Complexes, rows: list[OutageRow]) -> None:
    scene, weight = Scene.of(side.base.grid), float(np.clip(20 / np.sqrt(len(places)), 0.3, 1.4))
    for table, colour, dashes in ((scene.grid.ac, PALE, "-"), (scene.grid.dc, BLUE, "--")):
        ends = np.unique(np.sort(np.c_[table.from_bus, table.to_bus]), axis=0)
        _add_lines(axes, places[ends], color=colour, lw=weight, ls=dashes, zorder=2)
    _draw_dc_grid(axes, scene, places, weight)
    failing = [pair for pair in zip(side.outages, rows, strict=True) if pair[1].status != "secure"]
    failing.sort(key=lambda pair: (pair[1].radial, -(pair[1].shed_mw or 0)))
    for rank, (outage, row) in enumerate(failing):
        colour, _ = _RADIAL if row.radial else _MARKS[row.status]
        ends = places[_buses_of(side.base.grid, outage)]
        if len(ends) == 1:
            axes.plot(ends.real, ends.imag, "o", ms=6 + 9 * weight, mfc="none", mec=colour, mew=2)
        else:
            _add_lines(axes, ends[None], color=colour, lw=1 + 2.5 * weight, zorder=1)
        if rank < _LABELLED and row.shed_mw and not row.radial:
            at = ends.mean() + 14j * (len(ends) == 1 or outage.kind == "station")
            box = {"fc": "white", "ec": colour, "pad": 1.5}
            font = {"size": 7, "ha": "center", "va": "center"}
            axes.text(at.real, at.imag, f"{row.shed_mw:,.1f}", font, bbox=box, zorder=5)
    if len(places) <= _NUMBERED_BUSES:
        _number_buses(axes, scene, places)
    count = sum(not row.radial for _, row in failing)
    state = f"{count:,} critical" if side.base.status.is_valid else "no valid point"
    axes.set_title(f"{side.name.capitalize()} grid: {state}", size=10)
    axes.update_datalim(np.c_[places.real, places.imag])
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def _draw_dc_grid(axes: Axes, scene: Scene, places: Complexes, weight: float) -> None:
    if len(lines := places[scene.dc_lines.T]):
        _add_lines(axes, lines, color=VIOLET, lw=max(weight, 0.8), zorder=2, label="DC line")
    if len(buses := places[scene.is_dc]):
        axes.plot(buses.real, buses.imag, "s", color=VIOLET, ms=2 + 2 * weight, label="DC bus")
    if len(leads := places[scene.stations[::-1].T]):
        _add_lines(axes, leads, color=INK, lw=0.6, zorder=2)
        draw_stations(axes, leads.mean(axis=1), 5 + 4 * weight)


def _number_buses(axes: Axes, scene: Scene, places: Complexes) -> None:
    ring = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": INK, "lw": 0.6}
    square = {"boxstyle": "square,pad=0.3", "fc": VIOLET, "lw": 0}
    font = {"size": 8 if len(places) <= 30 else 5, "ha": "center", "va": "center"}
    for place, number, is_dc in zip(places, scene.buses.number, scene.is_dc, strict=True):
        box, ink = (square, "white") if is_dc else (ring, INK)
        axes.text(place.real, place.imag, str(number), font, color=ink, bbox=box)


def _add_lines(axes: Axes, ends: Complexes, **style: object) -> None:
    segments = np.stack([ends.real, ends.imag], axis=-1)
    axes.add_collection(LineCollection(list(segments), **style))  # type: ignore[arg-type]


def _buses_of(grid: Grid, outage: Outage) -> np.ndarray:
    if outage.station_rows:
        station = grid.converters.take(grid.converters.row == outage.station_rows[0])
        return np.r_[station.ac_bus, station.dc_bus]
    if outage.unit_rows:
        return grid.generators.bus[grid.generators.row == outage.unit_rows[0]]
    table, row = (grid.ac, outage.ac_rows[0]) if outage.ac_rows else (grid.dc, outage.dc_rows[0])
    return np.r_[table.from_bus[table.row == row], table.to_bus[table.row == row]]
