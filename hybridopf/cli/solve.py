import sys
import time
from typing import Any

import click

from hybridopf import formats
from hybridopf.cli import delivery, options
from hybridopf.grid.conversion import CONVERTER_SETTINGS
from hybridopf.opf.solution import with_operating_point
from hybridopf.output.page import Page
from hybridopf.output.solution_page import VIEWS, solution_page, solution_table_page
from hybridopf.output.solution_record import SOLVE_TABLES, solution_record
from hybridopf.problem import pose
from hybridopf.stopwatch import timed


@click.command(
    "solve",
    epilog="\b\nExamples:\n  hybridopf solve pjm5 --convert 3-4,5-4\n"
    "  hybridopf solve case118.m --convert auto --flow-limit mva -o result.json",
)
@options.case_options()
@options.method_options
@options.gap_options
@options.option("--prices", is_flag=True, help="Also print nodal and shadow prices.")
@options.option(
    "--write-case", type=options.FILE, help="Write the solved case: .json, .m or .pp.json."
)
@options.output_options(SOLVE_TABLES)
def command(**given: Any) -> None:
    """Optimal power flow, with a certified gap to the global optimum.

    Exits 0 with a valid point, 2 on bad input, 3 if there is proof that no point exists, and 4 if
    none was found.
    """
    started = time.monotonic()
    if (given["output"] or "").lower().endswith((".m", ".pp.json")) and not given["write_case"]:
        given["write_case"], given["output"] = given["output"], None
    options.check_destinations(given)
    if given["write_case"]:
        formats.case_kind(given["write_case"])
    with delivery.progress():
        with timed("reading"):
            request = options.read_request(given)
        problem = pose(request.grid, **request.pose_options)
        solution = problem.solve(request.method, started)
    delivery.tell_notes(problem.grid, *solution.notes)
    if solution.loops and given["gap"] is not None:
        delivery.note("--gap has no effect while the AC part has loops.")
    if not solution.grid.dc.ac_row.any() and any(
        given[name] is not None for name in CONVERTER_SETTINGS
    ):
        delivery.note("No line is converted, so the converter options have no effect.")
    with timed("output"):
        record, view = solution_record(solution), None
    if delivery.chosen_format(given) == "table" and given["table"] in (*VIEWS, "summary"):
        view, given["table"] = given["table"], None
    if delivery.chosen_format(given) == "csv" and not solution.status.is_valid:
        delivery.note(f"The status is {solution.status}: there is no valid operating point.")

    def write_case() -> None:
        if given["write_case"] and solution.status.is_valid:
            formats.write_case(with_operating_point(problem.grid, solution), given["write_case"])
        elif given["write_case"]:
            delivery.note(f"There is no valid point, so {given['write_case']} was not written.")

    def page() -> Page:
        if view:
            return solution_table_page(solution, record, view)
        return solution_page(
            solution, record, everything=given["everything"], prices=given["prices"]
        )

    delivery.write_each(write_case, lambda: delivery.deliver(given, record, page, "buses"))
    sys.exit(delivery.EXIT_CODES.get(solution.status, 0))
