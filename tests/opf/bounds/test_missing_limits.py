"""A variable with no limit gets a derived range, or multipliers that cancel it, or no bound."""

from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.opf.points.repair import first_local_optimum
from hybridopf.opf.solve import prepare_model
from hybridopf.solvers import conic
from hybridopf.solvers.lagrangian import Multipliers, cone_bound
from hybridopf.solvers.program import Outcome
from hybridopf.solvers.ranges import implied_ranges
from tests.grids import edited_dc, small_grid
from tests.open_grids import open_case


def line(a, b, **more):
    return {"from": a, "to": b, "r_pu": 0.0002, "x_pu": 0.01} | more


def burning_stations(most_mw):
    """A unit that is paid to run, and unlimited stations that can send its power round."""
    bare = dict.fromkeys(("has_transformer", "has_filter", "has_reactor"), False)
    station = bare | {"dc_bus": 1, "base_kv": 345, "loss_a_mw": 1, "loss_c_ohm": 7}
    return small_grid(
        [{}, {"load_mw": 12}, {"load_mw": 12}],
        version=2,
        generators=[{"bus": 1, "p_max_mw": most_mw, "cost": {"linear": -16}}],
        ac_branches=[line(1, 2), line(2, 3), line(1, 3)],
        dc_buses=[{"bus": 1}],
        stations=[station | {"ac_bus": 1}, station | {"ac_bus": 2, "p_min_mw": -34}],
    )


def test_unlimited_stations_may_burn_all_that_a_unit_makes():
    grid = burning_stations(5000)
    pushed = hybridopf.solve(edited_dc(grid, "stations", 1, p_min_mw=5 * grid.base_mva))
    assert pushed.cost == pytest.approx(-16 * 5000, rel=1e-4)
    assert hybridopf.solve(grid).lower_bound <= pushed.cost * (1 - 1e-6)


def test_a_link_that_would_run_both_ways_does_not_make_the_problem_unbounded():
    link = {"loss_percent": 3, "p_max_mw": None}
    grid = small_grid(
        [{}, {"load_mw": 97}],
        generators=[{"bus": 1, "p_max_mw": None, "cost": {"linear": -10}}],
        dc_branches=[link | {"from": 1, "to": 2}, link | {"from": 2, "to": 1}],
    )
    result = hybridopf.solve(grid)
    assert result.unbounded == []
    assert result.lower_bound is None or result.lower_bound <= -1000 + 0.01


@pytest.mark.parametrize("seed", range(20))
def test_ranges_hold_a_valid_point_and_any_multipliers_give_a_true_bound(seed):
    model = prepare_model(hybridopf.read(open_case(seed)[0]).energised())
    program, rng = model.program, np.random.default_rng(seed)
    relaxed = conic.solve_conic(program).iterate
    lower, upper = implied_ranges(program)
    assert (lower - 1e-5 <= relaxed.x).all() and (relaxed.x <= upper + 1e-5).all()
    value, exact = program.value(relaxed.x), Multipliers.of(program, relaxed)
    for noise in (1e-7, 1e-3, 1):
        prices = exact.equalities + rng.normal(0, noise, len(exact.equalities))
        assert cone_bound(program, replace(exact, equalities=prices), np.inf) <= value + 1e-6


def test_twin_units_with_no_reactive_limit_still_get_a_tight_bound():
    units = [{"bus": 1, "p_max_mw": 100, "cost": {"linear": price}} for price in (10, 20)]
    grid = small_grid([{}, {"load_mw": 150}], generators=units, ac_branches=[line(1, 2)])
    model = prepare_model(grid)
    program, point = model.program, first_local_optimum(model, lambda: False)
    assert np.isinf(implied_ranges(program).upper[model.variables.q]).all()
    rough = Multipliers.of(program, point.iterate)
    rough.equalities[model.balance_rows[1][0]] += 1e-6
    assert cone_bound(program, rough, np.inf) * program.unit == pytest.approx(point.value, rel=1e-4)


def test_a_solver_that_only_says_infeasible_is_not_believed(monkeypatch):
    def says_so(form, tolerance):
        return (
            Outcome.INFEASIBLE,
            form.linear,
            np.ones(len(form.equalities)),
            np.zeros(len(form.slacks)),
        )

    monkeypatch.setattr(conic, "_attempts", lambda *_: [(says_so, 1.0)])
    result = hybridopf.solve("pjm5_hybrid")
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.cost == pytest.approx(14999.76, abs=0.01)
    assert "Nothing is proven" in " ".join(str(result).split())
