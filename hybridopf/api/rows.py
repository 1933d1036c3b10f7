"""A study that gives its rows one at a time, and can resume from a journal."""

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from hybridopf.api.inputs import Case, Request, Source
from hybridopf.formats.files import read_bytes
from hybridopf.formats.study_files.journal import Journal
from hybridopf.grid.conversion import converted_corridors
from hybridopf.grid.model import Grid
from hybridopf.output.solution_record import size_fields
from hybridopf.studies.workers.workers import Workers

Row = TypeVar("Row")  # a dataclass whose fields JSON can hold


@dataclass(frozen=True)
class RowStudy(Generic[Row]):
    """Posed and checked, but not yet solved."""

    grid: Grid
    notes: tuple[str, ...]  # on the inputs
    total: int
    solve: Callable[[Workers, int], Iterator[Row]]  # the rows in order, after so many
    restore: Callable[[dict[str, Any]], Row]  # from a line of the journal
    identity: Callable[[], dict[str, Any]]  # see `run_identity`

    def rows(self, workers: Workers, journal: Journal | None = None) -> Iterator[Row]:
        """Every row: first those of the journal, then new ones, which are added to it."""
        if journal is None:
            return self.solve(workers, 0)
        return self._journalled(journal, self.solve(workers, journal.finished))

    def _journalled(self, journal: Journal, new_rows: Iterator[Row]) -> Iterator[Row]:
        yield from map(self.restore, journal.rows())
        for row in new_rows:
            journal.add(vars(row))
            yield row


def run_identity(case: Case, request: Request, posed: Grid, **inputs: bytes) -> dict[str, Any]:
    """What must be the same for rows of two runs to belong together. Stored journals hold it."""
    contents = {"case": _content(case), **inputs}
    if "cost_table" in posed.extra:
        contents["costs"] = posed.extra["cost_table"]
    chosen = request.pose_options | dict(posed.stated)
    for name in ("relaxation", "solver", "gap", "time_limit"):
        chosen[name] = getattr(request.method, name)
    identity: dict[str, Any] = {
        **{name: hashlib.sha256(data).hexdigest() for name, data in contents.items()},
        "options": {name: value for name, value in chosen.items() if value is not None},
        "converted": converted_corridors(posed),
    }
    if sizes_mw := size_fields(posed):
        identity["sizes_mw"] = sizes_mw
    return identity


def _content(case: Case) -> bytes:
    """A bundled case goes by its name, and so does a pipe that cannot be read again."""
    if isinstance(case, Source):
        return case.data
    assert isinstance(case, str), "only the command line keeps a journal"
    return read_bytes(case) if os.path.isfile(case) else case.encode()
