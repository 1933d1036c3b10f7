from typing import Any

import click

from hybridopf.api.compare import compare
from hybridopf.cli import delivery, options, security, studies
from hybridopf.output.comparison import COMPARE_TABLES
from hybridopf.studies.compare import DEFAULT_SECONDS, METHODS


@click.command("compare", epilog="\b\nExample:\n  hybridopf compare pjm5 --convert 3-4,5-4")
@options.case_options(convert="auto, if the case has loops and no DC branch")
@options.method_options
@options.time_limit_option("When the switching search ends.", DEFAULT_SECONDS)
@options.option(
    "--skip",
    type=click.Choice(METHODS, case_sensitive=False),
    metavar="METHOD",
    multiple=True,
    help=f"Leave out a method: {', '.join(METHODS)}. May be repeated.",
)
@options.option("--secure", is_flag=True, help="Also compare the costs of secure dispatches.")
@security.outage_options
@options.worker_options
@options.plot_option
@options.output_options(COMPARE_TABLES)
def command(**given: Any) -> None:
    """The hybrid grid against the AC grid under DC OPF, AC OPF and AC switching.

    --flow-limit, --max-drop-percent and --max-angle-deg apply to the hybrid grid alone. As in the
    paper, the AC grid has MVA ratings and the case's own limits.

    Ctrl-C prints the methods that have finished.
    """
    options.check_destinations(given)
    plot = studies.plot_writer(given["plot"])
    with studies.progress():
        result = compare(
            options.case(given),
            skip=given["skip"],
            secure=given["secure"],
            **security.chosen(given),
            **options.shared(given),
            **options.workers(given),
        )
    outcome = delivery.announced(result)
    delivery.write_each(
        lambda: delivery.deliver_outcome(given, outcome, "methods"), lambda: plot(outcome.record)
    )
