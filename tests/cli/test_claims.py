"""A page claims no more than was solved, in the right units, and hands on the same problem."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import hybridopf
from tests.grids import matpower_case


def words(result):
    return " ".join(result.output.split())


@pytest.fixture
def costless(run):
    """The five-bus grid, with no costs."""
    rows = "".join(f"{bus},0\n" for bus in (1, 3, 5))
    Path("free.csv").write_text(f"bus,linear\n{rows}")
    run("convert", "pjm5", "--costs", "free.csv", "--flow-limit", "mva", "-o", "free.json")
    return "free.json"


def test_a_search_does_not_call_it_certain_that_no_link_pays(run_json):
    dear = ["--invest", "--allow-opening", "--cost-per-kw", 1e6, "--jobs", 1]
    verdict = run_json("plan", "pjm5", *dear)["verdict"]
    assert verdict.startswith("No link that was tried pays") and "certain" not in verdict


def test_invest_says_that_other_corridors_were_not_tried(run):
    page = words(run("invest", "pjm5", "--cost-per-kw", 4000, "--jobs", 1))
    assert "none of its links" in page and "Only these corridors were tried" in page


def test_the_command_for_the_best_option_keeps_the_costs(run, run_json):
    Path("costs.csv").write_text("bus,linear\n1,50\n3,20\n5,35\n")
    result = run_json("plan", "pjm5", "--costs", "costs.csv", "--jobs", 1)
    again = run_json(*shlex.split(result["command"])[1:])
    assert again["cost"] == approx(result["options"][0]["cost"], rel=1e-6)


def test_plan_names_the_limits_of_its_ac_grid(run):
    assert "The AC grid has MVA ratings" in words(run("plan", "pjm5", "--jobs", 1))


def test_losses_are_not_given_as_money(run, costless):
    Path("rows.csv").write_text("scenario,load_scale\none,1\n")
    assert "$" not in run("solve", costless, "--secure").stdout
    assert "Energy cost" not in run("sweep", costless, "--scenarios", "rows.csv").stdout
    assert "prices of losses alone" in words(run("solve", costless, "--prices"))
    secure = run("compare", costless, "--secure", "--skip", "ac_ots", "--jobs", 1).stdout
    assert "$" not in secure[secure.index("Secure costs") :]


def test_compare_says_when_switching_beats_the_links(run):
    lossy = run("compare", "pjm5", "--convert", "1-2", "--loss-percent", 20, "--jobs", 1)
    assert "Switching alone, with no converter, beats" in words(lossy)
    assert "Switching alone" not in words(run("compare", "pjm5_hybrid", "--jobs", 1))


def test_ratings_far_above_the_load_are_doubted():
    grid = hybridopf.read("pjm5")
    huge = replace(grid, ac=replace(grid.ac, rating=np.full(len(grid.ac), 99.0)))
    for case, is_doubted in ((grid, False), (huge, True)):
        assert ("placeholders" in str(hybridopf.compare(case, skip="ac_ots"))) == is_doubted


def test_a_picture_of_an_infeasible_case_names_the_remedy(run):
    assert "--flow-limit mva" in words(
        run("report", matpower_case("case30"), "-o", "a.svg", code=3)
    )
    assert "--flow-limit" in Path("a.svg").read_text("utf-8")


def test_a_result_is_not_written_under_a_raw_files_name(run):
    assert "cannot be written as .raw" in words(run("solve", "pjm5", "-o", "a.raw", code=2))
