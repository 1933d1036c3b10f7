import sys
from typing import Any

import click

from hybridopf.api.report import report
from hybridopf.cli import delivery, options
from hybridopf.opf.solution import Solution
from hybridopf.output.summary import remedy_remark, verdict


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
    options.check_destinations(given)
    with delivery.progress():
        result = report(options.case(given), given["output"], **options.shared(given))
    outcome = delivery.announced(result)
    solution: Solution = outcome.found
    if not solution.status.is_valid:
        delivery.note(verdict(solution) + remedy_remark(outcome.record))
    sys.exit(delivery.EXIT_CODES.get(solution.status, 0))
