"""The cases and options that every function takes, and their checks."""

import operator
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np

from hybridopf import formats
from hybridopf.errors import InputError
from hybridopf.formats.files import read_bytes
from hybridopf.formats.option_text import parse_loads
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.model import Grid
from hybridopf.grid.settings import Settings, check_settings
from hybridopf.opf.effort import Method
from hybridopf.problem import Corridors
from hybridopf.stopwatch import timed

if TYPE_CHECKING:
    import pandas


class Source:
    """An input that need not be a file, such as a pipe. It is read once, when first needed."""

    def __init__(self, name: str, fetch: Callable[[], bytes]) -> None:
        self.name, self._fetch = name, fetch

    @cached_property
    def data(self) -> bytes:
        return self._fetch()


Path = str | os.PathLike[str]
# A path, a bundled case's name, a grid, a pandapower network or a PYPOWER dictionary.
Case = Path | Grid | Mapping[str, Any] | Source
Table: TypeAlias = "Path | pandas.DataFrame | Source"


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
    costs: "Table"


class Options(GridOptions, total=False):
    relaxation: Literal["soc", "sdp"]
    solver: str
    gap: float
    time_limit: float


class Request(NamedTuple):
    """What a case and the shared options ask for."""

    grid: Grid
    pose_options: dict[str, Any]  # the arguments of `problem.pose`
    method: Method


def read(case: Case) -> Grid:
    """Read a case once, to use it many times."""
    if isinstance(case, Grid):
        return case
    if isinstance(case, str | os.PathLike):
        return formats.read_case(case)
    if isinstance(case, Source):
        return formats.parse_case(case.data, case.name)
    return formats.grid_from_object(case)


def read_request(case: Case, options: Mapping[str, Any], allowed: type = Options) -> Request:
    """Check the options first, because reading the case may take long."""
    chosen = _checked(options, allowed)
    check_settings({f.name: chosen[f.name] for f in fields(Settings) if f.name in chosen})
    method = Method(**{f.name: chosen.pop(f.name) for f in fields(Method) if f.name in chosen})
    with timed("reading"):
        grid = lower(read(case))
        if (costs := chosen.pop("costs", None)) is not None:
            from hybridopf.formats.study_files.costs import with_costs

            costs = table_source(costs, "costs")
            grid = with_costs(grid, costs.data, costs.name)
    method.check_fits(grid)
    return Request(grid, chosen, method)


def _checked(options: Mapping[str, Any], allowed: type) -> dict[str, Any]:
    if unknown := set(options) - set(allowed.__annotations__):
        known = ", ".join(allowed.__annotations__)
        raise InputError(f"there is no option {min(unknown)!r}. Use any of: {known}.")
    return {name: _plain(name, value) for name, value in options.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    """An option in Python's own types, whichever of NumPy's or pandas' it came in."""
    if name == "load" and isinstance(value, str):
        return parse_loads(value)
    if Options.__annotations__[name] is float:
        return given_numbers(**{name: value})[name]
    try:
        if name == "load":
            return {operator.index(bus): float(mw) for bus, mw in value.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"load is {value!r}. Give MW by bus number, such as {{2: 450}}.") from None
    return value.item() if isinstance(value, np.generic) else value


def given_numbers(**given: Any) -> dict[str, float]:
    """The options that are not None, each as a float."""
    numbers = {}
    for name, value in given.items():
        try:
            if value is not None:
                numbers[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} is {value!r}. Give a number.") from None
    return numbers


def file_source(path: Path, option: str) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{option} is a {type(path).__name__}. Give the path of a file.")
    return Source(os.fspath(path), partial(read_bytes, path))


def table_source(table: Table, option: str) -> Source:
    """The table as the content of a file, so that one reader checks every form."""
    if isinstance(table, Source):
        return table
    if isinstance(table, str | os.PathLike):
        return file_source(table, option)
    if not hasattr(table, "to_csv"):
        raise InputError(
            f"{option} is not a table. Give the path of a CSV or .xlsx file, or a DataFrame."
        )
    return Source(option, table.to_csv(index=table.index.name is not None).encode)
