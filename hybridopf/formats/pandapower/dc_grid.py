"""The DC buses, DC lines and converters of a pandapower network, as its power flow models them.

A vsc is AC bus → r_ohm + j·x_ohm → a lossless converter → r_dc_ohm → DC bus, with a conductance
at the DC bus that takes pl_dc_mw at 1 p.u. There is no factor for poles.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.errors import InputError
from hybridopf.formats.pandapower.buses import ASSUMED_V_MIN, NO_V_MAX, NO_V_MIN
from hybridopf.formats.pandapower.elements import PREFIX, Renumber, elements, flags, names, numbers
from hybridopf.formats.sheets.columns import INF, NAN
from hybridopf.grid.dc_grids.tables import DcBuses, DcGrid, DcLines, Stations
from hybridopf.grid.model import AUXILIARY

# Limits at the converter's terminal, for which pandapower has no columns.
_RATINGS = {"p_min_mw": -INF, "p_max_mw": INF, "q_min_mvar": -INF, "q_max_mvar": INF}
_ASSUMED_RANGE = {"v_min_is_assumed": True, "v_max_is_assumed": True}


def dc_grid(net: Any, renumbered: Renumber, notes: list[str]) -> DcGrid | None:
    if not _is_on(net.bus_dc).any():
        return None
    buses = _buses(net, notes)
    grid = DcGrid(buses, _lines(net, notes), _stations(net, buses, renumbered, notes), poles=1)
    return _with_dc_resistances(net, grid, notes)


def ac_slack_buses(net: Any) -> Ints:
    """Where a converter is the slack of its AC area."""
    vsc = net.vsc
    return vsc.bus[_is_on(vsc) & (vsc.control_mode_ac == "slack")].to_numpy(int)


def _buses(net: Any, notes: list[str]) -> DcBuses:
    frame = net.bus_dc
    low, high = numbers(frame, "min_vm_pu", NO_V_MIN), numbers(frame, "max_vm_pu", NO_V_MAX)
    no_min, no_max = low <= NO_V_MIN, high == NO_V_MAX
    low[no_min & (high > ASSUMED_V_MIN)] = ASSUMED_V_MIN
    set_point = _voltage_set_points(net)
    is_held = no_min & no_max & np.isfinite(set_point)
    low[is_held] = high[is_held] = set_point[is_held]
    if (held := is_held & _is_on(frame)).any():
        notes.append(
            f"The voltage of {elements('bus_dc', frame.index[held])} is held at the set point of "
            "its vsc. Give min_vm_pu and max_vm_pu to let it vary."
        )
    if ((no_min | no_max) & ~is_held & _is_on(frame)).any():
        notes.append(
            f"DC buses without min_vm_pu and max_vm_pu are assumed to range from "
            f"{ASSUMED_V_MIN:g} to {NO_V_MAX:g} p.u."
        )
    return DcBuses.of(
        len(frame),
        **_common(frame),
        number=frame.index.to_numpy(int),
        load_mw=_loads(net, notes),
        v_min_pu=low,
        v_max_pu=high,
        v_min_is_assumed=no_min & ~is_held,
        v_max_is_assumed=no_max & ~is_held,
        base_kv=_positive(net, "bus_dc", "vn_kv"),
        v_pu=numbers(net.res_bus_dc.reindex(frame.index), "vm_pu", 1),
    )


def _voltage_set_points(net: Any) -> Floats:
    """For each DC bus, the voltage at which a converter holds it, or NaN."""
    holds = _is_working(net) & (net.vsc.control_mode_dc == "vm_pu").to_numpy(bool)
    set_point = np.full(len(net.bus_dc), NAN)
    holding = net.vsc[holds]
    set_point[_places(net, holding.bus_dc)] = numbers(holding, "control_value_dc", NAN)
    return set_point


def _loads(net: Any, notes: list[str]) -> Floats:
    total = np.zeros(len(net.bus_dc))
    if (frame := net.get("load_dc")) is None:  # early 3.x releases have no such table
        return total
    power = _finite(net, "load_dc", "p_dc_mw") * numbers(frame, "scaling", 1)
    np.add.at(total, _places(net, frame.bus_dc), power * _is_on(frame))
    if (is_free := flags(frame, "controllable", False) & _is_on(frame)).any():
        notes.append(
            f"controllable is ignored at {elements('load_dc', frame.index[is_free])}: "
            "a DC load always takes its p_dc_mw."
        )
    return total


def _lines(net: Any, notes: list[str]) -> DcLines:
    frame = net.line_dc
    kv = numbers(net.bus_dc, "vn_kv", 1)[_places(net, frame.from_bus_dc)]
    per_km, km, parallel = (
        _positive(net, "line_dc", column) for column in ("r_ohm_per_km", "length_km", "parallel")
    )
    share = numbers(frame, "max_loading_percent", 0) / 100 * numbers(frame, "df", 1)
    rating = share * numbers(frame, "max_i_ka", NAN) * parallel * kv
    is_rated = rating > 0
    if (is_rated & _is_on(frame)).any():
        notes.append(
            "The current limit of a line_dc is read as a power, max_i_ka × vn_kv. "
            "That is exact at 1 p.u., and allows more current below it and less above."
        )
    if (~is_rated & _is_on(frame)).any():
        notes.append("A line_dc without max_loading_percent has no limit.")
    if (leaks := flags(frame, "g_us_per_km", False) & _is_on(frame)).any():
        notes.append(
            f"g_us_per_km is ignored at {elements('line_dc', frame.index[leaks])}, "
            "as in pandapower's power flow."
        )
    return DcLines.of(
        len(frame),
        **_common(frame),
        from_bus=frame.from_bus_dc.to_numpy(int),
        to_bus=frame.to_bus_dc.to_numpy(int),
        r_pu=per_km * km / parallel * net.sn_mva / kv**2,
        rating_mw=np.where(is_rated, rating, INF),
    )


def _stations(net: Any, buses: DcBuses, renumbered: Renumber, notes: list[str]) -> Stations:
    frame, at = net.vsc, _places(net, net.vsc.bus_dc)
    kv = net.bus.vn_kv.loc[frame.bus].to_numpy(float)
    r, x = (_finite(net, "vsc", column) * net.sn_mva / kv**2 for column in ("r_ohm", "x_ohm"))
    voltage = np.where(buses.v_min_pu == buses.v_max_pu, buses.v_max_pu, 1)[at]
    stations = Stations.of(
        len(frame),
        **_common(frame),
        ac_bus=renumbered(frame.bus).astype(int),
        dc_bus=buses.number[at],
        has_reactor=(r != 0) | (x != 0),
        reactor_r_pu=r,
        reactor_x_pu=x,
        base_kv=kv,
        loss_a_mw=numbers(frame, "pl_dc_mw", 0) * voltage**2,
        v_min_pu=ASSUMED_V_MIN,
        v_max_pu=NO_V_MAX,
        **_ASSUMED_RANGE,
        **{key: numbers(frame, PREFIX + key, none) for key, none in _RATINGS.items()},
    )
    _note_stations(frame.index, stations, notes)
    return stations


def _note_stations(index: Any, stations: Stations, notes: list[str]) -> None:
    is_on = stations.in_service
    if is_on.any():
        notes.append(
            "The control modes of a vsc are ignored: its P and Q are optimised, and the voltage at "
            f"its converter is assumed to range from {ASSUMED_V_MIN:g} to {NO_V_MAX:g} p.u."
        )
    is_unrated = np.all([np.isinf(getattr(stations, key)) for key in _RATINGS], axis=0)
    if (unrated := is_on & is_unrated).any():
        notes.append(
            f"There is no limit on {elements('vsc', index[unrated])}: pandapower has no ratings "
            f"for a vsc. Give them in the columns {', '.join(PREFIX + key for key in _RATINGS)}."
        )
    if (is_on & (stations.loss_a_mw != 0)).any():
        notes.append(
            "pl_dc_mw is read as a constant loss in the converter. In pandapower it grows with "
            "the square of the DC voltage; here that is taken as 1 p.u., unless it is fixed."
        )


def _with_dc_resistances(net: Any, grid: DcGrid, notes: list[str]) -> DcGrid:
    """Each r_dc_ohm as a DC line, to a DC bus of its own where the converter then stands."""
    ohm, at = _finite(net, "vsc", "r_dc_ohm"), _places(net, net.vsc.bus_dc)
    if not (chosen := (ohm != 0) & _is_working(net)).any():
        return grid
    buses, lines, stations = grid.buses, grid.lines, grid.stations
    index, kv, steps = net.vsc.index[chosen], buses.base_kv[at[chosen]], 1 + np.arange(chosen.sum())
    inner = DcBuses.of(
        len(index),
        row=len(buses) + steps,
        number=buses.number.max() + steps,
        name=np.array([f"{AUXILIARY}inner DC bus of vsc {k}" for k in index], object),
        v_min_pu=np.minimum(ASSUMED_V_MIN, buses.v_min_pu[at[chosen]]),
        v_max_pu=np.maximum(NO_V_MAX, buses.v_max_pu[at[chosen]]),
        **_ASSUMED_RANGE,
        base_kv=kv,
    )
    resistances = DcLines.of(
        len(index),
        row=len(lines) + steps,
        name=np.array([f"r_dc_ohm of vsc {k}" for k in index], object),
        from_bus=stations.dc_bus[chosen],
        to_bus=inner.number,
        r_pu=ohm[chosen] * net.sn_mva / kv**2,
    )
    dc_bus = stations.dc_bus.copy()
    dc_bus[chosen] = inner.number
    notes.append(
        f"DC buses from {inner.number[0]} up are auxiliary: each lies inside a vsc, behind a DC "
        "line that stands for its r_dc_ohm."
    )
    buses, lines = buses.append(inner), lines.append(resistances)
    return replace(grid, buses=buses, lines=lines, stations=replace(stations, dc_bus=dc_bus))


def _common(frame: Any) -> dict[str, Any]:
    return {"name": names(frame), "in_service": _is_on(frame)}


def _is_on(frame: Any) -> Bools:
    return flags(frame, "in_service", True)


def _is_working(net: Any) -> Bools:
    """Which converters are in service, with both their buses."""
    vsc = net.vsc
    return _is_on(vsc) & _is_on(net.bus.loc[vsc.bus]) & _is_on(net.bus_dc.loc[vsc.bus_dc])


def _places(net: Any, dc_buses: Any) -> Ints:
    return net.bus_dc.index.get_indexer(dc_buses)


def _finite(net: Any, table: str, column: str) -> Floats:
    values = numbers(net[table], column, NAN)
    return _required(net[table], values, np.isfinite(values), f"{table} {{}}: {column}", "a number")


def _positive(net: Any, table: str, column: str) -> Floats:
    values = numbers(net[table], column, NAN)
    is_sound = np.isfinite(values) & (values > 0)
    return _required(net[table], values, is_sound, f"{table} {{}}: {column}", "a number above 0")


def _required(frame: Any, values: Floats, is_sound: Bools, where: str, wanted: str) -> Floats:
    """The values, which must be sound in each row in service. Elsewhere, 1 stands in."""
    if (is_faulty := ~is_sound & _is_on(frame)).any():
        first = is_faulty.argmax()
        raise InputError(f"{where.format(frame.index[first])} is {values[first]:g}. Give {wanted}.")
    return np.where(is_sound, values, 1)
