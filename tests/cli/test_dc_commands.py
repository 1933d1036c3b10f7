"""Every command on a case with a DC grid."""

import json
import re

import pytest
from pytest import approx

import hybridopf
from hybridopf.output.solution_record import SOLVE_TABLES
from tests.grids import ROOT, edited_dc

AC_CORRIDORS = {"1-2", "1-3", "2-3", "4-5", "4-6", "5-6"}


@pytest.mark.parametrize(
    "words",
    [
        "solve offshore --all",
        "solve offshore --convert auto --relaxation sdp",
        "solve offshore --secure --outages branches,stations --redispatch-percent 100",
        "compare offshore --jobs 1 --all",
        "capacity offshore --all",
        "invest offshore --jobs 1",
        "outages offshore --outages branches,stations,generators --jobs 1 --all",
    ],
)
def test_no_inner_bus_shows_by_a_number(run, words):
    assert not re.search(r"bus -\d|\d--\d|\s-\d+-\d", run(*words.split()).stdout)


def test_only_ac_lines_are_converted(run_json):
    auto = run_json("solve", "offshore", "--convert", "auto")["settings"]["convert"]
    assert len(auto) == 2
    plan = run_json("plan", "offshore", "--jobs", 1)
    assert plan["spanning_trees"] == len(plan["options"]) == 9
    paying = run_json("plan", "offshore", "--invest", "--allow-opening", "--jobs", 1)
    lists = [auto, *(option["convert"] for option in plan["options"] + paying["options"])]
    assert {name for names in lists for name in names} <= AC_CORRIDORS


def test_the_theorem_is_said_not_to_cover_stations(run_json):
    found = run_json("check-exactness", "offshore", "--convert", "auto", code=1)
    outside = next(each for each in found["conditions"] if each["name"] == "paper_elements")
    assert sum(name.startswith("station") for name in outside["offenders"]) == 4
    assert sum(name.startswith("DC line") for name in outside["offenders"]) == 4
    assert [island["reference_bus"] for island in found["islands"]] == [2, 5, 7]
    assert any("converter's loss" in "".join(each["causes"]) for each in found["causes"])


def test_the_dc_method_says_that_it_cannot(run_json):
    first = run_json("compare", "offshore", "--jobs", 1)["methods"][0]
    assert first["cost"] is None and "does not model DC grids" in first["note"]


def test_outages_of_stations_and_dc_lines_agree_with_plain_solves():
    result = hybridopf.outages("offshore", outages="branches,stations", redispatch_percent=100)
    table = result.table("outages")
    assert table.kind.value_counts().to_dict() == {"line": 6, "dc_line": 4, "station": 4}
    grid = hybridopf.read("offshore")
    for outage in table[table.kind != "line"].itertuples():
        name = "stations" if outage.kind == "station" else "lines"
        plain = hybridopf.solve(edited_dc(grid, name, outage.row - 1, in_service=False))
        if not outage.radial:
            assert plain.valid == (outage.status == "secure")
    assert table[table.kind == "station"].iloc[-1].status == "secure"  # the wind farm can reach 0
    wind_farm = hybridopf.outages("offshore", outages=[("station", 4)]).table("outages").iloc[0]
    assert (wind_farm.radial, wind_farm.status) == (True, "sheds")
    assert wind_farm.spill_mw == approx(600, abs=0.01)


@pytest.mark.parametrize("case", ["offshore", "pjm5"])
@pytest.mark.parametrize("table", SOLVE_TABLES)
def test_every_table_prints_even_if_it_is_empty(run, case, table):
    assert run("solve", case, "--table", table).stdout


def test_a_written_solution_has_the_stations_set_points(run_json):
    solved = run_json("solve", "offshore", "--write-case", "solved.m")
    stored = hybridopf.read("solved.m").dc_grid.stations.extra
    assert list(stored["P_g"]) == approx([each["p_ac_mw"] for each in solved["stations"]])
    assert list(stored["Vdcset"]) == approx([each["v_pu"] for each in solved["dc_buses"]])


def test_a_line_rated_0_is_noted_and_has_no_loading(tmp_path):
    case = json.loads((ROOT / "cases" / "offshore.json").read_text())
    case["dc_lines"][1]["rating_mw"] = 0
    (path := tmp_path / "shut.json").write_text(json.dumps(case))
    result = hybridopf.solve(path)
    assert "carries nothing" in " ".join(result.notes)
    assert result.dc_lines[1]["loading_percent"] is None
