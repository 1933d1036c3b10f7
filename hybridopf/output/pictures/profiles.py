"""The charts of the page: voltages and prices by bus, loading and κ by branch."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from hybridopf.opf.solution import Solution
from hybridopf.output.pictures.canvas import (
    GREY,
    MANY,
    RED,
    dots,
    floats,
    legend_above,
    name_ticks,
    panels,
)
from hybridopf.output.pictures.wires import LOADINGS
from hybridopf.output.record import Columns, Record

_KAPPA_FLOOR = 1e-17  # below rounding; a logarithmic axis cannot show 0


def profiles(solution: Solution, record: Record) -> Iterator[tuple[str, Figure]]:
    """Each chart that the solution has figures for, with its title."""
    if solution.point is None:
        return
    buses, branches = record.tables["buses"], record.tables["ac_branches"]
    warning = "" if solution.status.is_valid else "Not a valid operating point. "

    figure, (axes,) = panels("Voltage profile", warning)
    dots(axes, floats(buses["vm_pu"]), label="voltage", zorder=3)
    limits = solution.grid.buses.v_min, solution.grid.buses.v_max
    for limit, label in zip(limits, ("limits", None), strict=True):
        # A limit that stands for none would flatten the profile.
        steps = np.repeat(np.where(abs(limit - 1) < 0.5, limit, np.nan), 2)
        edges = np.repeat(np.arange(len(limit) + 1) - 0.5, 2)[1:-1]
        axes.plot(edges, steps, color=GREY, lw=0.8, label=label, rasterized=len(limit) > MANY)
    axes.set_ylabel("|V|, p.u.")
    name_ticks(axes, buses["bus"], "bus")
    legend_above(axes)
    yield "Voltage profile", figure

    title = "Price profile" + (", approximate" if record.fields["prices_approximate"] else "")
    costless = "" if solution.grid.has_costs else "The case has no costs: these price its losses."
    figure, both = panels(title, warning + costless, 2)
    for axes, key, unit in zip(both, "pq", ("P, $/MWh", "Q, $/MVArh"), strict=True):
        dots(axes, floats(buses[f"price_{key}"]).round(4))
        axes.set_ylabel(unit)
    name_ticks(both[1], buses["bus"], "bus")
    yield title, figure

    names = [f"{a}-{b}" for a, b in zip(branches["from"], branches["to"], strict=True)]
    if names:
        figure, (axes,) = panels("Branch loading", warning)
        _loading(axes, branches, names)
        yield "Branch loading", figure

        remark = "Of each branch's 2×2 block in the plain relaxation, before any repair."
        figure, (axes,) = panels("κ by branch", remark)
        kappa = np.maximum(floats(branches["kappa"]), _KAPPA_FLOOR)
        dots(axes, kappa)
        axes.set(yscale="log", ylabel="κ", ylim=(_KAPPA_FLOOR / 3, 1))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        name_ticks(axes, names, "AC branch")
        yield "κ by branch", figure


def _loading(axes: Axes, branches: Columns, names: list[str]) -> None:
    """The rated branches, fullest first. With no ratings at all, their flows."""
    values = floats(branches["loading_percent"])
    if is_rated := np.isfinite(values).any():
        axes.axhline(100, color=RED, lw=0.8)
    else:
        values = np.maximum(floats(branches["s_from_mva"]), floats(branches["s_to_mva"]))
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    values, places = values[order], np.arange(len(order))
    for least, _, colour, _ in LOADINGS if is_rated else [(0, "", GREY, 0)]:
        if count := int((values >= least).sum()):
            if len(values) <= 60:
                axes.bar(places[:count], values[:count], 0.7, color=colour)
            else:
                edges = np.arange(count + 1) - 0.5
                heights = np.r_[values[:count], 0]
                axes.fill_between(edges, heights, step="post", fc=colour, rasterized=True)
    axes.set(ylabel="% of the rating" if is_rated else "MVA (no ratings)", ylim=(0, None))
    unrated = f" ({len(names) - len(order):,} with no rating left out)" * (len(order) < len(names))
    name_ticks(axes, [names[k] for k in order], f"AC branch, fullest first{unrated}")
