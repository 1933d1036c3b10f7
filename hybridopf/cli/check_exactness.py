import sys
from typing import Any

import click

from hybridopf.api.check import check
from hybridopf.cli import delivery, options
from hybridopf.opf.explain.exactness import Exactness
from hybridopf.output.exactness import EXACTNESS_TABLES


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
        result = check(options.case(given), solve=not given["no_solve"], **options.shared(given))
    outcome = delivery.announced(result)
    delivery.deliver_outcome(given, outcome, "conditions")
    found: Exactness = outcome.found
    if found.solution is None:
        sys.exit(0 if found.conditions_hold else 1)
    if found.solution.rank is None:
        sys.exit(delivery.EXIT_CODES[found.solution.status])
    sys.exit(0 if found.solution.exact else 1)
