import sys
from typing import Any

import click

from hybridopf.api.flow import flow
from hybridopf.cli import delivery, options, security, studies
from hybridopf.output.flow.record import FLOW_TABLES
from hybridopf.studies.flow.power_flow import SLACKS


@click.command(
    "flow",
    epilog="\b\nExamples:\n  hybridopf flow case118.m --q-limits\n"
    "  hybridopf flow grid.raw --outages branches,generators --slack distributed",
)
@options.case_options()
@options.option("--q-limits", is_flag=True, help="A unit at a reactive limit lets its voltage go.")
@options.option(
    "--slack",
    type=click.Choice(SLACKS, case_sensitive=False),
    default="reference",
    help="What balances each island: its reference bus, or all units by their maxima.",
    default_text="reference",
)
@security.outages_option("none")
@security.emergency_option
@options.worker_options
@options.plot_option
@options.output_options(FLOW_TABLES, "buses, or with --outages those,")
def command(**given: Any) -> None:
    """The AC power flow at the case's set points, and after each outage with no redispatch.

    Exits 0 if it converges, whatever limits it breaks, and 4 if not.
    """
    options.check_destinations(given)
    plot = studies.plot_writer(given["plot"])
    with studies.progress():
        result = flow(
            options.case(given),
            q_limits=given["q_limits"],
            slack=given["slack"],
            outages=given["outages"] or None,
            emergency_percent=given["emergency_percent"],
            **options.workers(given),
            **options.shared(given),
        )
    outcome = delivery.announced(result)
    has_point = outcome.found.solution.point is not None
    if not result["valid"] and (delivery.chosen_format(given) == "csv" or given["table"]):
        delivery.note(f"The status is {result['status']}.")
    if given["plot"] and not has_point:
        delivery.note(f"The power flow did not converge, so {given['plot']} was not drawn.")
    delivery.write_each(
        lambda: delivery.deliver_outcome(
            given, outcome, "outages" if given["outages"] else "buses"
        ),
        lambda: plot(outcome.record) if has_point else None,
    )
    sys.exit(delivery.EXIT_CODES.get(result["status"], 0))
