"""Outages and secure dispatches, checked by plain solves of cases that are edited directly."""

import time
from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.outages.listing import list_outages
from hybridopf.grid.outages.names import Selection
from hybridopf.grid.outages.states import Rules
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.solve import solve
from hybridopf.studies.security.compare import compare_secure
from hybridopf.studies.security.outages import check_outages, pose_sides
from hybridopf.studies.security.screening import Screen, Screened
from hybridopf.studies.security.secure import solve_secure
from hybridopf.studies.workers.workers import Workers
from tests.grids import edited, pglib, random_tree, small_grid, with_rows

QUICK = Method(depth=Depth.VERDICT)
EVERYTHING = Selection(("branches", "generators"))


def pjm5(convert="3-4,5-4"):
    return hybridopf.convert("pjm5", convert, flow_limit="mva", q_percent=50)


def rows_of(grid, selection=None, **rules):
    sides = pose_sides(grid, selection or Selection(), Method())
    return list(check_outages(sides, Rules(**rules), Method(), Workers()))


def secure(grid, selection=None, method=None, **rules):
    selection, method = selection or Selection(), method or Method()
    return solve_secure(grid, selection, Rules(**rules), method, time.monotonic())


def after(grid, kind, row, dispatch, share=0.1):
    """The case itself without the element, and with its units narrowed around the dispatch."""
    units = grid.generators
    low = np.maximum(units.p_min, dispatch - share * units.p_max)
    high = np.minimum(units.p_max, dispatch + share * units.p_max)
    grid = edited(grid, "generators", slice(None), p_min=low, p_max=high)
    if kind == "generator":
        return edited(grid, "generators", units.row == row, in_service=False)
    if kind != "link":
        return edited(grid, "ac", grid.ac.row == row, in_service=False)
    dc = grid.dc
    if not (is_lost := dc.ac_row == row).any():
        is_lost = dc.row == row
    return edited(grid, "dc", is_lost, in_service=False)


def survives(grid, outage, solution, share=0.1):
    state = after(grid, outage.kind, outage.row, solution.point.generation.real, share)
    return solve(state, QUICK).status.is_valid


def test_the_load_that_the_five_bus_grid_sheds_is_matpowers_and_is_proven():
    failing = {(r.grid, r.row): r for r in rows_of(pjm5(), redispatch_percent=100) if r.shed_mw}
    expected = {("converted", 3): 39.475, ("original", 1): 12.727}
    expected |= {("original", 2): 52.108, ("original", 3): 32.624}
    assert {key: row.shed_mw for key, row in failing.items()} == pytest.approx(expected, abs=0.01)
    for row in failing.values():
        assert (row.status, row.radial) == ("sheds", False)
        assert 0 < row.shed_lower_bound_mw <= row.shed_mw
        assert "5-4" in row.binding[0]


@pytest.mark.parametrize("convert", ["3-4,5-4", "5-4"])
def test_a_secure_dispatch_survives_in_the_edited_case_and_the_plain_optimum_does_not(convert):
    grid = pjm5(convert)
    found = secure(grid)
    assert len(found.covered) + len(found.unsurvivable) == 6
    assert all(survives(grid, outage, found.solution, 0.10001) for outage in found.covered)
    assert not all(survives(grid, outage, found.plain) for outage in found.covered)
    assert not any(survives(grid, outage, found.solution, 1) for outage in found.unsurvivable)
    assert found.premium > 0
    assert set(found.binding) <= set(found.covered)


def test_security_on_the_five_bus_grid_costs_what_it_should():
    found = secure(pjm5())
    assert (found.solution.status, round(found.solution.cost)) == ("optimal", 17100)
    assert round(secure(pjm5(), redispatch_percent=20).solution.cost, 1) == 16129.5
    assert secure(pjm5(), emergency_percent=103).solution.cost < found.solution.cost


def test_prices_include_security():
    grid = pjm5()
    found = secure(grid).solution
    for bus in (1, 3):
        more, less = (
            secure(edited(grid, "buses", bus, load=grid.buses.load[bus] + step)).solution.objective
            for step in (0.01, -0.01)
        )
        assert found.prices.nodal[bus].real == pytest.approx((more - less) / 0.02, rel=2e-3)
    more, less = (
        secure(edited(grid, "generators", 0, p_max=2.1 + s)).solution for s in (0.01, -0.01)
    )
    gain = (less.objective - more.objective) / 0.02
    assert found.prices.shadow["p_max"][0] == pytest.approx(gain, rel=2e-2, abs=1)


def meshed(seed):
    lines = {"from_bus": [0, 2, 1], "to_bus": [5, 4, 3], "z": 0.03 + 0.3j, "rating": 0.6}
    grid = with_rows(random_tree(seed, 6), "ac", 3, **lines)
    return replace(grid, dc=grid.dc.take(np.array([1])))


@pytest.mark.parametrize("seed", range(5))
def test_no_verdict_on_an_outage_is_contradicted_by_a_plain_solve(seed):
    grid = meshed(seed)
    base = pose_sides(grid, EVERYTHING, Method())[0].base
    rows = [row for row in rows_of(grid, EVERYTHING) if not row.radial]
    for row in rows:
        state = after(grid, row.kind, row.row, base.point.generation.real)
        assert solve(state, QUICK).status.is_valid == (row.status == "secure"), row
        if row.shed_mw is not None:
            assert row.shed_lower_bound_mw <= row.shed_mw
    assert {"secure", "sheds"} <= {row.status for row in rows}


@pytest.mark.parametrize("seed", range(5))
def test_no_dispatch_that_survives_costs_less_than_the_secure_bound(seed):
    """A dispatch that survives with less redispatch, or lower ratings, survives these rules too."""
    grid = meshed(seed)
    found = secure(grid, redispatch_percent=20)
    for stricter in (
        {"redispatch_percent": 10},
        {"redispatch_percent": 20, "emergency_percent": 90},
    ):
        other = secure(grid, **stricter)
        assert not set(found.unsurvivable) & set(other.covered)
        if set(found.covered) <= set(other.covered):
            assert found.solution.lower_bound <= other.solution.objective * (1 + 1e-6)
    assert found.plain.lower_bound <= found.solution.lower_bound <= found.solution.objective
    assert not any("error in" in note for note in found.solution.notes)


def line(a, b, **more):
    return {"from": a, "to": b, "r_pu": 0.001, "x_pu": 0.02} | more


def unit(bus, price, most):
    return {"bus": bus, "p_max_mw": most, "cost": {"linear": price}}


def test_outages_that_each_have_a_dispatch_but_none_together():
    """Each unit must stay below its weak line's 40 MW, but the two must give 100."""
    grid = small_grid(
        [{}, {}, {"load_mw": 100}],
        generators=[unit(1, 10, 200), unit(2, 20, 200)],
        ac_branches=[line(a, 3, rating_mva=r, x_pu=4 / r) for a in (1, 2) for r in (200, 40)],
        settings={"flow_limit": "mva"},
    )
    found = secure(grid, redispatch_percent=2)
    assert (found.solution.status, found.unsurvivable) == ("infeasible", [])
    assert sorted(outage.row for outage in found.conflicting) == [1, 3]
    assert secure(grid, redispatch_percent=10).solution.status.is_valid


def test_radial_outages_shed_what_they_cut_off_and_spill_what_is_left_without_load():
    grid = small_grid(
        [{"load_mw": 50}, {"load_mw": 8}, {}],
        generators=[unit(1, 30, 300), unit(3, 10, 20)],
        ac_branches=[line(1, 2), line(1, 3)],
    )
    feeder, station = rows_of(grid)
    assert (feeder.radial, feeder.status, feeder.shed_mw, feeder.spill_mw) == (True, "sheds", 8, 0)
    assert (station.shed_mw, station.spill_mw) == (0, pytest.approx(20, abs=1e-3))
    assert len(secure(grid).radial) == 2


def test_a_unit_that_cannot_come_down_far_enough_spills():
    grid = small_grid(
        [{}, {"load_mw": 100}],
        generators=[unit(1, 10, 100), unit(2, 50, 1000)],
        ac_branches=[line(1, 2, rating_mva=60, r_pu=0), line(1, 2, rating_mva=60, r_pu=0)],
        settings={"flow_limit": "mva"},
    )
    row = rows_of(grid)[0]
    assert (row.status, row.shed_mw, row.spill_mw) == ("sheds", 0, pytest.approx(30, abs=0.01))


def test_a_link_fails_in_both_directions_and_an_open_corridor_cannot_fail():
    grid = with_rows(pjm5("3-4:0,5-4"), "dc", 2, from_bus=[1, 3], to_bus=[3, 1], p_max=1)
    links = [(o.row, o.dc_rows) for o in list_outages(grid, Selection()) if o.kind == "link"]
    assert links == [(6, (3, 4)), (5, (5, 6))]


def test_what_the_time_leaves_unchecked_is_undecided():
    found = secure(hybridopf.read(pglib("case14_ieee")), method=Method(time_limit=1e-6))
    assert (found.solution.status.is_valid, found.covered, len(found.undecided)) == (True, [], 19)


def test_the_two_grids_are_compared_over_the_outages_that_both_survive():
    found = compare_secure(pjm5(), Selection(), Rules(), Method(), Workers())
    assert found.is_comparable
    assert [outage.row for outage in found.common["ac"].covered] == [4, 5, 6]
    assert found.common["hybrid"].solution.cost <= found.own["hybrid"].solution.cost + 0.01


@pytest.mark.parametrize("case", ["case14_ieee", "case30_ieee"])
def test_the_quick_way_round_a_dark_island_agrees_with_the_full_solve(case, monkeypatch):
    def radial_rows():
        table = hybridopf.outages(pglib(case), flow_limit="mva", jobs=1).table("outages")
        return table[table.radial]

    quick, screen = radial_rows(), Screen.__call__
    monkeypatch.setattr(
        Screen,
        "__call__",
        lambda self, outage, is_lit=None: (
            screen(self, outage) if is_lit is None else Screened(None)
        ),
    )
    full = radial_rows()
    assert len(full) and list(quick.status) == list(full.status)
    for key in ("shed_mw", "spill_mw", "shed_lower_bound_mw"):
        assert list(quick[key]) == pytest.approx(list(full[key]), abs=0.01, nan_ok=True)
