"""The charts of `compare`, `plan` and `sweep`, drawn from their records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridopf.arrays import Floats
from hybridopf.opf.gap import Status
from hybridopf.output.comparison import METHOD_TITLES
from hybridopf.output.page import counted
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import BLUE, GREY, INK, ORANGE, PALE, RED, floats
from hybridopf.output.pictures.flow_chart import flow_chart
from hybridopf.output.pictures.money_charts import by_lines_chart, cash_flow_chart
from hybridopf.output.planning import option_names
from hybridopf.output.record import Record, rows

_LISTED = 24  # options; more are drawn as a curve
_BOUND: dict[str, Any] = {"ls": "", "color": INK, "mew": 1.2, "label": "lower bound"}
_NOT_VALID = {"infeasible": ("x", RED), "bound_only": ("^", ORANGE), "failed": ("s", GREY)}


@dataclass(frozen=True)
class _Measure:
    """What a study is judged by."""

    name: str
    unit: str
    per_objective: float | None  # its amount in one $/h of objective, if it is the objective

    def of_bounds(self, bounds: Sequence[float | None]) -> Floats:
        return floats(bounds) * (self.per_objective or np.nan)

    def text(self, value: float) -> str:
        return f"{value:z,.{2 if abs(value) >= 10 else 4}f} {self.unit}"

    def __str__(self) -> str:
        return f"{self.name}, {self.unit}"


def _measure(record: Record) -> _Measure:
    settings = record.fields["settings"]
    weights = settings["cost_weight"], settings["loss_weight"]
    if settings["has_costs"]:
        return _Measure("cost", "$/h", 1 if weights == (1, 1e-6) else None)
    return _Measure("losses", "MW", 1 / weights[1] if weights[1] else None)


def _title(record: Record, text: str) -> str:
    return f"{canvas.printable(record.fields['case'], 60)}: {text}"


def compare_chart(record: Record) -> Figure:
    table = record.tables["methods"]
    measure = _measure(record)
    values = floats(table["cost" if measure.name == "cost" else "losses_mw"])
    remark = "A hatched bar is not a valid point." * ("violates_limits" in table["status"])
    figure, (axes,) = canvas.panels(_title(record, f"{measure.name} by method"), remark, height=210)
    notes = []
    for k, row in enumerate(rows(table)):
        notes.append(row["status"])
        if np.isfinite(values[k]):
            style: dict[str, Any] = {"fc": BLUE if row["method"] == "hybrid" else PALE}
            if not Status(row["status"]).is_valid:
                style = {"fc": "white", "ec": RED, "hatch": "///", "lw": 0.8}
            axes.barh(k, values[k], 0.58, **style)
            change = row["reduction_percent"] if measure.name == "cost" else None
            against = f" ({-change:+z.2f}%)" if change else ""
            notes[k] = f"{measure.text(values[k])}{against}\n{row['status']}"
    if measure.name == "cost" and any(table["reduction_percent"]):
        baseline = METHOD_TITLES[record.fields["baseline"]]
        axes.set_xlabel(f"{measure} (percentages are the change from {baseline})")
    else:
        axes.set_xlabel(str(measure))
    bounds = measure.of_bounds(table["lower_bound"])
    _rows(axes, [METHOD_TITLES[name] for name in table["method"]], notes, table, bounds, 24)
    return figure


def _rows(
    axes: Axes, names: list[str], notes: list[str], table: Mapping, bounds: Floats, tick: float
) -> None:
    """Name each row on the left, state its result on the right, and mark its lower bound."""
    places = range(len(names))
    if np.isfinite(bounds).any():
        axes.plot(bounds, places, marker="|", ms=tick, **_BOUND)
    axes.set_yticks(places, names)
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.grid(axis="x")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if not axes.has_data():
        axes.set_xticks([])
    for k, note in enumerate(notes):
        colour = INK if Status(table["status"][k]).is_valid else RED
        axes.text(1.02, k, note, va="center", color=colour, transform=axes.get_yaxis_transform())
    canvas.legend_above(axes, min(1, 10 / tick))


def plan_chart(record: Record) -> Figure:
    if record.fields["search"] == "invest":
        return by_lines_chart(record)
    fields, is_staged = record.fields, record.fields["search"] == "staged"
    table = dict(record.tables["stages" if is_staged else "options"])
    measure, key = _measure(record), "cost"
    if measure.name == "losses" or measure.per_objective is None:
        key = "objective"  # what the options are ranked by
        measure = measure if measure.per_objective else _Measure("objective", "$/h", 1)
    values, bounds = measure.of_bounds(table[key]), measure.of_bounds(table["lower_bound"])
    (ac,), count = measure.of_bounds([fields["ac"][key]]), len(values)

    title = "conversions in stages" if is_staged else f"{counted(count, 'option')}, best first"
    remark = f"The AC grid has no valid point ({fields['ac']['status'] or 'not solved'})."
    if np.isfinite(ac):
        remark = f"The AC grid: {measure.text(ac)}."
    if np.isfinite(values).any():
        remark += f" The best here: {measure.text(float(np.nanmin(values)))}."
    elif is_staged and not count:
        remark += " No conversion tried saves anything."
    if not is_staged and not fields["exhaustive"]:
        remark += " Not every tree was solved, so a better one may exist."
    is_listed = count <= _LISTED
    height = 90 + 17 * max(count, 2) if is_listed else 280
    figure, (axes,) = canvas.panels(_title(record, title), remark, height=height)
    if np.isfinite(ac):
        line = axes.axvline if is_listed else axes.axhline
        line(ac, color=ORANGE, lw=1.6, label="AC grid")
    if is_listed:
        if np.isfinite(values).any():
            style = "o-" if is_staged else "o"
            axes.plot(values, range(count), style, color=BLUE, label=measure.name, zorder=3)
        converted = table["convert"]
        names = [f"+ {name}" for name in converted] if is_staged else option_names(converted)
        notes = [
            f"{measure.text(value)}, {status}" if np.isfinite(value) else status
            for value, status in zip(values, table["status"], strict=True)
        ]
        swaps = any("−" in name for name in names)
        axes.set_xlabel(str(measure) + " (+ and −: conversions against the best)" * swaps)
        _rows(axes, [f"{name}  ({k})" for k, name in enumerate(names, 1)], notes, table, bounds, 12)
        axes.grid(axis="y")
    else:
        canvas.dots(axes, bounds, GREY, marker="_", label="lower bound")
        canvas.dots(axes, values, label=measure.name)
        _mark_not_valid(axes, table["status"])
        axes.set_ylabel(str(measure))
        canvas.name_ticks(axes, range(1, count + 1), "stage" if is_staged else "rank")
        canvas.legend_above(axes)
    return figure


def sweep_chart(record: Record) -> Figure:
    table, summary = record.tables["scenarios"], record.fields["summary"]
    series = {"cost, $/h": table["cost"], "losses, MW": table["losses_mw"]}
    remark = f"{summary['valid']:,} valid"
    if _measure(record).name == "cost":
        remark += f"; over these, {summary['energy_cost']:z,.2f} $ in all"
    else:
        del series["cost, $/h"]
    remark += f", with {summary['losses_mwh']:z,.2f} MWh lost in {summary['hours']:,g} h."
    title = _title(record, counted(summary["rows"], "scenario"))
    figure, axes = canvas.panels(title, remark, len(series), 120 + 125 * len(series))
    for panel, (name, column) in zip(axes, series.items(), strict=True):
        canvas.dots(panel, floats(column))
        _mark_not_valid(panel, table["status"])
        panel.set_ylabel(name)
    canvas.name_ticks(axes[-1], table["scenario"], "scenario")
    canvas.legend_above(axes[0])
    figure.align_ylabels()
    return figure


def _mark_not_valid(axes: Axes, statuses: list[str]) -> None:
    """Rows with no value get a mark in a strip of their own, below all the values."""
    found = {name: np.flatnonzero(np.array(statuses, str) == name) for name in _NOT_VALID}
    found = {name: places for name, places in found.items() if len(places)}
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high and axes.has_data()]
    step = 0.07 * (high - low)
    for lane, (name, places) in enumerate(found.items(), 1):
        marker, colour = _NOT_VALID[name]
        lanes, label = np.full(len(places), low - lane * step), f"{name} ({len(places):,})"
        axes.plot(places, lanes, marker, color=colour, ms=5, label=label, gid=name)
    if found:
        axes.axhspan(low - (len(found) + 0.6) * step, low - 0.4 * step, fc="#f6eeee", zorder=0)
        axes.set(yticks=ticks, ylim=(low - (len(found) + 0.6) * step, high))


CHARTS: dict[str, Callable[[Record], Figure]] = {
    "flow": flow_chart,
    "compare": compare_chart,
    "invest": cash_flow_chart,
    "plan": plan_chart,
    "sweep": sweep_chart,
}
