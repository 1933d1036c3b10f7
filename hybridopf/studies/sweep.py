"""One optimal power flow for each scenario, on a model that is built once."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from hybridopf.errors import InputError
from hybridopf.grid.demand import Scenario, loads_under, maxima_under
from hybridopf.grid.islands import switch_off_dead_parts
from hybridopf.grid.model import Grid
from hybridopf.notes import kind_of
from hybridopf.opf.effort import Depth, Method, is_worth_a_warm_start
from hybridopf.opf.gap import Status
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.opf.model.build import Model, with_scenario
from hybridopf.opf.model.carrying import Carried
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import conclude, prepare_model
from hybridopf.solvers.kkt import sharing_patterns
from hybridopf.studies.workers.workers import Workers

_BUSES_A_TASK = 2000  # small grids go in batches, so that sending the model costs little
_LARGEST_BATCH = 16
_WARM_BUSES_A_TASK = 25_000  # warm rows start from each other, so --jobs must not change a batch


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
    method = method if method.is_asked else method.at(Depth.VERDICT)
    model, scenarios = prepare_model(grid), iter(scenarios)
    size = 1
    if workers.executor:
        size = max(1, min(_LARGEST_BATCH, _BUSES_A_TASK // len(model.grid.buses)))
    if is_warm := is_worth_a_warm_start(model, method):
        size = max(1, _WARM_BUSES_A_TASK // len(model.grid.buses))
    batches = iter(lambda: list(itertools.islice(scenarios, size)), [])
    near = relax(model, method).as_starts(method) if is_warm else []
    return _rows(workers.map(partial(_solve_all, model, method, near), batches), workers.notes)


def _rows(batches: Iterable[list[_Solved]], notes: list[str]) -> Iterator[SweepRow]:
    """The rows. Each kind of note is kept once, with the first scenario that gave it."""
    heard: set[str] = set()
    for row, row_notes in itertools.chain.from_iterable(batches):
        for note in row_notes:
            if (kind := kind_of(note)) not in heard:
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


@sharing_patterns()
def _solve_all(
    model: Model, method: Method, near: list[Carried], scenarios: list[Scenario]
) -> list[_Solved]:
    starts = list(near)  # the case's own relaxation, and then this batch's earlier rows'
    return [_solve(model, method, starts, scenario) for scenario in scenarios]


def _solve(model: Model, method: Method, starts: list[Carried], scenario: Scenario) -> _Solved:
    try:
        changed = under(model, scenario)
    except InputError as error:
        return SweepRow(scenario.name, Status.FAILED, weight=scenario.weight, error=str(error)), ()
    relaxation = relax(changed, method, near=starts)
    starts += relaxation.as_starts(method)
    solution = conclude(relaxation, method)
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
