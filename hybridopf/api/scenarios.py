"""A table of scenarios, in the forms that callers have it."""

import os
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from hybridopf.api.inputs import Path, Source
from hybridopf.errors import InputError
from hybridopf.formats.files import read_bytes

if TYPE_CHECKING:
    import pandas

Scenarios: TypeAlias = "Path | pandas.DataFrame | Source"


def scenario_source(scenarios: Scenarios) -> Source:
    """The table as the content of a file, so that one reader checks every form."""
    if isinstance(scenarios, Source):
        return scenarios
    if isinstance(scenarios, str | os.PathLike):
        return Source(os.fspath(scenarios), partial(read_bytes, scenarios))
    if not hasattr(scenarios, "to_csv"):
        raise InputError(
            "scenarios is not a table. Give the path of a CSV or .xlsx file, or a DataFrame."
        )
    text = scenarios.to_csv(index=scenarios.index.name is not None)
    return Source("scenarios", text.encode)
