from functools import partial
from typing import Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, Table, given_numbers, read_request
from hybridopf.api.invest import read_rows
from hybridopf.api.result import Result, result_of
from hybridopf.errors import InputError
from hybridopf.output.investment_plan import investment_plan_page, investment_plan_record
from hybridopf.output.planning import plan_page, plan_record
from hybridopf.problem import Corridors, corridor_list, pose_for_planning
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.search import plan_investment
from hybridopf.studies.planning import plan as study


def plan(
    case: Case,
    *,
    keep: Corridors = (),
    convert_transformers: bool = False,
    scenarios: "Table | None" = None,
    max_lines: int | None = None,
    invest: bool = False,
    allow_opening: bool = False,
    cost_per_kw: float | None = None,
    cost_per_corridor: float | None = None,
    years: float | None = None,
    discount_percent: float | None = None,
    upkeep_percent: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The choices of lines to convert, best first.

    With `invest`, the links are sized and paid for, on the terms of the function `invest`.
    """
    money = {
        "cost_per_kw": cost_per_kw,
        "cost_per_corridor": cost_per_corridor,
        "years": years,
        "discount_percent": discount_percent,
        "upkeep_percent": upkeep_percent,
    }
    _check_investing(invest, allow_opening, money)
    terms = Terms(**given_numbers(**money))
    if max_lines is not None and max_lines < 1:
        raise InputError(f"--max-lines is {max_lines}. Give 1 or more.")
    grid, chosen, method = read_request(case, options)
    table = read_rows(scenarios, grid)
    grid = pose_for_planning(grid, loaded_later=table.loaded_buses, **chosen)
    kept = corridor_list(grid, keep).corridors
    wanted = study.PlanRequest(kept, convert_transformers, table.rows, max_lines)
    with workers_for(jobs, scheduler, can_end_early=True) as workers:
        if invest:
            sized = plan_investment(grid, wanted, terms, bool(allow_opening), method, workers)
        else:
            found = study.plan(grid, wanted, method, workers)
    if invest:
        notes = (*table.notes, *sized.notes, *workers.notes)
        page = partial(investment_plan_page, sized)
        return result_of(grid, sized, investment_plan_record(sized), page, notes)
    notes = (*table.notes, *found.notes, *workers.notes)
    return result_of(grid, found, plan_record(found), partial(plan_page, found), notes)


def _check_investing(invest: bool, allow_opening: bool, money: dict[str, float | None]) -> None:
    for name, value in (("invest", invest), ("allow_opening", allow_opening)):
        if value not in (True, False, None):
            raise InputError(f"{name} is {value!r}. Give True or False.")
    given = [name for name, value in money.items() if value is not None]
    given += ["allow_opening"] if allow_opening else []
    if given and not invest:
        raise InputError(f"--{given[0].replace('_', '-')} needs --invest. Add that.")
