"""The rows of `outages`, written one at a time, and the verdict on them."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import Rules
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.page import BLANK, Column, Page, counted, money
from hybridopf.output.record import Columns, Record, csv_rows, csv_text, from_rows, json_rows, plain
from hybridopf.output.record import rows as rows_of
from hybridopf.output.security import rules_text
from hybridopf.output.solution_record import settings_fields
from hybridopf.output.summary import SHORT_LIST, write_header
from hybridopf.studies.security.outages import GRID_FORMING, OutageRow, Side
from hybridopf.studies.security.shedding import SPILL_WEIGHT

OUTAGE_TABLES = ("outages",)
_COLUMNS = [spec.name for spec in fields(OutageRow)]
_STATUSES = ("secure", "sheds", "unknown")


@dataclass
class Tally:
    """What the rows come to. Only those that fail are kept."""

    grid: Grid
    sides: Sequence[Side]
    rules: Rules
    counts: Counter[tuple[str, bool, str]] = field(default_factory=Counter)  # grid, radial, status
    failing: list[OutageRow] = field(default_factory=list)
    has_island_on_links: bool = False

    def counting(self, rows: Iterable[OutageRow]) -> Iterator[OutageRow]:
        for row in rows:
            self.counts[row.grid, row.radial, row.status] += 1
            self.has_island_on_links |= row.island_on_links
            if row.status != "secure":
                self.failing.append(row)
            yield row

    def head(self) -> dict[str, Any]:
        settings = settings_fields(self.grid.energised())
        head = {"case": self.grid.name, "settings": settings} | vars(self.rules)
        return head | {"assumed": list(rows_of(self._assumed()))}

    def _assumed(self) -> Columns:
        return assumed_table(*(side.base.grid for side in reversed(self.sides)))

    def summary(self) -> dict[str, Any]:
        """For each grid. The counts by status leave the radial outages out."""
        totals: dict[str, Any] = dict.fromkeys(("converted", "original"))
        for side in self.sides:
            counts = {status: self.counts[side.name, False, status] for status in _STATUSES}
            radial = {status: self.counts[side.name, True, status] for status in _STATUSES}
            sheds = [row.shed_mw for row in self.worst(side.name, False) if row.shed_mw is not None]
            totals[side.name] = {
                "status": side.base.status,
                "cost": side.base.cost,
                "outages": sum(counts.values()),
                **counts,
                "worst_shed_mw": max(sheds, default=0.0),
                "radial": sum(radial.values()),
                "radial_secure": radial["secure"],
            }
        return plain(totals)

    def worst(self, grid: str, is_radial: bool) -> list[OutageRow]:
        rows = [row for row in self.failing if (row.grid, row.radial) == (grid, is_radial)]
        return sorted(rows, key=lambda row: -_severity(row))

    def verdict_page(self) -> Page:
        page = Page()
        for side in self.sides:
            total = self.summary()[side.name]
            is_good = side.base.status.is_valid and total["secure"] == total["outages"]
            page.say(self._verdict(side, total), "bold green" if is_good else "bold yellow")
        if self.has_island_on_links:
            page.say(GRID_FORMING)
        write_assumed(page, self._assumed())
        return page

    def _verdict(self, side: Side, total: dict[str, Any]) -> str:
        name = f"The {side.name} grid" if len(self.sides) > 1 else "The grid"
        if not side.base.status.is_valid:
            return (
                f"{name} has no valid point even before an outage ({side.base.status}), so none "
                "was checked. solve says why, and what would help."
            )
        count = total["outages"]
        if not count:
            return f"{name} has no outage to check that is not radial."
        survived = "all" if total["secure"] == count > 1 else f"{total['secure']:,} of"
        text = f"{name} survives {survived} {counted(count, 'outage')}, radial ones apart."
        if total["sheds"]:
            text += f" {total['sheds']:,} must shed load or trip generation."
        if total["unknown"]:
            text += f" For {total['unknown']:,}, neither a point nor a proof was found."
        if worst := self.worst(side.name, False):
            text += f" The worst is {worst[0].where}, {_amounts(worst[0])}."
        return text


def outages_record(tally: Tally, rows: Iterable[OutageRow]) -> Record:
    table = from_rows(_COLUMNS, map(vars, tally.counting(rows)))
    return Record("outages", tally.head() | {"summary": tally.summary()}, {"outages": table})


def outages_page(tally: Tally, record: Record | None = None, everything: bool = False) -> Page:
    page, most = Page(), None if everything else SHORT_LIST
    write_header(page, tally.grid.energised())
    page.gap()
    page.lines += tally.verdict_page().lines
    page.say(rules_text(vars(tally.rules)), "dim")
    _write_counts(page, tally)
    for is_radial in (False, True):
        for side in tally.sides:
            title = "Radial outages that lose load or generation" if is_radial else "Worst outages"
            of_grid = f", {side.name} grid" if len(tally.sides) > 1 else ""
            _write_rows(page, title + of_grid, tally.worst(side.name, is_radial), most)
    return page


def stream(
    tally: Tally, rows: Iterable[OutageRow], format_: str, table: str | None, everything: bool
) -> Iterator[str]:
    """Data goes out as the rows arrive. The text leads with the verdict, so it comes at the end."""
    if format_ == "table" and table == "outages":
        page = Page()
        page.plain_table(outages_record(tally, rows).tables["outages"], as_facts=False)
        yield str(page)
        return
    rows = tally.counting(rows)
    if format_ == "json":
        yield from json_rows(Record("outages", tally.head(), {}), "outages", rows, tally.summary)
    elif format_ == "csv" and table != "summary":
        yield from csv_rows(_COLUMNS, rows)
    else:
        deque(rows, maxlen=0)  # counted, not shown
        if format_ == "csv":
            yield csv_text(Record("outages", tally.summary(), {}).table("summary"))
        else:
            yield str(tally.verdict_page() if table else outages_page(tally, None, everything))


def _severity(row: OutageRow) -> float:
    if row.shed_mw is None or row.spill_mw is None:
        return float("inf") if row.status == "sheds" else 0.0
    return row.shed_mw + SPILL_WEIGHT * (row.spill_mw + (row.shed_mvar or 0) * _is_reactive(row))


def _amounts(row: OutageRow) -> str:
    if row.shed_mw is None or row.spill_mw is None:
        return "for which no point was found at all"
    amounts = {"MW shed": row.shed_mw, "MW spilt": row.spill_mw}
    if _is_reactive(row):
        amounts["MVAr shed"] = row.shed_mvar or 0
    parts = [f"{amount:,.2f} {what}" for what, amount in amounts.items() if amount]
    return f"with {' and '.join(parts)}"


def _is_reactive(row: OutageRow) -> bool:
    """Whether the MW alone would understate the load that is shed."""
    return (row.shed_mvar or 0) > (row.shed_mw or 0)


def _write_counts(page: Page, tally: Tally) -> None:
    totals = [{"grid": side.name, **tally.summary()[side.name]} for side in tally.sides]
    for total in totals:
        total["cost"] = money(total["cost"]) if tally.grid.has_costs else BLANK
    layout = [Column("grid", "grid", digits="<"), Column("cost", "dispatch")]
    layout += [Column(key, key, digits=",.0f") for key in ("outages", *_STATUSES, "radial")]
    page.gap()
    page.table(from_rows(list(totals[0]), totals), layout)


def _write_rows(page: Page, title: str, rows: list[OutageRow], most: int | None) -> None:
    if not rows:
        return
    page.heading(title)
    layout = [
        Column("where", "outage", digits="<"),
        Column("status", "status", digits="<"),
        Column("shed_mw", "shed", "MW", ",.2f"),
        Column("shed_lower_bound_mw", "at least", "MW", ",.2f"),
        Column("spill_mw", "spilt", "MW", ",.2f"),
    ]
    if any(map(_is_reactive, rows[:most])):
        layout.append(Column("shed_mvar", "reactive shed", "MVAr", ",.2f"))
    page.table(from_rows(_COLUMNS, map(vars, rows)), layout, most)
    if causes := [
        f"{r.where}: {'; '.join(r.binding)}" for r in rows[:most] if r.binding and not r.radial
    ]:
        page.say("What binds:")
        page.items(causes)
