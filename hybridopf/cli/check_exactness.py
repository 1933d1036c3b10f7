import sys
from typing import Any

import click

from hybridopf.cli import delivery, options
from hybridopf.opf.explain.exactness import check_exactness
from hybridopf.output.exactness import EXACTNESS_TABLES, exactness_page, exactness_record
from hybridopf.problem import pose


@click.command(
    "check-exactness",
    epilog="\b\nExample:\n  hybridopf convert pjm5 --convert 3-4,5-4 | hybridopf check-exactness",
)
@options.case_options()
@options.method_options
@options.option("--no-solve", is_flag=True, help="Only test the theorem's conditions.")
@options.output_options(EXACTNESS_TABLES)
def command(**given: Any) -> None:
    """Does the theorem apply, and was the relaxation exact?

    Exits 0 if it was exact and 1 if not; with --no-solve, 0 if all conditions hold and 1 if not.
    Exits 2, 3 and 4 for bad input, proven infeasibility and a solver's failure.
    """
    options.check_destinations(given)
    with delivery.progress():
        request = options.read_request(given)
        problem = pose(request.grid, **request.pose_options)
        method = None if given["no_solve"] else request.method
        found = check_exactness(problem.grid, method, problem.solved_by(request.method))
    delivery.tell_notes(problem.grid, *found.notes)
    record = exactness_record(found)
    delivery.deliver(
        given, record, lambda: exactness_page(found, record, given["everything"]), "conditions"
    )
    if found.solution is None:
        sys.exit(0 if found.conditions_hold else 1)
    if found.solution.rank is None:
        sys.exit(delivery.EXIT_CODES[found.solution.status])
    sys.exit(0 if found.solution.exact else 1)
