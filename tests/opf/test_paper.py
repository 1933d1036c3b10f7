"""The paper's tables, to the digits that it prints."""

import pytest

from benchmarks import published
from hybridopf.formats import read_case
from tests.reference_sdp import solve_reference

HYBRID = ["pjm5", "--convert", "3-4,5-4", "--one-way", "5-4", "--max-drop-percent", 5]
STUDIES = [
    ("pjm5_hybrid", HYBRID),
    ("pjm5_hybrid", ["pjm5_hybrid"]),
    ("pjm5_study2", [*HYBRID, "--load", "2=450,4=550"]),
    ("pjm5_study2", ["pjm5_study2"]),
]
WAYS = [
    [],
    ["--solver", "clarabel"],
    ["--no-lower-bounds"],
    ["--relaxation", "sdp"],
    ["--relaxation", "sdp", "--no-lower-bounds"],
    ["--relaxation", "sdp", "--solver", "scs"],
]


@pytest.mark.parametrize("way", WAYS, ids=" ".join)
@pytest.mark.parametrize(("study", "case"), STUDIES)
def test_every_cell_of_the_case_studies(run_json, study, case, way):
    result, values = run_json("solve", *case, *way), published.STUDIES[study]
    assert (result["status"], result["exact"]) == ("optimal", True)
    assert result["kappa"] < 1e-8
    assert round(result["cost"]) == values["cost"]
    for table, digits in published.DIGITS.items():
        rounded = [tuple(round(row[key], n) for key, n in digits.items()) for row in result[table]]
        assert rounded == values[table]


def test_the_printed_tables_have_the_papers_digits_and_mark_what_binds(run):
    lines = [" ".join(line.split()) for line in run("solve", "pjm5_study2").stdout.splitlines()]
    assert "1 210.00* 155.00* 1.095 2.345" in lines
    assert "3 503.48 204.61 1.100* 0.000" in lines
    assert "3 5 4 166.70" in lines
    assert "2 1 4 431.59 0.913 410.27 -0.948 -5.00* -5.758" in lines


def test_the_comparison(run_json):
    result = run_json("compare", "pjm5", "--convert", "3-4,5-4", "--jobs", 1)
    for method, (name, values) in zip(result["methods"], published.COMPARISON.items(), strict=True):
        cost, reduction, dispatch = values
        assert (method["method"], round(method["cost"])) == (name, cost)
        assert round(method["reduction_percent"], 2) == reduction
        for unit, printed in zip(method["generators"], dispatch, strict=True):
            assert (unit["pg_mw"], unit["qg_mvar"]) == pytest.approx(printed, abs=0.05)
    dc, ac, switching, hybrid = result["methods"]
    (overload,) = dc["violations"]
    assert (dc["status"], overload["row"]) == ("violates_limits", 6)
    assert round(overload["amount"], 2) == published.OVERLOAD_MVA
    assert (switching["switched_off"], switching["topologies"]) == (["3-4"], 18)
    assert result["certain_saving"] == pytest.approx(ac["lower_bound"] - hybrid["cost"])
    assert 0 < result["certain_saving"] < ac["cost"] - hybrid["cost"]


def test_the_reduction_at_seven_percent_loss(run_json):
    options = ["--loss-percent", 7, "--skip", "ac_ots", "--jobs", 1]
    methods = run_json("compare", "pjm5_hybrid", *options)["methods"]
    assert methods[2]["status"] == "skipped"
    assert round(methods[3]["reduction_percent"], 2) == published.REDUCTION_AT_7_PERCENT_LOSS


def test_the_ac_grid_provably_cannot_serve_case_study_2(run_json):
    dc, ac, switching, hybrid = run_json("compare", "pjm5_study2", "--jobs", 2)["methods"]
    assert [m["status"] for m in (dc, ac, switching)] == ["failed", "infeasible", "infeasible"]
    assert (switching["exhaustive"], switching["topologies"]) == (True, 18)
    assert round(hybrid["cost"]) == 24044


def test_the_cone_relaxation_alone_claims_no_such_proof(run_json, monkeypatch):
    heavy = ["solve", "pjm5", "--load", "2=450,4=550", "--flow-limit", "mva"]
    assert run_json(*heavy, code=3)["bound_by"] == "blocks"
    monkeypatch.setattr("hybridopf.opf.effort.Effort.may_refute", False)
    unproven = run_json(*heavy, code=4)
    assert (unproven["status"], unproven["cost"], unproven["buses"]) == ("bound_only", None, [])
    assert run_json(*heavy, "--relaxation", "sdp", code=3)["diagnosis"]


def test_capacity(run_json):
    result = run_json("capacity", "pjm5_hybrid")
    assert (
        round(result["hybrid"]["load_scale"], 4)
        == round(result["hybrid"]["upper_bound"], 4)
        == 1.3006
    )
    assert round(result["ac"]["load_scale"], 3) == 1.169
    # The currents that MVA limits imply make the product's bound tighter than the plain SDP's.
    plain, _ = solve_reference(read_case("pjm5"), mva=True, maximise_load=True)
    assert round(plain, 3) == 1.178
    assert result["ac"]["load_scale"] < result["ac"]["upper_bound"] <= plain
    binding = {(row["grid"], row["limit"], row["row"]) for row in result["limits"]}
    assert {("hybrid", "dc_max", 3), ("ac", "rating", 6)} <= binding


@pytest.mark.parametrize(("factor", "code"), [(1.3005, 0), (1.3008, 3)])
def test_capacity_is_the_edge_of_feasibility(run, factor, code):
    run("solve", "pjm5_hybrid", "--load-scale", factor, code=code)


def test_the_eleven_upgrades(run_json):
    result = run_json("plan", "pjm5", "--q-percent", 0, "--max-drop-percent", 5, "--jobs", 1)
    assert (result["spanning_trees"], result["exhaustive"]) == (published.SPANNING_TREES, True)
    assert [(",".join(o["convert"]), round(o["cost"], 2)) for o in result["options"]] == [
        ("3-4,5-4", 14999.76),
        ("2-3,5-4", 15005.95),
        ("1-4,3-4", 15055.75),
        ("1-4,2-3", 15079.07),
        ("1-5,2-3", 15205.25),
        ("1-5,3-4", 15213.67),
        ("1-4,5-4", 15221.90),
        ("1-2,5-4", 15239.81),
        ("1-2,1-4", 15319.68),
        ("1-4,1-5", 15365.16),
        ("1-2,1-5", 15412.71),
    ]
    assert round(result["ac"]["cost"]) == 17385
