import time
from functools import partial
from typing import NamedTuple, Unpack

from hybridopf.api.host import workers_for
from hybridopf.api.inputs import Case, Options, Table, given_numbers, read_request, table_source
from hybridopf.api.result import Result, result_of
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid
from hybridopf.output.investment import investment_page, investment_record
from hybridopf.problem import pose_hybrid
from hybridopf.studies.investment import invest as study
from hybridopf.studies.investment.money import Terms


def invest(
    case: Case,
    scenarios: "Table | None" = None,
    *,
    cost_per_kw: float = Terms.cost_per_kw,
    cost_per_corridor: float = Terms.cost_per_corridor,
    years: float = Terms.years,
    discount_percent: float = Terms.discount_percent,
    upkeep_percent: float = Terms.upkeep_percent,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The best size of each link, and whether the upgrade pays."""
    started = time.monotonic()
    money = given_numbers(
        cost_per_kw=cost_per_kw,
        cost_per_corridor=cost_per_corridor,
        years=years,
        discount_percent=discount_percent,
        upkeep_percent=upkeep_percent,
    )
    terms = Terms(**money)
    grid, chosen, method = read_request(case, options)
    table = read_rows(scenarios, grid)
    grid = pose_hybrid(grid, loaded_later=table.loaded_buses, **chosen).grid
    with workers_for(jobs, scheduler) as workers:
        found = study.invest(grid, table.rows, terms, method, workers, started)
    notes = (*table.notes, *found.notes, *workers.notes)
    return result_of(grid, found, investment_record(found), partial(investment_page, found), notes)


class Rows(NamedTuple):
    rows: list[Scenario]
    loaded_buses: list[int]
    notes: tuple[str, ...]


def read_rows(scenarios: "Table | None", grid: Grid) -> Rows:
    """A whole table of scenarios. With none, the case's own load is the only row."""
    if scenarios is None:
        return Rows([Scenario()], [], ())
    source = table_source(scenarios, "scenarios")
    table = parse_scenarios(source.data, source.name, grid)
    return Rows(list(table), table.loaded_buses, table.notes)
