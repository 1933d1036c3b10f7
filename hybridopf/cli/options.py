"""The options that mean the same in every command, and the API's arguments for them."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import click
from click.shell_completion import CompletionItem

from hybridopf import formats
from hybridopf.api.inputs import Case, Options, Source
from hybridopf.errors import InputError
from hybridopf.formats import files, option_text
from hybridopf.grid.settings import FLOW_LIMITS
from hybridopf.opf.effort import RELAXATIONS

_SPREADSHEETS = (".xlsx", ".xls", ".ods")
_CASES = (".m", ".mat", ".raw", ".rawx")
_PICTURES = (".html", ".htm", ".svg", ".png", ".pdf")
_NOT_RESULTS = (*_SPREADSHEETS, *_CASES, *_PICTURES)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Typed(click.ParamType):
    """A value as people type it."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(f"{param.opts[0] if param else self.name}: {error}") from None


def _fraction(text: str) -> float:
    return option_text.parse_percent(text) / (100 if text.strip().endswith("%") else 1)


NUMBER = Typed("number", option_text.parse_number)
PERCENT = Typed("percent", option_text.parse_percent)
FILE = click.Path(allow_dash=True)


def _complete_case(ctx: click.Context, param: click.Parameter, start: str) -> list[CompletionItem]:
    names = [CompletionItem(name) for name in formats.bundled_cases() if name.startswith(start)]
    return names if start and names else [CompletionItem(start, type="file")]


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def option(*names: str, help: str, default_text: str | None = None, **more: Any) -> Decorator:
    """An option whose default is shown but not applied, so that a stored setting can come first."""
    shown = f"{help}  [default: {default_text}]" if default_text else help
    return click.option(*names, help=shown, **more)


def number(name: str, help: str, default: str | float, metavar: str | None = None) -> Decorator:
    """An option that takes a number. One whose name ends in percent also takes a % sign."""
    kind = PERCENT if name.endswith("-percent") else NUMBER
    shown = default if isinstance(default, str) else f"{default:g}"
    return option(name, type=kind, metavar=metavar, help=help, default_text=shown)


def time_limit_option(help: str, default: str | float) -> Decorator:
    return number("--time-limit", help, default, "SECONDS")


def case_options(convert: str = "none", q_percent: str = "0; 50 with auto") -> Decorator:
    return together(
        click.argument("case", required=False, shell_complete=_complete_case),
        option(
            "--convert",
            metavar="LIST",
            multiple=True,
            help="Corridors to convert to HVDC, such as 3-4,5-4, or with sizes in MW, "
            "3-4:43,5-4:100; or @FILE; or auto.",
            default_text=convert,
        ),
        option(
            "--one-way",
            metavar="LIST",
            multiple=True,
            help="Converted corridors that carry power only from the first bus to the second.",
            default_text="none",
        ),
        number("--loss-percent", "Loss of a converted line.", "3.5"),
        number("--uprate-percent", "Its capacity above the AC rating.", "0"),
        number(
            "--q-percent",
            "Reactive range, ±, of each terminal, as a share of that capacity.",
            q_percent,
        ),
        option(
            "--flow-limit",
            type=click.Choice(FLOW_LIMITS, case_sensitive=False),
            help="Ratings as the paper's current limit, rating / Vmax, or as MVA.",
            default_text="current",
        ),
        number(
            "--max-drop-percent",
            "Limit on the voltage drop along AC branches.",
            "the case's, else none",
        ),
        number(
            "--max-angle-deg",
            "Limit in degrees on the angle across AC branches, around their phase shift.",
            "the case's, else 89.9",
        ),
        option(
            "--no-lower-bounds/--lower-bounds",
            default=None,
            help="Drop the lower bounds on injections, as the paper does.",
            default_text="kept",
        ),
        number("--cost-weight", "Weight of the cost.", "1"),
        number("--loss-weight", "Price of losses in $/MWh.", "1e-6"),
        option(
            "--load",
            metavar="BUS=MW,...",
            multiple=True,
            help="Active load in MW at these buses, after any --load-scale.",
            default_text="the case's",
        ),
        number("--load-scale", "Factor on all P and Q loads.", "1"),
        option(
            "--costs",
            type=click.Path(),
            help="A table of generators' costs: row, or bus and id; constant, linear, quadratic.",
            default_text="the case's",
        ),
    )


method_options = together(
    option(
        "--relaxation",
        type=click.Choice(RELAXATIONS, case_sensitive=False),
        default="soc",
        help="The cone program, or the paper's semidefinite one, which is slow and has no cuts.",
        default_text="soc",
    ),
    option(
        "--solver",
        metavar="NAME",
        help="qoco or clarabel; for sdp, clarabel, scs or another solver of CVXPY.",
        default_text="the fastest that answers",
    ),
)
gap_options = together(
    option(
        "--gap",
        type=Typed("fraction", _fraction),
        help="Work on until the gap is this small: a fraction, or a value such as 0.01%.",
        default_text="0.01% with --time-limit",
    ),
    time_limit_option(
        "Work on the point and its gap for this long. The first relaxation always finishes.",
        "60 with --gap",
    ),
)
worker_options = together(
    option(
        "--jobs", type=int, help="Local processes to solve in.", default_text="one for each core"
    ),
    option("--scheduler", metavar="ADDRESS", help="Solve on the cluster of this Dask scheduler."),
)
force_option = option("--force", is_flag=True, help="Allow writing over an input file.")
restart_option = option("--restart", is_flag=True, help="Do not resume an unfinished run.")
plot_option = option("--plot", type=FILE, help="Also draw the result: .svg, .png or .pdf.")


def output_options(tables: tuple[str, ...], csv_table: str | None = None) -> Decorator:
    return together(
        option(
            "--format",
            "format_",
            type=click.Choice(["table", "json", "csv"], case_sensitive=False),
            help="Form of the output.",
            default_text="by the suffix of -o, else table",
        ),
        option(
            "--table",
            metavar="NAME",
            type=click.Choice([*tables, "summary"], case_sensitive=False),
            help=f"Only this table, in text or CSV: {', '.join(tables)} or summary.",
            default_text=f"{csv_table or tables[0]} in CSV",
        ),
        option(
            "-o", "--output", type=FILE, help="Write to this file.", default_text="standard output"
        ),
        option("--all", "everything", is_flag=True, help="Print long tables and lists in full."),
        force_option,
        option(
            "--verbose",
            is_flag=True,
            expose_value=False,
            callback=_log_stages,
            help="Log each stage to standard error, with its time, value and bound.",
        ),
    )


def _log_stages(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted:
        log, handler = logging.getLogger("hybridopf"), logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("\r\x1b[K" * sys.stderr.isatty() + "%(message)s"))
        context.call_on_close(partial(log.setLevel, log.level))
        context.call_on_close(partial(log.removeHandler, handler))
        log.addHandler(handler)
        log.setLevel(logging.INFO)


def case(given: dict[str, Any]) -> Case:
    """The case as the API takes it. A pipe is read only once the options have been checked."""
    name = given["case"]
    if name not in (None, "-"):
        return name

    def fetch() -> bytes:
        if name is None and (sys.stdin is None or sys.stdin.isatty()):
            raise click.exceptions.NoArgsIsHelpError(click.get_current_context())
        return _read_input("-")

    return Source("standard input", fetch)


def source(path: str) -> Source:
    """Another input file, or - for standard input."""
    return Source(path, partial(_read_input, path))


def shared(given: dict[str, Any]) -> dict[str, Any]:
    """Those of the API's `Options` that this command has. None stands for one not given."""
    chosen = {name: given[name] for name in Options.__annotations__ if name in given}
    if given["no_lower_bounds"] is not None:
        chosen["lower_bounds"] = not given["no_lower_bounds"]
    chosen["convert"], chosen["one_way"] = joined(given["convert"]), joined(given["one_way"])
    chosen["load"] = ";".join(given["load"]) if given["load"] else None
    return chosen


def workers(given: dict[str, Any]) -> dict[str, Any]:
    return {"jobs": given["jobs"], "scheduler": given["scheduler"]}


def joined(lists: tuple[str, ...]) -> str | None:
    if len(lists) > 1 and any(text.strip().lower().startswith(("@", "auto")) for text in lists):
        raise InputError("auto or @FILE cannot be combined with another list. Give just one.")
    return ",".join(lists) if lists else None


def _read_input(path: str) -> bytes:
    if path != "-":
        return files.read_bytes(path)
    return sys.stdin.buffer.read(files.MAX_FILE_BYTES + 1) if sys.stdin else b""


def check_destinations(given: dict[str, Any]) -> None:
    """Refuse, before any long solve, a file that cannot or should not be written."""
    inputs = [given.get("case"), given.get("scenarios"), given.get("costs"), given.get("file")]
    lists = [*given["convert"], *given["one_way"], *given.get("keep", ())]
    lists += given.get("outages", ())
    inputs += [text.strip()[1:] for text in lists if text.strip().startswith("@")]
    names = ("output", "plot", "write_case", "write_list", "certificate")
    paths = [path for name in names if (path := given.get(name)) not in (None, "-")]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("two outputs name the same file. Give each its own.")
    suffix = os.path.splitext(given["output"] or "")[1].lower()
    if "format_" in given and not given["format_"] and suffix in _NOT_RESULTS:
        raise InputError(
            f"a result cannot be written as {suffix}. Use .json, .csv or .txt; convert writes "
            "cases, and report and --plot draw pictures."
        )
    for path in paths:
        if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"cannot write {path}. Name a file in a folder that exists.")
        if not given["force"] and os.path.isfile(path) and _is_input(path, inputs):
            raise InputError(
                f"{path} is an input of this run. Choose another name, or add --force."
            )


def _is_input(path: str, inputs: list[str | None]) -> bool:
    known = [os.stat(name) for name in inputs if name and os.path.isfile(name)]
    if inputs[0] is None or "-" in inputs:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            known.append(os.fstat(sys.stdin.fileno()))
    return any(os.path.samestat(os.stat(path), other) for other in known)
