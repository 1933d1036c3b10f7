"""What the commands do, as functions. Bad input raises `InputError`; nothing prints or exits."""

import operator
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import numpy as np

from hybridopf import formats, problem
from hybridopf.errors import InputError
from hybridopf.formats.files import read_bytes
from hybridopf.formats.option_text import parse_loads
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid
from hybridopf.opf.explain.exactness import check_exactness
from hybridopf.opf.method import Method
from hybridopf.output import comparison, exactness, planning
from hybridopf.output.page import Page
from hybridopf.output.record import Record, rows
from hybridopf.output.solution_page import solution_page
from hybridopf.output.solution_record import solution_record
from hybridopf.problem import Corridors
from hybridopf.studies import capacity as capacity_study
from hybridopf.studies import compare as compare_study
from hybridopf.studies.planning import plan as plan_study
from hybridopf.studies.workers.workers import start_workers

if TYPE_CHECKING:
    import pandas

Path = str | os.PathLike[str]
# A path, a bundled case's name, a grid, a pandapower network or a PYPOWER dictionary.
Case = Path | Grid | Mapping[str, Any]


class GridOptions(TypedDict, total=False):
    """The command line's options that change the grid, in the same units."""

    convert: Corridors
    one_way: Corridors
    loss_percent: float
    uprate_percent: float
    q_percent: float
    flow_limit: Literal["current", "mva"]
    max_drop_percent: float
    max_angle_deg: float
    lower_bounds: bool
    cost_weight: float
    loss_weight: float
    load: Mapping[int, float]
    load_scale: float


class Options(GridOptions, total=False):
    relaxation: Literal["soc", "sdp"]
    solver: str
    gap: float
    time_limit: float


@dataclass(frozen=True, repr=False)
class Result:
    """A command's result. Its JSON keys are attributes and items; `print` gives its tables."""

    _record: Record
    _page: Page
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result as `--format json` gives it."""
        return self._record.to_dict()

    def table(self, name: str) -> "pandas.DataFrame":
        """The table of this JSON key, or `summary`."""
        import pandas

        return pandas.DataFrame(self._record.table(name))

    def __getitem__(self, key: str) -> Any:
        tables = self._record.tables
        return list(rows(tables[key])) if key in tables else self._record.head()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self.__dir__():
            raise AttributeError(f"the result has no {name!r}")
        return self[name]

    def __dir__(self) -> list[str]:
        return ["notes", "table", "to_dict", *self._record.head(), *self._record.tables]

    def __str__(self) -> str:
        return str(self._page)

    def __repr__(self) -> str:
        return f"<Result of {self._record.command} on {self['case']}>"


def read(case: Case) -> Grid:
    """Read a case once, to use it many times."""
    if isinstance(case, Grid):
        return case
    if isinstance(case, str | os.PathLike):
        return formats.read_case(case)
    return formats.grid_from_object(case)


def write(case: Case, path: Path) -> None:
    """Write a case as .json (hybridopf), .m (MATPOWER) or .pp.json (pandapower)."""
    formats.write_case(read(case), path)


def convert(case: Case, corridors: Corridors | None = None, **options: Unpack[GridOptions]) -> Grid:
    """The grid with these corridors converted to HVDC, and the options stored in it."""
    chosen = _checked(options, GridOptions)
    return problem.pose(read(case), chosen.pop("convert", corridors), **chosen).grid


def solve(case: Case, **options: Unpack[Options]) -> Result:
    """The optimal power flow. Look at `status` before using the figures."""
    grid, chosen, method = _split(case, options)
    posed = problem.pose(grid, **chosen)
    solution = posed.solve(method)
    record = solution_record(solution)
    return _result(posed.grid, record, solution_page(solution, record), *solution.notes)


def check(case: Case, *, solve: bool = True, **options: Unpack[Options]) -> Result:
    """Whether the theorem applies and, unless `solve` is false, whether the relaxation is exact."""
    grid, chosen, method = _split(case, options)
    posed = problem.pose(grid, **chosen)
    found = check_exactness(posed.grid, method if solve else None, posed.solved_by(method))
    record = exactness.exactness_record(found)
    return _result(posed.grid, record, exactness.exactness_page(found, record), *found.notes)


def compare(
    case: Case,
    *,
    skip: Collection[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The hybrid grid against the AC grid under DC OPF, AC OPF and AC switching."""
    grid, chosen, method = _split(case, options)
    hybrid = problem.pose_hybrid(grid, **chosen).grid
    with start_workers(_jobs(jobs, scheduler), scheduler) as workers:
        found = compare_study.compare(
            hybrid, method, workers, [skip] if isinstance(skip, str) else skip
        )
    record = comparison.comparison_record(found)
    return _result(
        hybrid, record, comparison.comparison_page(found, record), *found.notes, *workers.notes
    )


def capacity(case: Case, **options: Unpack[Options]) -> Result:
    """The largest factor on all loads that the hybrid grid and the AC grid can serve."""
    grid, chosen, method = _split(case, options)
    hybrid = problem.pose_hybrid(grid, **chosen).grid
    found = capacity_study.capacity(hybrid, method)
    record = comparison.capacity_record(hybrid, found)
    return _result(
        hybrid, record, comparison.capacity_page(hybrid, record), *capacity_study.notes_of(found)
    )


def plan(
    case: Case,
    *,
    keep: Corridors = (),
    convert_transformers: bool = False,
    scenarios: "Path | pandas.DataFrame | None" = None,
    max_lines: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """The choices of lines to convert, best first."""
    grid, chosen, method = _split(case, options)
    table = None
    if isinstance(scenarios, str | os.PathLike):
        table = parse_scenarios(read_bytes(scenarios), os.fspath(scenarios), grid)
    elif scenarios is not None:
        if not hasattr(scenarios, "to_csv"):
            raise InputError(
                "scenarios is not a table. Give the path of a CSV or .xlsx file, or a DataFrame."
            )
        text = scenarios.to_csv(index=scenarios.index.name is not None)
        table = parse_scenarios(text.encode(), "scenarios", grid)
    loaded = [] if table is None else table.loaded_buses
    grid = problem.pose_for_planning(grid, loaded_later=loaded, **chosen)
    cases, notes = ([Scenario()], ()) if table is None else (list(table), table.notes)
    kept = problem.corridor_list(grid, keep).corridors
    request = plan_study.PlanRequest(kept, convert_transformers, cases, max_lines)
    with start_workers(_jobs(jobs, scheduler), scheduler) as workers:
        found = plan_study.plan(grid, request, method, workers)
    record = planning.plan_record(found)
    return _result(
        grid, record, planning.plan_page(found, record), *notes, *found.notes, *workers.notes
    )


def _checked(options: Mapping[str, Any], allowed: type) -> dict[str, Any]:
    if unknown := set(options) - set(allowed.__annotations__):
        known = ", ".join(allowed.__annotations__)
        raise InputError(f"there is no option {min(unknown)!r}. Use any of: {known}.")
    return {name: _plain(name, value) for name, value in options.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    """An option in Python's own types, whichever of NumPy's or pandas' it came in."""
    if name == "load" and isinstance(value, str):
        return parse_loads(value)
    try:
        if name == "load":
            return {operator.index(bus): float(mw) for bus, mw in value.items()}
        if Options.__annotations__[name] is float:
            return float(value)
    except (AttributeError, TypeError, ValueError):
        wanted = "MW by bus number, such as {2: 450}" if name == "load" else "a number"
        raise InputError(f"{name} is {value!r}. Give {wanted}.") from None
    return value.item() if isinstance(value, np.generic) else value


def _split(case: Case, options: Mapping[str, Any]) -> tuple[Grid, dict[str, Any], Method]:
    chosen = _checked(options, Options)
    method = Method(**{f.name: chosen.pop(f.name) for f in fields(Method) if f.name in chosen})
    method.check_fits(grid := read(case))
    return grid, chosen, method


def _jobs(jobs: int | None, scheduler: str | None) -> int | None:
    """A library starts no processes unasked."""
    return 1 if jobs is None and scheduler is None else jobs


def _result(grid: Grid, record: Record, page: Page, *more: str) -> Result:
    return Result(record, page, tuple(dict.fromkeys((*problem.notes_on(grid), *more))))
