"""A case as a pandapower network, with the same admittances, limits and costs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.errors import InputError
from hybridopf.formats.pandapower import elements as elements
from hybridopf.formats.pandapower.buses import ASSUMED_V_MIN, NO_V_MAX, NO_V_MIN
from hybridopf.formats.pandapower.checks import MAX_BUS_INDEX
from hybridopf.formats.pandapower.private_calls import incompatible
from hybridopf.formats.pandapower.safe_loading import quietly
from hybridopf.formats.sheets.assumed_limits import assumed_values
from hybridopf.formats.sheets.columns import (
    COLUMNS,
    NAN,
    Sheet,
    Sheets,
    differs,
    move_ratio,
    needed_version,
    places,
    size_of,
    terminal_voltages,
)
from hybridopf.formats.sheets.link_sizes import switch_off_open_links
from hybridopf.grid.costs import Costs


def network_bytes(case: Sheets) -> bytes:
    if case.dc_grid is not None:
        raise InputError(
            "the case has a DC grid, which cannot be written for pandapower: its vsc has no "
            "ratings, filter or losses that grow with the current. Write .json or .m."
        )
    buses = case.tables["buses"]
    if buses["bus"].max() > MAX_BUS_INDEX:
        raise InputError(
            f"bus {buses['bus'].max():.0f} has too high a number for pandapower. Write .json or .m."
        )
    with quietly():
        try:
            return _network_bytes(case)
        except Exception as error:  # the case is checked, so the fault is not in it
            raise incompatible(error) from None


def _network_bytes(case: Sheets) -> bytes:
    import pandapower as pp

    net = pp.create_empty_network(name=case.name, sn_mva=case.base_mva, add_stdtypes=False)
    switch_off_open_links(case.tables["dc_branches"])
    buses = case.tables["buses"]
    buses["base_kv"][buses["base_kv"] <= 0] = 1.0  # unknown, and any value gives the same p.u.
    _add_buses(pp, net, buses)
    new_row = _add_branches(pp, net, case)
    _add_units(pp, net, case)
    _add_links(net, case, new_row)
    marked = ("bus", "ext_grid", "gen", "sgen", "line", "trafo")
    keys = (key for table in marked for key in net[table])
    net["hybridopf"] = {"version": needed_version(case, keys), "settings": case.stated}
    return pp.to_json(net).encode()


def _limit(values: Floats) -> Floats:
    return np.where(np.isinf(values), NAN, values)


def _rows(sheet: Sheet, chosen: Any) -> Sheet:
    return {key: values[chosen] for key, values in sheet.items()}


def _common(sheet: Sheet) -> dict[str, Any]:
    given = [key for key in ("id", "circuit") if any(sheet.get(key, ()))]
    ids = {elements.PREFIX + key: sheet[key] for key in given}
    return {"name": sheet["name"], "in_service": sheet["in_service"], **ids}


def _extras(sheet: Sheet, table: str, keys: Iterable[str]) -> dict[str, Floats]:
    stated = [key for key in keys if differs(sheet[key], COLUMNS[table][key].default).any()]
    return {elements.PREFIX + key: _limit(sheet[key]) for key in stated}


def _filled(columns: Sheet) -> dict[str, Floats]:
    return {elements.PREFIX + key: v for key, v in columns.items() if not np.isnan(v).all()}


def _append(net: Any, table: str, **columns: Any) -> Ints:
    """Add rows to a table that pandapower can fill only one slow row at a time."""
    import pandas as pd

    old, new = net[table], pd.DataFrame(columns)
    kinds = {column: kind for column, kind in old.dtypes.items() if column in new}
    net[table] = pd.concat([old, new], ignore_index=True).astype(kinds)
    return len(old) + np.arange(len(new))


def _add_buses(pp: Any, net: Any, buses: Sheet) -> None:
    index = buses["bus"].astype(int)
    # pandapower's 0 stands for no minimum, so an assumed one is written as 0 and a stated one not.
    is_assumed = buses["v_min_is_assumed"] & (buses["v_min_pu"] <= ASSUMED_V_MIN)
    v_min = np.where(is_assumed, NO_V_MIN, np.maximum(buses["v_min_pu"], 1e-9))
    limits = {"min_vm_pu": v_min, "max_vm_pu": buses["v_max_pu"]}
    others = {  # the limits that pandapower's own values do not show to be assumed
        "v_min_is_assumed": buses["v_min_is_assumed"] & ~is_assumed,
        "v_max_is_assumed": buses["v_max_is_assumed"] & (buses["v_max_pu"] != NO_V_MAX),
    }
    limits |= _filled(assumed_values("buses", buses | others))
    pp.create_buses(net, len(index), buses["base_kv"], index=index, **_common(buses), **limits)
    net.bus["geo"] = [
        None if np.isnan(x + y) else f'{{"coordinates": [{x}, {y}], "type": "Point"}}'
        for x, y in zip(buses["x"], buses["y"], strict=True)
    ]
    net.res_bus = net.res_bus.reindex(index).assign(vm_pu=buses["vm_pu"], va_degree=buses["va_deg"])
    if (has := (buses["load_mw"] != 0) | (buses["load_mvar"] != 0)).any():
        pp.create_loads(net, index[has], buses["load_mw"][has], buses["load_mvar"][has])
    _add_shunts(pp, net, index, buses["shunt_mw"] + 1j * buses["shunt_mvar"], True)


def _add_shunts(pp: Any, net: Any, index: Any, mva: Any, is_on: Any) -> None:
    if (has := mva != 0).any():
        is_on = np.broadcast_to(is_on, len(mva))[has]
        at = index[has].astype(int)
        kv = net.bus.vn_kv[at].to_numpy()
        pp.create_shunts(net, at, -mva[has].imag, mva[has].real, vn_kv=kv, in_service=is_on)


def _add_branches(pp: Any, net: Any, case: Sheets) -> Ints:
    """Add lines, then transformers. Returns each branch's 1-based row in that order."""
    buses, ac, base = case.tables["buses"], case.tables["ac_branches"], case.base_mva
    move_ratio(ac, ac["tap_to"], ac["shift_to_deg"])
    ac["limit"] = np.minimum(ac["current_max_from_pu"], ac["current_max_to_pu"]) * base
    for end in ("from", "to"):
        place = places(buses["bus"], ac[end])
        ac[f"kv_{end}"] = buses["base_kv"][place]
        # pandapower limits currents, so a rating becomes the current that it stands for here.
        is_in_mva = ac["rated_in_mva"] | (case.stated.get("flow_limit") == "mva")
        voltage = np.where(is_in_mva, 1, buses["v_max_pu"][place])
        ac["limit"] = np.minimum(ac["limit"], ac["rating_mva"] / voltage)
        # pandapower would keep a line charged from its other end.
        ac["in_service"] &= buses["in_service"][place]
    ac["loading"] = np.where(np.isinf(ac["limit"]), NAN, 100.0)
    ac["mva"] = np.where(np.isinf(ac["limit"]) | (ac["limit"] <= 0), base, ac["limit"])
    is_trafo = ac["transformer"] | (ac["kv_from"] != ac["kv_to"])
    is_trafo |= differs(ac["tap"], 1) | (ac["shift_deg"] != 0)

    # A line has equal shunts at its ends. The rest, and all of a transformer's, go to the buses.
    at_from, at_to = (ac[f"g_{end}_pu"] + 1j * ac[f"b_{end}_pu"] for end in ("from", "to"))
    ac["shunt"] = np.where(is_trafo, 0, (at_from + at_to) / 2)
    rest = np.r_[(at_from - ac["shunt"]) / ac["tap"] ** 2, at_to - ac["shunt"]]
    _add_shunts(pp, net, np.r_[ac["from"], ac["to"]], rest * base, np.tile(ac["in_service"], 2))
    for add, chosen in ((_add_lines, ~is_trafo), (_add_transformers, is_trafo)):
        if chosen.any():
            part = _rows(ac, chosen)
            shared = _common(part) | _extras(part, "ac_branches", elements.BRANCH_EXTRAS)
            is_in_mva = part["rated_in_mva"] & (part["limit"] == part["rating_mva"])
            shared |= _filled({"rated_in_mva": _limit(np.where(is_in_mva, part["limit"], NAN))})
            ends = part["from"].astype(int), part["to"].astype(int)
            add(pp, net, ends, part, shared | {"max_loading_percent": part["loading"]})
    return np.argsort(np.argsort(is_trafo, kind="stable")) + 1


def _add_lines(pp: Any, net: Any, ends: Any, lines: Sheet, shared: Sheet) -> None:
    ohm = lines["kv_from"] ** 2 / net.sn_mva
    siemens = 2 * lines["shunt"] / ohm
    pp.create_lines_from_parameters(
        net,
        *ends,
        length_km=1.0,
        r_ohm_per_km=lines["r_pu"] * ohm,
        x_ohm_per_km=lines["x_pu"] * ohm,
        c_nf_per_km=siemens.imag / (2 * np.pi * net.f_hz) * 1e9,
        g_us_per_km=siemens.real * 1e6,
        max_i_ka=lines["mva"] / (np.sqrt(3) * lines["kv_from"]),
        **shared,
    )


def _add_transformers(pp: Any, net: Any, ends: Any, trafos: Sheet, shared: Sheet) -> None:
    percent = 100 * trafos["mva"] / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        *ends,
        sn_mva=trafos["mva"],
        vn_hv_kv=trafos["kv_from"] * trafos["tap"],
        vn_lv_kv=trafos["kv_to"],
        vkr_percent=trafos["r_pu"] * percent,
        vk_percent=np.copysign(np.hypot(trafos["r_pu"], trafos["x_pu"]), trafos["x_pu"]) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=trafos["shift_deg"],
        **shared,
    )


def _add_units(pp: Any, net: Any, case: Sheets) -> None:
    buses, units = case.tables["buses"], case.tables["generators"]
    place, running = places(buses["bus"], units["bus"]), np.flatnonzero(units["in_service"])
    first = running[np.unique(place[running], return_index=True)[1]]
    # pandapower refuses different set points at one bus.
    voltage = buses["vm_pu"].copy()
    voltage[place[first]] = units["v_set_pu"][first]
    is_slack = np.isin(np.arange(size_of(units)), first) & buses["reference"][place]
    holds_voltage = (buses["holds_voltage"] | buses["reference"])[place]
    kinds = {"ext_grid": is_slack, "gen": holds_voltage & ~is_slack, "sgen": ~holds_voltage}
    for table, chosen in kinds.items():
        if not chosen.any():
            continue
        part, at = _rows(units, chosen), place[chosen]
        columns = _common(part) | _extras(part, "generators", elements.UNIT_EXTRAS)
        columns |= {"controllable": True} | _filled(assumed_values("generators", part))
        for name in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
            side, power, unit = name.split("_")
            columns[name] = _limit(part[f"{power}_{side}_{unit}"])
        bus = part["bus"].astype(int)
        if table == "ext_grid":
            columns |= {"vm_pu": voltage[at], "va_degree": buses["va_deg"][at], "slack_weight": 1.0}
            index = _append(net, table, bus=bus, **columns)
        elif table == "gen":
            index = pp.create_gens(net, bus, part["p_mw"], voltage[at], **columns)
        else:
            index = pp.create_sgens(net, bus, part["p_mw"], part["q_mvar"], **columns)
        _add_costs(net, table, np.asarray(index), {"p": part["cost"], "q": part["q_cost"]})
    # An island that a DC line feeds needs a slack in pandapower, though it may give nothing.
    for at in np.setdiff1d(np.flatnonzero(buses["reference"]), place[first]):
        idle = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
        bus, angle = int(buses["bus"][at]), buses["va_deg"][at]
        pp.create_ext_grid(net, bus, voltage[at], angle, controllable=True, **idle)


def _add_links(net: Any, case: Sheets, new_row: Ints) -> None:
    links = case.tables["dc_branches"]
    if not size_of(links):
        return
    links["ac_row"] = np.r_[0.0, new_row][links["ac_row"].astype(int)]
    columns = _common(links) | _extras(links, "dc_branches", elements.LINK_EXTRAS)
    voltages = terminal_voltages(case, units_first=True)
    for end in ("from", "to"):
        columns[f"{end}_bus"] = links[end]
        columns[f"vm_{end}_pu"] = voltages[f"v_set_{end}_pu"]
        for side in ("min", "max"):
            columns[f"{side}_q_{end}_mvar"] = _limit(links[f"q_{side}_{end}_mvar"])
    index = _append(
        net,
        "dcline",
        p_mw=np.maximum(links["p_mw"], 1e-9),  # pandapower reverses a line that carries 0
        loss_percent=links["loss_percent"],
        loss_mw=links["static_loss_mw"],
        max_p_mw=_limit(links["p_max_mw"]),
        **columns,
    )
    _add_costs(net, "dcline", index, {"p": links["cost"], "q": Costs.zero(len(index))})


def _add_costs(net: Any, table: str, index: Ints, curves: dict[str, Costs]) -> None:
    terms: dict[str, Floats] = {}
    for power, costs in curves.items():
        values = (costs.quadratic, costs.linear, costs.constant)
        terms |= dict(zip(elements.COST_COLUMNS[power], values, strict=True))
        if (chosen := costs.is_piecewise).any():
            pieces, offsets = zip(*map(_pieces, costs.points[chosen]), strict=True)
            columns = {"points": list(pieces), f"{elements.PREFIX}offset": offsets}
            _append(net, "pwl_cost", element=index[chosen], et=table, power_type=power, **columns)
    if (priced := np.any(list(terms.values()), axis=0)).any():
        _append(net, "poly_cost", element=index[priced], et=table, **_rows(terms, priced))


def _pieces(points: Floats) -> tuple[list[list[float]], float]:
    """Start, end and slope of each piece, and the constant that pandapower's curves lack."""
    x, y = points[~np.isnan(points[:, 0])].T
    slopes = np.diff(y) / np.diff(x)
    return np.c_[x[:-1], x[1:], slopes].tolist(), y[0] - slopes[0] * x[0]
