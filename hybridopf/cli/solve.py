import io
import shlex
import sys
from functools import partial
from typing import Any

import click

from hybridopf import formats
from hybridopf.api.result import Outcome
from hybridopf.api.solve import solve
from hybridopf.cli import delivery, options, security
from hybridopf.errors import InputError
from hybridopf.formats.files import write_atomically
from hybridopf.grid.conversion import CONVERTER_SETTINGS
from hybridopf.grid.islands import switch_on_dead_parts
from hybridopf.opf.effort import is_large
from hybridopf.opf.gap import Status
from hybridopf.opf.raising import with_operating_point
from hybridopf.opf.solution import Solution
from hybridopf.output.security import uncovered
from hybridopf.output.solution_page import VIEWS, solution_table_page
from hybridopf.output.solution_record import SOLVE_TABLES
from hybridopf.output.summary import SHORT_LIST

_WITHIN_A_MINUTE = 3500  # buses; a larger grid may need longer than --gap allows by itself


@click.command(
    "solve",
    epilog="\b\nExamples:\n  hybridopf solve pjm5 --convert 3-4,5-4\n"
    "  hybridopf solve case118.m --convert auto --flow-limit mva -o result.json",
)
@options.case_options()
@options.option("--secure", is_flag=True, help="Find the cheapest dispatch that survives outages.")
@security.outage_options
@options.method_options
@options.gap_options
@options.option("--prices", is_flag=True, help="Also print nodal and shadow prices.")
@options.option(
    "--write-case", type=options.FILE, help="Write the solved case: .json, .m or .pp.json."
)
@options.option(
    "--certificate", type=options.FILE, help="Write the point and its proof as JSON, for verify."
)
@options.output_options(SOLVE_TABLES)
def command(**given: Any) -> None:
    """Optimal power flow, with a certified gap to the global optimum.

    Exits 0 with a valid point, 2 on bad input, 3 if there is proof that no point exists, and 4 if
    none was found.
    """
    if (given["output"] or "").lower().endswith((".m", ".pp.json")) and not given["write_case"]:
        given["write_case"], given["output"] = given["output"], None
    options.check_destinations(given)
    if given["write_case"]:
        formats.case_kind(given["write_case"])
    if given["certificate"] in ("-", ""):
        raise InputError("--certificate needs a file of its own. Name one, such as proof.json.")
    # It is held back, so that a write that fails does not cost the result.
    certificate = io.BytesIO() if given["certificate"] else None
    with delivery.progress():
        result = solve(
            options.case(given),
            secure=given["secure"],
            certificate=certificate,
            **security.chosen(given),
            **options.shared(given),
        )
    outcome = delivery.announced(result)
    solution: Solution = outcome.found
    _remark_on_options(given, solution)
    _remark_on_outages(given, outcome.record.fields["security"])
    delivery.write_each(
        lambda: _write_case(given, outcome),
        lambda: _write_certificate(given, certificate),
        lambda: _deliver(given, outcome),
    )
    sys.exit(delivery.EXIT_CODES.get(solution.status, 0))


def _remark_on_options(given: dict[str, Any], solution: Solution) -> None:
    sets_converters = any(given[name] is not None for name in CONVERTER_SETTINGS)
    if sets_converters and not solution.grid.dc.ac_row.any():
        delivery.note("No line is converted, so the converter options have no effect.")
    if delivery.chosen_format(given) == "csv" and not solution.status.is_valid:
        delivery.note(f"The status is {solution.status}: there is no valid operating point.")


def _remark_on_outages(given: dict[str, Any], security: dict[str, Any] | None) -> None:
    """The exit code is 0 whatever is left uncovered, so say it wherever the page is not shown."""
    is_page = delivery.chosen_format(given) == "table" and not given["table"]
    if security and not (is_page and given["output"] in (None, "-")):
        for text in uncovered(security, SHORT_LIST):
            delivery.note(text)


def _write_case(given: dict[str, Any], outcome: Outcome) -> None:
    if not (path := given["write_case"]):
        return
    if outcome.found.status.is_valid:
        grid = switch_on_dead_parts(outcome.grid)
        formats.write_case(with_operating_point(grid, outcome.found), path)
    else:
        delivery.note(f"There is no valid point, so {path} was not written.")


def _write_certificate(given: dict[str, Any], certificate: io.BytesIO | None) -> None:
    if certificate and (data := certificate.getvalue()):
        write_atomically(given["certificate"], data)


def _proving_command(given: dict[str, Any], solution: Solution) -> str | None:
    """The user's own command with a gap, where the default leaves a large grid's bound loose."""
    buses = len(solution.grid.buses)
    is_asked = given["gap"] is not None or given["time_limit"] is not None or given["secure"]
    is_loose = solution.status is Status.FEASIBLE and solution.gap is not None
    if is_asked or not (is_loose and solution.loops and is_large(solution.grid)):
        return None
    words = list(click.get_current_context().meta["words"])
    end = words.index("--") if "--" in words else len(words)
    words[end:end] = ["--gap", "0.01%", *["--time-limit", "300"] * (buses > _WITHIN_A_MINUTE)]
    return shlex.join(["hybridopf", *words])


def _deliver(given: dict[str, Any], outcome: Outcome) -> None:
    record, table = outcome.record, given["table"]
    if delivery.chosen_format(given) == "table" and table in (*VIEWS, "summary"):
        # These tables have a layout of their own, which replaces the plain one.
        page = partial(solution_table_page, outcome.found, record, table)
        given = given | {"table": None}
    else:
        page = partial(
            outcome.layout, record, everything=given["everything"], prices=given["prices"]
        )
    command = _proving_command(given, outcome.found)
    delivery.deliver(given, record, partial(page, proving_command=command), "buses")
