"""The audit rejects every kind of corrupted point, and nothing else calls a point valid."""

from dataclasses import replace

import numpy as np
import pytest

from hybridopf.opf.effort import Method
from hybridopf.opf.model.parts.links import BOTH_WAYS
from hybridopf.opf.points.audit import audit
from hybridopf.opf.solve import solve
from hybridopf.solvers import conic
from hybridopf.solvers.program import Outcome
from tests.grids import edited, paper_grid


@pytest.fixture(scope="module")
def solution():
    return solve(paper_grid())


@pytest.mark.parametrize(
    ("field", "index", "change", "fault"),
    [
        ("voltage", 1, 1e-5, "power balance"),
        ("voltage", 3, 1e-5j, "power balance"),
        ("voltage", 0, np.nan, "power balance"),
        ("p", 1, 2e-4, "power balance"),
        ("q", 2, 2e-4, "power balance"),
        ("dc_flow", 2, 2e-4, "power balance"),
        ("dc_flow", 0, 2e-4, BOTH_WAYS),
        ("converter_q", 3, 2e-4, "converter_q_max"),
        ("absorbed_p", 3, 2e-4, "absorbed power"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_corrupted_point_is_rejected(solution, field, index, change, fault):
    assert audit(solution.grid, solution.point).valid
    values = getattr(solution.point, field).copy()
    values[index] += change
    assert fault in audit(solution.grid, solution.point.updated(**{field: values})).faults


@pytest.mark.parametrize(
    ("table", "index", "limit", "fault"),
    [
        ("buses", 3, {"v_min": 1.047}, "v_min"),
        ("buses", 4, {"v_max": 1.0999}, "v_max"),
        ("generators", 1, {"p_min": 2.021}, "p_min"),
        ("generators", 1, {"p_max": 2.019}, "p_max"),
        ("generators", 1, {"q_min": 2.28}, "q_min"),
        ("generators", 1, {"q_max": 2.278}, "q_max"),
        ("generators", 1, {"p2": 4, "q1_max": 4, "q2_max": 0.5}, "capability_max"),
        ("generators", 1, {"p2": 4, "q2_min": 4.6, "q1_max": 9, "q2_max": 9}, "capability_min"),
        ("generators", 1, {"q_over_p": 1.1}, "fixed power factor"),
        ("ac", 0, {"rating": 3.999}, "rating"),
        ("ac", 0, {"current_max_from": 3.63}, "current_from"),
        ("ac", 0, {"current_max_to": 3.63}, "current_to"),
        ("ac", 0, {"angle_min": -0.093}, "angle_min"),
        ("ac", 2, {"angle_max": 0.026}, "angle_max"),
        ("ac", 1, {"drop_min": -0.045}, "drop_min"),
        ("ac", 3, {"drop_max": 0.01}, "drop_max"),
        ("dc", 2, {"p_min": 1.007}, "dc_min"),
        ("dc", 2, {"p_max": 1.006}, "dc_max"),
        ("dc", 2, {"q_min_to": 0.01, "q_max_to": 0.02}, "converter_q_min"),
    ],
)
def test_each_limit_is_checked_and_then_respected(solution, table, index, limit, fault):
    tighter = edited(replace(solution.grid, stated={}), table, index, **limit)
    assert audit(tighter, solution.point).faults == (fault,)
    again = solve(tighter)
    if fault == "p_max":  # the other units are at their maxima already
        assert again.status == "infeasible"
    else:
        assert again.status == "optimal"
        assert again.objective >= solution.objective - 1e-6 or fault == "converter_q_min"


def test_power_is_never_burnt_to_absorb_a_must_run_surplus():
    must_run = edited(paper_grid(), "generators", slice(None), p_min=[2.1, 2.3, 6])
    found = solve(must_run)
    assert (found.status, found.exact, found.point, found.cost) == ("bound_only", False, None, None)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_at_negative_prices_a_link_runs_one_way(relaxation):
    grid = paper_grid()
    paid_to_run = replace(grid.generators.cost, linear=-grid.generators.cost.linear)
    grid = replace(grid, generators=replace(grid.generators, cost=paid_to_run))
    found = solve(grid, Method(relaxation))
    assert found.status.is_valid
    assert not found.exact
    assert min(found.point.dc_flow[:2]) < 1e-6
    assert found.lower_bound <= found.cost + 1e-3


def test_a_solver_that_fails_is_retried_and_never_called_infeasible(monkeypatch):
    def failing(form, tolerance):
        return Outcome.FAILED, *np.empty((3, 0))

    monkeypatch.setattr(conic, "_qoco", failing)
    assert solve(paper_grid()).status == "optimal"
    monkeypatch.setattr(conic, "_clarabel", failing)
    unproven = solve(paper_grid())
    assert (unproven.status, unproven.lower_bound) == ("feasible", None)
    assert solve(edited(paper_grid(), "generators", slice(None), p_max=0.1)).status == "failed"
