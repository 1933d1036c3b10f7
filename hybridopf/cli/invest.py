import sys
from typing import Any

import click

from hybridopf.api.invest import invest
from hybridopf.cli import delivery, lists, money, options, studies
from hybridopf.output.investment import INVEST_TABLES


@click.command(
    "invest",
    epilog="\b\nExamples:\n  hybridopf invest pjm5 --convert 3-4,5-4 --q-percent 50\n"
    "  hybridopf invest case118.m --convert @best.txt --scenarios year.csv",
)
@options.case_options(convert="auto, if the case has loops and no DC branch")
@options.option("--scenarios", type=options.FILE, help="Size for every row of this table.")
@money.money_options
@options.method_options
@options.gap_options
@options.worker_options
@options.option(
    "--write-list", type=options.FILE, help="Write the sized links, for --convert @FILE."
)
@options.plot_option
@options.output_options(INVEST_TABLES)
def command(**given: Any) -> None:
    """The best size of each link, and whether the upgrade pays.

    Exits 0 with valid sizes, whether or not they pay; 2 on bad input; 3 if there is proof that no
    sizes serve the load; and 4 if none were found.
    """
    options.check_destinations(given)
    plot = studies.plot_writer(given["plot"])
    with studies.progress():
        result = invest(
            options.case(given),
            options.source(given["scenarios"]) if given["scenarios"] else None,
            **money.terms(given),
            **options.shared(given),
            **options.workers(given),
        )
    outcome = delivery.announced(result)
    upgrade = outcome.found.upgrade
    listed = lists.list_of(upgrade.grid, upgrade.corridors) if upgrade.status.is_valid else None
    outcome = lists.with_command(given, outcome, listed)
    if delivery.chosen_format(given) == "csv" and listed is None:
        delivery.note(f"The status is {upgrade.status}: there are no valid sizes.")
    delivery.write_each(
        lambda: lists.write_list(given, listed, "There are no valid sizes"),
        lambda: delivery.deliver_outcome(given, outcome, "links"),
        lambda: plot(outcome.record),
    )
    sys.exit(delivery.EXIT_CODES.get(upgrade.status, 0))
