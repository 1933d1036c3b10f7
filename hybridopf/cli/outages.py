import sys
from typing import Any

import click

from hybridopf.api.outages import pose_outages
from hybridopf.cli import delivery, options, security, studies
from hybridopf.cli.streaming import deliver_rows
from hybridopf.output.outages import OUTAGE_TABLES, stream
from hybridopf.output.pictures import outages_bytes, picture_kind


@click.command(
    "outages",
    epilog="\b\nExamples:\n  hybridopf outages pjm5 --convert 3-4,5-4 --q-percent 50\n"
    "  hybridopf outages case118.m --outages branches,generators -o outages.csv",
)
@options.case_options()
@security.outage_options
@options.method_options
@options.gap_options
@options.worker_options
@options.restart_option
@options.plot_option
@options.output_options(OUTAGE_TABLES)
def command(**given: Any) -> None:
    """Take out each element in turn, on the converted grid and the original one.

    Each grid starts from its cheapest dispatch. --gap and --time-limit are for each outage that
    sheds load. With -o FILE, a run that was killed resumes when the same command is given again.
    """
    options.check_destinations(given)
    if given["plot"]:
        picture_kind(given["plot"])
    with studies.progress():
        study = pose_outages(options.case(given), **security.chosen(given), **options.shared(given))
    tally, format_ = study.tally, delivery.chosen_format(given)
    deliver_rows(
        given,
        lambda: study.rows,
        task="outages",
        text=lambda _, rows: stream(tally, rows, format_, given["table"], given["everything"]),
        summary=tally.verdict_page,
        picture=lambda _, rows, kind: outages_bytes(study.sides, list(rows), kind),
    )
    sys.exit(delivery.EXIT_CODES.get(study.sides[0].base.status, 0))
