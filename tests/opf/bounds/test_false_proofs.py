"""No bound may lie above a valid point, and no grid that has one may be called infeasible."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import hybridopf
from hybridopf.opf import relaxation
from hybridopf.opf.bounds import box_solvers, sdp
from hybridopf.opf.solve import prepare_model
from hybridopf.solvers import conic
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Cones, Outcome, Program
from tests.grids import edited, paper_grid, small_case, with_rows
from tests.hostile import hostile_case, local_costs, statements


def solved(case, tmp_path, **options):
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    return hybridopf.solve(path, **options)


def assert_no_false_proof(results, valid_costs):
    cheapest = min(valid_costs + [result.cost for result in results.values() if result.valid])
    # The audit lets each bus miss 0.01 MW, but these points miss far less, and prices are below 60.
    allowed = 0.02 + 2e-6 * abs(cheapest)
    for name, result in results.items():
        assert result.status != "infeasible", name
        assert result.lower_bound is not None, name
        assert result.lower_bound <= cheapest + allowed, name
        assert not any("error in hybridopf" in note for note in result.notes), name


@pytest.mark.parametrize("seed", range(24))
def test_no_statement_of_a_grid_proves_too_much(seed, tmp_path):
    case, built_around = hostile_case(seed)
    results = {name: solved(each, tmp_path) for name, each in statements(case, seed)}
    assert_no_false_proof(results, [built_around, *local_costs(case, seed)])


@pytest.mark.parametrize("seed", range(100, 116))
def test_nor_does_the_sdp(seed, tmp_path):
    case, built_around = hostile_case(seed)
    results = {
        name: solved(each, tmp_path, relaxation="sdp")
        for name, each in statements(case, seed)
        if name in ("as built", "loads_as_units", "rebased")
    }
    assert_no_false_proof(results, [built_around, *local_costs(case, seed)])


def two_buses_that_pay_to_produce():
    """The relaxation burns power here, so the gap closes only under the ceiling on the cost."""
    reactive = {"q_min_mvar": -160, "q_max_mvar": 120}
    return small_case(
        buses=[{"load_mw": 70, "load_mvar": -5}, {"load_mw": 55, "load_mvar": 20}],
        generators=[
            {"bus": 1, "p_max_mw": 390, "cost": {"linear": -29}} | reactive,
            {"bus": 2, "p_max_mw": 360, "cost": {"linear": -16}} | reactive,
        ],
        ac_branches=[{"from": 1, "to": 2, "r_pu": 0.04, "x_pu": 0.06, "rating_mva": 260}],
        settings={"flow_limit": "mva"},
    )


def test_an_idle_unit_with_a_curved_cost_changes_nothing(tmp_path):
    case = two_buses_that_pay_to_produce()
    without = solved(case, tmp_path, time_limit=30)
    idle = {"bus": 1, "p_max_mw": 0, "q_min_mvar": 0, "q_max_mvar": 0, "cost": {"quadratic": 0.03}}
    case["generators"].insert(1, idle)
    result = solved(case, tmp_path, time_limit=30)
    assert (result.status, without.status) == ("optimal", "optimal")
    assert result.cost == pytest.approx(without.cost, rel=1e-4)


@pytest.mark.parametrize("fixed", range(4))
def test_any_variable_of_a_cone_may_be_fixed(fixed):
    """Least l + w − P − Q with P² + Q² ≤ w·l, behind a variable that is fixed and does go."""
    lower, upper = np.array([7.0, 0.5, 0, 0, 0]), np.array([7.0, 2, 1, 1, 9])
    lower[1 + fixed] = upper[1 + fixed] = 0.8
    nothing, cone = Affine.stack([]), Cones(*np.arange(1, 5)[:, None], np.ones(1))
    price = np.array([0.0, 1, -3, -2, 1])
    program = Program(
        0 * price, price, 0.0, 1.0, lower, upper, *[nothing] * 4, cone, upper + np.inf
    )
    on_cone = {"type": "ineq", "fun": lambda x: x[1] * x[4] - x[2] ** 2 - x[3] ** 2}
    bounds = np.c_[lower, upper]
    expected = minimize(price.dot, upper, bounds=bounds, constraints=on_cone, tol=1e-12).fun
    assert solve_conic(program).bound == pytest.approx(expected, abs=1e-6)


def test_an_empty_range_is_not_taken_for_a_fixed_value():
    program = prepare_model(paper_grid()).program
    upper = program.upper.copy()
    upper[5] = -1  # below the first unit's minimum
    assert solve_conic(replace(program, upper=upper)).outcome is Outcome.INFEASIBLE


def test_a_bound_above_the_point_is_dropped_and_told(monkeypatch, run):
    run_solver = relaxation.solve_relaxed

    def overstated(model, method):
        answer = run_solver(model, method)
        return replace(answer, bound=answer.bound * 1.0002)

    monkeypatch.setattr(relaxation, "solve_relaxed", overstated)
    result = hybridopf.solve("pjm5_hybrid")
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    assert "error in hybridopf" in " ".join(result.notes)
    printed = run("solve", "pjm5_hybrid")
    assert "Nothing is proven" in " ".join(printed.stdout.split())
    assert "dropped" in printed.stderr
    assert hybridopf.plan("pjm5").options[0]["status"] == "feasible"


def test_tightening_that_cuts_off_the_best_point_leaves_the_first_bound(monkeypatch, tmp_path):
    case = two_buses_that_pay_to_produce()
    first = solved(case, tmp_path, gap=0.9).lower_bound
    monkeypatch.setattr(box_solvers, "solve_conic", lambda *_, **__: Answer(Outcome.INFEASIBLE))
    result = solved(case, tmp_path)
    assert (result.status, result.lower_bound) == ("feasible", first)
    assert "error in hybridopf" in " ".join(result.notes)


def with_coupler(grid, reactance):
    """Half of the load of bus 4 moves behind a coupler."""
    half = grid.buses.load[3] / 2
    grid = with_rows(edited(grid, "buses", 3, load=half), "buses", number=6, load=half)
    return with_rows(grid, "ac", from_bus=3, to_bus=5, z=1j * reactance, rating=4)


@pytest.mark.parametrize("reactance", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("case", ["pjm5", "pjm5_hybrid"])
def test_the_sdp_copes_with_a_coupler_or_says_that_the_cones_did(case, reactance):
    grid = hybridopf.read(case)
    result = hybridopf.solve(with_coupler(grid, reactance), relaxation="sdp")
    assert result.cost == pytest.approx(hybridopf.solve(grid).cost, rel=1e-4)
    assert result.lower_bound >= hybridopf.solve(grid, gap=0.9).lower_bound * (1 - 1e-5)
    assert any("cone relaxation" in note for note in result.notes) == (result.relaxation == "soc")


@pytest.mark.parametrize("ending", ["nothing", "diverged"])
def test_a_broken_sdp_solve_falls_back_to_the_cones(ending, monkeypatch):
    attempt = sdp._attempt

    def broken(program, **settings):
        if ending == "nothing":
            return None
        found = attempt(program, **settings)
        wild = replace(found.iterate, x=1e12 * found.iterate.x)
        return replace(found, iterate=replace(wild, equalities=1e12 * wild.equalities))

    monkeypatch.setattr(sdp, "_attempt", broken)
    result = hybridopf.solve("pjm5_hybrid", relaxation="sdp")
    assert (result.status, result.relaxation) == ("optimal", "soc")
    assert "cone relaxation" in " ".join(result.notes)


def test_without_qoco_clarabel_does_the_work(monkeypatch):
    monkeypatch.setattr(conic, "has_qoco", lambda: False)
    monkeypatch.setitem(sys.modules, "qoco", None)
    assert hybridopf.solve("pjm5_hybrid").cost == pytest.approx(14999.76, abs=0.01)
    with pytest.raises(hybridopf.InputError, match="Use clarabel"):
        hybridopf.solve("pjm5_hybrid", solver="qoco")
