from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.rows import RowStudy, read_once, run_identity
from hybridopf.api.security import Outages, read_security
from hybridopf.formats.study_files.journal import Run
from hybridopf.output.outages import Tally, outages_page, outages_record
from hybridopf.problem import pose
from hybridopf.studies.ac_grid import notes_of_both
from hybridopf.studies.security.outages import OutageRow, Side, check_outages, pose_sides


@dataclass(frozen=True)
class OutageStudy:
    rows: RowStudy[OutageRow]
    sides: list[Side]
    tally: Tally  # of the rows that have passed through it


def outages(
    case: Case,
    *,
    outages: Outages | None = None,
    redispatch_percent: float | None = None,
    emergency_percent: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Each outage in turn, on the converted grid and the original one."""
    study = pose_outages(case, outages, redispatch_percent, emergency_percent, **options)
    with workers_for(jobs, scheduler) as workers:
        record = outages_record(study.tally, study.rows.rows(workers))
    notes = (*study.rows.notes, *workers.notes)
    page = partial(outages_page, study.tally)
    return result_of(study.rows.grid, study.sides, record, page, notes)


def pose_outages(
    case: Case,
    outages: Outages | None,
    redispatch_percent: float | None,
    emergency_percent: float | None,
    **options: Unpack[Options],
) -> OutageStudy:
    """With each grid's cheapest dispatch, for a caller that takes the rows as they finish."""
    selection, rules = read_security(outages, redispatch_percent, emergency_percent)
    case = read_once(case)
    request = read_request(case, options)
    grid = pose(request.grid, **request.pose_options).grid
    sides = pose_sides(grid, selection, request.method)

    def identity() -> Run:
        listed = repr([(side.name, [each.element for each in side.outages]) for side in sides])
        return run_identity(case, request, grid, vars(rules), outages=listed.encode())

    rows = RowStudy(
        grid=grid,
        notes=notes_of_both(sides[0].base.notes, sides[-1].base.notes),
        total=sum(len(side.outages) for side in sides),
        solve=partial(check_outages, sides, rules, request.method),
        restore=_restored,
        identity=identity,
    )
    return OutageStudy(rows, sides, Tally(grid, sides, rules))


def _restored(stored: dict[str, Any]) -> OutageRow:
    older: dict[str, Any] = {"shed_mvar": None}
    return replace(OutageRow(**older | stored), binding=tuple(stored["binding"]))
