"""The cuts from subtrees and from angle limits: tight, and never through a valid point."""

import time
from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.opf.bounds import box_solvers
from hybridopf.opf.bounds.cuts import angle_cuts
from hybridopf.opf.bounds.subtrees import subtree_cuts
from hybridopf.opf.model.voltages import Network, Polar
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model
from tests.grids import pglib, random_tree, with_rows


def around_a_point(seed):
    """A model with a valid x, made from random voltages by fitting the loads and limits to them."""
    rng, grid = np.random.default_rng(seed), random_tree(seed, size=12)
    grid = with_rows(grid, "ac", from_bus=3, to_bus=3, z=1 + 2j, ratio_from=1.05)
    if seed % 3 == 0:
        grid = with_rows(grid, "ac", from_bus=0, to_bus=5, z=0.02 + 0.1j)
    count = len(grid.ac)
    z = grid.ac.z.real * rng.choice([-1, 0, 1], count) + 1j * grid.ac.z.imag * rng.choice(
        [-1, 1], count
    )
    # Voltages and angles lie at their limits too, where a cut is tightest.
    voltage = rng.choice([0.9, 1.1, *rng.uniform(0.9, 1.1, 2)], 12) * np.exp(
        0.2j * rng.normal(size=12)
    )
    angle = np.angle(voltage[grid.ac.to_bus] / voltage[grid.ac.from_bus])
    below, above = rng.choice([0, 0.05, 0.6], (2, count))
    ac = replace(grid.ac, z=z, angle_min=angle - below, angle_max=angle + above)
    units = grid.generators.take(rng.random(12) < 0.3)
    model = prepare_model(grid := replace(grid, ac=ac, generators=units))

    program, polar = model.program, Polar(Network.of(model))
    ends = np.nan_to_num([program.lower, program.upper], posinf=0, neginf=0)
    x = ends[0] + rng.choice([0, 0.3, 1], program.size) * (ends[1] - ends[0])
    voltage = voltage * np.exp(-1j * np.angle(voltage[model.forest.roots[0]]))
    x[polar.variables] = polar.at(polar.unknowns(voltage)).values
    active, reactive = program.equalities.at(x)[np.array(model.balance_rows)]
    load = grid.buses.load - active - 1j * reactive
    model = prepare_model(replace(grid, buses=replace(grid.buses, load=load)))
    assert abs(model.program.equalities.at(x)).max() < 1e-9
    return model, x


@pytest.mark.parametrize("seed", range(40))
def test_no_cut_goes_through_a_valid_point(seed):
    model, x = around_a_point(seed)
    program, every = model.program, np.ones(len(model.program.cones), bool)
    lower, upper, w = program.lower.copy(), program.upper.copy(), model.variables.w
    lower[w], upper[w] = np.maximum(lower[w], x[w] - 0.01), np.minimum(upper[w], x[w] + 0.01)
    for box in (program, replace(program, lower=lower, upper=upper)):
        for cuts in (
            subtree_cuts(model, box, every),
            angle_cuts(model, box.lower, box.upper, every),
        ):
            assert len(cuts) and cuts.at(x).max() < 1e-9


def test_those_points_come_close_enough_to_show_a_wrong_cut():
    nearest = []
    for model, x in map(around_a_point, range(20)):
        box, every = model.program, np.ones(len(model.program.cones), bool)
        both = subtree_cuts(model, box, every), angle_cuts(model, box.lower, box.upper, every)
        nearest.append([cuts.at(x).max() for cuts in both])
    assert (np.median(nearest, axis=0) > -1e-4).all()


def test_boxes_are_carried_beyond_the_leaves():
    model, _ = around_a_point(1)
    every = np.ones(len(model.program.cones), bool)
    leaves = np.bincount(np.r_[model.forest.corridors.from_bus, model.forest.corridors.to_bus]) == 1
    assert len(subtree_cuts(model, model.program, every)) > 2 * leaves.sum()


@pytest.mark.parametrize("name", ["case3120sp_k", "case1803_snem"])
def test_the_cuts_close_a_large_tree_unasked(name):
    grid = hybridopf.convert(pglib(name), "auto", flow_limit="mva")
    result, plain = hybridopf.solve(grid), relax(prepare_model(grid)).answer.bound
    assert (result.status, result.exact) == ("optimal", False)
    assert plain < result.cost * (1 - 1e-4) < result.lower_bound <= result.cost


def test_tightening_leaves_time_for_the_solves_that_it_cannot_stop(monkeypatch):
    """On a clock of the test's own, by which each solve takes ten seconds."""
    solves, solve_conic = [], box_solvers.solve_conic
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * len(solves))
    monkeypatch.setattr(
        box_solvers, "solve_conic", lambda *a, **k: solves.append(1) or solve_conic(*a, **k)
    )
    hybridopf.solve(pglib("case118_ieee"), convert="auto", flow_limit="mva", gap=0, time_limit=65)
    assert 4 <= len(solves) <= 6
