"""One optimal power flow for each scenario, on a model that is built once."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from hybridopf.arrays import Complexes
from hybridopf.errors import InputError
from hybridopf.grid.demand import Scenario, loads_under, maxima_under
from hybridopf.grid.islands import switch_off_dead_parts
from hybridopf.grid.model import Grid
from hybridopf.opf.explain.unbounded import unbounded_remark
from hybridopf.opf.method import Method
from hybridopf.opf.model.build import Model, with_scenario
from hybridopf.opf.relaxation import Relaxation, is_worth_a_warm_start, relax, relax_from
from hybridopf.opf.solution import Solution, Status
from hybridopf.opf.solve import conclude, prepare_model
from hybridopf.solvers.kkt import sharing_patterns
from hybridopf.solvers.program import Iterate
from hybridopf.solvers.warm_relaxation import CLOSE_MU, FAR_MU
from hybridopf.studies.workers.workers import Workers

_BUSES_A_TASK = 2000  # small grids go in batches, so that sending the model costs little
_LARGEST_BATCH = 16
_CLOSE = 0.1  # of the load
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
    method = replace(method, free_rounds=0)
    model, scenarios = prepare_model(grid), iter(scenarios)
    size = 1
    if workers.executor:
        size = max(1, min(_LARGEST_BATCH, _BUSES_A_TASK // len(model.grid.buses)))
    if is_warm := is_worth_a_warm_start(model, method):
        size = max(1, _WARM_BUSES_A_TASK // len(model.grid.buses))
    batches = iter(lambda: list(itertools.islice(scenarios, size)), [])
    near = method.run(model).iterate if is_warm else None
    return _rows(workers.map(partial(_solve_all, model, method, near), batches), workers.notes)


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


@dataclass(eq=False)
class _Starts:
    """The relaxations that a batch can start from: the case's own, and its earlier rows'."""

    model: Model
    known: list[tuple[Complexes, Iterate]]  # each with its loads

    def relax(self, changed: Model, method: Method) -> Relaxation:
        if not self.known or changed.forest is not self.model.forest:
            return relax(changed, method)
        load = changed.grid.buses.load
        near_load, near = min(self.known, key=lambda start: abs(start[0] - load).sum())
        is_close = abs(near_load - load).sum() < _CLOSE * abs(load).sum()
        relaxation = relax_from(changed, method, near, CLOSE_MU if is_close else FAR_MU)
        if relaxation.answer.iterate is not None:
            self.known.append((load, relaxation.answer.iterate))
        return relaxation


@sharing_patterns()
def _solve_all(
    model: Model, method: Method, near: Iterate | None, scenarios: list[Scenario]
) -> list[_Solved]:
    starts = _Starts(model, [(model.grid.buses.load, near)] if near else [])
    return [_solve(model, method, starts, scenario) for scenario in scenarios]


def _solve(model: Model, method: Method, starts: _Starts, scenario: Scenario) -> _Solved:
    try:
        changed = under(model, scenario)
    except InputError as error:
        return SweepRow(scenario.name, Status.FAILED, weight=scenario.weight, error=str(error)), ()
    solution = conclude(starts.relax(changed, method), method)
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
