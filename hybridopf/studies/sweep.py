"""One optimal power flow for each scenario, on a model that is built once."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from hybridopf.errors import InputError
from hybridopf.grid.demand import Scenario, loads_under, maxima_under
from hybridopf.grid.islands import switch_off_dead_parts
from hybridopf.grid.model import Grid
from hybridopf.opf.explain.unbounded import unbounded_remark
from hybridopf.opf.method import Method
from hybridopf.opf.model.build import Model, with_scenario
from hybridopf.opf.solution import Solution, Status
from hybridopf.opf.solve import conclude, prepare_model, relax
from hybridopf.studies.workers.workers import Workers

_BUSES_A_TASK = 2000  # small grids go in batches, so that sending the model costs little
_LARGEST_BATCH = 16


@dataclass(frozen=True)
class SweepRow:
    scenario: str
    status: Status
    cost: float | None = None
    gap: float | None = None
    kappa: float | None = None
    losses_mw: float | None = None
    weight: float = 1.0
    error: str | None = None


_Solved = tuple[SweepRow, tuple[str, ...]]  # a row and the notes on its solve


def sweep(
    grid: Grid, scenarios: Iterable[Scenario], method: Method, workers: Workers
) -> Iterator[SweepRow]:
    """The rows in input order, as they are solved. A bad scenario costs only its own row."""
    method.check_fits(grid)
    method = replace(method, free_rounds=0)
    model, scenarios = prepare_model(grid), iter(scenarios)
    size = 1
    if workers.executor:
        size = max(1, min(_LARGEST_BATCH, _BUSES_A_TASK // len(model.grid.buses)))
    batches = iter(lambda: list(itertools.islice(scenarios, size)), [])
    return _rows(workers.map(partial(_solve_all, model, method), batches), workers.notes)


def _rows(batches: Iterable[list[_Solved]], notes: list[str]) -> Iterator[SweepRow]:
    """The rows. Each kind of note is kept once, with the first scenario that gave it."""
    heard: set[str] = set()
    for row, row_notes in itertools.chain.from_iterable(batches):
        for note in row_notes:
            kind = re.split(r"\d", note)[0]  # its words up to the first figure
            if kind not in heard:
                heard.add(kind)
                notes.append(f"First in scenario {row.scenario}: {note}")
        yield row


def under(model: Model, scenario: Scenario) -> Model:
    """The model of one scenario. It is built anew only if that leaves a part without load."""
    if scenario.error:
        raise InputError(scenario.error)
    grid = model.grid
    changed = with_scenario(model, loads_under(grid, scenario), maxima_under(grid, scenario))
    needed = switch_off_dead_parts(changed.grid)
    return changed if needed is changed.grid else prepare_model(needed)


def scenario_notes(model: Model, solution: Solution) -> tuple[str, ...]:
    """The notes on a scenario's solve, after those on what `under` switched off for it."""
    switched_off = [note for note in solution.grid.notes if note not in model.grid.notes]
    return (*switched_off, *solution.notes)


def _solve_all(model: Model, method: Method, scenarios: list[Scenario]) -> list[_Solved]:
    return [_solve(model, method, scenario) for scenario in scenarios]


def _solve(model: Model, method: Method, scenario: Scenario) -> _Solved:
    try:
        changed = under(model, scenario)
    except InputError as error:
        return SweepRow(scenario.name, Status.FAILED, weight=scenario.weight, error=str(error)), ()
    solution = conclude(relax(changed, method), method)
    audit = solution.audit if solution.status.is_valid else None
    row = SweepRow(
        scenario.name,
        solution.status,
        cost=solution.cost,
        gap=solution.gap,
        kappa=solution.rank.kappa if solution.rank else None,
        losses_mw=audit.losses * model.grid.base_mva if audit else None,
        weight=scenario.weight,
        error=unbounded_remark(solution.unlimited) if solution.unlimited else None,
    )
    return row, scenario_notes(model, solution)
