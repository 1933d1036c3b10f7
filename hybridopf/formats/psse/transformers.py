"""Transformers of two and three windings, under every code for their units.

Each winding is an ideal transformer at its bus, and the impedance lies between them. The
magnetising admittance lies at the first winding's bus.
"""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.formats.psse.buses import Context
from hybridopf.formats.psse.records import PsseCase, Records, few, grouped
from hybridopf.formats.sheets.columns import Sheet
from hybridopf.grid.model import AUXILIARY

_STAR_RANGE = 0.5, 1.5
_LEAST_REACTANCE = 1e-5  # p.u.; stands for no impedance, since a ratio rules out merging the buses
_WINDING_OFF = (4, 2, 3)  # the STAT that takes out each winding alone
_RATIO_RANGE = 0.5, 1.5  # a correction table that reaches beyond this is one of angles
_ROUNDING = 1e-3  # by which a rounded resistance may pass its impedance


@dataclass(frozen=True)
class _Winding:
    bus: Ints
    nominal: Floats  # its nominal voltage over its bus's base
    ratio: Floats
    shift_deg: Floats
    rating_mva: Floats
    correction: Complexes


def windings_in_service(records: Records) -> Bools:
    """A row for each winding."""
    status = records.codes("stat", 1, (0, 1, 2, 3, 4))
    return (status != 0) & (status != np.array(_WINDING_OFF)[:, None])


def transformer_sheets(context: Context) -> tuple[Sheet, Sheet]:
    """The branches, three for each transformer with a star point, and those points' buses."""
    records, buses = context.case["transformer"], context.buses
    has_star = records.numbers("kbus", 0) != 0
    windings = [_winding(context, k, has_star if k == 3 else True) for k in (1, 2, 3)]
    status = records.numbers("stat", 1)
    records.refuse(~has_star & (status > 1), "STAT is above 1, with two windings. Give 0 or 1.")
    is_corrected = np.any([each.correction != 1 for each in windings], axis=0)
    records.refuse(
        has_star & is_corrected & (status != 0) & (records.numbers("zcod", 0) != 0),
        "impedance correction between buses (ZCOD = 1) is not modelled. Save it with ZCOD = 0.",
    )
    z_12, z_23, z_31 = (_impedance(context, pair, has_star) for pair in ("1_2", "2_3", "3_1"))
    in_star = np.array([z_12 + z_31 - z_23, z_12 + z_23 - z_31, z_23 + z_31 - z_12]) / 2
    star = buses["bus"].max() + np.cumsum(has_star)

    # Each array has a row for each winding, and a transformer of two uses the first alone.
    first, second, _ = windings
    is_used = np.array([np.ones_like(has_star), has_star, has_star])

    def rows(values: object) -> np.ndarray:
        return np.broadcast_to(values, is_used.shape).T[is_used.T]  # type: ignore[call-overload]

    def of_windings(name: str) -> np.ndarray:
        return rows([getattr(each, name) for each in windings])

    z = rows(np.where(has_star, in_star, z_12)) * of_windings("correction")
    in_service = rows(windings_in_service(records))
    labels = _labels(context, windings, has_star)
    if (is_short := abs(z) < _LEAST_REACTANCE / 1e3).any():
        z[is_short] = 1j * _LEAST_REACTANCE
        context.notes.append(
            f"A winding with no impedance gets a reactance of {_LEAST_REACTANCE:g} p.u.: in "
            f"transformer {few(list(dict.fromkeys(rows(labels)[is_short])))}."
        )
    # Our shunt lies behind the ideal transformer.
    shunt = rows(np.array([[1], [0], [0]]) * _magnetising(context, first) * first.ratio**2)
    branches = {
        "from": buses["bus"][of_windings("bus")],
        "to": rows(np.where(has_star, star, buses["bus"][second.bus])),
        "circuit": rows(records.texts("ckt", "1")),
        "name": rows(records.texts("name")),
        "in_service": in_service,
        "transformer": True,
        "r_pu": z.real,
        "x_pu": z.imag,
        "g_from_pu": shunt.real,
        "b_from_pu": shunt.imag,
        "tap": of_windings("ratio"),
        "shift_deg": of_windings("shift_deg"),
        "tap_to": rows(np.where(has_star, 1, second.ratio)),
        **context.limits(of_windings("rating_mva"), "xfrrat"),
    }
    vm, va = records.numbers("vmstar", 1), records.numbers("anstar", 0)
    # 1∠0° is what a file holds when nobody has solved for it, and can mislead a power flow.
    owner = rows(np.arange(len(star)))
    implied = _star_voltages(buses, of_windings("bus"), branches, owner)
    is_stale = (
        (vm == 1) & (va == 0) & (abs(implied) > _STAR_RANGE[0]) & (abs(implied) < _STAR_RANGE[1])
    )
    stars = {
        "bus": star,
        "name": AUXILIARY + "star point of transformer " + labels,
        "in_service": status != 0,
        "vm_pu": np.where(is_stale, abs(implied), vm),
        "va_deg": np.where(is_stale, np.angle(implied, deg=True), va),
        **{key: buses[key][first.bus] for key in ("area", "zone")},
    }
    limits = {"v_min_pu": _STAR_RANGE[0], "v_max_pu": _STAR_RANGE[1]}
    limits |= {"v_min_is_assumed": True, "v_max_is_assumed": True}
    return branches, {key: values[has_star] for key, values in stars.items()} | limits


def _star_voltages(buses: Sheet, bus: Ints, windings: Sheet, owner: Ints) -> Complexes:
    """Where the windings' currents add up to 0: V = Σ y·V_k/t_k / Σ y. NaN with no winding."""
    angle = np.radians(buses["va_deg"][bus] - windings["shift_deg"])
    current, total = np.zeros((2, owner.max(initial=-1) + 1), complex)
    with np.errstate(all="ignore"):
        y = windings["in_service"] / (windings["r_pu"] + 1j * windings["x_pu"])
        np.add.at(current, owner, y * buses["vm_pu"][bus] / windings["tap"] * np.exp(1j * angle))
        np.add.at(total, owner, y)
        return current / total


def _labels(context: Context, windings: list[_Winding], has_star: Bools) -> np.ndarray:
    ends = np.array([context.buses["bus"][each.bus] for each in windings], int).T.tolist()
    circuits = context.case["transformer"].texts("ckt", "1")
    labels = [
        f"{'-'.join(map(str, buses[: 2 + is_star]))} circuit {circuit}"
        for buses, is_star, circuit in zip(ends, has_star.tolist(), circuits, strict=True)
    ]
    return np.array(labels, object)


def _winding(context: Context, k: int, exists: Bools | bool) -> _Winding:
    records = context.case["transformer"]
    bus = context.place(records, "ijk"[k - 1] + "bus", exists)
    code, base_kv = records.codes("cw", 1, (1, 2, 3)), context.buses["base_kv"][bus]
    nominal_kv = records.numbers(f"nomv{k}", 0)
    needs_base = (code == 2) | ((nominal_kv != 0) & (code == 3))
    is_on, lacks_base = exists & windings_in_service(records)[k - 1], needs_base & (base_kv <= 0)
    cause = f"winding {k} is given in kV, but its bus has no BASKV. Give that."
    records.refuse(is_on & lacks_base, cause)
    nominal = np.where((nominal_kv != 0) & (base_kv > 0), nominal_kv / base_kv, 1)
    # CW: 1 in p.u. of the bus's base, 2 in kV, 3 in p.u. of the winding's nominal voltage
    stated = records.numbers(f"windv{k}", np.where(code == 2, base_kv, 1))
    ratio = np.select([code == 2, code == 3], [stated / base_kv, stated * nominal], stated)
    ratio[lacks_base] = 1  # of a winding that is off
    is_unset = exists & ~lacks_base & (stated == 0)  # MATPOWER writes its TAP of 0 as it is
    if is_unset.any():
        ratio[is_unset] = 1
        first = records.place(int(is_unset.argmax()))
        context.notes.append(f"A WINDV of 0 is read as ratio 1: {first}.")
    records.refuse(exists & ~(ratio > 0), f"WINDV{k} must be above 0. Correct it.")
    shift_deg = records.numbers(f"ang{k}", 0)
    table = records.numbers(f"tab{k}", 0) * exists
    correction = _correction(context.case, table, ratio, shift_deg)
    return _Winding(bus, nominal, ratio, shift_deg, records.numbers(f"wdg{k}rate1", 0), correction)


def _impedance(context: Context, pair: str, has_star: Bools) -> Complexes:
    """CZ: 1 on the system's base, 2 on the winding's, 3 as a load loss in W and |Z|."""
    records, is_first = context.case["transformer"], pair == "1_2"
    code, exists = records.codes("cz", 1, (1, 2, 3)), has_star | is_first
    own_mva = _own_base(context, pair, exists & (code != 1))
    r, x = records.numbers(f"r{pair}", 0), records.numbers(f"x{pair}", np.nan)
    records.refuse(exists & np.isnan(x), f"X{pair.replace('_', '-')} is missing. Give it.")
    r = np.where(code == 3, r / 1e6 / own_mva, r)
    is_too_lossy = exists & (code == 3) & (abs(r) > abs(x) * (1 + _ROUNDING))
    records.refuse(is_too_lossy, "its load loss is above its impedance. Check CZ and the units.")
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.maximum(x**2 - r**2, 0)), x)
    return np.where(exists, (r + 1j * x) * np.where(code == 1, 1, context.base_mva / own_mva), 0)


def _magnetising(context: Context, first: _Winding) -> Complexes:
    """CM: 1 as G and B on the system's base, 2 as a no-load loss in W and an exciting current."""
    records, base = context.case["transformer"], context.base_mva
    is_measured = records.codes("cm", 1, (1, 2)) == 2
    one, two = records.numbers("mag1", 0), records.numbers("mag2", 0)
    g, y = one / 1e6 / base, two * _own_base(context, "1_2", is_measured) / base
    measured = (g - 1j * np.sqrt(np.maximum(y**2 - g**2, 0))) / first.nominal**2
    return np.where(is_measured, measured, one + 1j * two)


def _own_base(context: Context, pair: str, is_needed: Bools) -> Floats:
    records = context.case["transformer"]
    own_mva = records.numbers(f"sbase{pair}", context.base_mva)
    cause = f"SBASE{pair.replace('_', '-')} must be above 0. Correct it."
    records.refuse(is_needed & ~(own_mva > 0), cause)
    return np.where(is_needed, own_mva, context.base_mva)


def _correction(case: PsseCase, table: Floats, ratio: Floats, shift_deg: Floats) -> Complexes:
    """The factor on the impedance at the ratio or angle that is set. Beyond a table, its end's."""
    records, points = case["transformer"], case["impcor"]
    correction, is_on = np.ones(len(table), complex), records.numbers("stat", 1) != 0
    points_of, at = grouped(points.numbers("itable").tolist()), points.numbers("tap", 0)
    factor = points.numbers("refact", 0) + 1j * points.numbers("imfact", 0)
    for number, uses in grouped(table.tolist()).items():
        if not number:
            continue
        own = [k for k in points_of[number] if factor[k]]  # zeros end a table
        if not own or (np.diff(at[own]) <= 0).any():
            cause = "has points that do not rise" if own else "is missing"
            message = f"its impedance correction table {number:g} {cause}. Correct it."
            records.take(uses).refuse(is_on[uses], message)
            continue
        is_of_angles = at[own[0]] < _RATIO_RANGE[0] or at[own[-1]] > _RATIO_RANGE[1]
        setting = shift_deg if is_of_angles else ratio
        correction[uses] = np.interp(setting[uses], at[own], factor[own])
    return correction
