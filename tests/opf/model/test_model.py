"""Each part of the model, against PYPOWER or a figure worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pypower import api as pypower

import hybridopf
from hybridopf.grid.costs import Costs
from hybridopf.opf.solve import solve
from tests.grids import edited, linear_costs, paper_grid, with_rows

PAPER_COST = 14999.755


@pytest.mark.parametrize("name", ["case6ww", "case30", "case30Q", "case39", "case24_ieee_rts"])
@pytest.mark.filterwarnings("ignore")
def test_pypower_finds_the_same_meshed_optimum(name):
    case = getattr(pypower, name)()
    ours = hybridopf.solve(case, flow_limit="mva")
    if name == "case30Q":  # PYPOWER fails on reactive costs; this is MATPOWER's optimum
        assert ours.cost == pytest.approx(623.01, abs=0.01)
        return
    theirs = pypower.runopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert theirs["success"]
    assert ours.cost == pytest.approx(theirs["f"], rel=1e-6)
    np.testing.assert_allclose(ours.table("generators").pg_mw, theirs["gen"][:, 1], atol=0.05)
    np.testing.assert_allclose(ours.table("buses").va_deg, theirs["bus"][:, 8], atol=0.02)
    np.testing.assert_allclose(ours.table("buses").price_p, theirs["bus"][:, 13], atol=0.01)


def with_costs(grid, table, costs):
    return replace(grid, **{table: replace(getattr(grid, table), cost=costs)})


def test_a_piecewise_cost_is_its_highest_line():
    """Bus 3 runs at 202 MW, on the middle segment: 30 $/MWh, less 1,000 $/h."""
    points = np.full((3, 4, 2), np.nan)
    points[1] = [(0, 0), (1, 2000), (3, 8000), (5.2, 20000)]
    costs = replace(linear_costs(14, 0, 10), points=points)
    found = solve(with_costs(paper_grid(), "generators", costs))
    assert (found.status, found.cost) == ("optimal", pytest.approx(PAPER_COST - 1000))


def test_units_on_one_bus_run_at_equal_marginal_cost():
    twin = replace(Costs.zero(1), quadratic=np.array([1500.0]))  # 30 $/MWh at 100 MW
    found = solve(with_rows(paper_grid(), "generators", bus=2, q_min=0, q_max=0, cost=twin))
    assert found.point.generation.real[[1, 3]] == pytest.approx([1.0199, 1], abs=1e-4)
    assert found.cost == pytest.approx(PAPER_COST - 1500)


def test_an_island_fed_by_dc_pays_its_losses_and_has_its_own_reference():
    grid = with_rows(paper_grid(), "buses", number=6, load=0.955)
    grid = with_rows(grid, "dc", from_bus=2, to_bus=5, loss_factor=0.035, static_loss=0.01)
    found = solve(grid)
    assert found.cost == pytest.approx(PAPER_COST + 3000)
    assert np.angle(found.point.voltage[[2, 5]]) == pytest.approx(0)
    assert found.prices.nodal[5].real == pytest.approx(3000 / 0.965)


def test_a_dc_cost_is_charged_on_the_power_sent():
    grid = paper_grid()
    found = solve(with_costs(grid, "dc", linear_costs(0, 0, 0.01)))
    assert found.cost == pytest.approx(PAPER_COST + 0.01 * 100.66, abs=0.01)


def test_the_weights_trade_cost_for_losses():
    results = [hybridopf.solve("pjm5_hybrid", loss_weight=weight) for weight in (1e-6, 1e3, 1e5)]
    assert results[0].losses_mw > results[1].losses_mw >= results[2].losses_mw
    assert results[1].objective == pytest.approx(results[1].cost + 1e3 * results[1].losses_mw)
    least = hybridopf.solve("pjm5_hybrid", cost_weight=0)
    assert least.objective == least.losses_mw == pytest.approx(results[2].losses_mw, abs=0.01)


def test_a_case_without_costs_minimises_losses_and_says_so():
    result = hybridopf.solve(with_costs(paper_grid(), "generators", Costs.zero(3)))
    assert result.losses_mw == pytest.approx(
        hybridopf.solve("pjm5_hybrid", cost_weight=0).losses_mw
    )
    assert "losses are minimised" in result.notes[0]


def test_lossless_links_are_exact_and_run_one_way():
    result = hybridopf.solve("pjm5", convert="3-4,5-4", loss_percent=0)
    assert result.exact
    assert (result.table("dc_branches").p_mw.to_numpy().reshape(2, 2).min(axis=1) == 0).all()


def test_one_bus_alone():
    grid = edited(paper_grid(), "buses", [0, 1, 3, 4], in_service=False)
    result = hybridopf.solve(grid)
    assert (result.status, result.cost, result.kappa) == ("optimal", pytest.approx(9000), 0)


def test_without_lower_bounds_a_broken_minimum_is_listed_and_not_valid():
    grid = edited(paper_grid(), "generators", 1, p_min=2.5)
    result = hybridopf.solve(grid, lower_bounds=False)
    assert (result.status, result.exact, result.gap) == ("bound_only", True, None)
    ((bus, short, _),) = result.table("below_minimum").to_numpy()
    assert (bus, short) == (3, pytest.approx(250 - 201.99, abs=0.01))
    assert "NOT A VALID" in str(result)
    assert hybridopf.solve(grid).cost > result.lower_bound + 100


def test_a_branch_without_impedance_is_refused_unless_it_is_converted():
    grid = edited(hybridopf.read("pjm5"), "ac", 4, z=0)
    with pytest.raises(hybridopf.InputError, match=r"line 3-4 \(row 5\) has no impedance"):
        hybridopf.solve(grid)
    assert hybridopf.solve(grid, convert="3-4,5-4").cost == pytest.approx(PAPER_COST)
