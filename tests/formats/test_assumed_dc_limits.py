"""The voltage limits that readers supply to DC buses and stations are listed, and stay so."""

import json

import jsonschema
import pytest

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from hybridopf.grid.assumed import assumed_limits
from tests.formats.samples import assert_same_grid
from tests.formats.test_writers import SCHEMA, both_kinds, edited

USUAL = {"v_min_pu": 0.9, "v_max_pu": 1.1}
WIDE = {"v_min_pu": 0.8, "v_max_pu": 1.2}
REACTOR = {"has_reactor": True, "reactor_x_pu": 0.05}


def link(dc_bus=USUAL, station=USUAL, ac_bus=USUAL):
    """Two stations on one DC line. The arguments complete the receiving end."""
    document = {
        "base_mva": 100,
        "buses": [{"bus": 0, "reference": True} | USUAL, {"bus": 2, "load_mw": 100} | ac_bus],
        "generators": [{"bus": 0, "cost": {"linear": 10}}],
        "dc_buses": [{"bus": 1} | WIDE, {"bus": 2} | dc_bus],
        "dc_lines": [{"from": 1, "to": 2, "r_pu": 0.02}],
        "stations": [{"ac_bus": 0, "dc_bus": 1} | USUAL, {"ac_bus": 2, "dc_bus": 2} | station],
    }
    return parse_case(json.dumps(document).encode(), "link.json")


def listed(grid):
    return [(each.value, each.where) for each in assumed_limits(grid)]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({}, []),
        ({"dc_bus": {}}, [(0.9, "DC bus 2"), (1.1, "DC bus 2")]),
        ({"dc_bus": {"v_min_pu": 0.9, "assumed_v_max_pu": 2}}, [(2, "DC bus 2")]),
        ({"station": REACTOR | {"v_min_pu": 0.9}}, [(1.1, "the terminal of station 2")]),
        ({"station": {}, "ac_bus": WIDE}, [(0.9, "bus 2"), (1.1, "bus 2")]),
        ({"station": {}}, []),  # the bus states the same range
        ({"ac_bus": {}}, []),  # the station does
        ({"station": {"in_service": False}, "ac_bus": WIDE}, []),
    ],
)
@both_kinds
def test_a_limit_that_applies_and_is_not_stated_is_listed(parts, expected, kind):
    grid = link(**parts)
    data = case_bytes(grid, kind)
    again = parse_case(data, "again")
    assert listed(grid) == listed(again) == expected
    assert_same_grid(again, grid)
    if kind == "json":
        jsonschema.validate(json.loads(data), SCHEMA)


def test_the_result_names_the_limit_that_sets_its_cost():
    result = hybridopf.solve(link(dc_bus={}))
    assert result.cost == pytest.approx(1000 * (1 + 0.01 / 1.1**2), rel=1e-5)
    assert [row["where"] for row in result.assumed] == ["DC bus 2"] * 2
    assert any("maximum of 1.1 p.u. binds at DC bus 2" in note for note in result.notes)


def test_the_lowest_version_is_written():
    assert json.loads(case_bytes(link(dc_bus={}, station={}), "json"))["version"] == 2
    assert json.loads(case_bytes(link(station={"assumed_v_min_pu": 0.5}), "json"))["version"] == 3
    assert b"hybridopf_version = 2" in case_bytes(link(), "matpower")
    assert b"hybridopf_version = 3" in case_bytes(link(station={}), "matpower")


def test_an_edited_limit_counts_as_stated():
    grid = link(dc_bus={}, station=REACTOR)
    again = edited(grid, "mpc.busdc(2, 6) = 1.05; mpc.convdc(2, 20) = 0.95;")
    assert listed(again) == [(0.9, "DC bus 2"), (1.1, "the terminal of station 2")]
    with pytest.raises(InputError, match=r"rows of mpc\.convdc were moved"):
        edited(grid, "mpc.convdc(1, :) = [];")


def test_an_assumed_limit_holds_the_stored_voltage():
    grid = link(dc_bus={"v_pu": 1.137})
    assert listed(grid) == [(0.9, "DC bus 2"), (1.15, "DC bus 2")]
    assert any("to 1.15 p.u. at DC bus 2." in note for note in grid.notes)


@pytest.mark.filterwarnings("ignore")
@both_kinds
def test_those_of_pandapower_are_listed(kind):
    import pandapower as pp

    net = pp.create_empty_network()
    for k, mode in enumerate(("vm_pu", "p_mw")):
        pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_ext_grid(net, k)
        pp.create_bus_dc(net, 150)
        pp.create_vsc(net, k, k, 0.1, 5, 0.2 * k, control_mode_dc=mode, control_value_dc=1)
    pp.create_line_dc_from_parameters(net, 0, 1, 10, 0.05, 1)
    grid = hybridopf.read(net)
    for each in (grid, parse_case(case_bytes(grid, kind), "again")):
        # One DC bus is held at its set point. The other, an inner one and two terminals are not.
        found = [(limit.value, limit.count, limit.where) for limit in assumed_limits(each)]
        assert found == [(0.5, 4, "DC bus 1"), (2, 4, "DC bus 1")]
