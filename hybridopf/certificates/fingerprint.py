"""What tells one case from another, whatever its file's name, format and layout."""

import hashlib
import json
from typing import Any

import numpy as np

from hybridopf.grid.costs import Costs
from hybridopf.grid.model import Grid

# Those that shape the problem. Stored certificates rest on these lists, so they never change.
_COLUMNS = {
    "buses": "number is_reference load shunt v_min v_max",
    "generators": "bus p_min p_max q_min q_max cost q_cost q_over_p p1 p2 q1_min q1_max q2_min "
    "q2_max",
    "ac": "from_bus to_bus z shunt_from shunt_to ratio_from ratio_to rating is_rated_in_mva "
    "current_max_from current_max_to drop_min drop_max angle_min angle_max",
    "dc": "from_bus to_bus loss_factor static_loss p_min p_max q_min_from q_max_from q_min_to "
    "q_max_to cost ac_row",
    "converters": "bus dc_bus filter_bus filter_shunt loss_a loss_b loss_c v_min v_max "
    "current_max p_min p_max q_min q_max",
}
_NAMES = {"ac": "ac_branches", "dc": "dc_branches", "converters": "stations"}


def fingerprint(lowered: Grid) -> dict[str, str]:
    """One for each table, so that a refusal can say where two cases differ."""
    found = {}
    for name, columns in _COLUMNS.items():
        table = lowered.tables[name]
        parts = (_bytes(getattr(table, column)) for column in ("in_service", *columns.split()))
        found[_NAMES.get(name, name)] = _short_hash(b"".join(parts))
    stated = {"base_mva": lowered.base_mva, **lowered.stated}
    plain = {k: v if isinstance(v, str | bool) else float(v) for k, v in stated.items()}
    return found | {"settings": _short_hash(json.dumps(plain, sort_keys=True).encode())}


def _bytes(column: Any) -> bytes:
    if isinstance(column, Costs):
        terms = column.quadratic, column.linear, column.constant, *column.segments()
        return b"".join(map(_bytes, terms))
    if column.dtype.kind == "c":
        return _bytes(column.real) + _bytes(column.imag)
    if column.dtype.kind != "f":
        return column.astype("<i8").tobytes()
    # Seven digits, since the last ones depend on the machine. The checks use all of them.
    with np.errstate(over="ignore"):
        return (np.where(np.isnan(column), np.nan, column).astype("<f4") + 0).tobytes()


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
