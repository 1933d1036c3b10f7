"""The branches and the switching devices of a PSS/E case."""

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.formats.psse.buses import Context
from hybridopf.formats.psse.records import Records, few
from hybridopf.formats.sheets.columns import NAN, Sheet

_SWITCH_REACTANCE = 1e-4  # PSS/E's default


def line_sheet(context: Context) -> Sheet:
    lines = context.case["acline"]
    sheet = _sheet(context, lines, lines.codes("stat", 1) != 0, lines.numbers("rate1", 0))
    is_bypassed = _is_bypassed(context, sheet)
    for key, values in (("r_pu", lines.numbers("rpu", 0)), ("x_pu", lines.numbers("xpu"))):
        sheet[key] = np.where(is_bypassed, 0, values)
    return sheet


def switch_sheet(context: Context) -> Sheet:
    switches = context.case["sysswd"]
    is_on = switches.codes("stat", 1, (0, 1, 2)) != 0
    x = switches.numbers("xpu", _SWITCH_REACTANCE)
    rating = _switch_ratings(context, is_on & (abs(x) > context.case.zero_impedance))
    return _sheet(context, switches, is_on, rating) | {"x_pu": x}


def _sheet(context: Context, records: Records, is_on: Bools, rating_mva: Floats) -> Sheet:
    charging = records.numbers("bpu", 0) / 2
    return {
        "from": context.buses["bus"][context.place(records, "ibus")],
        "to": context.buses["bus"][context.place(records, "jbus")],
        "circuit": records.texts("ckt", "1"),
        "name": records.texts("name"),
        "in_service": is_on,
        "g_from_pu": records.numbers("gi", 0),
        "b_from_pu": records.numbers("bi", 0) + charging,
        "g_to_pu": records.numbers("gj", 0),
        "b_to_pu": records.numbers("bj", 0) + charging,
        **context.limits(rating_mva, "nxfrat"),
    }


def _is_bypassed(context: Context, sheet: Sheet) -> Bools:
    """BP took the place of MET, which is 1 or 2, and some programs still write that there."""
    lines = context.case["acline"]
    code = lines.codes("bp", 0, (0, 1, 2))
    if len(lines) and code.all():
        context.notes.append(
            "Every branch has a BP above 0, so that field is taken for the MET of version 35, and "
            "no branch is bypassed."
        )
        return np.zeros(len(lines), bool)
    is_bypassed: Bools = (lines.codes("bp", 0) == 1) & sheet["in_service"]
    if is_bypassed.any():
        ends = np.c_[sheet["from"], sheet["to"]][is_bypassed]
        context.notes.append(
            "Bypassed branches (BP = 1) are read as lines with no impedance: "
            f"{few([f'{start:.0f}-{end:.0f}' for start, end in ends])}."
        )
    return is_bypassed


def _switch_ratings(context: Context, is_applied: Bools) -> Floats:
    """A device has ratings of its own, or from version 36 on the name of a set of them."""
    switches, sets = context.case["sysswd"], context.case["swdratset"]
    first = dict(zip(sets.texts("rsetnam"), sets.numbers("rate1", 0), strict=True)) | {"": 0}
    of_set = np.array([first.get(name, NAN) for name in switches.texts("rsetnam")], float)
    rating = switches.numbers("rate1", of_set)
    lacks_set = is_applied & np.isnan(rating)
    switches.refuse(lacks_set, "its rating set RSETNAM is not in the file. Add the set.")
    if (is_applied & (of_set > 0)).any():
        context.notes.append("The first rating of a switching device's set is taken to be in MVA.")
    return np.nan_to_num(rating)
