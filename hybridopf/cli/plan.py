from dataclasses import replace
from typing import Any

import click

from hybridopf.api.plan import plan
from hybridopf.api.result import Outcome
from hybridopf.cli import delivery, lists, money, options, studies
from hybridopf.errors import InputError
from hybridopf.formats.study_files.lists import ConversionList
from hybridopf.output.investment_plan import INVESTMENT_PLAN_TABLES, best_investment
from hybridopf.output.planning import PLAN_TABLES, winner
from hybridopf.output.record import compact
from hybridopf.studies.planning.plan import DEFAULT_SECONDS


@click.command(
    "plan",
    epilog="\b\nExamples:\n  hybridopf plan pjm5 --q-percent 0 --max-drop-percent 5\n"
    "  hybridopf plan case118.m --max-lines 3 --write-list best.txt\n"
    "  hybridopf plan pjm5 --invest --cost-per-kw 500",
)
@options.case_options(q_percent="50")
@options.option("--keep", metavar="LIST", multiple=True, help="Corridors that must stay AC.")
@options.option("--convert-transformers", is_flag=True, help="Treat transformers like lines.")
@options.option(
    "--scenarios", type=options.FILE, help="Choose the tree that serves every row of this table."
)
@options.option(
    "--max-lines", type=int, metavar="K", help="A staged upgrade of at most K conversions."
)
@options.time_limit_option("When the search ends.", DEFAULT_SECONDS)
@options.option(
    "--invest", is_flag=True, help="Pay for the converters: choose how many links, and how large."
)
@options.option("--allow-opening", is_flag=True, help="With --invest, lines may also be opened.")
@money.money_options
@options.method_options
@options.worker_options
@options.option(
    "--write-list", type=options.FILE, help="Write the winner's list, for --convert @FILE."
)
@options.plot_option
@options.output_options((*PLAN_TABLES, *INVESTMENT_PLAN_TABLES))
def command(**given: Any) -> None:
    """Rank the choices of lines to convert. Corridors in --convert are part of every choice.

    Converters are free, unless --invest is given. Ctrl-C prints the best so far.
    """
    if given["table"] in INVESTMENT_PLAN_TABLES and not given["invest"]:
        raise InputError(f"--table {given['table']} needs --invest. Add that.")
    options.check_destinations(given)
    plot = studies.plot_writer(given["plot"])
    with studies.progress():
        result = plan(
            options.case(given),
            keep=options.joined(given["keep"]) or (),
            convert_transformers=given["convert_transformers"],
            scenarios=options.source(given["scenarios"]) if given["scenarios"] else None,
            max_lines=given["max_lines"],
            invest=given["invest"],
            allow_opening=given["allow_opening"],
            **money.terms(given),
            **options.shared(given),
            **options.workers(given),
        )
    outcome = delivery.announced(result)
    listed = _best_list(outcome, given["invest"])
    outcome = lists.with_command(given, outcome, listed)
    if given["invest"] and delivery.chosen_format(given) == "csv":
        outcome = _with_sizes_as_json(outcome)
    delivery.write_each(
        lambda: lists.write_list(given, listed, "No option has a valid point"),
        lambda: delivery.deliver_outcome(given, outcome, "options"),
        lambda: plot(outcome.record),
    )


def _with_sizes_as_json(outcome: Outcome) -> Outcome:
    """A cell of CSV holds no object."""
    tables = dict(outcome.record.tables)
    sizes = [compact(each) for each in tables["options"]["sizes_mw"]]
    tables["options"] = tables["options"] | {"sizes_mw": sizes}
    return outcome._replace(record=replace(outcome.record, tables=tables))


def _best_list(outcome: Outcome, invests: bool) -> ConversionList | None:
    if invests:
        best = best_investment(outcome.found).upgrade
        return lists.list_of(best.grid, best.corridors) if best.status.is_valid else None
    corridors = winner(outcome.found)
    return None if corridors is None else lists.list_of(outcome.grid, corridors)
