"""Choose a format and write a grid in it."""

import os
from pathlib import Path

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.files import write_atomically
from hybridopf.formats.sheets.per_unit import sheets_from_grid
from hybridopf.grid.model import Grid

CASE_KINDS = ("json", "matpower", "pandapower")
_SUFFIXES = {".pp.json": "pandapower", ".json": "json", ".m": "matpower"}


def case_kind(path: str | os.PathLike[str]) -> str:
    """The format that a file's suffix asks for."""
    for suffix, kind in _SUFFIXES.items():
        if os.fspath(path).lower().endswith(suffix):
            return kind
    raise InputError(
        f"cannot tell a case format from the name {path}. End it in .json (hybridopf), "
        ".m (MATPOWER) or .pp.json (pandapower)."
    )


def case_bytes(grid: Grid, kind: str) -> bytes:
    """The grid as the content of a file."""
    return _case_bytes(grid, kind, grid.name)


def _case_bytes(grid: Grid, kind: str, file_stem: str) -> bytes:
    if kind not in CASE_KINDS:
        raise InputError(f"there is no case format {kind!r}. Use one of: {', '.join(CASE_KINDS)}.")
    with np.errstate(all="ignore"):
        case = sheets_from_grid(grid)
        if kind == "matpower":
            from hybridopf.formats.matpower.writer import script_bytes

            return script_bytes(case, function_name=file_stem)
        if kind == "pandapower":
            from hybridopf.formats.pandapower.writer import network_bytes

            return network_bytes(case)
        from hybridopf.formats.json_case import document_bytes

        return document_bytes(case)


def write_case(grid: Grid, path: str | os.PathLike[str], kind: str | None = None) -> None:
    """Write the grid in this format, or else in the one that the suffix names."""
    write_atomically(path, _case_bytes(grid, kind or case_kind(path), Path(path).stem))
