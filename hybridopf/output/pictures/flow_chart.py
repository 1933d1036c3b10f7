"""The chart of `flow`: loadings and voltages, now or after each outage."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.limits import FLOW_LIMITS
from hybridopf.output.flow.page import flow_verdict
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import BLUE, GREY, RED, floats
from hybridopf.output.record import Record, rows


def flow_chart(record: Record) -> Figure:
    return _after_outages(record) if record.tables["outages"]["name"] else _as_scheduled(record)


def _as_scheduled(record: Record) -> Figure:
    title = f"{canvas.printable(record.fields['case'], 60)}: the power flow"
    figure, (top, bottom) = canvas.panels(title, flow_verdict(record), 2, 380, shares_axis=False)
    branches, buses = record.tables["ac_branches"], record.tables["buses"]
    loading = floats(branches["loading_percent"])
    order = np.argsort(-loading, kind="stable")[: np.isfinite(loading).sum()]
    broken = list(rows(record.tables["violations"]))
    is_over = np.isin(
        branches["row"], [row["row"] for row in broken if row["limit"] in FLOW_LIMITS]
    )
    _draw(top, loading[order], is_over[order], "beyond a limit")
    names = [f"{branches['from'][k]}-{branches['to'][k]}" for k in order]
    canvas.name_ticks(top, names, "rated AC branches, the fullest first")
    _as_loading(top, "loading, %")
    is_out = np.isin(buses["bus"], [row["bus"] for row in broken if row["limit"].startswith("v_")])
    _draw(bottom, floats(buses["vm_pu"]), is_out, "beyond a limit")
    canvas.name_ticks(bottom, buses["bus"], "bus")
    bottom.set_ylabel("|V|, p.u.")
    return figure


def _after_outages(record: Record) -> Figure:
    table = record.tables["outages"]
    title = f"{canvas.printable(record.fields['case'], 60)}: after each outage, with no redispatch"
    lost = table["status"].count("not_converged")
    remark = (
        f"Limits that are broken before any outage: {len(record.tables['violations']['limit']):,}."
    )
    remark += f" Outages that do not converge, and are not drawn: {lost:,}." * bool(lost)
    figure, (top, bottom) = canvas.panels(title, remark, 2, 380)
    loading, lowest = floats(table["worst_loading_percent"]), floats(table["vm_min_pu"])
    order = np.lexsort((lowest, -np.nan_to_num(loading)))
    order = order[np.isfinite(lowest[order])]
    is_new = floats(table["new_violations"])[order] > 0
    _draw(top, loading[order], is_new, "breaks a new limit of any kind")
    _as_loading(top, "highest loading, %")
    _draw(bottom, lowest[order], is_new, None)
    bottom.set_ylabel("lowest |V|, p.u.")
    canvas.name_ticks(bottom, [table["name"][k] for k in order], "outage")
    return figure


def _draw(axes: Axes, values: Floats, is_bad: Bools, label: str | None) -> None:
    canvas.dots(axes, np.where(is_bad, np.nan, values), BLUE)
    canvas.dots(axes, np.where(is_bad, values, np.nan), RED, marker="D", label=label)
    canvas.legend_above(axes)


def _as_loading(axes: Axes, label: str) -> None:
    axes.axhline(100, color=GREY, lw=0.8, ls="--")
    axes.set(ylabel=label, ylim=(0, 1.05 * max(axes.get_ylim()[1], 100)))
