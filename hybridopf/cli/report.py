import sys
import time
from typing import Any

import click

from hybridopf.cli import delivery, options
from hybridopf.formats.files import write_atomically
from hybridopf.output.summary import verdict
from hybridopf.problem import pose


@click.command(
    "report", epilog="\b\nExample:\n  hybridopf report pjm5 --convert 3-4,5-4 -o pjm5.html"
)
@options.case_options()
@options.method_options
@options.gap_options
@options.option(
    "-o",
    "--output",
    type=options.FILE,
    required=True,
    help="A diagram (.svg, .png, .pdf), or a page that works offline (.html).",
)
@options.force_option
def command(**given: Any) -> None:
    """Solve the case and draw it. The exit codes are those of solve."""
    from hybridopf.output.pictures import picture_kind, report_bytes

    started = time.monotonic()
    options.check_destinations(given)
    kind = picture_kind(given["output"], page_too=True)
    with delivery.progress() as line:
        request = options.read_request(given)
        problem = pose(request.grid, **request.pose_options)
        solution = problem.solve(request.method, started)
        line.count("drawing", 0, None)
        write_atomically(given["output"], report_bytes(solution, kind))
    delivery.tell_notes(problem.grid, *solution.notes)
    if not solution.status.is_valid:
        delivery.note(verdict(solution))
    sys.exit(delivery.EXIT_CODES.get(solution.status, 0))
