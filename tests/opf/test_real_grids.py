"""Public grids, against PGLib's baselines and costs that Ipopt and MATPOWER confirmed."""

import re

import pytest

import hybridopf
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.solve import solve
from tests.grids import edited, matpower_case, pglib, with_rows

CASE57 = (
    "2-3,4-5,6-7,9-13,13-14,13-15,10-12,11-13,12-16,12-17,21-22,"
    "31-32,36-40,22-38,41-43,38-44,48-49,50-51,53-54,42-56,56-57,38-49"
)
# With MVA limits and ±50% reactive range: the relaxation's cost, and the best valid cost known.
HYBRID = {
    "case14_ieee": ("2-4,2-5,3-4,7-9,9-10,12-13,13-14", 2184.62, 2184.62),
    "case30_ieee": (
        "2-4,2-6,5-7,6-10,14-15,18-19,10-17,21-22,23-24,24-25,29-30,8-28",
        6695.91,
        6695.91,
    ),
    "case57_ieee": (CASE57, 37516.88, 37543.68),
}


def hybrid_grid(name):
    return hybridopf.convert(pglib(name), HYBRID[name][0], flow_limit="mva", q_percent=50)


@pytest.mark.parametrize("name", HYBRID)
def test_hybrid_grids_reach_the_known_costs(name):
    found = solve(hybrid_grid(name), Method(depth=Depth.VERDICT))
    assert (found.lower_bound, found.cost) == pytest.approx(HYBRID[name][1:], rel=1e-6, abs=0.005)
    assert found.found_by == "newton"


def test_ipopt_is_the_last_step_on_a_tree(monkeypatch):
    for broken, found_by in (("warm_repair", "newton"), ("repair", "ipopt")):
        monkeypatch.setattr(f"hybridopf.opf.solve.{broken}", lambda *_: None)
        found = solve(hybrid_grid("case57_ieee"), Method(depth=Depth.VERDICT))
        assert (found.found_by, found.cost) == (found_by, pytest.approx(37543.68, rel=1e-6))


@pytest.mark.parametrize("gap", [1e-4, 2e-6])
def test_work_goes_on_until_the_gap_is_met(gap):
    found = solve(hybrid_grid("case57_ieee"), Method(gap=gap, time_limit=600))
    assert found.gap <= gap
    assert found.cost == pytest.approx(37543.68, rel=1e-6)
    assert not found.exact


def test_when_time_is_up_the_first_valid_point_keeps_its_true_gap():
    found = solve(hybrid_grid("case57_ieee"), Method(time_limit=1e-6))
    assert (found.status, found.lower_bound) == ("feasible", pytest.approx(37516.88, abs=0.01))


@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case118", "case300"])
def test_auto_gives_a_valid_point_on_matpowers_cases(name):
    result = hybridopf.solve(matpower_case(name), convert="auto")
    assert (result.valid, result.loops, result.settings["q_percent"]) == (True, 0, 50)


@pytest.mark.parametrize(
    "name", ["case89_pegase", "case240_pserc", "case500_goc", "case1354_pegase"]
)
def test_auto_is_optimal_on_pglib(name):
    result = hybridopf.solve(pglib(name), convert="auto", flow_limit="mva")
    assert (result.status, result.prices_approximate) == ("optimal", False)
    assert result.mismatch_mva < 0.01


def test_auto_keeps_transformers_ac():
    grid = hybridopf.convert(pglib("case118_ieee"), "auto")
    assert grid.ac.is_transformer.any()
    assert grid.ac.in_service[grid.ac.is_transformer].all()


def test_auto_leaves_a_tree_that_cannot_carry_the_load():
    """Bus 6 needs both its lines at their limit, and only the lossy one may become DC."""
    grid = with_rows(hybridopf.read("pjm5"), "buses", number=6, load=1.01)
    grid = with_rows(grid, "generators", bus=5, p_max=0)
    grid = with_rows(
        grid, "ac", 2, from_bus=[2, 4], to_bus=5, z=[0.12 + 0.1j, 1e-4 + 0.1j], rating=[0.6, 0.45]
    )
    grid = edited(grid, "buses", 5, v_min=0.5).with_settings(flow_limit="mva", q_percent=50)
    assert hybridopf.solve(grid, convert="3-4,5-4,5-6").status == "infeasible"
    result = hybridopf.solve(grid, convert="auto")
    assert result.valid
    assert "3-6" in result.settings["convert"]


@pytest.mark.parametrize(
    "name",
    ["case3_lmbd", "case5_pjm", "case30_ieee", "case89_pegase", "case118_ieee", "case300_ieee"],
)
def test_meshed_grids_reach_pglibs_baseline(name):
    table = (pglib(name).parent / "BASELINE.md").read_text()
    cells = re.search(rf"pglib_opf_{name} \|(.*)", table)[1].split("|")
    result = hybridopf.solve(pglib(name), flow_limit="mva")
    assert result.cost == pytest.approx(float(cells[3]), rel=1e-4)
    assert 100 * result.gap <= float(cells[5]) + 0.02
    assert not result.exact


@pytest.mark.parametrize(("name", "gap"), [("case30_ieee", 1e-4), ("case300_ieee", 2e-3)])
def test_the_sdp_is_tighter_on_loops(name, gap):
    cone, sdp = (
        hybridopf.solve(pglib(name), flow_limit="mva", relaxation=r, gap=0.5)
        for r in ("soc", "sdp")
    )
    assert sdp.gap < gap < cone.gap / 10
    assert sdp.cost == pytest.approx(cone.cost, rel=1e-5)
    assert sdp.lower_bound <= cone.cost + 0.01


def test_the_sdp_refuses_a_large_grid(run):
    words = ["solve", pglib("case1354_pegase"), "--convert", "auto", "--relaxation", "sdp"]
    assert "Use --relaxation soc" in run(*words, code=2).stderr
