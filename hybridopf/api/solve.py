import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.security import Outages, read_if_secure
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.explain.diagnosis import with_diagnosis
from hybridopf.opf.solution import Solution
from hybridopf.output.solution_page import solution_page
from hybridopf.output.solution_record import settings_fields, solution_record
from hybridopf.problem import pose
from hybridopf.stopwatch import timed

if TYPE_CHECKING:
    from hybridopf.grid.outages import Rules, Selection


def solve(
    case: Case,
    *,
    secure: bool = False,
    outages: Outages | None = None,
    redispatch_percent: float | None = None,
    emergency_percent: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """The optimal power flow. Look at `status` before using the figures."""
    started = time.monotonic()
    wanted = read_if_secure(secure, outages, redispatch_percent, emergency_percent)
    grid, chosen, method = read_request(case, options)
    posed = pose(grid, **chosen)
    added: dict[str, Any] = {}
    if wanted is None:
        solution = posed.solve(method, started)
    else:
        solution, added = _secured(posed.grid, *wanted, method, started)
    with timed("output"):
        record = solution_record(solution)
        record = replace(record, fields={**record.fields, **added})
    return result_of(posed.grid, solution, record, partial(solution_page, solution), solution.notes)


def _secured(
    grid: Grid, selection: "Selection", rules: "Rules", method: Method, started: float
) -> tuple[Solution, dict[str, Any]]:
    from hybridopf.output.security import security_fields
    from hybridopf.studies.security.secure import solve_secure

    found = solve_secure(grid, selection, rules, method, started)
    solution = found.solution if found.conflicting else with_diagnosis(found.solution, grid, method)
    # The grid that is solved lacks the open corridors, which the settings still name.
    settings = settings_fields(grid.energised())
    fields = security_fields(found, rules, method.time_limit)
    return solution, {"settings": settings, "security": fields}
