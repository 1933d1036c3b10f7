"""The single-line diagram. Its axes are in points, so that what is measured is what is drawn."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridopf.arrays import Complexes
from hybridopf.opf.solution import Solution
from hybridopf.output.assumed import assumed_remark
from hybridopf.output.page import counted, money
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import BLUE, GREEN, INK, MARGIN, PALE, RED, VIOLET
from hybridopf.output.pictures.drawn import Scene, bus_prices, has_prices
from hybridopf.output.pictures.layout import bus_places, extent, from_corner, spread
from hybridopf.output.pictures.symbols import FEW, NAMED, draw_detail, draw_stations
from hybridopf.output.pictures.wires import (
    AT_REST,
    Kind,
    Wires,
    draw_arrows,
    draw_lines,
    draw_wires,
    find_wires,
)
from hybridopf.output.record import Record
from hybridopf.output.solution_record import solution_record
from hybridopf.output.summary import remedy_remark, verdict

DETAILED = 300  # buses; a larger grid gets an overview
_LEGEND, _LEGEND_ROW = 58, 16  # the height kept for up to three rows, and for each further one
_LARGEST = 60  # how many generators and arrows an overview shows


def diagram(solution: Solution, record: Record | None = None) -> Figure:
    scene, record = Scene.of(solution.grid), record or solution_record(solution)
    wires, places = find_wires(scene, record), from_corner(bus_places(scene))
    if len(places) > DETAILED:
        return _overview(solution, scene, record, wires, places)
    is_small = len(places) <= FEW
    side = (115 if is_small else 80) * np.sqrt(len(places))
    places = _fitted(places, side * (1.35 + 0.9j))
    room = 85 if is_small else 70 if wires.is_station.any() else 50  # a station's symbol needs more
    places = spread(places, wires.ends, room)
    segments = wires.segments(places, 5.5)

    # The labels decide the size of the figure, so it is drawn first and sized after.
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    draw_wires(axes, wires, segments, 1 if is_small else 0.9)
    corners = draw_detail(axes, scene, record, wires, places, segments)
    zoom = max(1, extent(corners).real / 800)
    width = max(extent(corners).real + 2 * MARGIN, 540)
    height = extent(corners).imag + 2 * MARGIN
    remark = verdict(solution) + assumed_remark(record) + remedy_remark(record)
    if wires.is_solved and has_prices(record):
        about = "Approximate prices (≈)" if record.fields["prices_approximate"] else "Prices"
        remark += f" {about} at the buses are in $/MWh."
    if wires.is_solved and (wires.is_link & ~wires.is_open & (wires.sent <= AT_REST)).any():
        remark += " A link with no arrow carries no active power."
    if wires.sent[wires.is_station].any() and len(places) <= NAMED:
        remark += " A station's power is that at its AC bus."
    legend = _legend_height(axes) * zoom
    _head(figure, solution, record, complex(width, height + legend), remark, zoom)
    _frame(axes, corners, legend * 1j, complex(width, height))
    _legend(axes, zoom)
    return figure


def _overview(
    solution: Solution, scene: Scene, record: Record, wires: Wires, places: Complexes
) -> Figure:
    """The loading of the branches, and below it a map of the prices."""
    figure = Figure()
    places = _fitted(places, 860 + 620j)
    segments, weight = wires.segments(places, 1.2), np.clip(26 / np.sqrt(len(places)), 0.25, 0.7)
    size = complex(900, extent(places).imag + 2 * MARGIN)
    is_priced = wires.is_solved and has_prices(record)
    below = is_priced * (size.imag + 55)
    remark = verdict(solution) + assumed_remark(record)
    remark += f" An overview of {counted(len(places), 'bus', 'buses')}"
    remark += "; arrows mark the largest HVDC flows." if wires.sent.any() else "."

    axes = figure.add_axes((0, 0, 1, 1))
    draw_wires(axes, wires, segments, weight)
    _draw_largest_flows(axes, wires, segments)
    draw_stations(axes, segments[:, wires.is_station].mean(axis=0), 8)
    if len(dc_buses := places[scene.is_dc]):
        axes.plot(dc_buses.real, dc_buses.imag, "s", color=VIOLET, ms=4, zorder=2.7, label="DC bus")
    _draw_largest_plants(axes, scene, record, places)
    alone = np.delete(places, wires.ends.ravel())
    axes.plot(alone.real, alone.imag, ".", color=INK, ms=2)
    below += _legend_height(axes)
    _head(figure, solution, record, size + 1j * below, remark, 1.15)
    _frame(axes, places, 1j * below, size)
    _legend(axes, 1.15)
    if is_priced:
        axes = figure.add_axes((0, 0, 1, 1))
        draw_lines(axes, segments, color=PALE, lw=weight, zorder=0, rasterized=True)
        _draw_prices(axes, record, places, 45 * weight**2)
        _frame(axes, places, 55j, size)
    return figure


def _draw_largest_flows(axes: Axes, wires: Wires, segments: Complexes) -> None:
    for kind, size, colour, gid in (
        (Kind.LINK, 3.5, BLUE, "hvdc-arrows"),
        (Kind.DC_LINE, 4.5, VIOLET, "dc-line-arrows"),
    ):
        sent = wires.sent * (wires.kind == kind)
        largest = np.argsort(-sent, kind="stable")[:_LARGEST]
        start, end = segments[:, largest[sent[largest] > AT_REST]]
        draw_arrows(axes, (start + end) / 2, end - start, size, colour, gid)


def _draw_largest_plants(axes: Axes, scene: Scene, record: Record, places: Complexes) -> None:
    if record.tables["buses"]["pg_mw"]:
        power = scene.generation(record)
    else:
        power = np.bincount(scene.generators.bus, scene.generators.p_max, len(places)).astype(float)
    largest = np.argsort(-power, kind="stable")[:_LARGEST]
    if len(plants := places[largest[power[largest] > 0]]):
        style = {"ms": 4.5, "mfc": "white", "mew": 1, "label": "Largest generators"}
        axes.plot(plants.real, plants.imag, "o", color=GREEN, zorder=2.6, **style)  # type: ignore[arg-type]


def _draw_prices(axes: Axes, record: Record, places: Complexes, area: float) -> None:
    prices = bus_prices(record)
    low, high = np.percentile(np.nan_to_num(prices), [1, 99])  # a few extremes would hide the rest
    marks = axes.scatter(
        places.real, places.imag, area, prices, cmap="viridis_r", lw=0, rasterized=True
    )
    marks.set_clim(low, max(high, low + 0.01))
    figure = axes.figure
    height = figure.bbox.height * 72 / figure.dpi
    bar = figure.add_axes((0.3, 38 / height, 0.4, 8 / height))
    name = "Approximate price" if record.fields["prices_approximate"] else "Price"
    figure.colorbar(marks, bar, orientation="horizontal", extend="both", label=f"{name}, $/MWh")


def status_title(solution: Solution) -> str:
    if solution.point is not None and not solution.status.is_valid:
        return f"{solution.status}, NOT A VALID OPERATING POINT"
    return str(solution.status)


def _head(
    figure: Figure, solution: Solution, record: Record, free: complex, remark: str, zoom: float
) -> None:
    parts, is_valid = [status_title(solution)], solution.status.is_valid
    if is_valid:
        parts += [money(solution.cost)] if solution.grid.has_costs else []
        losses = record.fields["losses_mw"]
        parts += [f"losses {losses:z,.{2 + 2 * (losses < 1)}f} MW"]
    title = f"{canvas.printable(solution.grid.name, 60)}: {', '.join(parts)}"
    canvas.head(figure, free.real, free.imag, title, remark, INK if is_valid else RED, zoom)


def _fitted(places: Complexes, box: complex) -> Complexes:
    """Scaled, alike in both directions, to fill a box."""
    size = extent(places)
    return places / (max(size.real / box.real, size.imag / box.imag) or 1)


def _frame(axes: Axes, content: Complexes, corner: complex, size: complex) -> None:
    """Put the axes at this corner of the figure, with their content in the middle."""
    width, height = np.array(axes.figure.bbox.size) * 72 / axes.figure.dpi
    axes.set_position((0, corner.imag / height, size.real / width, size.imag / height))
    low = complex(content.real.min(), content.imag.min()) + (extent(content) - size) / 2
    axes.set(xlim=(low.real, low.real + size.real), ylim=(low.imag, low.imag + size.imag))
    axes.set_axis_off()


def _legend_rows(count: int) -> int:
    return max(1 + (count > 4) + (count > 8), -(-count // 4))


def _legend_height(axes: Axes) -> float:
    rows = _legend_rows(len(axes.get_legend_handles_labels()[0]))
    return _LEGEND + _LEGEND_ROW * max(rows - 3, 0)


def _legend(axes: Axes, zoom: float) -> None:
    if count := len(axes.get_legend_handles_labels()[0]):
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=-(-count // _legend_rows(count)),
            fontsize=8 * zoom,
            handlelength=2.6,
            labelspacing=0.8,
        )
