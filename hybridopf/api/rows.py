"""A study that gives its rows one at a time, and can resume from a journal."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from hybridopf.api.inputs import Case, Request, Source
from hybridopf.formats.files import read_bytes
from hybridopf.formats.study_files.journal import Journal, Run
from hybridopf.grid.conversion import converted_corridors, one_way_corridors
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
    identity: Callable[[], Run]  # see `run_identity`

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


def read_once(case: Case) -> Case:
    """The case in a form that keeps its bytes for `run_identity`. A pipe gives them only once."""
    if isinstance(case, str) and os.path.exists(case) and not os.path.isdir(case):
        return Source(case, partial(read_bytes, case))
    return case


def run_identity(
    case: Case, request: Request, posed: Grid, rules: Mapping[str, float], **inputs: bytes
) -> Run:
    """What must be the same for rows of two runs to belong together. Stored journals hold it.

    `case` is from `read_once`, and a bundled one goes by its name.
    """
    assert isinstance(case, str | Source), "only the command line keeps a journal"
    contents = {"case": case.data if isinstance(case, Source) else case.encode(), **inputs}
    if "cost_table" in posed.extra:
        contents["costs"] = posed.extra["cost_table"]
    chosen = request.pose_options | dict(posed.stated)
    for name in ("relaxation", "solver", "gap", "time_limit"):
        chosen[name] = getattr(request.method, name)
    identity: dict[str, Any] = {
        **{name: _digest(data) for name, data in contents.items()},
        "options": {name: value for name, value in chosen.items() if value is not None},
        "converted": converted_corridors(posed),
        **rules,
    }
    if sizes_mw := size_fields(posed):
        identity["sizes_mw"] = sizes_mw
    loosely = dict(identity)
    if isinstance(case, Source) and os.path.exists(case.name) and not os.path.isfile(case.name):
        loosely["case"] = _digest(os.fsencode(case.name))
    if any(str(chosen.get(name)).strip().startswith("@") for name in ("convert", "one_way")):
        identity["one_way"] = one_way_corridors(posed)
    return Run(identity, loosely)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
