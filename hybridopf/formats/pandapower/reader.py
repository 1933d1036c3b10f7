"""A pandapower network as a case, with the branches as pandapower itself models them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.errors import InputError
from hybridopf.formats.pandapower import checks, elements, safe_loading
from hybridopf.formats.pandapower.buses import (
    apply_voltage_control,
    assume_voltage_limits,
    bus_sheet,
)
from hybridopf.formats.pandapower.dc_grid import ac_slack_buses, dc_grid
from hybridopf.formats.pandapower.elements import PREFIX, marks, names, numbers
from hybridopf.formats.pandapower.notes import ignored_costs, ignored_options, unsupplied_loads
from hybridopf.formats.pandapower.private_calls import cause, incompatible, passive_model
from hybridopf.formats.sheets.columns import (
    INF,
    NAN,
    Sheet,
    Sheets,
    check_version,
    completed,
    differs,
)

# What pandapower's converter writes for RATE_A = 0. Its older releases counted in kVA.
_UNRATED = {
    "line": ("max_i_ka", (99999.0,)),
    "trafo": ("sn_mva", (99999.0, 99.999)),
    "impedance": ("sn_mva", (99999.0,)),
}


def sheets_from_network(source: Mapping[str, Any], name: str, is_document: bool) -> Sheets:
    """Read a network, or the JSON document of one."""
    with safe_loading.quietly():
        try:
            return _sheets(safe_loading.members_of(dict(source)) if is_document else source, name)
        except InputError:
            raise
        except Exception as error:  # pandapower has no error of its own for a faulty table
            _check_installed_release()
            raise InputError(
                f"pandapower cannot build this network ({cause(error)}). "
                "Check that pandapower.runpp works on it."
            ) from None


def _check_installed_release() -> None:
    """If a sound network fails as well, the user's is not to blame."""
    try:
        import pandapower as pp

        net = pp.create_empty_network()
        high, middle, low = pp.create_buses(net, 3, [110, 20, 10])
        pp.create_ext_grid(net, high)
        pp.create_transformer(net, high, middle, "25 MVA 110/20 kV")
        pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
        end = pp.create_bus(net, 20)
        line = pp.create_line_from_parameters(net, middle, end, 1, 0.1, 0.1, 0, 1)
        pp.create_switch(net, end, line, "l", closed=False)
        pp.create_load(net, low, 1)
        _sheets(net, "")
    except Exception as error:
        raise incompatible(error) from None


def _sheets(members: Mapping[str, Any], name: str) -> Sheets:
    notes = ignored_options(members)
    net = safe_loading.private_network(members, notes)
    case = Sheets(str(net.name or name), float(net.sn_mva), {}, notes=notes)
    if stored := net.get("hybridopf"):
        check_version(stored.get("version"))
        case.stated = dict(stored.get("settings", {}))
    checks.refuse_unmodelled(net)
    checks.check_other_tables(net, notes)
    checks.check_capability_curves(net, notes)
    checks.check_references(net)
    ppc, lookups = passive_model(net)
    buses, number = bus_sheet(net, ppc, lookups, case)

    def renumbered(indices: Any) -> Floats:
        return number[lookups["bus"][np.asarray(indices, int)]]

    wards = lookups["aux"].get("xward", ())
    units = elements.generators(net, wards, renumbered, notes)
    apply_voltage_control(buses, units)
    assume_voltage_limits(buses, notes)
    for mark, is_ours in marks(net.bus.reindex(buses["bus"].astype(int)), "buses", buses).items():
        buses[mark] |= is_ours
    case.tables = {
        "buses": buses,
        "generators": units,
        "ac_branches": _branches(net, ppc, lookups["branch"], number, notes),
        "dc_branches": elements.links(net, renumbered, safe_loading.release_of(members), notes),
    }
    case.dc_grid = dc_grid(net, renumbered, notes)
    notes += ignored_costs(net) + unsupplied_loads(case, renumbered(ac_slack_buses(net)))
    return case


def _branches(net: Any, ppc: Any, ranges: Any, number: Floats, notes: list[str]) -> Sheet:
    from pandapower.pypower import idx_brch as at

    model = ppc["branch"].real.T
    is_on = model[at.BR_STATUS] != 0
    current = np.where(model[at.RATE_A] > 0, model[at.RATE_A] / net.sn_mva, INF)
    sheet = {
        "from": number[model[at.F_BUS].astype(int)],
        "to": number[model[at.T_BUS].astype(int)],
        "in_service": is_on,
        "r_pu": model[at.BR_R],
        "x_pu": model[at.BR_X],
        "g_from_pu": model[at.BR_G] / 2,
        "b_from_pu": model[at.BR_B] / 2,
        "g_to_pu": (model[at.BR_G] + model[at.BR_G_ASYM]) / 2,
        "b_to_pu": (model[at.BR_B] + model[at.BR_B_ASYM]) / 2,
        "tap": np.where(differs(model[at.TAP], 1), model[at.TAP], 1),
        "shift_deg": model[at.SHIFT],
        "current_max_from_pu": current,
        "current_max_to_pu": current,
    }
    sheet = completed("ac_branches", sheet)
    for table, (start, stop) in ranges.items():
        frame = net["impedance_switch" if table == "switch" else table]
        sheet["name"][start:stop] = np.resize(names(frame), stop - start)  # three for a trafo3w
        sheet["circuit"][start:stop] = np.resize(names(frame, f"{PREFIX}circuit"), stop - start)
        sheet["transformer"][start:stop] = table.startswith("trafo")
        for key, values in elements.extras(frame, "ac_branches", elements.BRANCH_EXTRAS).items():
            sheet[key][start:stop] = np.resize(values, stop - start)
        # A current limit that stood in for a rating in MVA replaces it once it is edited.
        rating = np.resize(numbers(frame, f"{PREFIX}rated_in_mva", NAN), stop - start)
        in_mva = start + np.flatnonzero(~differs(current[start:stop] * net.sn_mva, rating))
        sheet["rating_mva"][in_mva], sheet["rated_in_mva"][in_mva] = rating[in_mva - start], True
        sheet["current_max_from_pu"][in_mva] = sheet["current_max_to_pu"][in_mva] = INF
        if table in ("line", "trafo") and np.isinf(current[start:stop][is_on[start:stop]]).any():
            notes.append("Lines and transformers without max_loading_percent have no limit.")
        if table in _UNRATED and (unrated := _is_unrated(frame, *_UNRATED[table])).any():
            for key in ("current_max_from_pu", "current_max_to_pu"):
                sheet[key][start:stop][unrated] = INF
            notes.append(
                "Ratings of 99999 kA, MVA or kVA are read as no limit: pandapower gives them to "
                "branches that had no rating in MATPOWER."
            )
    if (uneven := is_on & model[[at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=0)).any():
        index = net.impedance.index[np.argmax(uneven) - ranges["impedance"][0]]
        raise InputError(
            f"impedance {index} differs by direction, which hybridopf does not model. "
            "Make rft_pu equal rtf_pu, and xft_pu equal xtf_pu."
        )
    return sheet


def _is_unrated(frame: Any, column: str, marks: tuple[float, ...]) -> Bools:
    return ~differs(numbers(frame, column, 0)[:, None], marks).all(axis=1)
