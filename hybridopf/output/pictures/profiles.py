"""The charts of the page: voltages and prices by bus, loading and κ by branch."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from hybridopf.arrays import Floats
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part
from hybridopf.opf.solution import Solution
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import GREY, MANY, RED, VIOLET, floats
from hybridopf.output.pictures.wires import DC_LOADINGS, LOADINGS
from hybridopf.output.record import Columns, Record

_KAPPA_FLOOR = 1e-17  # below rounding; a logarithmic axis cannot show 0


def profiles(solution: Solution, record: Record) -> Iterator[tuple[str, Figure]]:
    """Each chart that the solution has figures for, with its title."""
    if solution.point is None:
        return
    buses, branches = record.tables["buses"], record.tables["ac_branches"]
    grid = as_stated(solution.grid)
    warning = "" if solution.status.is_valid else "Not a valid operating point. "

    figure, (axes,) = canvas.panels("Voltage profile", warning)
    _voltages(axes, buses["vm_pu"], grid.buses.v_min, grid.buses.v_max, "|V|")
    canvas.name_ticks(axes, buses["bus"], "bus")
    yield "Voltage profile", figure

    title = "Price profile" + (", approximate" if record.fields["prices_approximate"] else "")
    costless = "" if solution.grid.has_costs else "The case has no costs: these price its losses."
    figure, both = canvas.panels(title, warning + costless, 2)
    for axes, key, unit in zip(both, "pq", ("P, $/MWh", "Q, $/MVArh"), strict=True):
        canvas.dots(axes, floats(buses[f"price_{key}"]).round(4))
        axes.set_ylabel(unit)
    canvas.name_ticks(both[1], buses["bus"], "bus")
    yield title, figure

    if names := _names(branches):
        figure, (axes,) = canvas.panels("Branch loading", warning)
        flows = np.maximum(floats(branches["s_from_mva"]), floats(branches["s_to_mva"]))
        _loading(axes, branches, flows, is_dc=False)
        yield "Branch loading", figure

        remark = "Of each branch's 2×2 block in the plain relaxation, before any repair."
        figure, (axes,) = canvas.panels("κ by branch", remark)
        kappa = np.maximum(floats(branches["kappa"]), _KAPPA_FLOOR)
        canvas.dots(axes, kappa)
        axes.set(yscale="log", ylabel="κ", ylim=(_KAPPA_FLOOR / 3, 1))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        canvas.name_ticks(axes, names, "AC branch")
        yield "κ by branch", figure

    if record.tables["dc_buses"]["bus"]:
        yield from _dc_profiles(solution, record, warning)


def _dc_profiles(solution: Solution, record: Record, warning: str) -> Iterator[tuple[str, Figure]]:
    buses, lines, stations = (record.tables[name] for name in ("dc_buses", "dc_lines", "stations"))
    grid, title = solution.grid, "DC voltages and prices"
    remark = "The prices are approximate." if record.fields["prices_approximate"] else ""
    remark += "" if grid.has_costs else " The case has no costs: they price its losses."
    figure, (upper, lower) = canvas.panels(title, warning + remark.strip(), 2)
    stated = dc_part(grid).buses
    _voltages(upper, buses["v_pu"], stated.v_min_pu, stated.v_max_pu, "U")
    canvas.dots(lower, floats(buses["price_p"]).round(4))
    lower.set_ylabel("P, $/MWh")
    canvas.name_ticks(lower, buses["bus"], "DC bus")
    yield title, figure

    if lines["row"]:
        figure, (axes,) = canvas.panels("DC line loading", warning)
        flows = np.maximum(floats(lines["p_from_mw"]), floats(lines["p_to_mw"]))
        _loading(axes, lines, flows, is_dc=True)
        yield "DC line loading", figure

    if stations["row"]:
        figure, both = canvas.panels("Station powers", warning + "Into each station's AC bus.", 2)
        for axes, key, unit in ((both[0], "p_ac_mw", "P, MW"), (both[1], "q_ac_mvar", "Q, MVAr")):
            axes.bar(range(len(stations[key])), floats(stations[key]), 0.7, color=VIOLET)
            axes.axhline(0, color=GREY, lw=0.8)
            axes.set_ylabel(unit)
        canvas.name_ticks(both[1], stations["row"], "station")
        yield "Station powers", figure


def _voltages(axes: Axes, voltages: list[float], low: Floats, high: Floats, symbol: str) -> None:
    canvas.dots(axes, floats(voltages), label="voltage", zorder=3)
    for limit, label in ((low, "limits"), (high, None)):
        # A limit that stands for none would flatten the profile.
        steps = np.repeat(np.where(abs(limit - 1) < 0.5, limit, np.nan), 2)
        edges = np.repeat(np.arange(len(limit) + 1) - 0.5, 2)[1:-1]
        axes.plot(edges, steps, color=GREY, lw=0.8, label=label, rasterized=len(limit) > MANY)
    axes.set_ylabel(f"{symbol}, p.u.")
    canvas.legend_above(axes)


def _names(branches: Columns) -> list[str]:
    return [f"{a}-{b}" for a, b in zip(branches["from"], branches["to"], strict=True)]


def _loading(axes: Axes, branches: Columns, flows: Floats, *, is_dc: bool) -> None:
    """The rated branches, fullest first. With no ratings at all, their flows."""
    kind, unit, bands = ("DC line", "MW", DC_LOADINGS) if is_dc else ("AC branch", "MVA", LOADINGS)
    values, names = floats(branches["loading_percent"]), _names(branches)
    if is_rated := np.isfinite(values).any():
        axes.axhline(100, color=RED, lw=0.8)
    else:
        values = flows
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    values, places = values[order], np.arange(len(order))
    for least, _, colour, _ in bands if is_rated else [(0, "", GREY, 0)]:
        if count := int((values >= least).sum()):
            if len(values) <= 60:
                axes.bar(places[:count], values[:count], 0.7, color=colour)
            else:
                edges = np.arange(count + 1) - 0.5
                heights = np.r_[values[:count], 0]
                axes.fill_between(edges, heights, step="post", fc=colour, rasterized=True)
    axes.set(ylabel="% of the rating" if is_rated else f"{unit} (no ratings)", ylim=(0, None))
    unrated = f" ({len(names) - len(order):,} with no rating left out)" * (len(order) < len(names))
    canvas.name_ticks(axes, [names[k] for k in order], f"{kind}, fullest first{unrated}")
