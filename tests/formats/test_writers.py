"""Round trips, stored files, and edits of written files."""

import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from hybridopf.errors import InputError
from hybridopf.formats import bundled_cases, case_bytes, case_kind, parse_case, read_case
from hybridopf.formats.json_case import DC_KEYS, REQUIRED, TOP_KEYS
from hybridopf.formats.sheets.columns import ASSUMED, COLUMNS
from hybridopf.grid.settings import Settings
from tests.formats.samples import assert_same_grid, random_grid, triangle

SCHEMA = json.loads(files("hybridopf.formats").joinpath("case.schema.json").read_text("utf-8"))
STORED = Path(__file__).parent / "stored"
both_kinds = pytest.mark.parametrize("kind", ["json", "matpower"])


def edited(grid, statement):
    return parse_case(case_bytes(grid, "matpower") + statement.encode(), "edited.m")


@both_kinds
@pytest.mark.parametrize("seed", range(40))
def test_round_trip(kind, seed):
    grid = random_grid(seed)
    again = parse_case(case_bytes(grid, kind), "again")
    assert_same_grid(again, grid)
    assert again.name == grid.name
    assert_same_grid(grid, random_grid(seed))  # writing changed nothing


@both_kinds
def test_a_lossless_two_way_line_survives(kind):
    grid = triangle("mpc.dcline = [10 30 1 -8 0 1 2 1 1 -40 50 -5 6 -7 8 0.5 0];")
    assert_same_grid(parse_case(case_bytes(grid, kind), "again"), grid)


@both_kinds
def test_links_follow_their_circuit_when_rows_are_dropped(kind):
    grid = read_case("pjm5_hybrid")
    part = replace(grid, ac=grid.ac.take(np.array([1, 4])))
    assert parse_case(case_bytes(part, kind), "part").dc.ac_row.tolist() == [2, 2, 0]


@both_kinds
def test_control_characters_become_spaces(kind):
    grid = triangle()
    names = np.array(["a\nmpc.baseMVA = 1;", "\x1b[2J", "b\u2028\x00"], object)
    grid = replace(grid, name="x\n!ls", buses=replace(grid.buses, name=names))
    again = parse_case(case_bytes(grid, kind), "again")
    assert again.buses.name.tolist() == ["a mpc.baseMVA = 1;", " [2J", "b  "]
    assert (again.name, again.base_mva) == ("x !ls", 50)


@pytest.mark.parametrize("name", ["version1.json", "version1.m"])
def test_files_of_the_first_release_still_open(name):
    grid = read_case(STORED / name)
    assert grid.buses.number.tolist() == [0, 7, 9]
    assert (grid.buses.name[0], grid.buses.x[1]) == ("King's Lynn", 2.5)
    assert not grid.buses.shunt.any()
    assert grid.stated == {"flow_limit": "mva", "q_percent": 20, "lower_bounds": False}
    assert grid.generators.q_over_p[1] == 0.3
    ac = grid.ac
    assert [ac.z[0], ac.shunt_from[0], ac.shunt_to[0]] == pytest.approx(
        [0.01 + 0.1j, 0.002 + 0.03j, 0.01j]
    )
    assert 1 / ac.ratio_to[0] == pytest.approx(1.05 * np.exp(1j * np.radians(2)))
    assert (ac.rating[1], ac.current_max_to[1], ac.drop_max[1]) == (np.inf, 1.5, 0.04)
    assert (grid.dc.ac_row.tolist(), grid.dc.p_max.tolist()) == ([3, 3], [0.8, 0.8])


@pytest.mark.parametrize(
    ("kind", "mark"), [("json", b'"version": '), ("matpower", b"hybridopf_version = ")]
)
def test_a_newer_version_is_refused(kind, mark):
    data = case_bytes(triangle(), kind).replace(mark + b"1", mark + b"4")
    with pytest.raises(InputError, match=r"format version 4.*Upgrade"):
        parse_case(data, "future")


def test_edits_of_standard_columns_count():
    grid = read_case(STORED / "version1.json")
    again = edited(
        grid,
        "mpc.branch(2, 6) = 900; mpc.branch(1, 3:4) = 2 * mpc.branch(1, 3:4);"
        "mpc.branch(1, 5) = 0; mpc.bus(2, 6) = mpc.bus(2, 6) + 10;"
        "mpc.gen(2, [4 5]) = [0 -5]; mpc.branch(4, :) = mpc.branch(2, :);",
    )
    assert (again.ac.rating[1], again.ac.current_max_to[1]) == (9, np.inf)
    assert again.ac.z[0] == pytest.approx(2 * grid.ac.z[0])
    assert (again.ac.shunt_from + again.ac.shunt_to)[0].imag == pytest.approx(0)
    assert again.buses.shunt[1] == pytest.approx(0.1j)
    assert again.generators.q_over_p[1] == 0.25
    assert again.ac.drop_max.tolist() == [np.inf, 0.04, np.inf, np.inf]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.branch(1, :) = [];", "rows of mpc.branch were moved"),
        ("mpc.hybridopf_setting_q_precent = 1;", "Did you mean 'hybridopf_setting_q_percent'"),
    ],
)
def test_fields_that_no_longer_fit_are_refused(statement, message):
    with pytest.raises(InputError, match=message):
        edited(read_case("pjm5_hybrid"), statement)


def test_the_schema_has_the_readers_keys_and_accepts_what_is_written():
    properties = SCHEMA["properties"]
    assert properties.keys() == {*TOP_KEYS, *COLUMNS, *DC_KEYS}
    assert properties["settings"]["properties"].keys() == Settings.__dataclass_fields__.keys()
    for table, columns in COLUMNS.items():
        assumed = {f"assumed_{key}" for key in ASSUMED.get(table, ())}
        assert properties[table]["items"]["properties"].keys() == columns.keys() | assumed
        assert properties[table]["items"]["required"] == list(REQUIRED[table])
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    for grid in [*map(random_grid, range(10)), *map(read_case, bundled_cases())]:
        jsonschema.Draft202012Validator(SCHEMA).validate(json.loads(case_bytes(grid, "json")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"load_mw"', '"load_MW"', "buses row 2 .*'load_MW'. Did you mean 'load_mw'"),
        ('"buses"', '"busses"', "Did you mean 'buses'"),
        ('"linear"', '"liner"', "Did you mean 'linear'"),
        ('"load_mw": 80', '"load_mw": "80"', "row 2: load_mw is '80'. Give a number"),
        ('"load_mw": 80', '"load_mw": true', "Give a number"),
        ('"load_mw": 80', '"load_mw": 80, "load_mw": 8', "stands twice"),
        ('"r_pu": 0.01, ', "", "lacks the key 'r_pu'"),
        ('"load_mw": 80,', '"load_mw": 80', "line 8, column"),
        ("hybridopf-case", "hybridopf-result", "Give a case"),
        ('"name"', '"settings": {"q_precent": 1}, "name"', "Did you mean 'q_percent'"),
        ('"name"', '"matpower_fields": {"a": "system(1)"}, "name"', "system"),
        ('"name"', '"matpower_fields": {"a": "1; mpc.baseMVA = 1; mpc.b = 2"}, "name"', "literal"),
    ],
)
def test_mistakes_in_the_json(old, new, message):
    text = case_bytes(triangle(), "json").decode()
    with pytest.raises(InputError, match=message):
        parse_case(text.replace(old, new, 1).encode(), "case.json")


def test_the_suffix_picks_the_format():
    paths = ["a.M", "b.Json", Path("c.PP.json")]
    assert [case_kind(path) for path in paths] == ["matpower", "json", "pandapower"]
    with pytest.raises(InputError, match=r"\.pp\.json"):
        case_kind("d.mat")


def test_only_voltage_limits_that_are_left_out_count_as_assumed():
    buses = [{"bus": 1}, {"bus": 2, "v_min_pu": 0.9}, {"bus": 3, "v_max_pu": 1.1}]
    grid = parse_case(json.dumps({"base_mva": 10, "buses": buses}).encode(), "case.json")
    assert (grid.buses.v_min.tolist(), grid.buses.v_max.tolist()) == ([0.9] * 3, [1.1] * 3)
    assert grid.buses.v_min_is_assumed.tolist() == [True, False, True]
    assert grid.buses.v_max_is_assumed.tolist() == [True, True, False]
    assert json.loads(case_bytes(grid, "json"))["buses"] == buses
    assert not (triangle().buses.v_min_is_assumed | triangle().buses.v_max_is_assumed).any()
