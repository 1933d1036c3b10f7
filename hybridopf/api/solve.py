import io
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from hybridopf.api.inputs import Case, Options, Path, file_source, read_request
from hybridopf.api.result import Result, result_of
from hybridopf.api.security import Outages, read_if_secure
from hybridopf.errors import InputError
from hybridopf.formats.files import write_atomically
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.explain.diagnosis import with_diagnosis
from hybridopf.opf.solution import Solution
from hybridopf.output.solution_page import solution_page
from hybridopf.output.solution_record import settings_fields, solution_record
from hybridopf.problem import pose
from hybridopf.stopwatch import timed

if TYPE_CHECKING:
    from hybridopf.grid.outages.names import Selection
    from hybridopf.grid.outages.states import Rules


def solve(
    case: Case,
    *,
    secure: bool = False,
    outages: Outages | None = None,
    redispatch_percent: float | None = None,
    emergency_percent: float | None = None,
    certificate: Path | io.BytesIO | None = None,
    **options: Unpack[Options],
) -> Result:
    """The optimal power flow. Look at `status` before using the figures.

    With a valid point, `certificate` gets the proof that `verify` checks.
    """
    started = time.monotonic()
    wanted = read_if_secure(secure, outages, redispatch_percent, emergency_percent)
    if certificate is not None:
        _check_certifiable(certificate, secure, case, options)
        case = read_request(case, {**options, "costs": None}).grid  # as `verify` will read it
    grid, chosen, method = read_request(case, options)
    posed = pose(grid, **chosen)
    added: dict[str, Any] = {}
    if wanted is None:
        solution = posed.solve(method, started)
    else:
        solution, added = _secured(posed.grid, *wanted, method, started)
    notes = list(solution.notes)
    if certificate is not None:
        assert isinstance(case, Grid)
        notes += _certify(certificate, case, chosen, posed.grid, solution)
    with timed("output"):
        record = solution_record(solution)
        record = replace(record, fields={**record.fields, **added})
    return result_of(posed.grid, solution, record, partial(solution_page, solution), notes)


def _check_certifiable(
    target: Path | io.BytesIO, secure: bool, case: Case, options: Mapping[str, Any]
) -> None:
    if secure:
        raise InputError(
            "--certificate cannot hold the outages of --secure. Leave out one of the two."
        )
    if isinstance(target, io.BytesIO):
        return
    path = file_source(target, "certificate").name
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"cannot write {path}. Name a file in a folder that exists.")
    lists = (options.get(name) for name in ("convert", "one_way"))
    inputs = [case, options.get("costs")]
    inputs += [text.strip()[1:] for text in lists if isinstance(text, str) and "@" in text]
    files = (each for each in inputs if isinstance(each, str | os.PathLike))
    if os.path.isfile(path) and any(os.path.isfile(f) and os.path.samefile(f, path) for f in files):
        raise InputError(f"{path} is an input of this run. Choose another name.")


def _certify(
    target: Path | io.BytesIO, case: Grid, chosen: Mapping[str, Any], posed: Grid, found: Solution
) -> list[str]:
    """Write the certificate, and return the notes on it."""
    from hybridopf.certificates.writing import certificate_of

    if not found.status.is_valid:
        return ["There is no valid point, so no certificate was written. Any older one is kept."]
    with timed("certificate"):
        data, notes = certificate_of(case, chosen, posed, found)
    if isinstance(target, io.BytesIO):
        target.write(data)
    else:
        write_atomically(target, data)
    return notes


def _secured(
    grid: Grid, selection: "Selection", rules: "Rules", method: Method, started: float
) -> tuple[Solution, dict[str, Any]]:
    from hybridopf.output.security import security_fields
    from hybridopf.studies.security.secure import solve_secure

    found = solve_secure(grid, selection, rules, method, started)
    solution = found.solution if found.conflicting else with_diagnosis(found.solution, grid, method)
    # The grid that is solved lacks the open corridors, which the settings still name.
    settings = settings_fields(grid.energised())
    fields = security_fields(found, rules, method.time_limit)
    return solution, {"settings": settings, "security": fields}
