"""`flow --outages`: the screening against Newton's method, and both against PYPOWER."""

import json

import numpy as np
import pytest
from pypower import api as pypower
from pytest import approx

import hybridopf
from hybridopf.formats import parse_case
from hybridopf.opf.raising import with_operating_point
from hybridopf.opf.solve import solve
from hybridopf.studies.flow import contingencies
from tests.grids import matpower_case, small_grid
from tests.hostile import hostile_case


def assert_screening_is_newtons(monkeypatch, case, **options):
    """Returns the share of outages that the screening left to Newton's method."""
    left, by_newton = [], contingencies.by_newton
    monkeypatch.setattr(contingencies, "by_newton", lambda *a: left.append(a) or by_newton(*a))
    screened, count = hybridopf.flow(case, outages="branches", **options).outages, len(left)
    monkeypatch.setattr(contingencies, "_screenable", lambda *_: [])
    solved = hybridopf.flow(case, outages="branches", **options).outages
    assert screened
    for one, other in zip(screened, solved, strict=True):
        # Twin circuits are level, so either can be the worst.
        for key in set(one) - {"worst_row"}:
            is_figure = isinstance(other[key], float)
            assert one[key] == (approx(other[key], rel=1e-5) if is_figure else other[key]), other
    return count / len(solved)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case30", {"emergency_percent": 120}),
        ("case39", {"slack": "distributed", "flow_limit": "mva"}),
        ("case_RTS_GMLC", {"max_drop_percent": 3, "max_angle_deg": 15}),
        ("case57", {"convert": "8-9", "q_percent": 20}),
    ],
)
def test_the_screening_settles_most_outages_as_newtons_method_does(monkeypatch, name, options):
    assert assert_screening_is_newtons(monkeypatch, matpower_case(name), **options) < 0.1


@pytest.mark.parametrize("seed", range(8))
def test_so_it_does_on_hostile_grids(monkeypatch, seed):
    grid = parse_case(json.dumps(hostile_case(seed, loops=3)[0]).encode(), "case.json")
    assert_screening_is_newtons(monkeypatch, with_operating_point(grid, solve(grid)))


def test_each_outage_of_a_branch_or_a_unit_is_pypowers():
    case = pypower.case24_ieee_rts()
    rows = hybridopf.flow(case, outages="branches,generators", flow_limit="mva").outages
    assert len(rows) == 38 + 33
    for row in (row for row in rows if not row["radial"]):
        case = pypower.case24_ieee_rts()
        table, status = ("gen", 7) if row["kind"] == "generator" else ("branch", 10)
        case[table][row["row"] - 1, status] = 0
        found, _ = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
        branch, vm = found["branch"], found["bus"][:, 7]
        loading = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1) / branch[:, 5]
        assert row["worst_loading_percent"] == approx(100 * loading.max(), abs=1e-3)
        assert loading[row["worst_row"] - 1] == approx(loading.max())
        assert (row["vm_min_pu"], row["vm_max_pu"]) == approx((vm.min(), vm.max()), abs=1e-6)


def test_what_is_cut_off_is_lost_and_the_slack_moves_if_it_is():
    line = {"r_pu": 0.01, "x_pu": 0.05}
    grid = small_grid(
        [{"reference": True}, {"holds_voltage": True}, {"load_mw": 30}, {"load_mw": 20}],
        generators=[{"bus": 1}, {"bus": 2, "p_mw": 10}],
        ac_branches=[line | {"from": a, "to": b} for a, b in ((1, 2), (2, 3), (2, 3), (3, 4))],
    )
    rows = hybridopf.flow(grid, outages="branches").outages
    assert [(row["radial"], row["lost_load_mw"], row["status"]) for row in rows] == [
        (True, 0, "valid"),
        (False, 0, "valid"),
        (False, 0, "valid"),
        (True, approx(20), "violates_limits"),
    ]


def test_every_element_of_a_dc_grid_can_fail(run_json):
    run_json("solve", "offshore", "--write-case", "solved.json")
    rows = run_json("flow", "solved.json", "--outages", "branches,stations,generators", "--jobs", 1)
    assert {row["kind"] for row in rows["outages"]} == {"line", "dc_line", "station", "generator"}
    assert all(row["status"] != "not_converged" for row in rows["outages"] if row["kind"] != "line")
