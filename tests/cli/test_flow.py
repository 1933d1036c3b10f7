"""`flow`, as a user meets it."""

import csv
from pathlib import Path

import pytest

from tests.grids import matpower_case

CASE = matpower_case("case30")


def words(done):
    return " ".join(done.stdout.split())


def test_a_broken_limit_is_listed_and_is_no_failure(run, run_json):
    result = run_json("flow", CASE, "--flow-limit", "mva")
    (broken,) = result["violations"]
    assert (result["status"], broken["row"], broken["bound"]) == ("violates_limits", 10, 32)
    assert round(broken["value"], 2) == 34.83  # as MATPOWER prints it
    assert "converged, and breaks 1 limit." in words(run("flow", CASE, "--flow-limit", "mva"))


def test_no_convergence_exits_4_and_draws_nothing(run):
    done = run("flow", CASE, "--load-scale", 9, "--outages", "branches", "--plot", "a.svg", code=4)
    assert "did not converge" in words(done) and "bus " in done.stdout
    assert "outages were not tried" in done.stderr and not Path("a.svg").exists()


def test_the_page_ranks_outages_and_csv_keeps_their_order(run):
    command = ("flow", CASE, "--outages", "branches", "--flow-limit", "mva")
    rows = list(csv.DictReader(run(*command, "--jobs", 2, "--format", "csv").stdout.splitlines()))
    assert [row["name"] for row in rows] == [f"line {row}" for row in range(1, 42)]
    worst = max(rows, key=lambda row: float(row["worst_loading_percent"]))
    assert f"─\n{worst['where']} " in run(*command, "--jobs", 1).stdout.partition("Of 41")[2]


@pytest.mark.parametrize("more", [(), ("--outages", "line 7", "--jobs", 1)])
def test_it_draws(run, more):
    run("flow", CASE, *more, "--plot", "flow.svg")
    assert ("line 7" if more else "6-8") in Path("flow.svg").read_text("utf-8")


def test_nothing_is_said_of_an_objective(run):
    done = run("flow", matpower_case("case4gs"))
    assert "minimised" not in done.stderr and "Objective" not in done.stdout


@pytest.mark.parametrize(
    ("more", "message"),
    [(("--emergency-percent", 120), "Add --outages"), (("--outages", "line 99"), "in row 99")],
)
def test_bad_options(run, more, message):
    assert message in run("flow", CASE, *more, code=2).stderr
