import hashlib
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from hybridopf.cli import delivery, options
from hybridopf.errors import InputError
from hybridopf.formats import files
from hybridopf.formats.study_files.journal import Journal
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.conversion import converted_corridors
from hybridopf.grid.model import Grid
from hybridopf.opf.solution import Status
from hybridopf.output.sweep import SWEEP_TABLES, Summary, stream, sweep_record
from hybridopf.problem import pose
from hybridopf.studies.sweep import SweepRow, sweep
from hybridopf.studies.workers.workers import start_workers


@click.command(
    "sweep",
    epilog="\b\nExample:\n  hybridopf sweep pjm5_hybrid --scenarios year.csv -o costs.csv",
)
@options.case_options()
@options.option(
    "--scenarios",
    type=options.FILE,
    required=True,
    help="A CSV table with the column scenario, and any of load_scale, weight (hours), "
    "load_mw:BUS and pmax_mw:GENROW.",
)
@options.method_options
@options.gap_options
@options.worker_options
@options.option("--restart", is_flag=True, help="Do not resume an unfinished run.")
@options.plot_option
@options.output_options(SWEEP_TABLES)
def command(**given: Any) -> None:
    """One optimal power flow for each row of a scenario table.

    With -o FILE, a run that was killed resumes when the same command is given again.
    """
    options.check_destinations(given)
    plot, summary = delivery.plot_writer(given["plot"]), Summary()
    path = None if given["output"] == "-" else given["output"]
    with delivery.progress() as line:
        request = options.read_request(given)
        data = options.read_input(given["scenarios"])
        table = parse_scenarios(data, given["scenarios"], request.grid)
        grid = pose(request.grid, loaded_later=table.loaded_buses, **request.pose_options).grid
        line.clear()
        delivery.tell_notes(grid, *table.notes)
        journal = None
        if path and files.is_ordinary(path):
            journal = Journal(path, _identity(given, request, data, grid), given["restart"])
        done, total = journal.finished if journal else 0, len(table)
        if journal and sys.stderr.isatty():
            delivery.note("If this run is stopped, the same command resumes it.")
        if done:
            delivery.note(f"Resuming after {done:,} of {total:,} rows.")
        with (
            _resumable(journal),
            start_workers(given["jobs"], given["scheduler"], line.count) as workers,
        ):
            rows = sweep(grid, itertools.islice(table, done, None), request.method, workers)
            if journal:
                rows = _journalled(journal, rows)
            if given["plot"]:
                rows, kept = itertools.tee(rows)
            pieces = stream(grid, rows, summary, delivery.chosen_format(given), given["table"])
            for _ in _written(pieces, path, line, delivery.chosen_format(given) != "table"):
                line.count("scenarios", summary.statuses.total(), total)
    for text in workers.notes:
        delivery.note(text)
    if path or delivery.chosen_format(given) == "csv":
        sys.stderr.write(str(summary.page()))
    if given["plot"]:
        with _resumable(journal):
            plot(sweep_record(grid, kept))
    if journal and not journal.remove():
        delivery.note(f"{path} is whole, but {journal.path} could not be removed. Delete it.")


@contextmanager
def _resumable(journal: Journal | None) -> Iterator[None]:
    """Add to an error that the finished rows are safe."""
    try:
        yield
    except InputError as error:
        if journal is None:
            raise
        raise InputError(f"{error} Running again resumes from {journal.path}.") from None


def _identity(
    given: dict[str, Any], request: options.Request, scenarios: bytes, grid: Grid
) -> dict[str, Any]:
    """What must be the same for rows of two runs to belong together."""
    case = request.source or given["case"].encode()
    if not request.source and os.path.isfile(given["case"]):
        case = options.read_input(given["case"])
    chosen = request.pose_options | dict(grid.stated)
    chosen |= {name: given[name] for name in ("relaxation", "solver", "gap", "time_limit")}
    return {
        "case": hashlib.sha256(case).hexdigest(),
        "scenarios": hashlib.sha256(scenarios).hexdigest(),
        "options": {name: value for name, value in chosen.items() if value is not None},
        "converted": converted_corridors(grid),
    }


def _journalled(journal: Journal, rows: Iterable[SweepRow]) -> Iterator[SweepRow]:
    for stored in journal.rows():
        yield SweepRow(status=Status(stored.pop("status")), **stored)
    for row in rows:
        journal.add(vars(row))
        yield row


def _written(
    pieces: Iterable[str], path: str | None, line: delivery.ProgressLine, is_data: bool
) -> Iterator[None]:
    """Write each piece at once, so that whoever reads along sees whole rows."""
    if path is None:
        for piece in pieces:
            line.clear()
            delivery.write(piece, is_data)
            yield
        return
    with files.writing(path) as write:
        for piece in pieces:
            write(piece.encode())
            yield
