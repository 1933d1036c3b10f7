"""`solve --certificate` and `verify`, as a user meets them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import hybridopf
from hybridopf.opf.bounds.evidence import Evidence
from tests.grids import ROOT

HYBRID = ("--convert", "3-4:200,5-4", "--one-way", "5-4", "--q-percent", "25")
COSTS = "row,linear,quadratic\n1,12.3,0.001\n"


@pytest.fixture
def proof(run):
    run("solve", "pjm5", *HYBRID, "--certificate", "proof.json")
    return Path("proof.json")


@pytest.mark.parametrize(
    "words",
    [
        ("pjm5", "--flow-limit", "mva"),
        ("pjm5", *HYBRID),
        ("pjm5", "--convert", "auto", "--one-way", "5-4"),
        ("pjm5", "--load", "2=310", "--load-scale", "0.9", "--costs", "costs.csv"),
        ("pjm5", "--cost-weight", "0", "--max-angle-deg", "20", "--max-drop-percent", "5"),
        ("pjm5", "--relaxation", "sdp"),
        ("pjm5_hybrid", "--no-lower-bounds"),
        ("pjm5_hybrid", "--convert", "3-4:100", "--loss-percent", "1"),
        ("pjm5", "--convert", "3-4:0,5-4"),
        ("offshore",),
    ],
    ids=" ".join,
)
def test_a_solve_is_confirmed_with_or_without_its_options(run_json, words):
    Path("costs.csv").write_text(COSTS)
    solved = run_json("solve", *words, "--certificate", "proof.json")
    assert run_json("verify", words[0], "proof.json", *words[1:])["verified"]
    Path("costs.csv").unlink()
    found = run_json("verify", words[0], "proof.json")
    assert (found["verified"], found["valid"], found["failures"]) == (True, True, [])
    assert found["cost"] == approx(solved["cost"], rel=1e-12)
    assert found["claimed"]["lower_bound"] < found["lower_bound"] <= found["objective"]
    if solved["bound_by"] != "branching":
        assert found["gap"] <= solved["gap"] + 1e-6
    assert solved["settings"].items() <= found["settings"].items()
    assert found["assumed"] == solved["assumed"]


@pytest.mark.parametrize(
    "option",
    [
        ("--flow-limit", "mva"),
        ("--q-percent", "26"),
        ("--convert", "auto"),
        ("--convert", "3-4"),
        ("--convert", "3-4:199,5-4"),
        ("--one-way", "4-5"),
        ("--load", "2=1"),
        ("--load-scale", "1.01"),
        ("--costs", "costs.csv"),
        ("--no-lower-bounds",),
    ],
    ids=" ".join,
)
def test_an_option_that_disagrees_is_refused(run, proof, option):
    Path("costs.csv").write_text(COSTS)
    assert f"{option[0]} disagrees" in run("verify", "pjm5", proof, *option, code=2).stderr


def test_the_page_names_the_problem_beside_the_verdict(run):
    Path("costs.csv").write_text(COSTS)
    changes = ("--load-scale", "0.9", "--load", "2=310", "--costs", "costs.csv")
    run("solve", "pjm5", *HYBRID, *changes, "--certificate", "proof.json")
    page = run("verify", "pjm5", "proof.json", "--plot", "point.svg").stdout
    for text in ("Verified.", "3-4 at 200 MW", "scaled by 0.9", "310 MW at bus 2", "1 generator,"):
        assert text in page
    picture = Path("point.svg").read_text("utf-8")
    assert "optimal" in picture and "$/MWh" not in picture


def test_a_false_cost_is_refuted_in_every_form(run, run_json, proof):
    document = json.loads(proof.read_text())
    document["claims"]["cost"] -= 1
    proof.write_text(json.dumps(document))
    assert run_json("verify", "pjm5", proof, code=1)["failed"] == ["cost", "digest"]
    assert "REFUTED" in run("verify", "pjm5", proof, "--plot", "point.svg", code=1).stdout
    assert not Path("point.svg").exists()
    done = run("verify", "pjm5", proof, "--format", "csv", code=1)
    assert ",pjm5,false,true," in done.stdout and "The cost is claimed" in done.stderr


def test_another_case_is_refused_and_another_layout_is_not(run, proof):
    assert "made for another case" in run("verify", "pjm5_study2", proof, code=2).stderr
    case = json.loads((ROOT / "cases/pjm5.json").read_text("utf-8"))
    Path("same.json").write_text(json.dumps(case), "utf-16")
    proof.write_text(json.dumps(json.loads(proof.read_text()), indent=2, sort_keys=True))
    run("verify", "same.json", "-", stdin=proof.read_text())
    case["buses"][1]["load_mw"] += 0.001
    with pytest.raises(hybridopf.InputError, match=r"differs from this one in its buses\."):
        hybridopf.verify(case, proof)
    assert "is no certificate" in run("verify", "pjm5", "same.json", code=2).stderr


def test_what_cannot_be_certified(run):
    done = run("solve", "pjm5", "--load-scale", "9", "--certificate", "proof.json", code=3)
    assert "no certificate was written" in done.stderr and not Path("proof.json").exists()
    assert "--secure" in run("solve", "pjm5", "--secure", "--certificate", "p.json", code=2).stderr


def test_with_no_bound_only_the_point_is_claimed(run, monkeypatch):
    monkeypatch.setattr(Evidence, "bound", lambda *_: -float("inf"))
    result = hybridopf.solve("pjm5_hybrid", certificate="proof.json")
    assert "claims only the point" in result.notes[-1]
    found = hybridopf.verify("pjm5_hybrid", "proof.json")
    assert (found.verified, found.gap, found.claimed["lower_bound"]) == (True, None, None)


def test_a_note_says_that_branching_proved_more(run):
    result = hybridopf.solve("offshore", gap=1e-5, certificate="proof.json")
    assert result.bound_by == "branching" and result.notes[-1].startswith("Branching proved more")
    assert hybridopf.verify("offshore", "proof.json").gap > result.gap


def test_the_margin_for_rounding_alone_gets_no_such_note(run):
    notes = hybridopf.solve("pjm5", load_scale=0, certificate="proof.json").notes
    assert not any("proved more" in note for note in notes)


def test_a_refuted_certificate_is_false_in_python(proof):
    assert hybridopf.verify("pjm5", proof)
    content = json.loads(proof.read_text())
    content["claims"]["cost"] -= 100
    proof.write_text(json.dumps(content))
    assert not hybridopf.verify("pjm5", proof)


def test_the_advice_on_a_gap_fits_what_was_asked(run):
    def page(*effort):
        return " ".join(run("solve", "pjm5", "--flow-limit", "mva", *effort).stdout.split())

    assert "--time-limit" not in page("--gap", "50%")
    assert "A longer --time-limit may narrow that." in page("--time-limit", "0.001")


def test_no_input_is_overwritten(run, proof):
    run("convert", "pjm5", "-o", "case.json")
    before = Path("case.json").read_bytes(), proof.read_bytes()
    run("solve", "case.json", "--certificate", "case.json", code=2)
    run("solve", "case.json", "--certificate", "same.json", "-o", "same.json", code=2)
    run("verify", "pjm5", proof, "-o", proof, code=2)
    with pytest.raises(hybridopf.InputError, match="is an input"):
        hybridopf.solve("case.json", certificate=Path("case.json"))
    assert (Path("case.json").read_bytes(), proof.read_bytes()) == before


def test_no_solver_is_loaded(run):
    run("solve", "pjm5", "--convert", "auto", "--certificate", "proof.json")
    script = (
        "import sys, hybridopf; assert hybridopf.verify('pjm5', 'proof.json').verified;"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    solvers = {"qoco", "clarabel", "cvxpy", "casadi", "hybridopf.opf.points.repair"}
    assert not solvers & set(done.stdout.decode().split())


def test_a_large_grid_with_a_loose_bound_gets_the_command_that_proves_it(run, monkeypatch):
    words, remark = ("solve", "pjm5", "--flow-limit", "mva"), "far better than its bound"
    assert remark not in run(*words).stdout
    monkeypatch.setattr("hybridopf.cli.solve.is_large", lambda grid: True)
    monkeypatch.setattr("hybridopf.opf.bounds.narrowing._Sdp.in_low_rank", lambda self: None)
    page = run(*words).stdout
    assert remark in page and "\n  hybridopf solve pjm5 --flow-limit mva --gap 0.01%\n" in page
    assert remark not in run(*words, "--gap", "50%").stdout
    assert remark not in run("solve", "pjm5_hybrid").stdout
