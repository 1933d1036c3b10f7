import shlex
from typing import Any

import click

from hybridopf.api.plan import plan
from hybridopf.cli import delivery, options, studies
from hybridopf.formats.files import write_atomically
from hybridopf.formats.study_files.lists import ConversionList, conversions_text, join_corridors
from hybridopf.grid.conversion import CONVERTER_SETTINGS, one_way_corridors
from hybridopf.grid.model import Grid
from hybridopf.output.planning import PLAN_TABLES, plan_record, winner
from hybridopf.studies.planning.plan import DEFAULT_SECONDS


@click.command(
    "plan",
    epilog="\b\nExamples:\n  hybridopf plan pjm5 --q-percent 0 --max-drop-percent 5\n"
    "  hybridopf plan case118.m --max-lines 3 --write-list best.txt",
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
@options.option(
    "--time-limit",
    type=options.NUMBER,
    metavar="SECONDS",
    help="When the search ends.",
    default_text=f"{DEFAULT_SECONDS:g}",
)
@options.method_options
@options.worker_options
@options.option(
    "--write-list", type=options.FILE, help="Write the winner's list, for --convert @FILE."
)
@options.plot_option
@options.output_options(PLAN_TABLES)
def command(**given: Any) -> None:
    """Rank the choices of lines to convert. Corridors in --convert are part of every choice.

    Ctrl-C prints the best so far.
    """
    options.check_destinations(given)
    plot = studies.plot_writer(given["plot"])
    with studies.progress():
        result = plan(
            options.case(given),
            keep=options.joined(given["keep"]) or (),
            convert_transformers=given["convert_transformers"],
            scenarios=options.source(given["scenarios"]) if given["scenarios"] else None,
            max_lines=given["max_lines"],
            **options.shared(given),
            **options.workers(given),
        )
    outcome, listed = delivery.announced(result), None
    if (best := winner(outcome.found)) is not None:
        listed = ConversionList(best, one_way_corridors(outcome.grid), _settings(outcome.grid))
        record = plan_record(outcome.found, _solve_command(given, listed))
        outcome = outcome._replace(record=record)
    delivery.write_each(
        lambda: _write_list(given, listed),
        lambda: delivery.deliver_outcome(given, outcome, "options"),
        lambda: plot(outcome.record),
    )


def _write_list(given: dict[str, Any], listed: ConversionList | None) -> None:
    if not (path := given["write_list"]):
        return
    if listed is None:
        delivery.note(f"No option has a valid point, so {path} was not written.")
        return
    write_atomically(path, conversions_text(listed).encode())
    if given["load"] or given["load_scale"] is not None:
        delivery.note("A list holds no loads, so give --load and --load-scale with it again.")


def _settings(grid: Grid) -> dict[str, Any]:
    return {name: getattr(grid.settings, name) for name in CONVERTER_SETTINGS} | dict(grid.stated)


def _solve_command(given: dict[str, Any], listed: ConversionList) -> str:
    words = ["hybridopf", "solve", given["case"] or "-"]
    for name, corridors in (("--convert", listed.corridors), ("--one-way", listed.one_way)):
        words += [name, join_corridors(corridors)] if corridors else []
    for name, value in (dict(listed.settings) | {"load_scale": given["load_scale"]}).items():
        if name == "lower_bounds":
            words += [] if value else ["--no-lower-bounds"]
        elif value is not None and name in given:
            text = value if isinstance(value, str) else f"{value:.15g}"
            words += [f"--{name.replace('_', '-')}", text]
    return shlex.join(words + [word for load in given["load"] for word in ("--load", load)])
