"""Find a case, recognise its format by content, and read it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.files import check_size, decode, read_bytes
from hybridopf.formats.matpower_reader import sheets_from_struct
from hybridopf.formats.sheets import Sheets, printable, suggestion
from hybridopf.formats.units import grid_from_sheets
from hybridopf.grid.model import Grid

_BUNDLED = {
    "pjm5": "The paper's AC grid: the PJM 5-bus system, with two loops",
    "pjm5_hybrid": "Its hybrid form of case study 1: DC on 3-4, and one way on 5-4",
    "pjm5_study2": "The hybrid form under the heavier loads of case study 2",
}


def bundled_cases() -> dict[str, str]:
    """The name and description of each case that comes with the product."""
    return dict(_BUNDLED)


def read_case(source: str | os.PathLike[str]) -> Grid:
    """Read a file, or else the bundled case of this name."""
    path = os.fspath(source)
    if path in _BUNDLED and not os.path.isfile(path):
        package = Path(__file__).parents[1]
        folder = package if (package / "cases").is_dir() else package.parent  # a checkout
        return parse_case(read_bytes(folder / "cases" / f"{path}.json"), path)
    if not os.path.lexists(path):
        raise InputError(
            f"there is no file or bundled case {path!r}.{suggestion(path, _neighbours(path))} "
            f"Give a path, or one of: {', '.join(_BUNDLED)}."
        )
    return parse_case(read_bytes(path), path)


def parse_case(data: bytes, origin: str) -> Grid:
    """Read the content of a file. `origin` names it in messages."""
    check_size(len(data), origin)
    name = Path(origin).stem.removesuffix(".pp")
    with _reading(origin):
        return grid_from_sheets(_sheets(data, name))


def grid_from_object(obj: Any) -> Grid:
    """Read a pandapower network or a PYPOWER/MATPOWER dictionary, and leave it as it is."""
    raise InputError("objects cannot be read yet.")


@contextmanager
def _reading(origin: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # the checks name what is not finite
            yield
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None


def _neighbours(path: str) -> list[str]:
    folder = os.path.dirname(path)
    try:
        files = os.listdir(folder or ".")[:5000]
    except (OSError, ValueError):
        files = []
    cases = [name for name in files if name.lower().endswith((".m", ".mat", ".json"))]
    return [*_BUNDLED, *(os.path.join(folder, name) for name in cases)]


def _sheets(data: bytes, name: str) -> Sheets:
    import json
    import re

    text = decode(data)
    if text.lstrip().startswith("{"):
        from hybridopf.formats.native import sheets_from_document

        return sheets_from_document(json.loads(text), name)
    text = re.sub("%.*", "", text)
    if re.search(r"^\s*(mpc\.\w+\(|if )", text, re.M):
        raise InputError("only literal tables can be read.")
    mpc = {
        field: np.loadtxt(body.replace(";", "\n").replace(",", " ").splitlines(), ndmin=2)
        for field, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text)
    }
    for base in re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)\s*;", text):
        mpc["baseMVA"] = np.array([[float(base)]])
    return sheets_from_struct(mpc, name)
