"""The charts of `invest` and `plan --invest`, drawn from their records."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridopf.output.pictures.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    floats,
    legend_above,
    panels,
    printable,
)
from hybridopf.output.record import Record
from hybridopf.studies.investment.money import Returns, Terms


def cash_flow_chart(record: Record) -> Figure:
    """The links' own cash flow. What opening lines saves is drawn apart."""
    fields = record.fields
    title = f"{printable(fields['case'], 60)}: cash flow of the upgrade"
    figure, (axes,) = panels(title, fields["verdict"], height=270)
    if fields["npv"] is None:
        _say_instead(axes, "There is no saving to draw.")
        return figure
    if not any(record.tables["links"]["size_mw"]) and not fields["best_opening_benefit"]:
        _say_instead(axes, "Nothing is built, so there is no cash flow.")
        return figure
    terms, sizes = Terms(**fields["terms"]), floats(record.tables["links"]["size_mw"])
    saving = fields["ac_cost"] - fields["operating_cost"]
    whole = Returns(terms, float(sizes.sum()), int((sizes > 0).sum()), saving)
    opening = fields["best_opening_benefit"] or 0
    own = replace(whole, saving=saving - opening)

    years = np.unique(np.r_[np.arange(terms.years), terms.years])
    # What 1 $ at the end of each year so far is worth today.
    worth = np.array([0, *(1 / replace(terms, years=year).annuity for year in years[1:])])
    flows = np.r_[-own.investment, own.yearly * np.diff(years)]
    axes.bar(np.ceil(years), flows / 1e6, 0.7, color=PALE, label="each year")
    total = np.cumsum(flows)
    axes.plot(years, total / 1e6, color=GREY, ls="--", label="running total")
    discounted = own.yearly * worth - own.investment
    axes.plot(years, discounted / 1e6, color=BLUE, lw=2, label="discounted")
    if opening:
        discounted = whole.yearly * worth - whole.investment
        axes.plot(years, discounted / 1e6, color=ORANGE, label="discounted, with the opening")
    if own.investment and own.payback_years and own.payback_years <= terms.years:
        label = f"simple payback, {own.payback_years:.1f} years"
        axes.plot(own.payback_years, 0, "o", color=INK, label=label, zorder=4)
    axes.axhline(0, color=INK, lw=0.7)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="year", ylabel="million $")
    legend_above(axes)
    return figure


def by_lines_chart(record: Record) -> Figure:
    fields, table = record.fields, record.tables["by_lines"]
    has_benefit = any(value is not None for value in table["net_benefit"])
    key, name = ("net_benefit", "net benefit") if has_benefit else ("total_cost", "total cost")
    title = f"{printable(fields['case'], 60)}: {name} by the number of lines"
    figure, (axes,) = panels(title, fields["verdict"], height=250)
    if not table["lines"]:
        _say_instead(axes, "No option has a valid point.")
        return figure
    lines, values = table["lines"], floats(table[key])
    axes.plot(lines, values, "o-", color=BLUE, label="the search's best for each number")
    best = int(np.argmin(table["total_cost"]))
    axes.plot(lines[best], values[best], "o", ms=12, mfc="none", mec=INK, label="best of all")
    if has_benefit:
        axes.axhline(0, color=INK, lw=0.7)
    if lines[0] == 0 and table["opened"][0]:
        axes.axhline(values[0], color=ORANGE, lw=1.6, label="opening lines alone", zorder=1)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.set(xlabel="lines converted to links", ylabel=f"{name}, $/h")
    legend_above(axes, 0.7)
    return figure


def _say_instead(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)
