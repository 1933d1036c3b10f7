"""The buses and branches of a pandapower network, as pandapower itself models them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.pandapower_elements import (
    BRANCH_EXTRAS,
    VERSION,
    extras,
    flags,
    generators,
    links,
    names,
    numbers,
)
from hybridopf.formats.pandapower_file import members_of, private_network, quietly
from hybridopf.formats.sheets import (
    INF,
    NAN,
    Sheet,
    Sheets,
    check_version,
    completed,
    differs,
    places,
    shown,
    size_of,
)
from hybridopf.grid.table import Bools, Floats, Ints

MAX_BUS_INDEX = 10_000_000  # pandapower makes arrays this long
_FREE_VOLTAGE = (0.0, 2.0)  # pandapower's range for a bus without limits

_UNMODELLED = (
    *("bus_dc", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "source_dc", "load_dc"),
    *("svc", "tcsc", "ssc", "asymmetric_load", "asymmetric_sgen"),
)
_UNMODELLED_COLUMNS = {
    "load": [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"],
    "gen": ["reactive_capability_curve"],
    "sgen": ["reactive_capability_curve"],
    "trafo": ["tap_dependent_impedance"],
    "trafo3w": ["tap_dependent_impedance"],
}
# What pandapower's converter writes for RATE_A = 0. Its older releases counted in kVA.
_UNRATED = {
    "line": ("max_i_ka", (99999.0,)),
    "trafo": ("sn_mva", (99999.0, 99.999)),
    "impedance": ("sn_mva", (99999.0,)),
}
_AT_BUSES = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "shunt", "ward", "xward")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline")


def sheets_from_network(source: Mapping[str, Any], name: str, is_document: bool) -> Sheets:
    """Read a network, or the JSON document of one."""
    with quietly():
        try:
            notes: list[str] = []
            net = private_network(members_of(dict(source)) if is_document else source, notes)
            return _sheets(net, Sheets(str(net.name or name), float(net.sn_mva), {}, notes=notes))
        except InputError:
            raise
        except Exception as error:  # pandapower has no error of its own for a faulty table
            raise InputError(
                f"pandapower cannot build this network ({type(error).__name__}: "
                f"{str(error)[:200]}). Check that pandapower.runpp works on it."
            ) from None


def _sheets(net: Any, case: Sheets) -> Sheets:
    if stored := net.get("hybridopf"):
        check_version(stored.get("version"), VERSION)
        case.stated = dict(stored.get("settings", {}))
    _refuse_unmodelled(net)
    _check_references(net)
    ppc, lookups = _passive_model(net)
    buses, number = _buses(net, ppc, lookups, case)

    def renumbered(indices: Any) -> Floats:
        return number[lookups["bus"][np.asarray(indices, int)]]

    wards = lookups["aux"].get("xward", ())
    units = generators(net, wards, renumbered, case.notes)
    _apply_voltage_control(buses, units)
    case.tables = {
        "buses": buses,
        "generators": units,
        "ac_branches": _branches(net, ppc, lookups["branch"], number, case.notes),
        "dc_branches": links(net, renumbered),
    }
    _switch_off_dead_parts(case)
    return case


def _refuse_unmodelled(net: Any) -> None:
    for table in _UNMODELLED:
        if table in net and flags(net[table], "in_service", True).any():
            raise InputError(
                f"the network has {table} elements in service, which hybridopf does not model. "
                "Take them out of service, or describe them as dcline, gen or load elements."
            )
    for table, columns in _UNMODELLED_COLUMNS.items():
        for column in columns:
            used = flags(net[table], column, False) & flags(net[table], "in_service", True)
            if used.any():
                raise InputError(
                    f"{table} {net[table].index[used][0]} uses {column}, which hybridopf does not "
                    "model. Set it to 0 to solve without it."
                )


def _check_references(net: Any) -> None:
    """pandapower would take a missing bus for the last one, or a missing flag for true."""
    index = net.bus.index
    if index.dtype.kind not in "iu" or not 0 <= index.min() <= index.max() <= MAX_BUS_INDEX:
        raise InputError(
            f"the bus indices must be whole numbers from 0 to {MAX_BUS_INDEX:,}. Renumber them "
            "with pandapower's create_continuous_bus_index."
        )
    for table in ("bus", "switch", *_AT_BUSES, *_BRANCHES):
        frame = net[table]
        if frame.index.has_duplicates:
            twice = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{table} {twice} stands twice. Give each its own index.")
        flag = "closed" if table == "switch" else "in_service"
        if not frame[flag].isin([True, False]).all():
            raise InputError(f"{table}.{flag} has gaps. Give True or False in every row.")
        frame[flag] = frame[flag].astype(bool)
        for column in frame.columns.intersection(
            ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
        ):
            _check_known(table, frame[column], "bus", index)
            frame[column] = frame[column].astype(int)
    for kind, table in (("b", "bus"), ("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        _check_known("switch", net.switch.element[net.switch.et == kind], table, net[table].index)
    for table in ("load", "sgen", "storage", "shunt"):
        for column in ("p_mw", "q_mvar"):  # pandapower would add up the NaN with other buses
            if len(gaps := net[table].index[~np.isfinite(numbers(net[table], column, NAN))]):
                raise InputError(f"{table} {gaps[0]}: {column} is not a number. Give a value.")


def _check_known(table: str, wanted: Any, target: str, index: Any) -> None:
    if len(missing := wanted[~wanted.isin(index)]):
        raise InputError(
            f"{table} {missing.index[0]}: there is no {target} {shown(missing.tolist()[0])}. "
            "Add it, or correct the index."
        )


def _passive_model(net: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """pandapower's tables for the network without its sources, with every row still in them."""
    from pandapower.auxiliary import _init_runopp_options, pandapowerNet
    from pandapower.create import create_ext_grid
    from pandapower.pd2ppc import _pd2ppc

    passive = pandapowerNet(net)
    for table in ("gen", "ext_grid", "sgen", "storage", "dcline", "poly_cost", "pwl_cost"):
        passive[table] = net[table].iloc[:0].copy()
    create_ext_grid(passive, net.bus.in_service.idxmax())  # pandapower insists on a slack
    fixed = net.load[~flags(net.load, "controllable", False)]
    passive.load = fixed.drop(columns="controllable", errors="ignore")
    _init_runopp_options(
        passive,
        calculate_voltage_angles=True,
        check_connectivity=False,
        switch_rx_ratio=2,
        delta=0,
        init="flat",
        numba=False,
        trafo3w_losses="hv",
    )
    ppc, _ = _pd2ppc(passive)
    lookups = passive._pd2ppc_lookups
    switches = passive._impedance_bb_switches.astype(bool)
    net["impedance_switch"] = net.switch[switches]
    return ppc, lookups


def _buses(net: Any, ppc: Any, lookups: Any, case: Sheets) -> tuple[Sheet, Floats]:
    """The buses, and the user's number for each of pandapower's."""
    from pandapower.pypower import idx_brch, idx_bus

    index, model = net.bus.index.to_numpy(), ppc["bus"]
    place = lookups["bus"][index]
    # Buses joined by closed switches go by the lowest of their indices.
    number = np.full(len(model), INF)
    np.minimum.at(number, place, index)
    leads = number[place] == index
    ends = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
    added = np.setdiff1d(ends, place)
    number[added] = index.max() + 1 + np.arange(len(added))
    case.aliases = dict(zip(index[~leads].tolist(), map(int, number[place[~leads]]), strict=True))
    _note_numbering(case, number[added])

    low, high = (np.full(len(model), limit) for limit in _FREE_VOLTAGE)
    np.maximum.at(low, place, numbers(net.bus, "min_vm_pu", _FREE_VOLTAGE[0]))
    np.minimum.at(high, place, numbers(net.bus, "max_vm_pu", _FREE_VOLTAGE[1]))
    if (high[place] == _FREE_VOLTAGE[1]).any():
        case.notes.append("Buses without min_vm_pu and max_vm_pu may range from 0 to 2 p.u.")

    rows, own = np.r_[place[leads], added], net.bus[leads]
    results = net.res_bus.reindex(own.index)
    x, y = np.array([_coordinates(geo) for geo in own.get("geo", [None] * len(own))]).T

    def padded(values: Any, fill: Any) -> Any:
        return np.r_[values, np.full(len(added), fill, values.dtype)]

    sheet = {
        "bus": number[rows],
        "name": padded(names(own), "auxiliary"),
        "in_service": padded(flags(own, "in_service", True), True),
        "load_mw": model[rows, idx_bus.PD],
        "load_mvar": model[rows, idx_bus.QD],
        "shunt_mw": model[rows, idx_bus.GS],
        "shunt_mvar": model[rows, idx_bus.BS],
        "base_kv": model[rows, idx_bus.BASE_KV],
        "v_min_pu": low[rows],
        "v_max_pu": high[rows],
        "vm_pu": padded(numbers(results, "vm_pu", 1), 1),
        "va_deg": padded(numbers(results, "va_degree", 0), 0),
        "x": padded(x, NAN),
        "y": padded(y, NAN),
    }
    return completed("buses", sheet), number


def _note_numbering(case: Sheets, added: Floats) -> None:
    if case.aliases:
        pairs = ", ".join(f"{bus} in {lead}" for bus, lead in list(case.aliases.items())[:6])
        case.notes.append(
            f"Closed switches merge {len(case.aliases)} buses into others, which go by the lowest "
            f"index: {pairs}{', ...' if len(case.aliases) > 6 else '.'}"
        )
    if len(added):
        case.notes.append(
            f"Buses from {added[0]:.0f} up are auxiliary: open ends of branches, and the inner "
            "points of three-winding transformers and extended wards."
        )


def _coordinates(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return NAN, NAN


def _apply_voltage_control(buses: Sheet, units: Sheet) -> None:
    on = units["in_service"]
    place = places(buses["bus"], units["bus"])
    np.maximum.at(buses["v_min_pu"], place[on], units["V_MIN"][on])
    np.minimum.at(buses["v_max_pu"], place[on], units["V_MAX"][on])
    fixed, holds = on & units["FIXES_V"], on & units["HOLDS_V"]
    buses["v_min_pu"][place[fixed]] = buses["v_max_pu"][place[fixed]] = units["v_set_pu"][fixed]
    buses["holds_voltage"][place[holds]] = True
    buses["reference"][place[on & units["SLACK"]]] = True
    angled = on & ~np.isnan(units["VA"])
    buses["va_deg"][place[angled]] = units["VA"][angled]


def _branches(net: Any, ppc: Any, ranges: Any, number: Floats, notes: list[str]) -> Sheet:
    from pandapower.pypower import idx_brch as at

    model = ppc["branch"].real.T
    is_on = model[at.BR_STATUS] != 0
    current = np.where(model[at.RATE_A] > 0, model[at.RATE_A] / net.sn_mva, INF)
    sheet = completed(
        "ac_branches",
        {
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
        },
    )
    for table, (start, stop) in ranges.items():
        frame = net["impedance_switch" if table == "switch" else table]
        sheet["name"][start:stop] = np.resize(names(frame), stop - start)  # three for a trafo3w
        sheet["transformer"][start:stop] = table.startswith("trafo")
        for key, values in extras(frame, "ac_branches", BRANCH_EXTRAS).items():
            sheet[key][start:stop] = np.resize(values, stop - start)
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


def _switch_off_dead_parts(case: Sheets) -> None:
    """An island with no source and no load is off. One with load stays, to be reported."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses = case.tables["buses"]
    live, size = buses["in_service"], size_of(buses)

    def at(table: str, key: str) -> Ints:
        sheet = case.tables[table]
        return places(buses["bus"], sheet[key][sheet["in_service"]])

    start, end = at("ac_branches", "from"), at("ac_branches", "to")
    joins = live[start] & live[end]
    graph = coo_array((np.ones(joins.sum()), (start[joins], end[joins])), shape=(size, size))
    island = connected_components(graph, directed=False)[1]
    sources = np.r_[at("generators", "bus"), at("dc_branches", "from"), at("dc_branches", "to")]
    unfed = live & ~np.isin(island, island[sources])
    is_loaded = (buses["load_mw"] != 0) | (buses["load_mvar"] != 0)
    stranded = unfed & np.isin(island, island[is_loaded])
    live &= ~unfed | stranded
    if (unfed & ~stranded).any():
        case.notes.append("Buses that reach neither a source nor a load are out of service.")
    if stranded.any():
        case.notes.append(
            f"No source reaches the load at bus {buses['bus'][stranded & is_loaded][0]:.0f}. "
            "pandapower would drop it; to do so here, take its buses out of service."
        )
