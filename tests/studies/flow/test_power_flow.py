"""The power flow, against other tools and against points that `solve` has audited."""

import json
from dataclasses import replace

import networkx
import numpy as np
import pytest
from pypower import api as pypower
from pytest import approx

import hybridopf
from hybridopf.formats import parse_case
from hybridopf.grid.topology import bridges
from hybridopf.opf.raising import with_operating_point
from hybridopf.opf.solve import solve
from tests.formats.psse.samples import ANDES
from tests.grids import edited, edited_dc, matpower_case, small_grid
from tests.hostile import hostile_case
from tests.open_grids import open_case


def voltages(result, table="buses"):
    return np.array([b["vm_pu"] * np.exp(1j * np.radians(b["va_deg"])) for b in result[table]])


def outputs(result):
    return np.array([unit["pg_mw"] + 1j * unit["qg_mvar"] for unit in result.generators])


def solved_case(grid):
    """The case with its optimum stored, and that optimum."""
    solution = solve(grid)
    return with_operating_point(grid, solution), solution


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case30", "case118", "case300"])
def test_voltages_and_outputs_are_pypowers(name):
    case = getattr(pypower, name)()
    case["gen"] = case["gen"].astype(float)
    theirs, converged = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    ours, bus, gen = hybridopf.flow(case), theirs["bus"], theirs["gen"]
    assert converged
    assert voltages(ours) == approx(bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), abs=1e-7)
    assert outputs(ours) == approx(gen[:, 1] + 1j * gen[:, 2], abs=1e-4)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case118", "example_multivoltage", "case9"])
def test_voltages_are_pandapowers(name, q_limits):
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -np.inf, np.inf  # it enforces none there
    if name == "case9":
        pandapower.create_dcline(net, 3, 6, 30, 2, 0.5, 1.01, 1.02, max_p_mw=100)
        pandapower.create_sgen(net, 1, 5, 3)
    pandapower.runpp(net, enforce_q_lims=q_limits, calculate_voltage_angles=True, numba=False)
    ours = hybridopf.flow(net, q_limits=q_limits)
    pairs = [(bus, own) for bus, own in zip(ours.buses, voltages(ours), strict=True)]
    pairs = [
        (net.res_bus.loc[bus["bus"]], own) for bus, own in pairs if bus["bus"] in net.bus.index
    ]
    assert len(pairs) > 8
    for theirs, own in pairs:
        assert own == approx(theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)), abs=1e-6)


def test_a_distributed_slack_is_pandapowers():
    import pandapower.networks

    net = pandapower.networks.case30()
    net.gen["slack_weight"], net.ext_grid["slack_weight"] = net.gen.max_p_mw, net.ext_grid.max_p_mw
    ours = hybridopf.flow(net, slack="distributed")
    pandapower.runpp(net, distributed_slack=True, numba=False)
    theirs = np.r_[net.res_ext_grid.p_mw, net.res_gen.p_mw]
    assert np.sort(outputs(ours).real) == approx(np.sort(theirs), abs=1e-5)


def test_a_star_point_that_was_never_solved_gets_a_voltage_that_fits():
    """MATPOWER finds 4.471 MW of losses from a good start, and 150 MW from the file's."""
    path = ANDES["wscc9_3wxfr"]
    result, stored = hybridopf.flow(path), hybridopf.read(path).buses
    assert result.losses_mw == approx(4.471, abs=1e-3)
    assert stored.vm[-1] * np.exp(1j * stored.va[-1]) == approx(voltages(result)[-1], abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_any_start_leads_to_the_same_solution(seed):
    grid, rng = hybridopf.read(matpower_case("case300")), np.random.default_rng(seed)
    buses, size = grid.buses, len(grid.buses)
    va = np.where(buses.is_reference, buses.va, rng.uniform(-1, 1, size) * seed / 2)
    poor = replace(grid, buses=replace(buses, vm=rng.uniform(0.3, 1.5, size), va=va))
    assert voltages(hybridopf.flow(poor)) == approx(voltages(hybridopf.flow(grid)), abs=1e-7)


@pytest.mark.parametrize("slack", ["reference", "distributed"])
@pytest.mark.parametrize("seed", range(12))
def test_a_stored_optimum_is_its_own_power_flow(seed, slack):
    case = (hostile_case if seed % 2 else open_case)(seed)[0]
    grid, solution = solved_case(parse_case(json.dumps(case).encode(), "case.json"))
    result = hybridopf.flow(grid, slack=slack)
    assert result.mismatch_mva < 1e-4
    assert abs(voltages(result)) == approx(
        abs(solution.point.voltage[: len(result.buses)]), abs=2e-4
    )
    assert result.losses_mw == approx(solution.audit.losses * grid.base_mva, abs=0.05)


@pytest.mark.parametrize("case", ["offshore", "pjm5_hybrid"])
def test_so_it_is_through_a_file_with_links_or_stations(run_json, case):
    optimum = run_json("solve", case, "--write-case", "solved.m")
    result = run_json("flow", "solved.m")
    assert (result["status"], result["cost"]) == ("valid", approx(optimum["cost"], rel=1e-5))
    assert voltages(result) == approx(voltages(optimum), abs=1e-5)


def with_station_columns(grid, **columns):
    stations = grid.dc_grid.stations
    extra = stations.extra | {name: np.array(values, float) for name, values in columns.items()}
    return replace(grid, dc_grid=replace(grid.dc_grid, stations=replace(stations, extra=extra)))


def test_stations_keep_their_set_points():
    grid = with_station_columns(
        solved_case(hybridopf.read("offshore"))[0],
        type_dc=[2, 1, 1, 1],
        type_ac=[1, 2, 1, 1],
        P_g=[0, 150, 90, -200],
        Q_g=[12, 0, -20, 5],
        Vtar=[1, 1.03, 1, 1],
        Vdcset=[1.02, 1, 1, 1],
    )
    result = hybridopf.flow(grid)
    stations, buses = result.table("stations"), result.table("buses").set_index("bus")
    assert list(stations.p_ac_mw[1:]) == approx([150, 90, -200], abs=1e-4)
    assert list(stations.q_ac_mvar[[0, 2, 3]]) == approx([12, -20, 5], abs=1e-4)
    assert (buses.vm_pu[4], result.dc_buses[0]["v_pu"]) == approx((1.03, 1.02))
    assert result.mismatch_mva < 1e-4 and not result.notes


def test_stations_with_no_set_points_are_said_to_be_idle():
    assert any(
        "no set points for its stations" in note for note in hybridopf.flow("offshore").notes
    )


def test_a_station_feeds_an_island_that_has_no_unit():
    grid = edited(solved_case(hybridopf.read("offshore"))[0], "buses", 6, load=0.4 + 0.1j)
    at_sea = int(np.flatnonzero(grid.generators.bus == 6)[0])
    result = hybridopf.flow(edited(grid, "generators", at_sea, in_service=False))
    given = result.stations[3]
    assert (given["p_ac_mw"], given["q_ac_mvar"]) == approx((40, 10), abs=1e-4)
    assert result.mismatch_mva < 1e-4
    assert any("part with bus 7, so station 4" in note for note in result.notes)


def test_a_dc_line_with_no_resistance_balances_the_buses_behind_it():
    grid = solved_case(hybridopf.read("offshore"))[0]
    for line in range(4):
        grid = edited_dc(grid, "lines", line, r_pu=0.0)
    assert hybridopf.flow(grid).mismatch_mva < 1e-4


def test_a_converted_line_carries_what_it_did():
    before = hybridopf.flow(matpower_case("case30"))
    after = hybridopf.flow(matpower_case("case30"), convert="4-6,6-8", loss_percent=0, q_percent=99)
    lines = [before.ac_branches[row - 1] for row in (7, 10)]
    assert [link["p_mw"] for link in after.dc_branches] == approx(
        [lines[0]["p_from_mw"], 0, lines[1]["p_from_mw"], 0]
    )
    assert voltages(after) == approx(voltages(before), abs=1e-3)


def test_a_link_that_is_too_small_for_that_says_so():
    result = hybridopf.flow(matpower_case("case30"), convert="6-8:10")
    assert result.dc_branches[0]["p_mw"] == approx(10)
    assert "cannot carry the last 14.82 MW" in result.notes[0]


def two_buses(load_mw, **more):
    return small_grid(
        [{"reference": True}, {"load_mw": load_mw}],
        generators=[{"bus": 1}],
        ac_branches=[{"from": 1, "to": 2, "r_pu": 0, "x_pu": 0.5} | more],
    )


def test_a_converted_feeder_gives_its_island_the_load():
    result = hybridopf.flow(two_buses(20), convert="1-2", q_percent=50)
    assert (result.status, result.dc_branches[0]["p_mw"]) == ("valid", approx(20 / 0.965))


def test_beyond_the_nose_of_the_curve_it_says_where():
    """A line of 0.5 p.u. carries at most 1 / (2·0.5) p.u. to a load with no reactive power."""
    assert hybridopf.flow(two_buses(99)).status == "violates_limits"
    result = hybridopf.flow(two_buses(101))
    assert (result.status, result.buses, result.losses_mw) == ("not_converged", [], None)
    assert [row["bus"] for row in result.mismatches] == [2]


def test_a_load_that_nothing_feeds_is_no_valid_flow():
    result = hybridopf.flow(two_buses(20, in_service=False))
    assert (result.status, result.lost_load_mw) == ("violates_limits", approx(20))
    assert [(row["limit"], row["bus"]) for row in result.violations] == [("unserved_load", 2)]


def test_with_reactive_limits_no_unit_is_beyond_one():
    def broken(**options):
        result = hybridopf.flow(matpower_case("case300"), **options)
        return {row["limit"] for row in result.violations} & {"q_min", "q_max"}

    assert broken()
    assert not broken(q_limits=True) and not broken(q_limits=True, slack="distributed")


@pytest.mark.parametrize("seed", range(20))
def test_bridges_are_those_of_networkx(seed):
    tails, heads = np.random.default_rng(seed).integers(30, size=(2, 20 + seed))
    pairs = list(zip(tails.tolist(), heads.tolist(), strict=True))
    theirs = set(map(frozenset, networkx.bridges(networkx.MultiGraph(pairs))))
    assert bridges(30, tails, heads).tolist() == [frozenset(pair) in theirs for pair in pairs]
