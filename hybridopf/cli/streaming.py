"""Write a study's rows as they finish, with a journal from which a killed run resumes."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from hybridopf.api.host import workers_for
from hybridopf.api.rows import Row, RowStudy
from hybridopf.cli import delivery, studies
from hybridopf.errors import InputError
from hybridopf.formats import files
from hybridopf.formats.study_files.journal import Journal
from hybridopf.grid.model import Grid
from hybridopf.output.page import Page
from hybridopf.output.pictures import picture_kind


def deliver_rows(
    given: dict[str, Any],
    pose: Callable[[], RowStudy[Row]],
    *,
    task: str,
    text: Callable[[Grid, Iterable[Row]], Iterable[str]],
    summary: Callable[[], Page],
    picture: Callable[[Grid, Iterable[Row], str], bytes],
) -> None:
    """Run a study as the options ask, --restart, --plot and those of the workers among them.

    `task` names the rows on the progress line. `text` gives the output piece by piece, `summary`
    the totals once it has ended, and `picture` the file for --plot, of the kind given.
    """
    kind, format_ = given["plot"] and picture_kind(given["plot"]), delivery.chosen_format(given)
    path = None if given["output"] == "-" else given["output"]
    with studies.progress() as line:
        study = pose()
        line.clear()
        delivery.tell_notes(study.grid, *study.notes)
        journal = _open_journal(study, path, given["restart"])
        with _resumable(journal), workers_for(given["jobs"], given["scheduler"]) as workers:
            rows = study.rows(workers, journal)
            if given["plot"]:
                rows, kept = itertools.tee(rows)
            rows = _counted(rows, lambda done: line.count(task, done, study.total))
            _write(text(study.grid, rows), path, line, is_data=format_ != "table")
    for note in workers.notes:
        delivery.note(note)
    if path or format_ == "csv":
        sys.stderr.write(str(summary()))
    if given["plot"]:
        with _resumable(journal):
            files.write_atomically(given["plot"], picture(study.grid, kept, kind))
    if journal and not journal.remove():
        delivery.note(f"{path} is whole, but {journal.path} could not be removed. Delete it.")


def _open_journal(study: RowStudy[Row], path: str | None, restart: bool) -> Journal | None:
    if not path or not files.is_ordinary(path):
        return None
    journal = Journal(path, study.identity(), restart)
    if sys.stderr.isatty():
        delivery.note("If this run is stopped, the same command resumes it.")
    if journal.finished:
        delivery.note(f"Resuming after {journal.finished:,} of {study.total:,} rows.")
    if journal.finished and journal.is_loose:
        delivery.note(
            f"{journal.path} is from an earlier release, which did not record all that came from a "
            "pipe or a list. If those inputs have changed, run again with --restart."
        )
    return journal


@contextmanager
def _resumable(journal: Journal | None) -> Iterator[None]:
    """Add to an error that the finished rows are safe."""
    try:
        yield
    except InputError as error:
        if journal is None:
            raise
        raise InputError(f"{error} Running again resumes from {journal.path}.") from None


def _counted(rows: Iterable[Row], tell: Callable[[int], None]) -> Iterator[Row]:
    """Tell how many are done once each is written, since writing clears the progress line."""
    tell(0)
    for done, row in enumerate(rows, 1):
        yield row
        tell(done)


def _write(
    pieces: Iterable[str], path: str | None, line: delivery.ProgressLine, is_data: bool
) -> None:
    """Write each piece at once, so that whoever reads along sees whole rows."""
    if path is None:
        for piece in pieces:
            line.clear()
            delivery.write(piece, is_data)
        return
    with files.writing(path) as write:
        for piece in pieces:
            write(piece.encode())
