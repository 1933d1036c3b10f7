"""The machines of a PSS/E case, and the shunt FACTS devices that are read as such."""

import numpy as np

from hybridopf.formats.psse.buses import Context
from hybridopf.formats.psse.records import few
from hybridopf.formats.sheets.columns import Sheet

_NO_LIMIT = 9999.0  # PSS/E's default for every limit of a machine
_BY_POWER_FACTOR, _AT_POWER_FACTOR = 2, 3  # values of WMOD
_AT_LIMIT_MVAR = 1e-3


def machine_sheet(context: Context) -> Sheet:
    units, buses = context.case["generator"], context.buses
    bus, ids = context.place(units, "ibus"), units.texts("machid", "1")
    number = buses["bus"][bus]

    def named(chosen: np.ndarray) -> str:
        return few([f"{ids[k]!r} at bus {number[k]:.0f}" for k in np.flatnonzero(chosen)])

    is_on = units.codes("stat", 1) == 1
    if (is_idle := is_on & buses["in_service"][bus] & ~buses["holds_voltage"][bus]).any():
        context.notes.append(
            f"Machines at buses of type 1 do not run, as in PSS/E: {named(is_idle)}."
        )
    is_on &= ~is_idle
    p, q, p_min = units.numbers("pg", 0), units.numbers("qg", 0), units.numbers("pb", -_NO_LIMIT)
    q_min, q_max = units.numbers("qb", -_NO_LIMIT), units.numbers("qt", _NO_LIMIT)
    p_max, has_no_minimum = units.numbers("pt", _NO_LIMIT), p_min <= -_NO_LIMIT
    # Read as it stands, the default would let a dear unit earn money by consuming.
    p_min = np.where(has_no_minimum, np.minimum(np.minimum(p, p_max), 0), p_min)
    if (is_on & has_no_minimum).any():
        context.notes.append(
            "PB = -9999 is PSS/E's default, so a minimum of 0 is assumed, or of PG or PT where "
            f"that is lower: {named(is_on & has_no_minimum)}."
        )

    mode, factor = units.numbers("wmod", 0), units.numbers("wpf", 1)
    follows = is_on & np.isin(mode, (_BY_POWER_FACTOR, _AT_POWER_FACTOR))
    units.refuse(follows & ~((abs(factor) > 0) & (abs(factor) <= 1)), "WPF is no power factor.")
    reach = p * np.sqrt(1 - factor**2) / factor  # Q = P·tan φ, with the factor's sign
    q_min = np.where(follows, np.where(mode == _AT_POWER_FACTOR, reach, -abs(reach)), q_min)
    q_max = np.where(follows, np.where(mode == _AT_POWER_FACTOR, reach, abs(reach)), q_max)
    if follows.any():
        context.notes.append(
            "Machines whose reactive range follows WPF keep the range of their stored output: "
            f"{named(follows)}."
        )

    # VS is the voltage of its own bus only if it regulates that one, and is not at a limit.
    regulates_here = np.isin(units.numbers("ireg", 0) / number, (0, 1))
    has_room = (q > q_min + _AT_LIMIT_MVAR) & (q < q_max - _AT_LIMIT_MVAR)
    holds_set_point = regulates_here & (has_room | buses["reference"][bus])
    return {
        "bus": number,
        "id": ids,
        "in_service": is_on,
        "p_min_mw": p_min,
        "p_min_is_assumed": has_no_minimum,
        "p_max_mw": p_max,
        "q_min_mvar": q_min,
        "q_max_mvar": q_max,
        "p_mw": p,
        "q_mvar": q,
        "v_set_pu": np.where(holds_set_point, units.numbers("vs", 1), buses["vm_pu"][bus]),
        "machine_base_mva": units.numbers("mbase", context.base_mva),
    }


def statcom_sheet(context: Context) -> Sheet:
    devices = context.case["facts"]
    names, is_on = devices.texts("name"), devices.numbers("mode", 1) != 0
    if (in_series := is_on & (devices.numbers("jbus", 0) != 0)).any():
        devices.refuse(
            in_series,
            f"the series FACTS device {names[in_series][0]!r} is not modelled. Replace it by a "
            "branch, or set its MODE to 0.",
        )
    bus, reach = context.place(devices, "ibus")[is_on], devices.numbers("shmx", _NO_LIMIT)[is_on]
    context.buses["holds_voltage"][bus] = True
    if is_on.any():
        context.notes.append(
            "Shunt FACTS devices are read as generators of ±SHMX MVAr at any voltage: "
            f"{few([repr(name) for name in names[is_on]])}."
        )
    return {
        "bus": context.buses["bus"][bus],
        "name": "FACTS " + names[is_on],
        "p_max_mw": 0,
        "q_min_mvar": -reach,
        "q_max_mvar": reach,
        "v_set_pu": context.buses["vm_pu"][bus],
    }
