"""What all figures share: the style, the heading, safe text and saving. Lengths are in points."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hybridopf.arrays import Floats

INK, GREY, PALE = "#1c2430", "#66707d", "#c3c9d1"
BLUE, GREEN, ORANGE, RED = "#1660a8", "#1d6b45", "#e08a1e", "#a3141c"
VIOLET = "#6a3d9a"  # of DC grids and their stations
MARGIN = 14
MANY = 300  # above so many marks, they are drawn small and stored as an image

_STYLE = {
    "text.parse_math": False,  # names and units hold dollar signs
    "text.color": INK,
    "text.hinting": "no_hinting",  # so that text is as wide as measured at any resolution
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "hybridopf",  # the same identifiers in every run
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 12),
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "legend.fontsize": 8,
}
_NO_STAMPS: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
    "png": {},
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are built and saved in here, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def saved(figure: Figure, kind: str) -> bytes:
    out = io.BytesIO()
    dpi = min(200, 3600 / max(figure.get_size_inches()))
    figure.savefig(out, format=kind, dpi=dpi, metadata=_NO_STAMPS[kind])
    return out.getvalue()


def printable(text: str, most: int | None = None) -> str:
    """Text on one line, without the control characters that XML forbids."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    return text if most is None or len(text) <= most else text[: most - 1] + "…"


@lru_cache(maxsize=4096)
def text_width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(size=size, weight=weight)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def head(
    figure: Figure,
    width: float,
    height: float,
    title: str,
    remark: str,
    colour: str = INK,
    zoom: float = 1,
) -> None:
    """Write the heading, and size the figure to have `height` points free below it."""
    margin, lines = MARGIN * zoom, []
    for text, size, weight, ink in ((title, 12, "bold", colour), (remark, 8.5, "normal", GREY)):
        text, size = printable(text), size * zoom
        share = (width - 2 * margin) / max(text_width(text, size, weight), 1)
        fitting = len(text) + 1 if share >= 1 else int(0.93 * share * len(text))
        lines += [(line, size, weight, ink) for line in textwrap.wrap(text, fitting)]
    total = height + margin + sum(1.45 * size for _, size, _, _ in lines)
    figure.set_size_inches(width / 72, total / 72)
    top = total - margin
    for line, size, weight, ink in lines:
        x, y = margin / width, top / total
        figure.text(x, y, line, size=size, weight=weight, color=ink, va="top")
        top -= 1.45 * size


def panels(
    title: str, remark: str, count: int = 1, height: float = 250, shares_axis: bool = True
) -> tuple[Figure, list[Axes]]:
    """A chart of panels above each other."""
    figure = Figure()
    head(figure, 620, height, title, remark)
    free = height / (72 * figure.get_figheight())
    figure.set_layout_engine("constrained", rect=(0.015, 0.015, 0.97, free - 0.03))
    axes = list(figure.subplots(count, sharex=shares_axis, squeeze=False)[:, 0])
    for panel in axes:
        panel.grid(axis="y")
    return figure, axes


def legend_above(axes: Axes, markerscale: float = 1) -> None:
    if axes.get_legend_handles_labels()[0]:
        style: dict[str, Any] = {"ncols": 6, "borderaxespad": 0.1, "markerscale": markerscale}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), **style)


def name_ticks(axes: Axes, names: Sequence[Any], title: str) -> None:
    """Name the places 0, 1, … of the horizontal axis: all of them, or as many as fit."""
    if len(names) <= 45:
        axes.set_xticks(range(len(names)))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    shown = [printable(str(name), 19) for name in names]
    formatter = FuncFormatter(lambda x, _: shown[int(x)] if 0 <= x < len(shown) else "")
    axes.xaxis.set_major_formatter(formatter)
    pad = max(0.6, len(names) / 100)
    axes.set(xlim=(-pad, max(len(names) - 1, 0) + pad), xlabel=title)
    widths = [text_width(label.get_text(), 9) + 3 for label in axes.get_xticklabels()]
    if max(widths, default=0) * len(widths) > 520:
        axes.tick_params(axis="x", labelrotation=90)


def dots(axes: Axes, values: Floats, colour: str = BLUE, **style: Any) -> None:
    """One mark for each value that is not NaN, at the places 0, 1, …"""
    if len(values) <= 60:
        size = 5.0
    elif len(values) <= MANY:
        size = 3.5
    else:
        size = 1.4
    usual: dict[str, Any] = {"marker": "o", "ms": size, "ls": "", "rasterized": len(values) > MANY}
    if np.isfinite(values).any():
        axes.plot(values, color=colour, **(usual | style))


def floats(values: Sequence[float | None]) -> Floats:
    """A record's column, with NaN for None."""
    return np.array(values, float)
