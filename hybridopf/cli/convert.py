from typing import Any

import click

from hybridopf import formats
from hybridopf.api.convert import convert
from hybridopf.cli import delivery, options


@click.command(
    "convert", epilog="\b\nExample:\n  hybridopf convert pjm5 --convert 3-4,5-4 -o hybrid.m"
)
@options.case_options()
@options.option(
    "-o",
    "--output",
    type=options.FILE,
    help="Write to this file: .json (hybridopf), .m (MATPOWER) or .pp.json (pandapower).",
    default_text="JSON on standard output",
)
@options.option(
    "--format",
    "kind",
    type=click.Choice(formats.CASE_KINDS, case_sensitive=False),
    help="The format, whatever the suffix.",
    default_text="by the suffix of -o, else json",
)
@options.force_option
def command(**given: Any) -> None:
    """Write the grid after conversion, with the settings given stored in it."""
    options.check_destinations(given)
    path = None if given["output"] == "-" else given["output"]
    kind = given["kind"] or (formats.case_kind(path) if path else "json")
    with delivery.progress():
        grid = convert(options.case(given), **options.shared(given))
    delivery.tell_notes(grid)
    if path:
        formats.write_case(grid, path, kind)
    else:
        delivery.write(formats.case_bytes(grid, kind).decode(), is_data=True)
