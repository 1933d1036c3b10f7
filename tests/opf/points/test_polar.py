"""The polar local solve, against Ipopt on other variables."""

import gc
import math
from dataclasses import replace

import numpy as np
import pandapower.networks
import pytest

import hybridopf
from hybridopf.opf.points import polar
from hybridopf.opf.points.repair import examine, first_local_optimum, last_resort
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model, solve
from tests.grids import edited, pglib, random_tree, with_rows


def never():
    return False


def meshed(seed):
    return with_rows(random_tree(seed, 8), "ac", 2, from_bus=[0, 2], to_bus=[7, 6], z=0.03 + 0.4j)


def with_piecewise_costs(grid):
    units = grid.generators
    power = np.array([0, 0.5, 1, 3])
    cost = np.outer(units.cost.linear, [0, 0.4, 1, 4])
    points = np.stack(np.broadcast_arrays(power, cost), axis=2)
    curves = replace(units.cost, linear=0 * units.cost.linear, points=points)
    return replace(grid, generators=replace(units, cost=curves))


def with_an_island_behind_a_link(grid):
    grid = with_rows(grid, "buses", 2, number=[20, 21], load=[0, 0.2 + 0.05j])
    grid = with_rows(grid, "ac", from_bus=8, to_bus=9, z=0.01 + 0.1j)
    return with_rows(grid, "dc", to_bus=8, loss_factor=0.03, p_max=1, q_min_to=-1, q_max_to=1)


EVERY = slice(None)
SLOPED = {"p2": 3.0, "q1_min": -1.0, "q2_min": 0.0, "q1_max": 0.6, "q2_max": 0.1}
VARIANTS = {
    "current limits": lambda grid: grid,
    "mva limits": lambda grid: grid.with_settings(flow_limit="mva"),
    "drops and angles": lambda grid: grid.with_settings(max_drop_percent=2, max_angle_deg=4),
    "piecewise costs": with_piecewise_costs,
    "capability lines": lambda grid: edited(grid, "generators", EVERY, **SLOPED),
    "a fixed power factor": lambda grid: edited(grid, "generators", 1, q_over_p=0.2),
    "a fixed voltage": lambda grid: edited(grid, "buses", 3, v_min=1.02, v_max=1.02),
    "an island": with_an_island_behind_a_link,
    "no lower bounds": lambda grid: grid.with_settings(lower_bounds=False),
    "the load factor": lambda grid: grid,
}


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("variant", VARIANTS)
def test_it_covers_the_whole_model(variant, seed):
    grid = VARIANTS[variant](meshed(seed))
    model = prepare_model(grid, maximise_load=variant == "the load factor")
    ours = first_local_optimum(model, never)
    theirs = last_resort(model, relax(model).answer.iterate, math.inf)
    assert ours.stationary
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    prices = (each.iterate.equalities[model.balance_rows[0]] for each in (ours, theirs))
    np.testing.assert_allclose(*prices, atol=2e-3)


def test_a_warm_start_takes_fewer_steps_to_the_same_point():
    grid = hybridopf.convert(pglib("case118_ieee"), flow_limit="mva")
    base, heavier = prepare_model(grid), prepare_model(hybridopf.convert(grid, load_scale=1.01))
    near = first_local_optimum(base, never).iterate
    cold = polar.solve_polar(heavier, heavier.program, None, polar.COLD_MU, never)
    warm = polar.solve_polar(heavier, heavier.program, near, polar.NEIGHBOUR_MU, never)
    assert warm.steps < cold.steps
    costs = [examine(heavier, found.iterate, "", True).value for found in (cold, warm)]
    assert costs[1] == pytest.approx(costs[0], rel=2e-6)


def test_shifts_that_make_a_full_turn_around_a_loop():
    grid = hybridopf.convert("pjm5", max_angle_deg=50)
    on_loop = edited(grid, "ac", [0, 3, 4], ratio_from=np.exp(2j * np.pi / 3))  # 1-2, 2-3 and 3-4
    assert solve(on_loop).cost == pytest.approx(solve(grid).cost, rel=1e-5)


def test_ipopt_stands_behind_it(monkeypatch):
    expected = hybridopf.solve("pjm5")
    monkeypatch.setattr(polar, "_MOST_STEPS", 2)
    result = hybridopf.solve("pjm5")
    assert (expected.found_by, result.found_by) == ("newton", "ipopt")
    assert result.cost == pytest.approx(expected.cost, rel=1e-6)


def test_a_large_pandapower_network_gets_matpowers_cost():
    result = hybridopf.solve(pandapower.networks.case1354pegase())
    assert result.valid
    assert result.cost == pytest.approx(74069.35, rel=1e-4)


@pytest.mark.parametrize("study", [hybridopf.solve, hybridopf.outages])
@pytest.mark.parametrize("convert", [None, "auto"])
def test_a_solve_leaves_no_arrays_for_the_cycle_collector(study, convert):
    """The command line seldom collects, so a study's memory would grow with its solves."""
    study(pglib("case14_ieee"), convert=convert)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        study(pglib("case39_epri"), convert=convert)  # with loops, it needs the SDP
        gc.collect()
        kinds = {type(each).__module__ + "." + type(each).__name__ for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {kind for kind in kinds if kind.startswith("hybridopf")}
