"""The charts of `invest` and `plan --invest`, drawn from their records."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridopf.output.assumed import assumed_remark
from hybridopf.output.pictures import canvas
from hybridopf.output.pictures.canvas import BLUE, GREY, INK, ORANGE, PALE, floats
from hybridopf.output.record import Record, rows
from hybridopf.studies.investment.money import Returns, Terms


def cash_flow_chart(record: Record) -> Figure:
    """The links' own cash flow. What opening lines saves is drawn apart."""
    fields = record.fields
    title = f"{canvas.printable(fields['case'], 60)}: cash flow of the upgrade"
    figure, (axes,) = canvas.panels(title, fields["verdict"] + assumed_remark(record), height=270)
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
    canvas.legend_above(axes)
    return figure


def by_lines_chart(record: Record) -> Figure:
    """The options that were costed in full, since the verdict rests on those."""
    fields = record.fields
    options = [row for row in rows(record.tables["options"]) if row["total_cost"] is not None]
    has_benefit = any(option["net_benefit"] is not None for option in options)
    key, name = ("net_benefit", "net benefit") if has_benefit else ("total_cost", "total cost")
    title = f"{canvas.printable(fields['case'], 60)}: {name} by the number of lines"
    figure, (axes,) = canvas.panels(title, fields["verdict"] + assumed_remark(record), height=250)
    if not options:
        _say_instead(axes, "No option has a valid point.")
        return figure
    costed: dict[int, float] = {}
    for option in options:  # the best first
        costed.setdefault(sum(mw > 0 for mw in option["sizes_mw"].values()), option[key])
    axes.plot(*zip(*sorted(costed.items()), strict=True), "o-", color=BLUE, label="costed in full")
    if guesses := _estimates(record, key, costed):
        axes.plot(*zip(*guesses, strict=True), "x", color=GREY, label="the search's estimate")
    axes.plot(*next(iter(costed.items())), "o", ms=12, mfc="none", mec=INK, label="best option")
    if has_benefit:
        axes.axhline(0, color=INK, lw=0.7)
    if has_benefit and (opening := fields["best_opening_benefit"]):
        axes.axhline(opening, color=ORANGE, lw=1.6, label="opening lines alone", zorder=1)
    axes.margins(y=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.set(xlabel="lines converted to links", ylabel=f"{name}, $/h")
    canvas.legend_above(axes, 0.7)
    return figure


def _estimates(record: Record, key: str, costed: dict[int, float]) -> list[tuple[int, float]]:
    """For the other numbers of links, if they can stand beside the full costs.

    They cannot if links are pinned, which they count as given, or if one outdoes the best option.
    """
    table, best = record.tables["by_lines"], next(iter(costed.values()))
    pairs = zip(table["lines"], table[key], strict=True)
    found = [(lines, value) for lines, value in pairs if lines not in costed and value is not None]
    sign = 1 if key == "net_benefit" else -1
    is_at_odds = any(sign * (value - best) > 0 for _, value in found)
    return [] if is_at_odds or record.fields["settings"]["convert"] else found


def _say_instead(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)
