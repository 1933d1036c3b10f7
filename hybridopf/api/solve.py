import time
from functools import partial
from typing import Unpack

from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.output.solution_page import solution_page
from hybridopf.output.solution_record import solution_record
from hybridopf.problem import pose
from hybridopf.stopwatch import timed


def solve(case: Case, **options: Unpack[Options]) -> Result:
    """The optimal power flow. Look at `status` before using the figures."""
    started = time.monotonic()
    grid, chosen, method = read_request(case, options)
    posed = pose(grid, **chosen)
    solution = posed.solve(method, started)
    with timed("output"):
        record = solution_record(solution)
    return result_of(posed.grid, solution, record, partial(solution_page, solution), solution.notes)
