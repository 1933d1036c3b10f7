from functools import partial
from typing import Unpack

from hybridopf.api.inputs import (
    Case,
    Options,
    Path,
    Source,
    file_source,
    read_request,
    table_source,
)
from hybridopf.api.result import Result, result_of
from hybridopf.certificates.checking import check_certificate
from hybridopf.certificates.output import verification_page, verification_record
from hybridopf.errors import InputError
from hybridopf.opf.effort import DEFAULT_METHOD
from hybridopf.problem import is_auto


def verify(case: Case, certificate: Path | Source, **options: Unpack[Options]) -> Result:
    """Check what `solve(certificate=...)` wrote, with no solver. Look at `verified` first.

    The problem is the certificate's. An option that disagrees with it is refused.
    """
    if not isinstance(certificate, Source):
        certificate = file_source(certificate, "certificate")
    grid, given, method = read_request(case, {**options, "costs": None})
    if (costs := options.get("costs")) is not None:
        table = table_source(costs, "costs")
        given["costs"] = table.data, table.name
    found = check_certificate(grid, certificate.data, certificate.name)
    if name := found.posing.disagreeing(grid, found.posed, given):
        flag = "no-" * (given[name] is False) + name.replace("_", "-")
        own = vars(found.posed.settings)
        told = f", whose {name} is {str(own[name]).lower()}" if name in own else ""
        raise InputError(
            f"--{flag} disagrees with the problem in {certificate.name}{told}. Leave it out to "
            "verify that problem, or solve again with it."
        )
    notes = []
    if is_auto(given.get("convert")):
        notes.append("The converted corridors are the certificate's; auto is not run again.")
    if method != DEFAULT_METHOD:
        notes.append("No solver runs, so the options for solving have no effect.")
    record = verification_record(found)
    return result_of(found.posed, found, record, partial(verification_page, found), notes)
