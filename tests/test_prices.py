"""Prices are derivatives of the optimum, so finite differences must agree with them."""

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.limits import Limit
from hybridopf.opf import newton
from hybridopf.opf.method import Method
from hybridopf.opf.solve import solve
from tests.grids import edited, paper_grid, pglib


def slope(grid, table, index, column, step):
    value = getattr(getattr(grid, table), column)[index]
    above, below = (
        solve(edited(grid, table, index, **{column: value + change}), Method(free_rounds=0))
        for change in (step, -step)
    )
    return (above.objective - below.objective) / abs(2 * step)


def test_the_prices_of_case_study_1():
    prices = hybridopf.solve("pjm5_hybrid").table("buses").price_p
    assert prices.round(3).tolist() == [28.445, 29.949, 30.000, 28.950, 27.937]


@pytest.mark.parametrize(("convert", "found_by"), [("auto", "newton"), (None, "ipopt")])
def test_prices_after_a_repair_are_those_of_the_real_problem(convert, found_by):
    grid = hybridopf.convert(pglib("case57_ieee"), convert, flow_limit="mva")
    found = solve(grid, Method(free_rounds=0))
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


def test_only_binding_limits_are_listed_and_in_the_users_units():
    limits = hybridopf.solve(paper_grid()).table("limits")
    assert len(limits) == 7
    top = limits.iloc[0]
    assert (top.limit, top.row, top.value, top.unit) == ("p_max", 3, 600, "MW")
    assert top.shadow_price == pytest.approx(27.937 - 10, abs=1e-3)
    assert np.all(limits.shadow_price > 0)


def test_prices_are_marked_when_the_repair_stops_short(monkeypatch):
    monkeypatch.setattr(newton, "_STATIONARY", 0)
    result = hybridopf.solve(pglib("case14_ieee"), convert="auto")
    assert (result.valid, result.prices_approximate) == (True, True)
