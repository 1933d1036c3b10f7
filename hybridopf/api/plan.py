from functools import partial
from typing import Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.scenarios import Scenarios, scenario_source
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.demand import Scenario
from hybridopf.output.planning import plan_page, plan_record
from hybridopf.problem import Corridors, corridor_list, pose_for_planning
from hybridopf.studies.planning import plan as study


def plan(
    case: Case,
    *,
    keep: Corridors = (),
    convert_transformers: bool = False,
    scenarios: "Scenarios | None" = None,
    max_lines: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The choices of lines to convert, best first."""
    grid, chosen, method = read_request(case, options)
    cases, loaded, notes = [Scenario()], list[int](), tuple[str, ...]()
    if scenarios is not None:
        source = scenario_source(scenarios)
        table = parse_scenarios(source.data, source.name, grid)
        cases, loaded, notes = list(table), table.loaded_buses, table.notes
    grid = pose_for_planning(grid, loaded_later=loaded, **chosen)
    kept = corridor_list(grid, keep).corridors
    wanted = study.PlanRequest(kept, convert_transformers, cases, max_lines)
    with workers_for(jobs, scheduler, can_end_early=True) as workers:
        found = study.plan(grid, wanted, method, workers)
    notes = (*notes, *found.notes, *workers.notes)
    return result_of(grid, found, plan_record(found), partial(plan_page, found), notes)
