from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, Table, read_request, table_source
from hybridopf.api.result import Result, result_of
from hybridopf.api.rows import RowStudy, read_once, run_identity
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import Status
from hybridopf.output.page import Page
from hybridopf.output.record import Record
from hybridopf.output.sweep import Summary, stream, sweep_record
from hybridopf.problem import pose
from hybridopf.studies.sweep import SweepRow
from hybridopf.studies.sweep import sweep as solve_scenarios
from hybridopf.studies.workers.workers import Workers


def sweep(
    case: Case,
    scenarios: Table,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """One optimal power flow for each row of a scenario table."""
    study = pose_sweep(case, scenarios, **options)
    with workers_for(jobs, scheduler) as workers:
        rows = list(study.rows(workers))
    grid, notes = study.grid, (*study.notes, *workers.notes)
    return result_of(grid, rows, sweep_record(grid, rows), partial(_page, grid, rows), notes)


def pose_sweep(case: Case, scenarios: Table, **options: Unpack[Options]) -> RowStudy[SweepRow]:
    """The sweep before any solve, for a caller that takes the rows as they finish."""
    case = read_once(case)
    request = read_request(case, options)
    source = table_source(scenarios, "scenarios")
    table = parse_scenarios(source.data, source.name, request.grid)
    grid = pose(request.grid, loaded_later=table.loaded_buses, **request.pose_options).grid

    def solve(workers: Workers, done: int) -> Iterator[SweepRow]:
        return solve_scenarios(grid, islice(table, done, None), request.method, workers)

    identity = partial(run_identity, case, request, grid, {}, scenarios=source.data)
    return RowStudy(grid, table.notes, len(table), solve, _restored, identity)


def _restored(stored: dict[str, Any]) -> SweepRow:
    return SweepRow(status=Status(stored.pop("status")), **stored)


def _page(grid: Grid, rows: list[SweepRow], record: Record, everything: bool = False) -> Page:
    """The text that the command streams, which always has every row."""
    text = "".join(stream(grid, rows, Summary(), "table", None))
    return Page([(line, "") for line in text.removesuffix("\n").split("\n")])
