"""The short cuts that large grids take give the answers of the long way."""

from functools import cache

import numpy as np
import pandas
import pytest
from pytest import approx

import hybridopf
from hybridopf.grid.demand import Scenario
from hybridopf.opf import large_cones, tree_choice
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.model.carrying import Carried
from hybridopf.opf.points.repair import first_local_optimum
from hybridopf.opf.relaxation import solve_relaxed
from hybridopf.opf.solve import prepare_model, solve_model
from hybridopf.solvers import conic, warm_relaxation
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.kkt import sharing_patterns
from hybridopf.solvers.warm_relaxation import CLOSE_MU, FAR_MU, solve_from
from hybridopf.studies.planning.judging import Judge
from hybridopf.studies.sweep import under
from tests.grids import pglib, random_tree


@cache
def large_tree():
    return hybridopf.convert(pglib("case1354_pegase"), "auto", flow_limit="mva")


@pytest.mark.parametrize("near", [0.3, np.inf], ids=["guessed", "missed"])
def test_leaving_out_far_limits_changes_nothing(near, monkeypatch):
    model = prepare_model(large_tree())
    monkeypatch.setattr(large_cones, "_NEAR", near)
    monkeypatch.setattr(large_cones, "_FILLED", near)
    assert large_cones._may_bind(model).mean() < 0.6
    found = solve_relaxed(model)
    assert model.program.violation(found.iterate.x) < 1e-5
    assert found.bound == approx(solve_conic(model.program).bound, rel=2e-6)


@pytest.mark.parametrize("retries", [0, 1])
def test_a_tree_in_doubt_gives_way_to_the_next_or_is_solved_in_full(retries, monkeypatch):
    first = set(large_tree().dc.ac_row)
    for name in ("_NEAR", "_FILLED"):
        monkeypatch.setattr(large_cones, name, np.inf)
    monkeypatch.setattr(large_cones, "solve_from", lambda *_: None)
    monkeypatch.setattr(tree_choice, "_RETRIES", retries)
    grid = hybridopf.read(pglib("case1354_pegase")).with_settings(flow_limit="mva", q_percent=50)
    trees = []
    attempt = tree_choice._Attempt
    monkeypatch.setattr(
        tree_choice, "_Attempt", lambda *given: trees.append(attempt(*given)) or trees[-1]
    )
    hybrid, relaxation = tree_choice.convert_auto(grid)
    assert len(trees) == 1 + retries and trees[0].is_doubtful
    assert retries or set(hybrid.dc.ac_row) == first
    assert relaxation.model.program.violation(relaxation.answer.iterate.x) < 1e-5


def test_a_large_grid_takes_an_answer_that_falls_a_little_short(monkeypatch):
    qoco, model = conic._qoco, prepare_model(large_tree())
    monkeypatch.setattr(conic, "_qoco", lambda form, _: qoco(form, 1e-4))
    monkeypatch.setattr(conic, "_clarabel", lambda *_: pytest.fail("a second solver ran"))
    assert solve_model(model, Method(depth=Depth.VERDICT)).gap < 2e-4


def test_the_transport_models_tree_is_no_dearer_than_the_cones(monkeypatch):
    cost = hybridopf.solve(large_tree()).cost
    monkeypatch.setattr(tree_choice, "is_large", lambda grid: False)
    assert cost < hybridopf.solve(pglib("case1354_pegase"), convert="auto", flow_limit="mva").cost


@pytest.mark.parametrize("seed", range(12))
def test_a_warm_bound_is_the_cold_one_and_below_a_valid_point(seed):
    model = prepare_model(random_tree(seed, size=10).with_settings(flow_limit="mva"))
    near = solve_conic(model.program).iterate
    with sharing_patterns():
        for scale, mu in ((1.02, CLOSE_MU), (0.6, FAR_MU)):
            changed = under(model, Scenario(load_scale=scale))
            warm, cold = solve_from(changed.program, near, mu), solve_model(changed)
            assert warm.bound == approx(solve_conic(changed.program).bound, rel=2e-6)
            # A point that misses its limits by 1e-7 can gain more than this test allows.
            points = cold.iterate.x, first_local_optimum(changed, lambda: False).iterate.x
            exact = min(points, key=changed.program.violation)
            assert warm.bound <= changed.program.value(exact) * changed.program.unit * (1 + 1e-9)


def test_a_warm_start_gives_nothing_where_there_is_no_solution():
    model = prepare_model(random_tree(0))
    overloaded = under(model, Scenario(load_scale=50)).program
    assert solve_from(overloaded, solve_conic(model.program).iterate, FAR_MU) is None


def test_the_rows_of_a_large_sweep_are_those_of_solve(monkeypatch):
    steps, progress = [], warm_relaxation._RelaxedCones.progress
    monkeypatch.setattr(
        warm_relaxation._RelaxedCones,
        "progress",
        lambda *given: steps.append(1) or progress(*given),
    )
    scales = [0.9, 0.92, 1.0]
    rows = hybridopf.sweep(
        large_tree(), pandas.DataFrame({"scenario": scales, "load_scale": scales})
    )
    assert 0 < len(steps) < 25 * len(scales)
    for row, scale in zip(rows.scenarios, scales, strict=True):
        assert row["status"] == "optimal"
        assert row["cost"] == approx(hybridopf.solve(large_tree(), load_scale=scale).cost, rel=1e-5)


def test_an_option_that_starts_from_its_neighbour_is_judged_alike():
    judge = Judge(
        hybridopf.convert(pglib("case1354_pegase"), flow_limit="mva", q_percent=50),
        Method(depth=Depth.VERDICT),
    )
    chords = frozenset(prepare_model(judge.grid).forest.chords.tolist())
    forest = prepare_model(judge.grid).forest
    chord = min(chords)
    neighbour = chords ^ {chord, int(forest.loop_corridors(chord)[0])}
    warm, cold = judge(neighbour, near=judge(chords).relaxed), judge(neighbour)
    assert len(warm.relaxed) == 1
    assert (warm.objective, warm.lower_bound) == approx(
        (cold.objective, cold.lower_bound), rel=1e-5
    )


def test_a_solution_is_carried_by_its_elements():
    one, other = (prepare_model(hybridopf.convert("pjm5", c)) for c in ("3-4,4-5", "1-2,4-5"))
    found = solve_conic(one.program).iterate
    x = Carried.of(one, found).to(other).x
    assert list(x[other.variables.p]) == list(found.x[one.variables.p])
    assert list(x[other.variables.dc_flow]) == [0, 0, *found.x[one.variables.dc_flow][2:]]
    assert list(x[other.program.cones.p]) == [*found.x[one.program.cones.p][1:], 0]
