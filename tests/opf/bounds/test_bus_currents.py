"""The cut on each bus's current holds at valid points, and closes what the plain SDP leaves."""

from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.demand import Scenario
from hybridopf.opf.bounds.low_rank import LowRank
from hybridopf.opf.effort import Method
from hybridopf.opf.model.voltages import Stacked
from hybridopf.opf.points.repair import first_local_optimum
from hybridopf.opf.solve import prepare_model, solve, solve_model
from hybridopf.studies.sweep import under
from tests.grids import pglib
from tests.hostile_dc import hostile_dc_case
from tests.open_grids import open_case


def model_of(name):
    return prepare_model(hybridopf.convert(pglib(name), flow_limit="mva"))


@pytest.mark.parametrize("make", [open_case, hostile_dc_case])
@pytest.mark.parametrize("seed", range(15))
def test_no_valid_point_is_cut_off_in_any_box_around_it(make, seed):
    """The currents come from the voltages alone, so this also checks Y against the balance."""
    model = prepare_model(hybridopf.read(make(seed)[0]))
    found = first_local_optimum(model, lambda: False) or solve_model(model)
    sdp, x, rng = LowRank(model, found.iterate, bool), found.iterate.x, np.random.default_rng(seed)
    network = sdp.proof.network
    form = Stacked(network, 1)
    m = form.at(form.unknowns(found.point.voltage)).values[
        len(network.variables) - len(network.m) :
    ]
    for width in (1e-3, 0.1, np.inf):
        lower = np.maximum(model.program.lower, x - width * rng.uniform(0.1, 1, len(x)))
        upper = np.minimum(model.program.upper, x + width * rng.uniform(0.1, 1, len(x)))
        rows = sdp.currents.added_to(replace(model.program, lower=lower, upper=upper)).inequalities
        assert rows.at(np.r_[x, m])[len(model.program.inequalities) :].max(initial=0) < 1e-5


def test_the_derivatives_of_the_currents_are_right():
    model = model_of("case14_ieee")
    network = LowRank(model, first_local_optimum(model, bool).iterate, bool).proof.network
    form, rng = Stacked(network, 2), np.random.default_rng(0)
    u, step, weights = (rng.normal(size=n) for n in (form.size, form.size, len(form.variables)))
    at, (places, unknowns), (i, j) = form.at(u), form.jacobian_pattern, form.hessian_pattern
    change = (form.at(u + step).values - form.at(u - step).values) / 2  # exact for a quadratic
    assert np.bincount(places, at.jacobian * step[unknowns]) == pytest.approx(change)
    curvature = (at.hessian(weights) * np.where(i == j, 0.5, 1)) @ (step[i] * step[j])
    assert curvature == pytest.approx(weights @ form.at(step).values)


def test_it_proves_twenty_times_more_on_case162():
    model = model_of("case162_ieee_dtc")
    assert solve_model(model, Method(is_convex=True)).gap > 0.015
    assert solve_model(model).gap < 0.00075


def test_a_bound_on_mean_loads_leaves_it_out_and_so_holds_for_the_rows():
    model, scales = model_of("case5_pjm"), (0.98, 1.02)
    rows = [solve_model(under(model, Scenario(load_scale=s))).objective for s in scales]
    mean = solve_model(model, Method().for_means())
    assert mean.evidence.cuts != "bus_currents"
    assert mean.lower_bound <= np.mean(rows)


@pytest.mark.parametrize(
    ("name", "convert", "cuts"),
    [
        ("case14_ieee", None, "none"),
        ("case118_ieee", None, "bus_currents"),
        ("case57_ieee", "auto", "subtrees"),
    ],
)
def test_the_evidence_gives_its_bound_again(name, convert, cuts):
    grid = hybridopf.convert(pglib(name), convert, flow_limit="mva")
    found = solve(grid)
    again = found.evidence.bound(prepare_model(grid))
    assert found.evidence.cuts == cuts
    assert again <= found.objective
    assert again == pytest.approx(
        found.lower_bound, rel=1e-3 if found.bound_by == "branching" else 1e-6
    )
