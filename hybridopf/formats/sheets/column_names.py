"""What each format calls the columns of `Sheets`, so that an error points into the user's file."""

from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.sheets.columns import Naming, Sheet, Term

_MATPOWER = {
    table: dict(zip(mp.LAYOUT[table][2].split(), map(Term, names.split()), strict=True))
    for table, names in {
        "buses": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        "generators": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        "ac_branches": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "ANGMIN ANGMAX",
        "dc_branches": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
        "LOSS0 LOSS1",
    }.items()
}
_MATPOWER["generators"] |= {"cost": Term("gencost"), "q_cost": Term("reactive gencost")}
_MATPOWER["ac_branches"] |= {
    "b_from_pu": Term("BR_B", 2),
    "b_to_pu": Term("BR_B", 2),
    "tap": Term("TAP"),
    "rating_mva": Term("RATE_A"),
    "angle_min_deg": Term("ANGMAX", -1),
    "angle_max_deg": Term("ANGMIN", -1),
}
_MATPOWER["dc_branches"] |= {"loss_percent": Term("LOSS1", 0.01), "cost": Term("dclinecost")}

# Where pandapower computes a column from several, the name lists them.
_PANDAPOWER = {
    "bus": "bus",
    "from": "from_bus",
    "to": "to_bus",
    "v_min_pu": "min_vm_pu",
    "v_max_pu": "max_vm_pu",
    "base_kv": "vn_kv",
    "va_deg": "va_degree",
    "load_mw": "the p_mw of its loads",
    "load_mvar": "the q_mvar of its loads",
    "shunt_mw": "the p_mw of its shunts",
    "shunt_mvar": "the q_mvar of its shunts",
    "p_min_mw": "min_p_mw",
    "p_max_mw": "max_p_mw",
    "q_min_mvar": "min_q_mvar",
    "q_max_mvar": "max_q_mvar",
    "v_set_pu": "vm_pu",
    "cost": "poly_cost or pwl_cost",
    "q_cost": "reactive poly_cost or pwl_cost",
    "static_loss_mw": "loss_mw",
    # A negative p_mw turns a DC line round, so its ends go by the direction of the flow.
    "q_min_from_mvar": "the sending end's min_q_*_mvar",
    "q_max_from_mvar": "its max_q_*_mvar",
    "q_min_to_mvar": "the receiving end's min_q_*_mvar",
    "q_max_to_mvar": "its max_q_*_mvar",
}
_PANDAPOWER_LINE = {
    "r": "r_ohm_per_km and length_km",
    "x": "x_ohm_per_km and length_km",
    "g": "g_us_per_km and length_km",
    "b": "c_nf_per_km and length_km",
    "current": "max_i_ka and max_loading_percent",
}
_PANDAPOWER_TRANSFORMER = {
    "r": "vkr_percent and sn_mva",
    "x": "vk_percent, vkr_percent and sn_mva",
    "g": "pfe_kw",
    "b": "i0_percent and pfe_kw",
    "current": "sn_mva and max_loading_percent",
    "tap": "the rated voltages and tap_pos",
}
_QUANTITIES = {"r": "resistance", "x": "reactance", "g": "conductance", "b": "susceptance"}
_QUANTITIES |= {"current": "current limit", "tap": "ratio"}


def matpower_term(table: str, key: str) -> Term:
    return _MATPOWER[table].get(key, Term(key))


MATPOWER = Naming("baseMVA", lambda table, key, _: matpower_term(table, key))


def powermodels(mw: float, degrees: float) -> Naming:
    """The names in a file whose units of power and angle are this many MW and degrees."""
    power, angle = 1 / mw, 1 / degrees
    terms = {
        "buses": {
            "bus": Term("bus_i"),
            "v_min_pu": Term("vmin"),
            "v_max_pu": Term("vmax"),
            "vm_pu": Term("vm"),
            "va_deg": Term("va", angle),
            "load_mw": Term("the pd of its loads", power),
            "load_mvar": Term("the qd of its loads", power),
            "shunt_mw": Term("the gs of its shunts", power),
            "shunt_mvar": Term("the bs of its shunts", power),
        },
        "generators": {
            "bus": Term("gen_bus"),
            "p_min_mw": Term("pmin", power),
            "p_max_mw": Term("pmax", power),
            "q_min_mvar": Term("qmin", power),
            "q_max_mvar": Term("qmax", power),
            "p_mw": Term("pg", power),
            "q_mvar": Term("qg", power),
            "v_set_pu": Term("vg"),
        },
        "ac_branches": {
            "r_pu": Term("br_r"),
            "x_pu": Term("br_x"),
            "g_from_pu": Term("g_fr"),
            "b_from_pu": Term("b_fr"),
            "g_to_pu": Term("g_to"),
            "b_to_pu": Term("b_to"),
            "shift_deg": Term("shift", angle),
            "rating_mva": Term("rate_a", power),
            "current_max_from_pu": Term("c_rating_a"),
            "current_max_to_pu": Term("c_rating_a"),
            "angle_min_deg": Term("angmax", -angle),
            "angle_max_deg": Term("angmin", -angle),
        },
        "dc_branches": {
            "loss_percent": Term("loss1", 0.01),
            "static_loss_mw": Term("loss0", power),
            "p_min_mw": Term("the least flow that pminf and pmaxt allow", power),
            "p_max_mw": Term("the most that pmaxf and pmint allow", power),
            "p_mw": Term("pf", power),
        },
    }
    for end, letter in (("from", "f"), ("to", "t")):
        terms["ac_branches"][end] = terms["dc_branches"][end] = Term(f"{letter}_bus")
        terms["dc_branches"] |= {
            f"q_min_{end}_mvar": Term(f"qmax{letter}", -power),
            f"q_max_{end}_mvar": Term(f"qmin{letter}", -power),
            f"q_{end}_mvar": Term(f"q{letter}", -power),
        }
    return Naming("baseMVA", lambda table, key, _: terms[table].get(key, Term(key)))


def _pandapower_term(table: str, key: str, row: Sheet) -> Term:
    if table == "ac_branches":
        sources = _PANDAPOWER_TRANSFORMER if row["transformer"] else _PANDAPOWER_LINE
        if (part := key.partition("_")[0]) in sources:
            return Term(f"the {_QUANTITIES[part]} in p.u., from {sources[part]},")
    if (table, key) == ("dc_branches", "p_min_mw"):
        return Term("the least flow")
    if row.get("type") in ("load", "storage") and key.endswith(("_mw", "_mvar")):
        # These count the power that they draw, so our minimum is their maximum.
        opposite = key.replace("_min", "_max") if "_min" in key else key.replace("_max", "_min")
        return Term(_PANDAPOWER.get(opposite, key), -1)
    return Term("shift_degree" if key == "shift_deg" else _PANDAPOWER.get(key, key))


PANDAPOWER = Naming("sn_mva", _pandapower_term)

_PSSE = {
    "bus": "I",
    "v_min_pu": "NVLO",
    "v_max_pu": "NVHI",
    "p_min_mw": "PB",
    "p_max_mw": "PT",
    "q_min_mvar": "QB",
    "q_max_mvar": "QT",
    "r_pu": "R",
    "x_pu": "X",
    **dict.fromkeys(("rating_mva", "current_max_from_pu", "current_max_to_pu"), "its first rating"),
    **dict.fromkeys(("q_min_from_mvar", "q_min_to_mvar"), "MINQ"),
    **dict.fromkeys(("q_max_from_mvar", "q_max_to_mvar"), "MAXQ"),
    "loss_percent": "its loss in percent",
}
PSSE = Naming("SBASE", lambda _, key, row: Term(_PSSE.get(key, key)))
