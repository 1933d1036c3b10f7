"""`outages` and `--secure`, as users meet them."""

import csv
import io
import json

import pytest

import hybridopf
from hybridopf.cli import streaming
from hybridopf.opf.gap import Status
from hybridopf.opf.solution import Solution
from hybridopf.studies.security import secure
from tests.grids import small_grid

GRID = ["pjm5", "--convert", "3-4,5-4", "--flow-limit", "mva", "--q-percent", 50]
OUTAGES = ["outages", *GRID, "--redispatch-percent", 100, "--jobs", 1]


def words(printed):
    return " ".join(printed.stdout.split())


def test_the_page_leads_with_the_verdict_and_says_what_binds(run):
    printed = run(*OUTAGES)
    text = words(printed)
    assert "The converted grid survives 5 of 6 outages" in text
    assert "The worst is line 1-4 (row 2), with 52.11 MW shed" in text
    assert text.index("survives") < text.index("Worst outages") < text.index("rating of line 5-4")
    assert text.count("grid-forming") == 1
    assert max(map(len, printed.stdout.splitlines())) <= 80


def test_json_csv_python_and_two_workers_agree(run, run_json):
    found = run_json(*OUTAGES)
    options = {"convert": "3-4,5-4", "flow_limit": "mva", "q_percent": 50}
    assert hybridopf.outages("pjm5", redispatch_percent=100, **options).to_dict() == found
    assert run_json(*OUTAGES, "--jobs", 2) == found
    rows = list(csv.DictReader(io.StringIO(run(*OUTAGES, "--format", "csv").stdout)))
    assert [row["status"] for row in rows] == [row["status"] for row in found["outages"]]
    kinds = [(row["grid"], row["kind"]) for row in found["outages"] if row["row"] == 6]
    assert kinds == [("converted", "link"), ("original", "line")]


def test_a_stopped_run_resumes_and_gives_the_same_file(run, tmp_path, monkeypatch):
    run(*OUTAGES, "-o", "whole.json")
    counted = streaming._counted

    def stopped(rows, tell):
        for k, row in enumerate(counted(rows, tell)):
            if k == 7:
                raise KeyboardInterrupt
            yield row

    with monkeypatch.context() as patch:
        patch.setattr(streaming, "_counted", stopped)
        run(*OUTAGES, "-o", "part.json", code=130)
    other = run(*OUTAGES, "--emergency-percent", 120, "-o", "part.json", code=2)
    assert "unfinished run" in other.stderr
    assert "Resuming after 8 of 12" in run(*OUTAGES, "-o", "part.json", "--plot", "o.svg").stderr
    whole, part = (json.loads((tmp_path / f"{n}.json").read_text()) for n in ("whole", "part"))
    assert [row["status"] for row in part["outages"]] == [row["status"] for row in whole["outages"]]
    assert part["summary"] == whole["summary"]
    assert "Original grid: 3 critical" in (tmp_path / "o.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "line 6\ngenerator 2",
        "\ufeffKind;Row\r\nLink;6\r\n\r\nGenerator;2 # big\r\n",
        "version = 1\nline\t6\ngenerator,2",
    ],
)
def test_a_list_names_elements_on_both_grids(text, run_json, tmp_path):
    (tmp_path / "list.txt").write_text(text, encoding="utf-8")
    found = [(r["kind"], r["row"]) for r in run_json(*OUTAGES, "--outages", "@list.txt")["outages"]]
    assert found == [("link", 6), ("generator", 2), ("line", 6), ("generator", 2)]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--outages", "lines"], "no group 'lines'"),
        (["--outages", "line 99"], "no line in service in row 99"),
        (["--outages", "cable 1"], "not a kind and a row"),
        (["--outages", "stations"], "no stations in service"),
        (["--outages", "@missing.txt"], "missing.txt"),
        (["--redispatch-percent", "-1"], "Give 0 or more"),
        (["--emergency-percent", "0"], "above 0"),
    ],
)
def test_bad_input_gets_one_error(more, message, run):
    for command in (["outages"], ["solve", "--secure"], ["compare", "--secure"]):
        assert message in run(*command, *GRID, *more, code=2).stderr
    assert "Add --secure" in run("solve", *GRID, *more, code=2).stderr


def test_a_grid_with_no_point_to_start_from_is_named(run):
    text = words(
        run("outages", "pjm5_study2", "--flow-limit", "mva", "--jobs", 1, "--plot", "o.png")
    )
    assert "The original grid has no valid point even before an outage" in text


def test_a_secure_verdict_leads_with_what_it_does_not_cover(run, run_json):
    text = words(run("solve", *GRID, "--secure"))
    assert text.index("NOT COVERED, since no dispatch survives it: line 1-5") < text.index(
        "This point"
    )
    security = run_json("solve", *GRID, "--secure")["security"]
    assert (security["outages"], round(security["premium"])) == (5, 2122)
    assert [row["row"] for row in security["binding"]] == [2, 6]
    assert run_json("solve", *GRID)["security"] is None


def test_outages_in_conflict_exit_3(run, tmp_path):
    units = [{"bus": bus, "p_max_mw": 200, "cost": {"linear": 10 * bus}} for bus in (1, 2)]
    lines = [
        {"from": bus, "to": 3, "r_pu": 0.001, "x_pu": 4 / rating, "rating_mva": rating}
        for bus in (1, 2)
        for rating in (200, 40)
    ]
    grid = small_grid([{}, {}, {"load_mw": 100}], generators=units, ac_branches=lines)
    hybridopf.write(grid, tmp_path / "case.json")
    text = words(run("solve", "case.json", "--secure", "--redispatch-percent", 2, code=3))
    assert "These alone rule it out: line 1-3 (row 1), line 2-3 (row 3)" in text


def test_compare_lists_the_outages_that_it_leaves_out(run_json):
    secure = run_json("compare", *GRID, "--secure", "--skip", "ac_ots", "--jobs", 1)["secure"]
    fates = [(row["row"], row["hybrid"], row["ac"]) for row in secure["left_out"]]
    assert fates == [
        (1, "survives", "unsurvivable"),
        (2, "survives", "unsurvivable"),
        (3, "unsurvivable", "unsurvivable"),
    ]
    assert secure["saving"] == pytest.approx(
        secure["ac"]["cost"] - secure["hybrid"]["cost"], abs=0.01
    )


def test_a_grid_with_no_point_before_any_outage_is_not_passed(run):
    printed = run("outages", "pjm5", "--load-scale", 3, "--jobs", 1, code=3)
    assert "none was checked" in words(printed)


def test_a_secure_dispatch_that_ran_out_of_time_says_so():
    found = hybridopf.solve("pjm5", secure=True, time_limit=1e-6)
    assert (found.status, found.security["ended"]) == ("feasible", "time_limit")
    assert "the time ran out" in " ".join(str(found).split())


@pytest.mark.parametrize("output", [["-o", "out.json"], ["-o", "out.txt"], ["--format", "csv"]])
def test_undecided_outages_are_told_where_the_page_is_not_shown(output, run):
    told = " ".join(run("solve", "pjm5", "--secure", "--time-limit", 1e-6, *output).stderr.split())
    assert "NOT COVERED and undecided, since the time ran out after 1e-06 s: line 1-2" in told
    assert "--time-limit" not in told


def test_a_time_limit_that_was_given_is_not_advised(run, monkeypatch):
    asked = []

    def without_a_point(grid, method, **_):
        asked.append(method.time_limit)
        return Solution(grid, Status.BOUND_ONLY, loops=1, lower_bound=1.0)

    monkeypatch.setattr(secure, "solve", without_a_point)
    assert "--time-limit may prove" in words(run("solve", "pjm5", "--secure", code=4))
    assert "--time-limit" not in words(run("solve", "pjm5", "--secure", "--time-limit", 5, code=4))
    assert asked == [None, None, 5]


@pytest.mark.parametrize("command", [["outages", "--jobs", 1], ["solve", "--secure"]])
def test_the_page_says_who_covers_the_losses(command, run):
    text = words(run(*command, *GRID, "--redispatch-percent", 0))
    assert "The units at the reference bus" in text
