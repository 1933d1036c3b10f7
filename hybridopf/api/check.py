from functools import partial
from typing import Unpack

from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.opf.explain.exactness import check_exactness
from hybridopf.output.exactness import exactness_page, exactness_record
from hybridopf.problem import pose


def check(case: Case, *, solve: bool = True, **options: Unpack[Options]) -> Result:
    """Whether the theorem applies and, unless `solve` is false, whether the relaxation is exact."""
    grid, chosen, method = read_request(case, options)
    posed = pose(grid, **chosen)
    found = check_exactness(posed.grid, method if solve else None, posed.solved_by(method))
    record = exactness_record(found)
    return result_of(posed.grid, found, record, partial(exactness_page, found), found.notes)
