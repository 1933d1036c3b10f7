"""Line-commutated DC lines, held at their schedule. The file gives them no rating.

Voltages are in kV, currents in kA and powers in MW.
"""

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.formats.psse.buses import Context
from hybridopf.formats.psse.layout import MULTI_TERMINAL_PARTS
from hybridopf.formats.psse.records import Records, few, grouped
from hybridopf.formats.sheets.columns import Sheet, places

_BLOCKED, _BY_POWER, _BY_CURRENT = 0, 1, 2  # values of MDC
_OF_TWO = ("nb", "anmn", "rc", "xc", "ebas", "tr", "tap")
_OF_MANY = ("nbrdg", "angmn", "rc", "xc", "ebas", "tr", "tap")
_FLOW_STEPS, _SETTLED_KV = 200, 1e-7
_USUAL_DEMAND = 0.5  # MVAr for each MW, of a converter that the file does not describe
_MOST_DC_BUSES = 1000  # PSS/E allows 20


def two_terminal_sheet(context: Context) -> Sheet:
    lines = context.case["twotermdc"]
    mode, set_value = lines.codes("mdc", _BLOCKED, (0, 1, 2)), lines.numbers("setvl", 0)
    r, held_kv, r_held = (lines.numbers(name, 0) for name in ("rdc", "vschd", "rcomp"))
    is_on = (mode != _BLOCKED) & (set_value != 0)
    # The voltage is held RCOMP from the inverter, and a positive power at the rectifier:
    # P = (VSCHD + R·I)·I, with the resistance R between those two places.
    between, power = np.where(set_value > 0, r - r_held, -r_held), abs(set_value)
    by_power = 2 * power / (held_kv + np.sqrt(held_kv**2 + 4 * between * power))
    current = np.where(is_on, np.where(mode == _BY_CURRENT, power / 1e3, by_power), 0)
    inverter_kv = held_kv - r_held * current
    lines.refuse(is_on & ~(inverter_kv > 0), "VSCHD cannot carry its SETVL. Correct them.")

    ends = [context.place(lines, f"ip{end}") for end in "ri"]
    taken = [
        _taken(context, lines, [name + end for name in _OF_TWO], bus, dc_kv, flow, is_on)
        for end, bus, dc_kv, flow in zip(
            "ri", ends, (inverter_kv + r * current, inverter_kv), (current, -current), strict=True
        )
    ]
    _note_schedule(context, lines.texts("name")[is_on])
    sent = taken[0].real
    sheet = {
        "name": lines.texts("name"),
        "in_service": is_on,
        "loss_percent": np.where(is_on, 100 * (1 + taken[1].real / sent), 0),
        **dict.fromkeys(("p_min_mw", "p_max_mw", "p_mw"), sent),
    }
    for end, bus, there in zip(("from", "to"), ends, taken, strict=True):
        sheet[end] = context.buses["bus"][bus]
        sheet |= {f"{key}_{end}_mvar": -there.imag for key in ("q_min", "q_max", "q")}
    return sheet


def multi_terminal_sheet(context: Context) -> Sheet:
    """A fixed generator for each converter, since a station of ours is of the other kind."""
    lines, converters = context.case["ntermdc"], context.case["ntermdcconv"]
    names, is_on = lines.texts("name"), lines.codes("mdc", _BLOCKED, (0, 1, 2)) != _BLOCKED
    lines.refuse(
        is_on & (lines.numbers("vconvn", 0) != 0),
        "a multi-terminal DC line with a negative pole is not modelled. Set its MDC to 0, and "
        "give its converters as loads.",
    )
    bus, owner = context.place(converters, "ib"), converters.texts("name")
    dc_kv, current = np.zeros((2, len(converters)))
    is_used, parts = np.zeros(len(converters), bool), _parts_by_line(context, is_on)
    for k in np.flatnonzero(is_on).tolist():
        own = parts["ntermdcconv"][names[k]]
        records = (context.case[part].take(of_line[names[k]]) for part, of_line in parts.items())
        dc_kv[own], current[own] = _dc_flow(lines.take([k]), *records)
        is_used[own] = True
    given = -_taken(context, converters, list(_OF_MANY), bus, dc_kv, current, is_used)[is_used]
    _note_schedule(context, names[is_on])
    if is_on.any():
        context.notes.append(
            "The converters of a multi-terminal DC line are read as fixed generators. So its "
            "losses are not among those reported, and an outage of one leaves the others running."
        )
    return {
        "bus": context.buses["bus"][bus[is_used]],
        "name": "converter of DC line " + owner[is_used],
        **dict.fromkeys(("p_min_mw", "p_max_mw", "p_mw"), given.real),
        **dict.fromkeys(("q_min_mvar", "q_max_mvar", "q_mvar"), given.imag),
        "v_set_pu": context.buses["vm_pu"][bus[is_used]],
    }


def _parts_by_line(context: Context, is_on: Bools) -> dict[str, dict[str, list[int]]]:
    """The converters, DC buses and links of each multi-terminal line, by its name."""
    lines = context.case["ntermdc"]
    named = grouped(names := lines.texts("name"))
    is_shared = np.array([len(named[name]) > 1 for name in names], bool)
    lines.refuse(is_on & is_shared, "its name stands twice. Give each line its own.")
    parts: dict[str, dict[str, list[int]]] = {}
    for part in MULTI_TERMINAL_PARTS:
        parts[part] = grouped(owners := context.case[part].texts("name"))
        context.case[part].refuse(
            np.array([name not in named for name in owners], bool),
            "no multi-terminal DC line has its NAME. Add the line, or correct the name.",
        )
    return parts


def _dc_flow(
    line: Records, converters: Records, nodes: Records, links: Records
) -> tuple[Floats, Floats]:
    """Each converter's DC voltage, and its current into the line. One of them holds the voltage."""
    ac_bus, set_value = converters.numbers("ib"), converters.numbers("setvl")
    node = places(nodes.numbers("ib", 0), ac_bus)
    start, end = (places(nodes.numbers("idc"), abs(links.numbers(key))) for key in ("idc", "jdc"))
    holds, r = ac_bus == line.numbers("vconv"), links.numbers("rdc")
    is_plain = holds.sum() == 1 and (r > 0).all() and (np.r_[node, start, end] >= 0).all()
    is_plain &= not nodes.numbers("idc2", 0).any() and len(nodes) <= _MOST_DC_BUSES
    line.refuse(
        np.array([not is_plain]),
        "this multi-terminal DC line is not modelled: it needs one converter that holds the "
        "voltage, each between its own DC bus and earth, and links with resistance.",
    )
    between = np.zeros((len(nodes), len(nodes)))
    np.add.at(between, (np.r_[start, end], np.r_[end, start]), np.tile(1 / r, 2))
    conductance = np.diag(between.sum(axis=1)) - between
    is_free = np.arange(len(conductance)) != node[holds][0]
    resistance = np.linalg.pinv(conductance[is_free][:, is_free])
    kv = np.full(len(conductance), held_kv := set_value[holds][0])
    is_by_power = line.numbers("mdc")[0] == _BY_POWER
    for _ in range(_FLOW_STEPS):
        current = np.where(holds, 0, set_value / (kv[node] if is_by_power else 1e3))
        into = np.bincount(node, current, len(kv))
        kv[is_free] = held_kv + resistance @ into[is_free]
    is_settled = abs(conductance @ kv - into)[is_free].max(initial=0) < _SETTLED_KV
    is_settled &= not is_by_power or np.allclose((kv[node] * current)[~holds], set_value[~holds])
    has_failed = not (is_settled and (kv > 0).all())
    line.refuse(np.array([has_failed]), "its DC grid cannot carry its SETVL. Correct them.")
    return kv[node], np.where(holds, -current.sum(), current)


def _taken(
    context: Context,
    records: Records,
    names: list[str],
    bus: Ints,
    dc_kv: Floats,
    current: Floats,
    is_on: Bools,
) -> Complexes:
    """What converters take from their AC buses, at the stored voltages and taps.

    The current is positive in a rectifier, whose angle is α; an inverter's is γ.
    """
    defaults = (0, 0, 0, 0, 0, 1, 1)
    bridges, least, r, x, base_kv, ratio, tap = map(records.numbers, names, defaults)
    valve_kv = base_kv * ratio * context.buses["vm_pu"][bus] / tap
    records.refuse(
        is_on & (np.min([bridges, base_kv, ratio, tap], axis=0) < 0),
        "a converter's bridges, base voltage and ratios cannot be below 0. Correct them.",
    )
    is_described = (valve_kv > 0) & (bridges > 0) & np.isfinite(valve_kv)
    if (is_blank := is_on & ~is_described).any():
        context.notes.append(
            "A converter without bridges, a base voltage or ratios is assumed to draw "
            f"{_USUAL_DEMAND:g} MVAr for each MW: {records.place(int(is_blank.argmax()))}."
        )
    # V_dc = N·(3√2/π·E·cos α − 3/π·X·|I| − 2·R·I)
    cosine = (dc_kv / bridges + 3 / np.pi * x * abs(current) + 2 * r * current) / (
        3 * np.sqrt(2) / np.pi * valve_kv
    )
    if (is_short := is_on & is_described & (cosine > 1)).any():
        context.notes.append(
            f"At its stored voltage and tap, a converter cannot reach its DC voltage, so its "
            f"least angle is taken: {records.place(int(is_short.argmax()))}."
        )
    start = np.maximum(np.arccos(np.clip(cosine, -1, 1)), np.radians(least))
    # cos(α + μ) = cos α − √2·X·|I|/E, where μ is the overlap
    end = np.arccos(np.clip(np.cos(start) - np.sqrt(2) * x * abs(current) / valve_kv, -1, 1))
    with_overlap = (2 * (end - start) + np.sin(2 * start) - np.sin(2 * end)) / (
        np.cos(2 * start) - np.cos(2 * end)
    )
    tangent = np.where(end - start > 1e-6, with_overlap, np.tan(start))  # tan φ
    p = dc_kv * current + 2 * bridges * r * current**2
    return np.where(is_on, p + 1j * abs(p) * np.where(is_described, tangent, _USUAL_DEMAND), 0)


def _note_schedule(context: Context, names: np.ndarray) -> None:
    if len(names):
        context.notes.append(
            "Line-commutated DC lines are held at their schedule, with the reactive demand that "
            "the stored voltages and taps give, without commutation capacitors: "
            f"{few([repr(name) for name in names])}."
        )
