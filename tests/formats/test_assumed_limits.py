"""Assumed limits hold the stored point, and written cases keep them and the unit of a rating."""

import json

import jsonschema
import pytest

from hybridopf.formats import case_bytes, parse_case, read_case
from tests.formats.samples import assert_same_grid
from tests.formats.test_writers import SCHEMA, STORED, both_kinds, edited


def json_grid(*buses):
    rows = [{"bus": number} | bus for number, bus in enumerate(buses, 1)]
    return parse_case(json.dumps({"base_mva": 10, "buses": rows}).encode(), "case.json")


def test_assumed_voltage_limits_hold_a_real_stored_voltage():
    stored = [{"vm_pu": vm} for vm in (0.842, 1.137, 0.899999, 0, 230)]
    grid = json_grid(*stored, {"vm_pu": 0.8, "v_min_pu": 0.95}, {"vm_pu": 0.8, "in_service": False})
    assert grid.buses.v_min.tolist() == [0.83, 0.9, 0.9, 0.9, 0.9, 0.95, 0.9]
    assert grid.buses.v_max.tolist() == [1.1, 1.15, *[1.1] * 5]
    assert grid.buses.v_min_is_assumed[0] and grid.buses.v_max_is_assumed[1]
    assert "to 0.83 p.u. at bus 1." in grid.notes[0] and "to 1.15 p.u. at bus 2." in grid.notes[1]


@pytest.mark.parametrize("suffix", ["json", "m"])
def test_stored_cases_of_version_3_open(suffix):
    grid = read_case(STORED / f"version3.{suffix}")
    buses, units = grid.buses, grid.generators
    assert (buses.v_min.tolist(), buses.v_max.tolist()) == ([0.95, 0.9, 0.5], [1.05, 1.1, 1.5])
    assert buses.v_min_is_assumed.tolist() == buses.v_max_is_assumed.tolist() == [False, True, True]
    assert (units.p_min.tolist(), units.p_min_is_assumed.tolist()) == ([0, 0], [False, True])
    assert grid.ac.is_rated_in_mva.tolist() == [True, False]


@both_kinds
def test_they_survive_writing(kind):
    grid = read_case(STORED / "version3.json")
    data = case_bytes(grid, kind)
    assert_same_grid(parse_case(data, "again"), grid)
    assert b'"version": 3' in data or b"hybridopf_version = 3" in data
    if kind == "json":
        jsonschema.validate(json.loads(data), SCHEMA)


def test_the_usual_voltage_limits_need_version_3_only_in_matpower():
    assert json.loads(case_bytes(json_grid({}), "json"))["version"] == 1
    assert b"hybridopf_version = 3" in case_bytes(json_grid({}), "matpower")


def test_an_edited_limit_counts_as_stated():
    text = (STORED / "version3.json").read_text("utf-8")
    text = text.replace('"bus": 3,', '"bus": 3, "v_min_pu": 0.7,')
    text = text.replace('"assumed_p_min_mw"', '"p_min_mw": 5, "assumed_p_min_mw"')
    in_matpower = edited(
        read_case(STORED / "version3.m"), "mpc.bus(3, 13) = 0.7; mpc.gen(2, 10) = 5;"
    )
    for grid in (parse_case(text.encode(), "edited.json"), in_matpower):
        assert (grid.buses.v_min[2], grid.generators.p_min[1]) == (0.7, 0.05)
        assert grid.buses.v_min_is_assumed.tolist() == [False, True, False]
        assert grid.buses.v_max_is_assumed[2] and not grid.generators.p_min_is_assumed.any()


@pytest.mark.filterwarnings("ignore")
def test_pandapower_keeps_them_too():
    grid = read_case(STORED / "version3.json")
    data = case_bytes(grid, "pandapower")
    again = parse_case(data, "again")
    assert json.loads(data)["_object"]["hybridopf"]["version"] == 3
    for name in ("v_min", "v_max", "v_min_is_assumed", "v_max_is_assumed"):
        assert getattr(again.buses, name).tolist() == getattr(grid.buses, name).tolist()
    assert again.generators.p_min_is_assumed.tolist() == [False, True]
    assert again.ac.is_rated_in_mva.tolist() == [True, False]
    assert (again.ac.rating[0], again.ac.current_max_to[0]) == (0.5, float("inf"))
