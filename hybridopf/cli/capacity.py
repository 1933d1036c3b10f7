from typing import Any

import click

from hybridopf.api.capacity import capacity
from hybridopf.cli import delivery, options
from hybridopf.output.comparison import CAPACITY_TABLES


@click.command("capacity", epilog="\b\nExample:\n  hybridopf capacity pjm5_hybrid")
@options.case_options(convert="auto, if the case has loops and no DC branch")
@options.method_options
@options.gap_options
@options.output_options(CAPACITY_TABLES, csv_table="summary")
def command(**given: Any) -> None:
    """The largest factor on all loads that the hybrid grid and the AC grid can serve.

    --flow-limit, --max-drop-percent and --max-angle-deg apply to the hybrid grid alone. As in the
    paper, the AC grid has MVA ratings and the case's own limits.
    """
    options.check_destinations(given)
    with delivery.progress():
        result = capacity(options.case(given), **options.shared(given))
    delivery.deliver_outcome(given, delivery.announced(result), "summary")
