import sys
from typing import Any

import click

from hybridopf.api.verify import verify
from hybridopf.certificates.checking import Verification
from hybridopf.certificates.output import VERIFY_TABLES, as_solution
from hybridopf.cli import delivery, options
from hybridopf.errors import InputError
from hybridopf.formats.files import write_atomically
from hybridopf.output.pictures import picture_kind, report_bytes


@click.command(
    "verify",
    epilog="\b\nExample, after solve --certificate proof.json:\n  hybridopf verify pjm5 proof.json",
)
@options.case_options()
@click.argument("file", type=options.FILE)
@options.method_options
@options.plot_option
@options.output_options(VERIFY_TABLES, "summary")
def command(**given: Any) -> None:
    """Check the FILE that solve --certificate wrote, with no solver.

    The problem is the certificate's, whatever the defaults below. An option that disagrees with it
    is refused. Exits 0 if the claims hold, 1 if not, and 2 if the file is refused.
    """
    if given["case"] == given["file"] == "-":
        raise InputError("only one input can come from standard input. Name a file for the other.")
    options.check_destinations(given)
    if given["plot"]:
        picture_kind(given["plot"])
    with delivery.progress():
        result = verify(options.case(given), options.source(given["file"]), **options.shared(given))
    outcome = delivery.announced(result)
    found: Verification = outcome.found
    if delivery.chosen_format(given) == "csv" or given["table"]:
        for _, why in found.failures:
            delivery.note(why)
    delivery.write_each(
        lambda: delivery.deliver_outcome(given, outcome, "summary"),
        lambda: _plot(given["plot"], found),
    )
    sys.exit(1 if found.failures else 0)


def _plot(path: str | None, found: Verification) -> None:
    if path and found.failures:
        delivery.note(f"The certificate is refuted, so {path} was not drawn.")
    elif path:
        write_atomically(path, report_bytes(as_solution(found), picture_kind(path)))
