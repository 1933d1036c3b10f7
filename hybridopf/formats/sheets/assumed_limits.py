"""Limits that a reader supplied: how they hold the stored point, and how a file keeps them."""

import numpy as np

from hybridopf.formats.sheets.columns import ASSUMED, NAN, Sheet, differs

_REAL_VOLTAGES = 0.25, 2.0  # p.u.; a stored one beyond these is a blank, or in another unit
_AT_LIMIT = 1e-5  # p.u.; a point that we wrote may pass its limits by this
_ROOM = 0.005  # p.u., for the rounding of a stored point


def hold_stored_voltages(buses: Sheet, notes: list[str], is_dc: bool = False) -> None:
    """Widen each assumed voltage limit that would rule out the case's own operating point."""
    vm, kind = (buses["v_pu"], "DC bus") if is_dc else (buses["vm_pu"], "bus")
    is_real = buses["in_service"] & (vm > _REAL_VOLTAGES[0]) & (vm < _REAL_VOLTAGES[1])
    for key, sign, word in (("v_min_pu", -1, "minimum"), ("v_max_pu", 1, "maximum")):
        is_beyond = is_real & buses[ASSUMED["buses"][key]] & (sign * (vm - buses[key]) > _AT_LIMIT)
        if not is_beyond.any():
            continue
        buses[key][is_beyond] = sign * np.ceil(100 * (sign * vm[is_beyond] + _ROOM)) / 100
        worst, others = np.where(is_beyond, sign * vm, -np.inf).argmax(), is_beyond.sum() - 1
        more = f", and by less at {others:,} more" if others else ""
        notes.append(
            f"The assumed voltage {word} is widened to hold the stored voltage: to "
            f"{buses[key][worst]:g} p.u. at {kind} {buses['bus'][worst]:.0f}{more}."
        )


def assumed_key(key: str) -> str:
    """A file keeps the assumed value and no mere mark, so an edited limit counts as stated."""
    return f"assumed_{key}"


def assumed_values(table: str, sheet: Sheet) -> Sheet:
    """The limits that are assumed, with NaN where the case states one."""
    marks = ASSUMED.get(table, {}).items()
    return {assumed_key(key): np.where(sheet[mark], sheet[key], NAN) for key, mark in marks}


def assumed_marks(table: str, sheet: Sheet, stored: Sheet) -> Sheet:
    """The marks of the limits that still have the values that `assumed_values` gave."""
    marks = ASSUMED.get(table, {}).items()
    return {mark: ~differs(sheet[key], stored[assumed_key(key)]) for key, mark in marks}
