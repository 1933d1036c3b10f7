from collections.abc import Iterable
from typing import Any

import click

from hybridopf.api.sweep import pose_sweep
from hybridopf.cli import delivery, options
from hybridopf.cli.streaming import deliver_rows
from hybridopf.grid.model import Grid
from hybridopf.output.assumed import assumed_note, assumed_table
from hybridopf.output.pictures import chart_bytes
from hybridopf.output.sweep import SWEEP_TABLES, Summary, stream, sweep_record
from hybridopf.studies.sweep import SweepRow


@click.command(
    "sweep", epilog="\b\nExample:\n  hybridopf sweep pjm5_hybrid --scenarios year.csv -o costs.csv"
)
@options.case_options()
@options.option(
    "--scenarios",
    type=options.FILE,
    required=True,
    help="A CSV table with the column scenario, and any of load_scale, weight (hours), "
    "load_mw:BUS and pmax_mw:GENROW.",
)
@options.method_options
@options.gap_options
@options.worker_options
@options.restart_option
@options.plot_option
@options.output_options(SWEEP_TABLES)
def command(**given: Any) -> None:
    """One optimal power flow for each row of a scenario table.

    With -o FILE, a run that was killed resumes when the same command is given again.
    """
    options.check_destinations(given)
    case, scenarios = options.case(given), options.source(given["scenarios"])
    summary, format_ = Summary(), delivery.chosen_format(given)

    def text(grid: Grid, rows: Iterable[SweepRow]) -> Iterable[str]:
        if format_ == "csv":
            delivery.note(assumed_note(assumed_table(grid)))
        return stream(grid, rows, summary, format_, given["table"])

    deliver_rows(
        given,
        lambda: pose_sweep(case, scenarios, **options.shared(given)),
        task="scenarios",
        text=text,
        summary=summary.page,
        picture=lambda grid, rows, kind: chart_bytes(sweep_record(grid, rows), kind),
    )
