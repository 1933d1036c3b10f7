"""`check-exactness`: each condition broken alone, the certificate, and the causes."""

from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.opf.explain.dual_matrix import certify
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model
from tests.grids import edited, linear_costs, paper_grid, pglib, with_rows

GRID = paper_grid()
SHIFTED = {"ratio_from": np.exp(1.7j), "angle_min": -np.inf, "angle_max": np.inf}
BROKEN = [
    ("no_self_loops", with_rows(GRID, "ac", from_bus=1, to_bus=1, z=1 + 1j), "line 2-2"),
    ("no_self_loops", with_rows(GRID, "dc", from_bus=1, to_bus=1), "DC branch 2-2"),
    (
        "parallel_circuits",
        with_rows(GRID, "ac", from_bus=1, z=1 + 1j, ratio_to=1.02),
        "2-1 (row 7)",
    ),
    ("acyclic", edited(GRID, "ac", 5, in_service=True), "loop 1-5-4-1 (convert 1-4)"),
    ("passive", edited(GRID, "ac", 0, z=-0.001 + 0.03j), "line 1-2"),
    ("passive", edited(GRID, "ac", 1, shunt_to=-0.001), "line 1-4"),
    ("series_conductance", edited(GRID, "ac", 2, z=0.01j), "line 1-5"),
    ("inductive", edited(GRID, "ac", 3, z=0.001 - 0.01j), "line 2-3"),
    ("insulation", edited(GRID, "ac", 0, shunt_from=40j), "line 1-2"),
    ("phase_shift", edited(GRID, "ac", 0, **SHIFTED), "line 1-2"),
    ("angle_limits", edited(GRID, "ac", 0, angle_max=-0.01), "line 1-2"),
    (
        "marginal_costs",
        replace(GRID, generators=replace(GRID.generators, cost=linear_costs(14, -1, 10))),
        "generator 2 (bus 3)",
    ),
    ("loss_weight", GRID.with_settings(loss_weight=0), "--loss-weight"),
    ("paper_elements", with_rows(GRID, "converters", dc_bus=1, title="station 1"), "station 1"),
    ("paper_constraints", GRID.with_settings(flow_limit="mva"), "MVA limit"),
    ("paper_constraints", edited(GRID, "generators", 0, p2=1), "capability lines"),
    ("paper_constraints", edited(GRID, "generators", 0, q_over_p=0.2), "fixed power factor"),
]


@pytest.mark.parametrize(("name", "grid", "offender"), BROKEN, ids=[row[0] for row in BROKEN])
def test_each_condition_fails_alone(name, grid, offender):
    result = hybridopf.check(grid, solve=False)
    (failing,) = (row for row in result.conditions if not row["holds"])
    assert (failing["name"], result.conditions_hold, result.exact) == (name, False, None)
    assert offender in failing["offenders"][0]


def test_every_condition_has_such_a_test():
    conditions = hybridopf.check(GRID, solve=False).conditions
    assert {row["name"] for row in conditions} == {row[0] for row in BROKEN}


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_the_papers_case_is_guaranteed(run, run_json, relaxation):
    piped = run("convert", "pjm5", "--convert", "3-4,5-4").stdout
    result = run_json("check-exactness", "--relaxation", relaxation, stdin=piped)
    assert result["conditions_hold"] and result["exact"] and result["guaranteed"]
    (island,) = result["islands"]
    assert (island["psi_is_psd"], island["psi_is_tree"], island["psi_rank"]) == (True, True, 4)
    assert island["sigma_1"] == pytest.approx(5.9001, abs=1e-4)  # Σ |V|² of the paper's table


def test_wrong_multipliers_are_no_certificate():
    relaxation = relax(model := prepare_model(GRID))
    iterate = relaxation.answer.iterate
    assert certify(model, iterate)[0].is_psd
    assert not certify(model, replace(iterate, bounds=0 * iterate.bounds))[0].is_psd


def test_a_negative_price_voids_the_guarantee_even_when_exact(run):
    grid = edited(GRID, "generators", 2, q_min=0.25)
    result = hybridopf.check(grid)
    assert (result.conditions_hold, result.exact, result.guaranteed) == (True, True, False)
    assert 5 in result.negative_price_buses
    assert "guarantee" not in str(result)


def test_case118_is_not_exact_and_its_lossless_transformers_are_named(run, run_json):
    words = ["check-exactness", pglib("case118_ieee"), "--convert", "auto", "--flow-limit", "mva"]
    result = run_json(*words, code=1)
    causes = {row["where"]: row["causes"] for row in result["causes"]}
    assert "lossless branch" in causes["transformer 26-25 (row 32)"]
    assert any("negative reactive price" in cause for each in causes.values() for cause in each)
    assert "transformer 26-25 (row 32)" in result["islands"][0]["psi_missing_edges"]
    assert result["mismatch_mva"] > 1
    assert "The repair reached a valid point" in " ".join(run(*words, code=1).stdout.split())


def test_burning_links_are_named():
    must_run = edited(GRID, "generators", slice(None), p_min=[2.1, 2.3, 6])
    causes = {row["where"]: row["causes"] for row in hybridopf.check(must_run).causes}
    assert causes["DC branch 3-4 (row 1)"][0] == "runs both ways"
    assert "active price at or below zero at bus 3" in causes["DC branch 3-4 (row 1)"]


def test_each_island_is_judged_by_itself():
    grid = with_rows(GRID, "buses", 2, number=[6, 7], load=0.1)
    grid = with_rows(grid, "ac", from_bus=5, to_bus=6, z=0.1j)
    grid = with_rows(grid, "generators", bus=6, cost=linear_costs(20))
    first, second = hybridopf.check(grid).islands
    assert (first["conditions_hold"], first["psi_rank"]) == (True, 4)
    assert (second["reference_bus"], second["failed_conditions"]) == (7, ["series_conductance"])
    assert first["kappa"] < 1e-8 < second["kappa"]


@pytest.mark.parametrize(
    ("words", "code"),
    [
        (["pjm5_hybrid", "--no-solve"], 0),
        (["pjm5", "--no-solve"], 1),
        (["pjm5"], 1),
        (["pjm5_hybrid", "--flow-limit", "mva"], 0),
        (["pjm5_hybrid", "--load-scale", 1.5], 3),
    ],
)
def test_exit_codes(run, words, code):
    assert "conditions" in run("check-exactness", *words, code=code).stdout
