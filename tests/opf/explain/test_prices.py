"""Prices are derivatives of the optimum, so finite differences must agree with them."""

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.limits import Limit
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.solve import solve
from hybridopf.solvers import warm_step
from tests.grids import edited, paper_grid, pglib, small_grid


def slope(grid, table, index, column, step):
    value = getattr(getattr(grid, table), column)[index]
    above, below = (
        solve(edited(grid, table, index, **{column: value + change}), Method(depth=Depth.VERDICT))
        for change in (step, -step)
    )
    return (above.objective - below.objective) / abs(2 * step)


def test_the_prices_of_case_study_1():
    prices = hybridopf.solve("pjm5_hybrid").table("buses").price_p
    assert prices.round(3).tolist() == [28.445, 29.949, 30.000, 28.950, 27.937]


@pytest.mark.parametrize(("convert", "found_by"), [("auto", "newton"), (None, "newton")])
def test_prices_after_a_repair_are_those_of_the_real_problem(convert, found_by):
    grid = hybridopf.convert(pglib("case57_ieee"), convert, flow_limit="mva")
    found = solve(grid, Method(depth=Depth.VERDICT))
    assert (found.found_by, found.prices.approximate) == (found_by, False)
    prices = found.prices.nodal
    for bus in (0, 30, prices.imag.argmin(), prices.imag.argmax()):
        assert slope(grid, "buses", bus, "load", 1e-3) == pytest.approx(prices[bus].real, abs=2)
        assert slope(grid, "buses", bus, "load", 1e-3j) == pytest.approx(prices[bus].imag, abs=2)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
@pytest.mark.parametrize(
    ("limit", "table", "index", "column", "value", "flow_limit"),
    [
        (Limit.RATING, "ac", 0, "rating", 4, "current"),
        (Limit.RATING, "ac", 0, "rating", 4, "mva"),
        (Limit.CURRENT_TO, "ac", 1, "current_max_to", 3, "current"),
        (Limit.DROP_MIN, "ac", 1, "drop_min", -0.044, "current"),
        (Limit.ANGLE_MIN, "ac", 1, "angle_min", -0.07, "current"),
        (Limit.V_MAX, "buses", 4, "v_max", 1.1, "mva"),
        (Limit.P_MAX, "generators", 2, "p_max", 6, "current"),
        (Limit.P_MIN, "generators", 1, "p_min", 2.5, "current"),
        (Limit.DC_MAX, "dc", 2, "p_max", 0.9, "current"),
    ],
)
def test_shadow_prices(limit, table, index, column, value, flow_limit, relaxation):
    grid = hybridopf.convert("pjm5", "3-4,5-4", flow_limit=flow_limit)
    grid = edited(grid, table, index, **{column: value})
    found = solve(grid, Method(relaxation))
    gain = slope(grid, table, index, column, 1e-4) * (1 if limit.is_lower else -1)
    assert found.binding(limit)[index]
    assert found.prices.shadow[limit][index] == pytest.approx(gain, rel=5e-3)


def rated_line(flow_limit):
    """Cheap power goes over a rated line and a link to a dear bus."""
    bus_1 = {"bus": 1, "p_max_mw": 400, "cost": {"linear": 10}, "q_cost": {"quadratic": 0.02}}
    bus_2 = bus_1 | {"bus": 2, "cost": {"linear": 50, "quadratic": 0.01}}
    link = {"from": 1, "to": 2, "loss_percent": 3, "p_max_mw": 20}
    return small_grid(
        [{}, {"load_mw": 250, "load_mvar": 30, "v_max_pu": 1.08}],
        generators=[bus_1, bus_2],
        ac_branches=[{"from": 1, "to": 2, "r_pu": 0.02, "x_pu": 0.1, "rating_mva": 110}],
        dc_branches=[link | {"q_min_to_mvar": -5, "q_max_to_mvar": 5}],
        settings={"flow_limit": flow_limit},
    )


SLOPED = {"p2": 4.0, "q1_min": -9.0, "q2_min": -9.0, "q1_max": 9.0, "q2_max": 9.0}
# For each limit: where it stands, the columns that move it, and the edit that makes it bind.
BINDING = {
    Limit.V_MIN: ("buses", 1, "v_min", {"v_min": 1.095, "v_max": 1.2}),
    Limit.V_MAX: ("buses", 0, "v_max", {"v_max": 1.06}),
    Limit.CONVERTER_Q_MIN: ("dc", 0, "q_min_to", {"q_min_to": 0.9, "q_max_to": 1}),
    Limit.CONVERTER_Q_MAX: ("dc", 0, "q_max_to", {}),
    Limit.P_MIN: ("generators", 1, "p_min", {"p_min": 2}),
    Limit.P_MAX: ("generators", 0, "p_max", {"p_max": 0.8}),
    Limit.Q_MIN: ("generators", 1, "q_min", {"q_min": 0.6}),
    Limit.Q_MAX: ("generators", 1, "q_max", {"q_max": 0.05}),
    Limit.CAPABILITY_MIN: ("generators", 1, "q1_min q2_min", SLOPED | {"q1_min": 0.5, "q2_min": 1}),
    Limit.CAPABILITY_MAX: ("generators", 1, "q1_max q2_max", SLOPED | {"q1_max": 0.1, "q2_max": 0}),
    Limit.RATING: ("ac", 0, "rating", {}),
    Limit.CURRENT_FROM: ("ac", 0, "current_max_from", {"current_max_from": 0.8}),
    Limit.CURRENT_TO: ("ac", 0, "current_max_to", {"current_max_to": 0.8}),
    Limit.DROP_MIN: ("ac", 0, "drop_min", {"drop_min": -0.005}),
    Limit.DROP_MAX: ("ac", 0, "drop_max", {"drop_max": -0.05}),
    Limit.ANGLE_MIN: ("ac", 0, "angle_min", {"angle_min": -0.06}),
    Limit.ANGLE_MAX: ("ac", 0, "angle_max", {"angle_max": 0.06, "from_bus": 1, "to_bus": 0}),
    Limit.DC_MIN: ("dc", 0, "p_min", {"p_min": 0.1, "from_bus": 1, "to_bus": 0}),
    Limit.DC_MAX: ("dc", 0, "p_max", {}),
}


def assert_price_is_the_gain(grid, limit, table, index, columns, row=None):
    def eased(step):
        step *= -1 if limit.is_lower else 1
        values = {name: getattr(getattr(grid, table), name)[index] + step for name in columns}
        return solve(edited(grid, table, index, **values)).objective

    found, row = solve(grid), index if row is None else row
    assert found.binding(limit)[row]
    gain = (eased(-1e-4) - eased(1e-4)) / 2e-4
    assert abs(gain) > 1
    assert found.prices.shadow[limit][row] == pytest.approx(gain, rel=5e-3)


@pytest.mark.parametrize("flow_limit", ["current", "mva"])
@pytest.mark.parametrize("limit", [limit for limit in Limit if limit.table != "converters"])
def test_every_kind_of_limit_is_priced_as_a_new_solve_would(limit, flow_limit):
    table, index, columns, edit = BINDING[limit]
    grid = edited(rated_line(flow_limit), table, index, **edit)
    row = 1 if limit.startswith("converter") else index
    assert_price_is_the_gain(grid, limit, table, index, columns.split(), row)


@pytest.mark.parametrize(
    ("limit", "station", "column", "value"),
    [
        (Limit.STATION_P_MIN, 1, "p_min", -4),
        (Limit.STATION_P_MAX, 0, "p_max", 2),
        (Limit.STATION_Q_MIN, 1, "q_min", 1.5),
        (Limit.STATION_Q_MAX, 1, "q_max", -1.5),
        (Limit.STATION_CURRENT, 1, "current_max", 3),
    ],
)
def test_so_is_every_limit_of_a_station(limit, station, column, value):
    grid = edited(lower(hybridopf.read("offshore")), "converters", station, **{column: value})
    assert_price_is_the_gain(grid, limit, "converters", station, [column])


def test_a_minimum_voltage_is_priced_with_the_current_limit_that_it_implies():
    """At the rating and the lowest voltage, the MVA limit and that current limit are one."""
    grid = edited(rated_line("mva"), "buses", 0, v_min=1.05, shunt=10, load=-10)
    grid = edited(grid, "buses", 1, v_max=1.2)
    assert_price_is_the_gain(grid, Limit.V_MIN, "buses", 0, ["v_min"])


def test_only_binding_limits_are_listed_and_in_the_users_units():
    limits = hybridopf.solve(paper_grid()).table("limits")
    assert len(limits) == 7
    top = limits.iloc[0]
    assert (top.limit, top.row, top.value, top.unit) == ("p_max", 3, 600, "MW")
    assert top.shadow_price == pytest.approx(27.937 - 10, abs=1e-3)
    assert np.all(limits.shadow_price > 0)


def test_prices_are_marked_when_the_repair_stops_short(monkeypatch):
    monkeypatch.setattr(warm_step, "_STATIONARY", 0)
    result = hybridopf.solve(pglib("case14_ieee"), convert="auto")
    assert (result.valid, result.prices_approximate) == (True, True)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
@pytest.mark.parametrize("ends", [{"from": 1, "to": 2}, {"from": 2, "to": 1}])
def test_a_voltage_maximum_is_priced_for_more_room_where_both_ends_limit_alike(ends, relaxation):
    units = [{"bus": bus, "p_max_mw": 400, "cost": {"linear": 30 * bus}} for bus in (1, 2)]
    grid = small_grid(
        [{"v_max_pu": 1.06}, {"load_mw": 150, "load_mvar": 30, "v_max_pu": 1.06}],
        generators=units,
        ac_branches=[ends | {"r_pu": 0.03, "x_pu": 0.1, "rating_mva": 80}],
    )
    gain = (solve(grid).objective - solve(edited(grid, "buses", 0, v_max=1.061)).objective) / 1e-3
    found = solve(grid, Method(relaxation))
    assert found.prices.shadow[Limit.V_MAX][0] == pytest.approx(gain, rel=0.02)
