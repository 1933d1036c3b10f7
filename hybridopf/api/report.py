from typing import Unpack

from hybridopf.api.inputs import Case, Options, Path
from hybridopf.api.result import Result, outcome_of
from hybridopf.api.solve import solve
from hybridopf.formats.files import write_atomically
from hybridopf.output.pictures import picture_kind, report_bytes
from hybridopf.stopwatch import timed


def report(case: Case, path: Path, **options: Unpack[Options]) -> Result:
    """Solve the case, and draw it as .svg, .png, .pdf or .html. The result is that of `solve`."""
    kind = picture_kind(path, page_too=True)
    result = solve(case, **options)
    with timed("drawing"):
        write_atomically(path, report_bytes(outcome_of(result).found, kind, result.notes))
    return result
