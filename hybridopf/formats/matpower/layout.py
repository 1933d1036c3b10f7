"""The layout of MATPOWER's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import NAN, Sheet

# Its values are the evaluator's: 2-D arrays, text and structs. None is what has no such form.
Struct = Mapping[str, Any]

# For each sheet: MATPOWER's field, the fewest columns it may have, and a key for each column.
# A key in capitals has no column in the sheet and is translated by the reader and the writer.
# The columns after these hold the results of an earlier run.
LAYOUT = {
    "buses": (
        "bus",
        13,
        "bus TYPE load_mw load_mvar shunt_mw shunt_mvar area vm_pu va_deg base_kv zone "
        "v_max_pu v_min_pu",
    ),
    "generators": (
        "gen",
        10,
        "bus p_mw q_mvar q_max_mvar q_min_mvar v_set_pu machine_base_mva STATUS p_max_mw p_min_mw "
        "p1_mw p2_mw q1_min_mvar q1_max_mvar q2_min_mvar q2_max_mvar "
        "ramp_agc ramp_10 ramp_30 ramp_q participation",
    ),
    "ac_branches": (
        "branch",
        11,
        "from to r_pu x_pu BR_B RATE_A rating_b_mva rating_c_mva TAP shift_deg STATUS "
        "ANGMIN ANGMAX",
    ),
    "dc_branches": (
        "dcline",
        17,
        "from to STATUS p_mw PT q_from_mvar q_to_mvar v_set_from_pu v_set_to_pu p_min_mw p_max_mw "
        "q_min_from_mvar q_max_from_mvar q_min_to_mvar q_max_to_mvar static_loss_mw LOSS1",
    ),
}
TEXT_FIELDS = {
    "bus_name": ("buses", "name"),
    "gen_name": ("generators", "name"),
    "gentype": ("generators", "type"),
    "genfuel": ("generators", "fuel"),
    "branch_name": ("ac_branches", "name"),
    "dcline_name": ("dc_branches", "name"),
    "hybridopf_gen_id": ("generators", "id"),
    "hybridopf_branch_circuit": ("ac_branches", "circuit"),
}
COST_FIELDS = {"generators": "gencost", "dc_branches": "dclinecost"}

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
UNLIMITED_RATING = 1e10
FREE_ANGLE = 360.0


def numbers(mpc: Struct, field: str) -> Floats:
    """A field that must hold numbers. One that is absent is empty."""
    value = mpc.get(field, np.empty((0, 0)))
    if not isinstance(value, np.ndarray) or (value.dtype == object and value.size):
        raise InputError(f"mpc.{field} must hold numbers in rows of equal length. Correct it.")
    return value.astype(float, copy=False)


def load_ratio(units: Sheet) -> Floats:
    """Q/P of each dispatchable load, which its one nonzero Q limit states. NaN for the rest."""
    p_min, q_min, q_max = units["p_min_mw"], units["q_min_mvar"], units["q_max_mvar"]
    ratio = (q_min + q_max) / p_min
    is_fixed = (p_min < 0) & (units["p_max_mw"] == 0) & ((q_min == 0) != (q_max == 0))
    return np.where(is_fixed & np.isfinite(ratio) & np.isfinite(p_min), ratio, NAN)
