from collections.abc import Collection
from functools import partial
from typing import Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.output.comparison import comparison_page, comparison_record
from hybridopf.problem import pose_hybrid
from hybridopf.studies import compare as study


def compare(
    case: Case,
    *,
    skip: Collection[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The hybrid grid against the AC grid under DC OPF, AC OPF and AC switching."""
    grid, chosen, method = read_request(case, options)
    hybrid = pose_hybrid(grid, **chosen).grid
    with workers_for(jobs, scheduler, can_end_early=True) as workers:
        found = study.compare(hybrid, method, workers, [skip] if isinstance(skip, str) else skip)
    notes = (*found.notes, *workers.notes)
    return result_of(
        hybrid, found, comparison_record(found), partial(comparison_page, found), notes
    )
