"""The layout of MATPOWER's tables."""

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
}
COST_FIELDS = {"generators": "gencost", "dc_branches": "dclinecost"}

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
UNLIMITED_RATING = 1e10
FREE_ANGLE = 360.0
