from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.security import Outages, read_if_secure
from hybridopf.grid.outages.listing import resolved
from hybridopf.output.comparison import comparison_page, comparison_record
from hybridopf.output.page import Page
from hybridopf.output.record import Record
from hybridopf.output.security import secure_comparison_fields, write_secure_comparison
from hybridopf.output.summary import SHORT_LIST, objective_text
from hybridopf.problem import pose_hybrid
from hybridopf.studies import compare as study
from hybridopf.studies.security.compare import compare_secure
from hybridopf.studies.workers.workers import STOPS


def compare(
    case: Case,
    *,
    skip: Collection[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    secure: bool = False,
    outages: Outages | None = None,
    redispatch_percent: float | None = None,
    emergency_percent: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """The hybrid grid against the AC grid under DC OPF, AC OPF and AC switching."""
    wanted = read_if_secure(secure, outages, redispatch_percent, emergency_percent)
    grid, chosen, method = read_request(case, options)
    hybrid = pose_hybrid(grid, **chosen).grid
    if wanted is not None:
        resolved(hybrid, wanted[0])  # a bad list is refused before the long work
    secured, more = None, tuple[str, ...]()
    with workers_for(jobs, scheduler, can_end_early=True) as workers:
        found = study.compare(hybrid, method, workers, [skip] if isinstance(skip, str) else skip)
        if wanted is not None and found.ended in ("complete", "time_limit"):
            try:
                both = compare_secure(hybrid, *wanted, method, workers)
                secured, more = secure_comparison_fields(both, wanted[1]), both.notes
            except STOPS as stop:
                found = replace(found, ended=workers.stopped_by(stop))
    record = comparison_record(found)
    record = replace(record, fields={**record.fields, "secure": secured})
    notes = (*found.notes, *more, *workers.notes)
    return result_of(hybrid, found, record, partial(_page, found), notes)


def _page(found: study.Comparison, record: Record, everything: bool = False) -> Page:
    page = comparison_page(found, record, everything)
    if secured := record.fields["secure"]:
        amount, most = partial(objective_text, found.ac), None if everything else SHORT_LIST
        write_secure_comparison(page, secured, amount, found.ac.has_costs, most)
    return page
