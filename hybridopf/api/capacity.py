from functools import partial
from typing import Unpack

from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.output.comparison import capacity_page, capacity_record
from hybridopf.problem import pose_hybrid
from hybridopf.studies import capacity as study


def capacity(case: Case, **options: Unpack[Options]) -> Result:
    """The largest factor on all loads that the hybrid grid and the AC grid can serve."""
    grid, chosen, method = read_request(case, options)
    hybrid = pose_hybrid(grid, **chosen).grid
    found = study.capacity(hybrid, method)
    record = capacity_record(hybrid, found)
    return result_of(hybrid, found, record, partial(capacity_page, hybrid), study.notes_of(found))
