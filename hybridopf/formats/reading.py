"""Find a case, recognise its format by content, and read it."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.files import check_size, decode_or_guess, read_bytes
from hybridopf.formats.json_text import as_json, parse_json
from hybridopf.formats.matpower import containers
from hybridopf.formats.matpower.dc_tables import headings_of
from hybridopf.formats.matpower.reader import sheets_from_struct
from hybridopf.formats.sheets.column_names import PANDAPOWER
from hybridopf.formats.sheets.columns import Sheets, printable, suggestion
from hybridopf.formats.sheets.dc_columns import dc_sheets
from hybridopf.formats.sheets.per_unit import grid_from_sheets
from hybridopf.grid.model import Grid

_BUNDLED = {
    "pjm5": "The paper's AC grid: the PJM 5-bus system, with two loops",
    "pjm5_hybrid": "Its hybrid form of case study 1: DC on 3-4, and one way on 5-4",
    "pjm5_study2": "The hybrid form under the heavier loads of case study 2",
    "offshore": "Two AC areas and a wind farm, joined by a meshed four-terminal DC grid",
}
_FORMATS = (
    "Give a MATPOWER case (.m, .mat), a PSS/E one (.raw, .rawx), or JSON of hybridopf, PowerModels "
    "or pandapower."
)
# IC, which may be left empty, and SBASE, below any lines that name the fields
_PSSE_RAW = re.compile(r"(?:@![^\n]*\n\s*)*+(?:[01]?[ \t]*+,[ \t]*+|[01][ \t]++)\.?[\d,]")
# The line that names Octave is optional, and a script may begin with it too.
_OCTAVE_TEXT = re.compile(rb"(?:\xef\xbb\xbf)?(?:[#%][^\n]*\n|\s)*?# name: \w+\r?\n# type: ")
_NO_CASES = {
    b"PK\x03\x04": f"a zip archive or a spreadsheet. {_FORMATS}",
    b"\x1f\x8b": "a compressed file. Unpack it first.",
    b"\x80": "a pickle, which could run code when loaded. Save the network with to_json.",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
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
    """Read a pandapower network, or a case as a dictionary, and leave it as it is."""
    if not isinstance(obj, Mapping):
        raise InputError(
            f"a {type(obj).__name__} is no case. Give a path, a pandapower network, or a "
            "dictionary of PYPOWER or of a JSON case."
        )
    read_document = _document_reader(obj)
    if read_document is None and "sn_mva" in obj and "baseMVA" not in obj:
        with _reading("the pandapower network"):
            return grid_from_sheets(_sheets_from_network(obj, "network", is_document=False))
    with _reading("the case dictionary"):
        if read_document is None:
            return grid_from_sheets(_sheets_from_mapping(obj, "case"))
        return grid_from_sheets(read_document(as_json(obj), "case"))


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
    suffixes = (".m", ".mat", ".json", ".raw", ".rawx")
    cases = [name for name in files if name.lower().endswith(suffixes)]
    return [*_BUNDLED, *(os.path.join(folder, name) for name in cases)]


def _sheets(data: bytes, name: str) -> Sheets:
    if (variables := _saved_variables(data)) is not None:
        return sheets_from_struct(containers.struct_from_variables(variables), name)
    for mark, what in _NO_CASES.items():
        if data.startswith(mark):
            raise InputError(f"this is {what}")
    text, is_guess = decode_or_guess(data)
    case = _sheets_from_text(text, name)
    sheets = case.tables | ({} if case.dc_grid is None else dc_sheets(case.dc_grid))
    names = (name for sheet in sheets.values() for name in sheet.get("name", ()))
    if is_guess and not "".join(names).isascii():
        case.notes.append(
            "The file is not UTF-8, so its names were read as Windows-1252. "
            "If they look wrong, save it as UTF-8."
        )
    return case


def _saved_variables(data: bytes) -> dict[str, Any] | None:
    """What MATLAB's or Octave's `save` put in the file, if either wrote it."""
    if data.startswith((b"MATLAB 5.0", b"MATLAB 7.3", b"\x89HDF")):
        from hybridopf.formats.matpower.mat_file import mat_variables

        return mat_variables(data)
    if data.startswith((b"Octave-1-L", b"Octave-1-B")):
        from hybridopf.formats.matpower.octave_binary import binary_variables

        return binary_variables(data)
    if _OCTAVE_TEXT.match(data[:1024]):
        from hybridopf.formats.matpower.octave_text import text_variables

        return text_variables(data)
    return None


def _sheets_from_text(text: str, name: str) -> Sheets:
    start = text.lstrip()[:4096]
    if not text or text.isspace():
        raise InputError(f"it is empty. {_FORMATS}")
    if "\0" in start:
        raise InputError(f"this is a binary file of another program. {_FORMATS}")
    if start.startswith("<"):
        raise InputError("this is a web page or XML. Download the raw case file instead.")
    if start.startswith("{"):
        document = parse_json(text)
        return (_document_reader(document) or _sheets_from_mapping)(document, name)
    if _PSSE_RAW.match(start):
        from hybridopf.formats.psse.raw_text import parse_raw
        from hybridopf.formats.psse.reader import sheets_from_psse

        return sheets_from_psse(parse_raw(text), name)
    if "=" not in text and '":' in text:
        raise InputError("a JSON case must begin with {. Remove what stands before it.")
    if "=" not in text:
        raise InputError(f"this is not a case. {_FORMATS}")
    return sheets_from_struct(containers.struct_from_script(text), name, headings_of(text))


def _sheets_from_network(source: Mapping[str, Any], name: str, is_document: bool) -> Sheets:
    from hybridopf.formats.pandapower.reader import sheets_from_network

    return replace(sheets_from_network(source, name, is_document), naming=PANDAPOWER)


def _sheets_from_rawx(document: dict[str, Any], name: str) -> Sheets:
    from hybridopf.formats.psse.rawx import parse_rawx
    from hybridopf.formats.psse.reader import sheets_from_psse

    return sheets_from_psse(parse_rawx(document), name)


def _sheets_from_mapping(struct: Mapping[str, Any], name: str) -> Sheets:
    return sheets_from_struct(containers.struct_from_mapping(struct), name)


def _document_reader(document: Mapping[str, Any]) -> Callable[[dict[str, Any], str], Sheets] | None:
    """The reader of a JSON format. A MATPOWER struct has none, since it may hold arrays too."""
    from hybridopf.formats.pandapower.safe_loading import is_network

    if is_network(document):
        return partial(_sheets_from_network, is_document=True)
    if isinstance(network := document.get("network"), Mapping) and "caseid" in network:
        return _sheets_from_rawx
    if isinstance(document.get("bus"), Mapping) or "nw" in document:
        from hybridopf.formats.powermodels.reader import sheets_from_powermodels

        return sheets_from_powermodels
    if document.keys() & {"schema", "buses", "base_mva"} and not document.keys() >= {
        "bus",
        "baseMVA",
    }:
        from hybridopf.formats.json_case import sheets_from_document

        return sheets_from_document
    return None
