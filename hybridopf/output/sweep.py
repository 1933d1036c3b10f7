"""The rows of `sweep`, written one at a time, and their summary."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from hybridopf.grid.model import Grid
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.page import Page, counted, number, percent, shortened
from hybridopf.output.record import Record, csv_rows, csv_text, from_rows, json_rows
from hybridopf.output.record import rows as rows_of
from hybridopf.output.solution_record import settings_fields
from hybridopf.output.summary import write_header
from hybridopf.studies.sweep import SweepRow

SWEEP_TABLES = ("scenarios",)
_COLUMNS = [spec.name for spec in fields(SweepRow)]
_LINE = "{:<20} {:<10} {:>14} {:>9} {:>9} {:>12}"
_NAMED_ROWS = 8


@dataclass
class Summary:
    """Totals over the valid rows, each counted for `weight` hours."""

    statuses: Counter[str] = field(default_factory=Counter)
    hours: float = 0.0
    energy_cost: float = 0.0
    losses_mwh: float = 0.0
    not_valid: list[str] = field(default_factory=list)  # the first few
    has_costs: bool = True

    def counting(self, rows: Iterable[SweepRow]) -> Iterator[SweepRow]:
        for row in rows:
            self.statuses[row.status] += 1
            if row.cost is not None and row.losses_mw is not None:
                self.hours += row.weight
                self.energy_cost += row.weight * row.cost
                self.losses_mwh += row.weight * row.losses_mw
            elif len(self.not_valid) < _NAMED_ROWS:
                self.not_valid.append(row.scenario)
            yield row

    def as_fields(self) -> dict[str, Any]:
        counts = {s: self.statuses[s] for s in ("infeasible", "bound_only", "failed")}
        valid = self.statuses["optimal"] + self.statuses["feasible"]
        totals = {key: getattr(self, key) for key in ("hours", "energy_cost", "losses_mwh")}
        return {"rows": self.statuses.total(), "valid": valid} | counts | totals

    def page(self) -> Page:
        page, total = Page(), self.as_fields()
        states = ", ".join(f"{count:,} {status}" for status, count in self.statuses.items())
        over = f"over the {total['valid']:,} valid, which weigh {self.hours:,g} h"
        facts = [("Scenarios", f"{total['rows']:,}: {states}")]
        losses = f"{self.losses_mwh:z,.2f} MWh"
        if self.has_costs:
            facts += [("Energy cost", f"{self.energy_cost:z,.2f} $ {over}"), ("Losses", losses)]
        else:
            facts += [("Losses", f"{losses} {over}")]
        if left_out := total["rows"] - total["valid"]:
            names = shortened(self.not_valid) + (", …" if left_out > _NAMED_ROWS else "")
            facts += [("Left out", f"{counted(left_out, 'scenario')} with no valid point: {names}")]
        page.facts(facts)
        if self.statuses["feasible"]:
            page.say(
                "A row gets only the quick bounds, unless --gap or --time-limit asks for more."
            )
        return page


def sweep_record(grid: Grid, rows: Iterable[SweepRow]) -> Record:
    summary = Summary()
    table = from_rows(_COLUMNS, map(vars, summary.counting(rows)))
    return Record("sweep", _fields(grid) | {"summary": summary.as_fields()}, {"scenarios": table})


def _fields(grid: Grid) -> dict[str, Any]:
    assumed = list(rows_of(assumed_table(grid)))
    return {"case": grid.name, "settings": settings_fields(grid), "assumed": assumed}


def stream(
    grid: Grid, rows: Iterable[SweepRow], summary: Summary, format_: str, table: str | None
) -> Iterator[str]:
    """The output, piece by piece as the rows arrive."""
    summary.has_costs, rows = grid.has_costs, summary.counting(rows)
    if table == "summary" and format_ != "json":
        deque(rows, maxlen=0)  # counted, not shown
    if format_ == "json":
        head = Record("sweep", _fields(grid), {})
        yield from json_rows(head, "scenarios", rows, summary.as_fields)
    elif format_ == "csv" and table == "summary":
        yield csv_text({key: [value] for key, value in summary.as_fields().items()})
    elif format_ == "csv":
        yield from csv_rows(_COLUMNS, rows)
    else:
        header = Page()
        write_header(header, grid.energised())
        yield str(header)
        if table != "summary":
            titles = _LINE.format("scenario", "status", "cost, $/h", "gap", "κ", "losses, MW")
            yield f"\n{titles}\n{'─' * len(titles)}\n"
        yield from (_line(row, grid.has_costs) for row in rows)
        footer = summary.page()
        write_assumed(footer, assumed_table(grid))
        yield f"\n{footer}"


def _line(row: SweepRow, has_costs: bool) -> str:
    cost = row.cost if has_costs else None
    figures = number(cost, ",.2f"), percent(row.gap), number(row.kappa, ".1e")
    text = _LINE.format(row.scenario, row.status, *figures, number(row.losses_mw, ",.2f"))
    page = Page([(text, "")])
    page.say(row.error or "", indent="  ")
    return str(page)
