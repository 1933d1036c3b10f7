"""Attempts to break each verdict on an outage, with odd loads, units and islands."""

from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.formats.study_files.outage_lists import read_selection
from hybridopf.grid.islands import find_parts
from hybridopf.opf.effort import Method
from hybridopf.opf.solve import solve
from hybridopf.studies.security import coupled, screening, secure, shedding
from hybridopf.studies.security.outages import pose_sides
from tests.grids import edited, linear_costs, small_grid, with_rows
from tests.studies.security.test_security import (
    EVERYTHING,
    QUICK,
    after,
    line,
    meshed,
    pjm5,
    rows_of,
    unit,
)
from tests.studies.security.test_security import secure as secured

ANY_Q = {"q_min_mvar": -100, "q_max_mvar": 100}


def with_stub(bus, *units, lines=None):
    """A bus with 80 MW of load and a large unit, and a second bus on one line."""
    return small_grid(
        [{"load_mw": 80}, bus],
        generators=[unit(1, 30, 1000), *units],
        ac_branches=lines or [line(1, 2)],
        settings={"flow_limit": "mva"},
    )


def figures(row):
    return row.status, pytest.approx((row.shed_mw, row.spill_mw, row.shed_mvar), abs=0.02)


def taking(bus, price, least, most):
    return unit(bus, price, most) | {"p_min_mw": least}


@pytest.mark.parametrize(
    ("bus", "units", "status", "lost"),
    [
        ({"load_mvar": 30}, [], "sheds", (0, 0, 30)),
        ({"load_mvar": -30}, [], "sheds", (0, 0, 30)),
        ({"load_mw": 0.002}, [], "sheds", (0.002, 0, 0)),
        ({"load_mw": -10, "load_mvar": 5}, [], "sheds", (0, 10, 5)),
        ({"load_mvar": 30}, [unit(2, 0, 0) | ANY_Q], "secure", (0, 0, 0)),
        ({"load_mw": 5, "load_mvar": 3}, [unit(2, 0, 0) | ANY_Q], "sheds", (5, 0, 3)),
        ({"load_mw": -10}, [taking(2, 40, -12, 50)], "secure", (0, 0, 0)),
        ({}, [unit(2, 5, 40), taking(2, 45, -40, 500)], "secure", (0, 0, 0)),
        ({}, [taking(2, 45, -40, 0)], "sheds", (40, 0, 0)),
        ({}, [taking(2, 45, -4, 50)], "secure", (0, 0, 0)),
        ({}, [unit(2, 5, 40)], "sheds", (0, 40, 0)),
    ],
)
def test_what_a_bus_that_is_cut_off_loses(bus, units, status, lost):
    (row,) = rows_of(with_stub(bus, *units))
    assert figures(row) == (status, lost)


@pytest.mark.parametrize(
    ("load", "shunt", "units", "status"),
    [
        (0, 0.1 + 0.2j, [], "secure"),
        (0, 0.4, [unit(2, 5, 40)], "secure"),  # the shunt takes what the unit gives
        (0.3j, 0.3j, [], "unknown"),  # the equations balance, but nothing forms the voltage
    ],
)
def test_shunts_that_are_cut_off(load, shunt, units, status):
    grid = edited(with_stub({}, *units), "buses", 1, load=load, shunt=shunt)
    assert rows_of(grid)[0].status == status


@pytest.mark.parametrize("mw", [0, 0.001, 0.02, -0.001])
@pytest.mark.parametrize("mvar", [30, -30])
def test_a_reactive_load_that_one_circuit_cannot_carry_is_shed(mw, mvar):
    lines = [line(1, 2, rating_mva=20)] * 2
    row = rows_of(with_stub({"load_mw": mw, "load_mvar": mvar}, lines=lines))[0]
    assert (row.status, row.shed_mvar) == ("sheds", pytest.approx(10, abs=0.1))
    assert row.shed_lower_bound_mw <= row.shed_mw < 0.01


def test_a_dispatchable_load_is_shed_and_a_negative_load_is_spilt():
    lines = [line(1, 2, rating_mva=20, r_pu=0)] * 2
    row = rows_of(with_stub({}, taking(2, 45, -30, 0), lines=lines))[0]
    assert figures(row) == ("sheds", (7, 0, 0))
    row = rows_of(with_stub({"load_mw": -30}, lines=lines))[0]
    assert figures(row) == ("sheds", (0, 10, 0))


def test_solve_keeps_an_island_whose_only_load_is_a_unit_that_can_take():
    grid = with_stub({}, unit(2, 5, 40), taking(2, 45, -40, 500))
    found = hybridopf.solve(edited(grid, "ac", 0, in_service=False))
    assert found.cost == pytest.approx(80 * 30 + 40 * 5 - 40 * 45, abs=0.01)


def odd(seed):
    """A meshed grid with three stubs of two buses, which hold anything."""
    rng, grid = np.random.default_rng(seed), meshed(seed)
    loads = rng.choice([0, 0, 0, 0.1j, -0.1j, -0.05, 0.05 + 0.02j, 1e-5 + 0.1j], 6)
    shunts = rng.choice([0, 0, 0.05, 0.05j], 6)
    grid = with_rows(grid, "buses", 6, number=np.arange(7, 13), load=loads, shunt=shunts)
    near = np.r_[rng.integers(0, 6, 3), 6, 7, 8]
    grid = with_rows(grid, "ac", 6, from_bus=near, to_bus=np.arange(6, 12), z=0.01 + 0.1j, rating=1)
    ranges = np.array([(0, 0.05), (-0.05, 0.6), (-0.1, 0), (0, 0), (0, 1), (0.02, 0.1)])
    low, high = ranges[rng.integers(0, 6, 5)].T
    cost = linear_costs(*rng.uniform(-5, 60, 5))
    units = {"p_min": low, "p_max": high, "q_min": -0.3, "q_max": 0.3, "cost": cost}
    return with_rows(grid, "generators", 5, bus=rng.integers(6, 12, 5), **units)


def has_a_point(state):
    """Each part has a valid point by a plain solve, or can be switched off with no loss."""
    part, units = find_parts(state), state.generators
    is_running = units.in_service & ((units.p_min > 1e-4) | (units.p_max < -1e-4))
    is_on = np.isin(part, np.r_[part[state.buses.load != 0], part[units.bus[is_running]]])
    return solve(edited(state, "buses", ~is_on, in_service=False), QUICK).status.is_valid


@pytest.mark.parametrize("seed", range(6))
def test_no_verdict_on_odd_stubs_is_contradicted_by_a_plain_solve(seed):
    grid = odd(seed)
    stubs = read_selection([f"line {row}" for row in grid.ac.row[-6:].tolist()])
    output = pose_sides(grid, stubs, Method())[0].base.point.generation.real
    units = grid.generators
    reach = 0.1 * np.where(units.p_max > 0, units.p_max, -units.p_min)
    low, high = np.maximum(units.p_min, output - reach), np.minimum(units.p_max, output + reach)
    narrowed = edited(grid, "generators", slice(None), p_min=low, p_max=high)
    rows = [row for row in rows_of(grid, stubs) if row.status != "unknown"]
    assert len(rows) >= 5
    for row in rows:
        state = edited(narrowed, "ac", grid.ac.row == row.row, in_service=False)
        assert has_a_point(state) == (row.status == "secure"), row


@pytest.mark.parametrize("seed", range(2))
def test_no_weight_or_effort_of_ours_decides_a_verdict(seed, monkeypatch):
    grid = odd(seed)
    rows, found = rows_of(grid, EVERYTHING), secured(grid)
    monkeypatch.setattr(shedding, "SPILL_WEIGHT", 1e-3)
    monkeypatch.setattr(shedding, "_LOSS_WEIGHT", 1e-6)
    monkeypatch.setattr(shedding, "_DECIDING_GAP", 0.99)
    monkeypatch.setattr(screening, "_MOST_STEPS", 1)
    monkeypatch.setattr(coupled, "COPY_WEIGHT", 0.1)
    monkeypatch.setattr(secure, "_WHOLE_BOUND_BUSES", 0)
    for row, other in zip(rows, rows_of(grid, EVERYTHING), strict=True):
        assert {row.status, other.status} != {"secure", "sheds"}
        for a, b in ((row, other), (other, row)):
            assert b.shed_mw is None or (a.shed_lower_bound_mw or 0) <= b.shed_mw + 0.01
    other = secured(grid)
    assert set(other.covered) == set(found.covered)
    assert other.solution.lower_bound <= found.solution.objective * (1 + 1e-6)
    assert found.solution.lower_bound <= other.solution.objective * (1 + 1e-6)


def test_an_idle_island_that_cannot_stay_lit_is_no_proof_against_a_dispatch():
    """The open corridor makes line 1-2 not radial. Its unit cannot absorb the capacitor's MVAr."""
    grid = small_grid(
        [{"load_mw": 80}, {}, {}],
        generators=[unit(1, 30, 1000), unit(2, 90, 50) | {"q_min_mvar": -5, "q_max_mvar": 5}],
        ac_branches=[line(1, 2), line(1, 3), line(2, 3, rating_mva=50)],
    )
    grid = hybridopf.convert(edited(grid, "buses", 1, shunt=0.3j), "2-3:0")
    assert rows_of(grid)[0].status == "secure"
    assert secured(grid).unsurvivable == []


def two_ends(rating):
    """The cheap unit is at bus 2, with a stub beyond. The load is at the dear reference bus."""
    return small_grid(
        [{"load_mw": 100}, {}, {"load_mw": 5}],
        generators=[unit(1, 50, 200), unit(2, 10, 65), unit(2, 99, 50)],
        ac_branches=[line(1, 2, r_pu=0.01, x_pu=0.1, rating_mva=rating)] * 2 + [line(2, 3)],
        settings={"flow_limit": "mva"},
    )


def test_with_no_redispatch_the_reference_bus_covers_the_losses_and_no_more():
    rows = rows_of(two_ends(100), EVERYTHING, redispatch_percent=0)
    assert [row.status for row in rows] == ["secure"] * 2 + ["sheds"] * 3 + ["secure"]
    assert rows[2].spill_mw > 1  # the reference unit does not back off for the lost load
    assert rows[4].shed_mw > 60  # nor stand in for the lost unit
    found = secured(two_ends(100), redispatch_percent=0)
    assert (len(found.covered), found.premium) == (2, 0)


def test_with_no_redispatch_an_overload_is_relieved_beforehand_or_shed():
    row = rows_of(two_ends(40), redispatch_percent=0)[0]
    assert (row.status, row.spill_mw) == ("sheds", pytest.approx(20, abs=0.1))
    assert row.shed_mw == pytest.approx(20, abs=0.5)
    found = secured(two_ends(40), redispatch_percent=0)
    assert (len(found.covered), found.solution.status) == (2, "optimal")
    assert found.solution.point.generation.real[1] == pytest.approx(0.45, abs=1e-3)


def test_two_reference_buses_do_not_trade_power():
    grid = two_ends(40)
    grid = replace(grid, buses=replace(grid.buses, is_reference=np.array([True, True, False])))
    assert rows_of(grid, redispatch_percent=0)[0].status == "sheds"


def test_a_dispatch_for_no_redispatch_survives_in_the_edited_case():
    grid = pjm5()
    found, units = secured(grid, redispatch_percent=0), grid.generators
    is_free = grid.buses.is_reference[units.bus]
    assert len(found.covered) == 5
    for outage in found.covered:
        state = after(grid, outage.kind, outage.row, found.solution.point.generation.real, 1e-5)
        state = edited(state, "generators", is_free, p_min=0, p_max=units.p_max[is_free])
        assert solve(state, QUICK).status.is_valid
