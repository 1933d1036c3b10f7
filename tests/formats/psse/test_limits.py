"""Ratings and minima as PSS/E means them."""

import numpy as np
import pandas
import pytest
from pytest import approx

import hybridopf
from hybridopf.grid.conditions import check_conditions
from tests.formats.psse.samples import BUSES, PLAIN, raw_grid, rawx_grid
from tests.formats.psse.test_transformers import sections

PRICES = {"bus": [1, 2], "linear": [20, 50]}
TWO_SOURCES = [BUSES[0], "2,'SOUTH',230,2,1,1,1,1,0,1.1,0.9"]


def solved(grid):
    return hybridopf.solve(grid, costs=pandas.DataFrame(PRICES))


def machine(bus, pg=0, pt=200, pb=0):
    return f"{bus},'1',{pg},0,900,-900,1,0,100,0,1,0,0,1,1,100,{pt},{pb}"


@pytest.mark.parametrize("pb", ["-9999.0", ""])
def test_the_default_minimum_lets_no_unit_consume(pb):
    grid = raw_grid(bus=TWO_SOURCES, generator=[machine(1), machine(2, pb=pb)])
    assert grid.generators.p_min_is_assumed.tolist() == [False, True]
    assert solved(grid).generators[1]["pg_mw"] == approx(0, abs=1e-3)


def test_an_assumed_minimum_holds_the_stored_output_and_the_maximum():
    units = [machine(1, pg=-30, pb=-9999), machine(1, pt=-10, pb=-9999), machine(1, pb=-50)]
    units = raw_grid(generator=units).generators
    assert units.p_min == approx([-0.3, -0.1, -0.5])
    assert units.p_min_is_assumed.tolist() == [True, True, False]
    assert rawx_grid(generator=["ibus", [1]]).generators.p_min.tolist() == [0]


@pytest.mark.parametrize(
    "branch",
    [
        {"acline": ["1,2,'1',0.003,0.08,0,50"]},
        {"acline": [], "transformer": ["1,2,0,'1'", "0.003,0.08", "1.02,0,0,50", "1"]},
    ],
)
def test_a_rating_in_mva_is_reached_at_any_voltage(branch):
    grid = raw_grid(bus=TWO_SOURCES, generator=[machine(1), machine(2)], **branch)
    (flow,) = solved(grid).ac_branches
    assert max(flow["s_from_mva"], flow["s_to_mva"]) == approx(50, abs=0.01)
    offenders = {each.name: each.offenders for each in check_conditions(grid.energised())}
    assert "has an MVA limit" in offenders["paper_constraints"][0].text


@pytest.mark.parametrize(("xfrrat", "nxfrat"), [(0, 1), (1, 0), (-1, -1), (1, 1)])
def test_each_class_of_ratings_has_its_own_unit(xfrrat, nxfrat):
    data = sections(3, 1, 1, 1) | {"acline": [*PLAIN["acline"], "1,2,'B',0.01,0.05"]}
    ac = raw_grid(33, f"{xfrrat}, {nxfrat}", **data).ac
    assert ac.is_rated_in_mva.tolist() == [nxfrat <= 0, False, *[xfrrat <= 0] * 3]
    assert np.isfinite(ac.current_max_to).tolist() == [nxfrat > 0, False, *[xfrrat > 0] * 3]


def test_a_solved_point_below_the_usual_range_stays_feasible():
    # 100 MW through j0.48 p.u. leave 0.8 p.u. of 1: V⁴ − V² + 0.48² = 0.
    data = {"load": ["2,'1',1,1,1,100,0"], "acline": ["1,2,'1',0,0.48"]}
    grid = raw_grid(bus=[BUSES[0], "2,'FAR',230,1,1,1,1,0.8,-36.87"], **data)
    assert (grid.buses.v_min[1], grid.buses.v_min_is_assumed[1]) == (0.79, True)
    assert hybridopf.solve(grid).buses[1]["vm_pu"] == approx(0.8, abs=1e-4)
