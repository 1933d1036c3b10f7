"""Counting trees, ranking them, searching them, and staged upgrades."""

import itertools
import shlex
from pathlib import Path

import networkx as nx
import pytest

import hybridopf
from hybridopf.grid.trees import count_trees
from tests.grids import pglib

SERIAL = ["--jobs", 1]


@pytest.mark.parametrize("name", ["case5_pjm", "case24_ieee_rts", "case57_ieee", "case118_ieee"])
def test_the_count_of_trees_is_networkxs(name):
    grid = hybridopf.read(pglib(name)).energised()
    expected = nx.number_of_spanning_trees(
        nx.Graph(zip(grid.ac.from_bus, grid.ac.to_bus, strict=True))
    )
    count, digits = count_trees(grid)
    assert 10**digits == pytest.approx(expected)
    assert count == (pytest.approx(expected, rel=1e-12) if expected < 1e15 else None)


def test_a_huge_count_does_not_overflow():
    count, digits = count_trees(hybridopf.read(pglib("case2383wp_k")).energised())
    assert count is None
    assert 308 < digits < 1000


def test_case14_is_ranked_whole(run_json):
    result = run_json("plan", pglib("case14_ieee"), "--jobs", 2, "--time-limit", 600)
    assert (result["spanning_trees"], result["exhaustive"]) == (3909, True)
    assert len({frozenset(option["convert"]) for option in result["options"]}) == 708
    costs = [option["cost"] for option in result["options"] if option["cost"]]
    assert costs == sorted(costs)
    assert costs[0] == result["options"][0]["cost"] <= 2154.1


def test_the_search_is_repeatable_and_its_command_and_list_give_its_cost(run_json):
    words = ["plan", pglib("case30_ieee"), "--time-limit", 600]
    result = run_json(*words, *SERIAL, "--write-list", "best.txt")
    assert result == run_json(*words, "--jobs", 2)
    assert (result["exhaustive"], result["search"], result["ended"]) == (
        False,
        "exchange",
        "complete",
    )
    best = result["options"][0]
    assert best["lower_bound"] <= 6480 < 6690 < result["start_cost"]
    by_command = run_json(*shlex.split(result["command"])[1:])
    by_list = run_json("solve", pglib("case30_ieee"), "--convert", "@best.txt")
    assert by_command["cost"] == by_list["cost"] == pytest.approx(best["cost"], rel=1e-6)
    assert by_list["loops"] == 0


def test_a_time_limit_is_reported_and_leaves_the_auto_tree():
    result = hybridopf.plan(pglib("case30_ieee"), time_limit=1e-3)
    assert (result.ended, result.exhaustive) == ("time_limit", False)
    auto = hybridopf.solve(pglib("case30_ieee"), convert="auto")
    assert result.options[0]["convert"] == auto.settings["convert"]


def test_pins_hold_either_way(run_json):
    options = run_json("plan", "pjm5", "--keep", "5-4", "--convert", "2-3", *SERIAL)["options"]
    assert sorted(option["convert"] for option in options) == [["2-3", "1-4"], ["2-3", "1-5"]]


def test_with_scenarios_the_winner_serves_all_at_the_lowest_weighted_cost(run_json):
    Path("s.csv").write_text("scenario,load_scale,weight\nlow,0.8,3\npeak,1.308,1\n")
    options = run_json("plan", "pjm5", "--q-percent", 0, "--scenarios", "s.csv", *SERIAL)["options"]
    assert {option["status"] for option in options} == {"optimal", "infeasible"}
    for option in options:
        low, peak = (
            hybridopf.solve("pjm5", convert=",".join(option["convert"]), load_scale=scale).cost
            for scale in (0.8, 1.308)
        )
        assert option["cost"] == (peak and pytest.approx(0.75 * low + 0.25 * peak))
    assert options[0]["cost"] == min(option["cost"] for option in options if option["cost"])


def test_each_stage_is_the_conversion_that_saves_most():
    result = hybridopf.plan("pjm5", max_lines=2, flow_limit="mva")
    lines, done = ["1-2", "1-4", "1-5", "2-3", "3-4", "5-4"], []
    before = result.start_cost
    assert round(before) == 17385
    for stage in result.stages:
        costs = {
            line: hybridopf.solve(
                "pjm5", convert=",".join([*done, line]), q_percent=50, flow_limit="mva"
            ).cost
            for line in lines
        }
        assert stage["cost"] == pytest.approx(min(filter(None, costs.values())))
        assert stage["saving"] == pytest.approx(before - costs[stage["convert"]], abs=1e-3)
        before, done = stage["cost"], [*done, stage["convert"]]
    assert sorted(result.options[0]["convert"]) == sorted(done) != []
    assert all(a["cost"] > b["cost"] for a, b in itertools.pairwise(result.stages))


def test_a_guessed_encoding_of_the_scenarios_is_told(run):
    Path("s.csv").write_text("scenario,load_scale\nété,1\n", encoding="cp1252")
    assert "Windows-1252" in run("plan", "pjm5", "--scenarios", "s.csv", *SERIAL).stderr
    assert "Windows-1252" in " ".join(hybridopf.plan("pjm5", scenarios="s.csv").notes)


def test_a_scenario_that_no_tree_serves_is_named(run):
    Path("s.csv").write_text("scenario,load_scale\nusual,1\nheatwave,1.5\n")
    text = " ".join(run("plan", "pjm5", "--scenarios", "s.csv", *SERIAL).stdout.split())
    assert "No option has a valid point. The nearest fails in: heatwave." in text
    assert "hybridopf solve" not in text
