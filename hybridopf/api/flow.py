from functools import partial
from typing import Literal, Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, GridOptions, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.security import Outages, read_security
from hybridopf.errors import InputError
from hybridopf.grid.outages.listing import list_outages, resolved
from hybridopf.output.flow.page import flow_page
from hybridopf.output.flow.record import flow_record
from hybridopf.problem import pose
from hybridopf.stopwatch import timed
from hybridopf.studies.flow.contingencies import contingencies
from hybridopf.studies.flow.power_flow import FlowOptions
from hybridopf.studies.flow.study import flow_of


def flow(
    case: Case,
    *,
    q_limits: bool = False,
    slack: Literal["reference", "distributed"] = "reference",
    outages: Outages | None = None,
    emergency_percent: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[GridOptions],
) -> Result:
    """The AC power flow at the case's set points, and after each of these outages."""
    chosen = FlowOptions(bool(q_limits), slack)
    if outages is None and emergency_percent is not None:
        raise InputError("--emergency-percent has no effect by itself. Add --outages branches.")
    selection, rules = read_security(outages, None, emergency_percent)
    request = read_request(case, options, GridOptions)
    grid = pose(request.grid, **request.pose_options).grid
    listed = None if outages is None else list_outages(grid, resolved(grid, selection))
    found, rows = flow_of(grid, chosen), None
    notes = list(found.solution.notes)
    if listed is not None and found.solution.point is None:
        notes.append("The outages were not tried, since the flow before them does not converge.")
    elif listed is not None:
        with workers_for(jobs, scheduler) as workers, timed("outages"):
            rows = contingencies(found, listed, rules, workers)
        notes += workers.notes
    record, page = flow_record(found, rows, rules), partial(flow_page, found, rows)
    return result_of(grid, found, record, page, notes, optimises=False)
