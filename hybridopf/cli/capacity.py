from typing import Any

import click

from hybridopf.cli import delivery, options
from hybridopf.output.comparison import CAPACITY_TABLES, capacity_page, capacity_record
from hybridopf.problem import pose_hybrid
from hybridopf.studies.capacity import capacity, notes_of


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
        request = options.read_request(given)
        hybrid = pose_hybrid(request.grid, **request.pose_options).grid
        found = capacity(hybrid, request.method)
    delivery.tell_notes(hybrid, *notes_of(found))
    record = capacity_record(hybrid, found)
    delivery.deliver(
        given, record, lambda: capacity_page(hybrid, record, given["everything"]), "summary"
    )
