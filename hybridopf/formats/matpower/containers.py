"""A MATPOWER struct from each of its containers, in the one form that the reader takes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.extension import PREFIX
from hybridopf.formats.matpower.matlab.values import MAX_DEPTH
from hybridopf.formats.matpower.other_fields import RESULTS
from hybridopf.formats.sheets.columns import COLUMNS, INF

# The outputs of a version 1 case bind by position, whatever their names.
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_NEEDED = set(_VERSION_1[:4])


def struct_from_script(text: str) -> mp.Struct:
    from hybridopf.formats.matpower.matlab.evaluator import run

    outputs, variables = run(text)
    if outputs is None:
        return struct_from_variables(variables)
    if len(outputs) == 1 and isinstance(variables.get(outputs[0]), dict):
        return variables[outputs[0]]
    if len(outputs) not in (4, 6):
        raise InputError(
            "the function returns no case. It must return one struct with baseMVA, bus, gen and "
            "branch, or those four (and areas and gencost) one by one."
        )
    named = zip(_VERSION_1, outputs, strict=False)
    return {field: variables[name] for field, name in named if name in variables} | {"version": "1"}


def struct_from_variables(variables: Mapping[str, Any]) -> mp.Struct:
    """The case among the variables of a script or a `.mat` file."""
    if isinstance(variables.get("mpc"), dict):
        return variables["mpc"]
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    whole = [name for name in cases if variables[name].keys() >= _NEEDED]
    if variables.keys() >= _NEEDED:
        # The variables are a case themselves, and a solver's copies of its tables are none.
        cases = [name for name in whole if name not in RESULTS]
    elif whole:
        cases = whole
    if len(cases) > 1:
        raise InputError(f"it holds several cases ({', '.join(cases[:5])}). Name one of them mpc.")
    return variables[cases[0]] if cases else variables


def struct_from_mapping(mapping: Mapping[Any, Any]) -> mp.Struct:
    """The case in JSON or in a PYPOWER dictionary."""
    struct = dict(struct_from_variables(_converted(mapping, depth=0)))
    if "baseMVA" in mapping or "mpc" in mapping:
        _restore_infinities(struct, mapping if "baseMVA" in mapping else mapping["mpc"])
    return struct


def _converted(value: Any, depth: int) -> Any:
    """The evaluator's form of a Python value, or None. A flat list of numbers is a row."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep. Remove what is no case data.")
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _converted(member, depth + 1) for key, member in value.items()}
    if value is None:
        return np.empty((0, 0))
    if not isinstance(value, Real | list | tuple) and not hasattr(value, "__array__"):
        return None
    cells = np.array(value, None if hasattr(value, "__array__") else object, ndmin=2)
    if cells.ndim > 2:
        return None
    if cells.dtype.kind == "c":
        return None if cells.imag.any() else cells.real.astype(float)
    kinds = {float} if cells.dtype.kind in "biuf" else set(map(type, cells.flat))
    if all(kind is type(None) or issubclass(kind, Real) for kind in kinds):
        return cells.astype(float)
    if all(issubclass(kind, str) for kind in kinds):
        return (cells.T if len(cells) == 1 else cells).astype(object)
    return None


def _restore_infinities(struct: dict[str, Any], source: Any) -> None:
    """`jsonencode` writes null for both infinities, so the column has to give the sign."""
    if not isinstance(source, Mapping):
        return
    for table, (field, _, layout) in mp.LAYOUT.items():
        signs = {key: column.unlimited for key, column in COLUMNS[table].items()}
        signs |= {"RATE_A": INF, "ANGMIN": -INF, "ANGMAX": INF}
        added = {f"{PREFIX}{field}_{key}": [key] for key in signs}
        for name, keys in {field: layout.split(), **added}.items():
            values = struct.get(name)
            if not isinstance(source.get(name), list) or getattr(values, "dtype", None) != "f8":
                continue
            is_null = np.equal(np.array(source[name], object, ndmin=2), np.array(None))
            for place, key in enumerate(keys[: is_null.shape[1]]):
                if signs.get(key):
                    column = np.s_[:, place] if name == field else np.s_[:, :]
                    struct[name][column][is_null[column]] = signs[key]
