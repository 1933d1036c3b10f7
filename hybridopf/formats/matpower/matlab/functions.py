"""The operators and the only functions that a case can call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower.matlab.values import (
    Array,
    Budget,
    array,
    dimensions,
    found_shape,
    is_cell,
    logical,
    numeric,
    scalar,
    shape_of,
    single,
)


def _numbered(names: str, numbers: Any = None) -> dict[str, int]:
    return dict(zip(names.split(), numbers or range(1, 99), strict=False))


# Each function's outputs in their order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
CHANGE_CONSTANTS = (
    _numbered("CT_LABEL CT_PROB CT_TABLE CT_ROW CT_COL CT_CHGTYPE CT_NEWVAL")
    | _numbered(
        "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD "
        "CT_TGENCOST CT_TAREAGENCOST"
    )
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered(
        "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P"
    )
    | _numbered("CT_MODCOST_F CT_MODCOST_X", [-1, -2])
)
ALL_CONSTANTS = (*INDEX_FUNCTIONS.values(), CHANGE_CONSTANTS)
_DCLINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
)
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_COMPLEX = "the result is a complex number, which a case cannot hold. Check the argument."


def operate(operator: str, left: Any, right: Any, budget: Budget) -> Array:
    if operator in ("&", "|"):
        left, right = logical(left), logical(right)
    a, b = numeric(left), numeric(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise _mismatch(a, b)
        budget.reserve(a.shape[0], b.shape[1], 1 + a.shape[1] // 16)
        return a @ b
    if operator in ("/", "^") and (b.size != 1 or (operator == "^" and a.size != 1)):
        raise InputError(f"{operator} between matrices is not read. For entries, use .{operator}")
    result = _pairwise(_OPERATORS.get(operator) or _OPERATORS["." + operator], budget, a, b)
    if operator.endswith("^") and ((a < 0) & (b % 1 > 0)).any():
        raise InputError(_COMPLEX)
    return result


def progression(start: float, step: float, stop: float, budget: Budget) -> Array:
    """start:step:stop"""
    steps = (stop - start) / step if step else -1.0
    if not np.isfinite([start, step]).all() or np.isnan(steps):
        raise InputError("a range has an end or a step that is not finite. Correct it.")
    # A stop that rounding has just missed still counts.
    slack = 4e-16 * max(abs(start), abs(stop)) / abs(step) if step else 0.0
    count = max(np.floor(steps + min(slack, 1e-6)) + 1, 0)
    budget.reserve(count)
    values = start + step * np.arange(int(count), dtype=float)
    return (np.minimum if step > 0 else np.maximum)(values, stop)[None, :]


def _mismatch(a: Array, b: Array) -> InputError:
    sizes = f"{dimensions(a.shape)} and {dimensions(b.shape)}"
    return InputError(f"matrices of sizes {sizes} do not fit the operation. Make them match.")


def _pairwise(function: Any, budget: Budget, left: Any, right: Any) -> Array:
    a, b = numeric(left), numeric(right)
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise _mismatch(a, b)
    budget.reserve(*map(max, a.shape, b.shape))
    return function(a, b)


def _each(function: Any, _: Budget, value: Any) -> Array:
    return function(numeric(value))


def _within(low: float, high: float, function: Any, _: Budget, value: Any) -> Array:
    numbers = numeric(value)
    if ((numbers < low) | (numbers > high)).any():
        raise InputError(_COMPLEX)
    return function(numbers)


def _size_from(budget: Budget, sizes: tuple[Any, ...]) -> tuple[int, int]:
    lengths = [single(size) for size in sizes] if len(sizes) != 1 else numeric(sizes[0]).ravel()
    if len(lengths) > 2 or (sizes and not len(lengths)) or any(n != np.floor(n) for n in lengths):
        raise InputError("a size must be one or two whole numbers. Correct it.")
    rows, columns = (max(n, 0) for n in ([*lengths, *lengths, 1.0, 1.0])[:2])
    budget.reserve(rows, columns)
    return int(rows), int(columns)


def _filled(fill: float, budget: Budget, *sizes: Any) -> Array:
    return np.full(_size_from(budget, sizes), fill)


def _axis(dimension: Any) -> int:
    if single(dimension) not in (1, 2):
        raise InputError("a dimension must be 1 or 2. Correct it.")
    return int(single(dimension)) - 1


def _reduced(function: Any, _: Budget, value: Any, dimension: Any = None) -> Array:
    numbers = numeric(value)
    if dimension is not None:
        return function(numbers, axis=_axis(dimension), keepdims=True)
    axis = None if numbers.shape == (0, 0) else int(len(numbers) == 1)
    return function(numbers, axis=axis, keepdims=True)


def _mean(numbers: Array, **along: Any) -> Array:
    return np.sum(numbers, **along) / np.sum(np.ones_like(numbers), **along)


def _any(numbers: Array, **along: Any) -> Array:
    return np.any(logical(numbers), **along)


def _extreme(function: Any, budget: Budget, value: Any, other: Any = None, dim: Any = None) -> Any:
    if other is not None and dim is None:
        return _pairwise(function, budget, value, other)
    if other is not None and numeric(other).size:
        raise InputError("min and max take two matrices or a dimension, not both. Drop one.")
    if not numeric(value).size:
        return np.empty((0, 0))
    return _reduced(function.reduce, budget, value, dim)


def _size(_: Budget, value: Any, dimension: Any = None) -> Array:
    shape = shape_of(value)
    return np.array([shape], float) if dimension is None else scalar(shape[_axis(dimension)])


def _find(_: Budget, value: Any, most: Any = None) -> Array:
    found = np.flatnonzero(numeric(value).T) + 1.0
    if most is not None:
        found = found[np.arange(len(found)) < single(most)]
    return found.reshape(found_shape(value, len(found)))


def _repmat(budget: Budget, value: Any, *sizes: Any) -> Array:
    down, across = _size_from(budget, sizes)
    budget.reserve(down * array(value).shape[0], across * value.shape[1])
    return np.tile(budget.keep(value, copies=down * across), (down, across))


def _as_set(like: Any, members: Array) -> Array:
    return members[None, :] if len(like) == 1 else members[:, None]


def _strcmp(_: Budget, left: Any, right: Any) -> Array:
    texts, text = (right, left) if is_cell(right) else (left, right)
    if not isinstance(text, str):
        raise InputError("strcmp needs text on one side. Correct it.")
    same = np.vectorize(lambda item: isinstance(item, str) and item == text, otypes=[bool])
    return same(texts) if is_cell(texts) else scalar(isinstance(texts, str) and texts == text)


def _char(_: Budget, code: Any) -> str:
    if single(code) not in range(0xD800):
        raise InputError("char needs the code of one character. Correct it.")
    return chr(int(single(code)))


def _struct(_: Budget, *pairs: Any) -> dict[str, Any]:
    names, members = pairs[::2], pairs[1::2]
    is_named = all(isinstance(name, str) and name.isidentifier() for name in names)
    if len(pairs) % 2 or not is_named or any(map(is_cell, members)):
        raise InputError("struct needs pairs of a name and a matrix or text. Assign other fields.")
    return dict(zip(names, members, strict=True))


def _has_field(struct: Any, name: Any) -> bool:
    if not isinstance(name, str):
        raise InputError("a field is named by text. Give one name in quotes.")
    return isinstance(struct, dict) and name in struct


def _rmfield(_: Budget, struct: Any, name: Any) -> dict[str, Any]:
    if not _has_field(struct, name):
        raise InputError("rmfield is given a field that does not exist. Correct its name.")
    return {key: value for key, value in struct.items() if key != name}


def _toggle_dcline(_: Budget, case: Any, state: Any) -> Any:
    if not isinstance(state, str) or state.lower() != "on":
        raise InputError("DC lines are always on here. To switch one off, set its status to 0.")
    return case


_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": np.pi}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_EACH: dict[str, Any] = {
    name: getattr(np, name)
    for name in "abs exp sin cos tan floor ceil sign isinf isnan isfinite deg2rad rad2deg".split()  # noqa: SIM905
}
_EACH |= {"atan": np.arctan, "fix": np.trunc, "double": np.copy, "logical": logical}
_EACH |= {"round": lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0])}  # halves go outwards
_DOMAINS = {
    "sqrt": (0, np.inf, np.sqrt),
    "log": (0, np.inf, np.log),
    "log10": (0, np.inf, np.log10),
    "asin": (-1, 1, np.arcsin),
    "acos": (-1, 1, np.arccos),
}
_PAIRWISE: dict[str, Any] = {"atan2": np.arctan2, "hypot": np.hypot, "rem": np.fmod}
_PAIRWISE |= {"mod": lambda a, b: np.where(b == 0, a, np.mod(a, b))}
_REDUCTIONS: dict[str, Any] = {"sum": np.sum, "mean": _mean, "any": _any, "all": np.all}

# Each takes the budget, then its arguments.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **{name: partial(_each, function) for name, function in _EACH.items()},
    **{name: partial(_within, *domain) for name, domain in _DOMAINS.items()},
    **{name: partial(_pairwise, function) for name, function in _PAIRWISE.items()},
    **{name: partial(_reduced, function) for name, function in _REDUCTIONS.items()},
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "eps": lambda _: scalar(2.0**-52),
    "eye": lambda budget, *sizes: np.eye(*_size_from(budget, sizes)),
    "size": _size,
    "numel": lambda _, value: scalar(np.prod(shape_of(value), dtype=float)),
    "length": lambda _, value: scalar(max(shape_of(value)) * (0 not in shape_of(value))),
    "isempty": lambda _, value: scalar(0 in shape_of(value)),
    "find": _find,
    "repmat": _repmat,
    "ismember": lambda _, value, among: np.isin(numeric(value), numeric(among)),
    "unique": lambda _, value: _as_set(value, np.unique(numeric(value), equal_nan=False)),
    "setdiff": lambda _, value, less: _as_set(value, np.setdiff1d(numeric(value), numeric(less))),
    "strcmp": _strcmp,
    "char": _char,
    "struct": _struct,
    "isfield": lambda _, struct, name: scalar(_has_field(struct, name)),
    "rmfield": _rmfield,
    "idx_dcline": lambda _: {name: scalar(column) for name, column in _DCLINE_COLUMNS.items()},
    "toggle_dcline": _toggle_dcline,
}
