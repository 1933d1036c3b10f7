"""A new part or tie needs no change to the solvers, the audit or the bounds."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hybridopf
from hybridopf.formats.study_files.outage_lists import read_selection
from hybridopf.grid.costs import Costs
from hybridopf.grid.demand import Scenario, state_under
from hybridopf.grid.outages.listing import list_outages
from hybridopf.grid.outages.states import Rules
from hybridopf.grid.sizes import resize
from hybridopf.grid.table import Table, column
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.model.build import build_model
from hybridopf.opf.model.parts.part import Part
from hybridopf.opf.model.states import States
from hybridopf.opf.model.ties.sizes import Sizes
from hybridopf.opf.points.audit import audit
from hybridopf.opf.points.repair import first_local_optimum, last_resort, warm_repair
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import solve, solve_model
from hybridopf.studies.security.coupled import Secured
from tests.grids import edited, pglib, with_rows
from tests.opf.model.toys import Batteries, Cycle

BUS, RATING, LEAK, WEAR = 3, 0.6, 0.01, 100.0


@pytest.fixture(scope="module", params=["tree", "loops"])
def hours(request):
    grid = hybridopf.convert("pjm5", "3-4,5-4" if request.param == "tree" else None)
    live = grid.with_settings(flow_limit="mva").energised()
    return [state_under(live, Scenario(load_scale=scale)) for scale in (0.6, 1.05)]


def with_battery(hours):
    battery = Batteries.of(1, bus=BUS, rating=RATING, leak=LEAK)
    return States.of([h.with_tables({"batteries": battery}) for h in hours], 0.5, [Cycle(WEAR)])


def cost_by_hand(hours, p):
    """Of a battery that charges p and gives it back, with no Q, as a load and a shunt."""
    total = WEAR * p
    for hour, taken in zip(hours, (p, -p), strict=True):
        grid = edited(hour, "buses", BUS, load=hour.buses.load[BUS] + taken, shunt=LEAK)
        total += solve(grid, Method(depth=Depth.POINT)).objective / 2
    return total


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_a_toy_part_and_tie_get_an_audited_point_and_a_true_bound(hours, relaxation):
    states = with_battery(hours)
    found = solve_model(build_model(states), Method(relaxation))
    assert found.status.is_valid and audit(states, found.point).valid
    charged, given = found.point.battery_p
    assert given == pytest.approx(-charged, abs=1e-6) and given > RATING / 2
    best = minimize_scalar(lambda p: cost_by_hand(hours, p), bounds=(0, RATING)).fun
    assert found.lower_bound <= found.objective <= best
    assert found.objective == pytest.approx(best, rel=2e-3)
    assert found.gap < (1e-4 if not found.loops else 0.05)


def test_every_local_solver_keeps_to_the_tie(hours):
    model = build_model(with_battery(hours))
    start = relax(model).answer.iterate
    found = [
        first_local_optimum(model, lambda: False),
        warm_repair(model, start),
        last_resort(model, start, np.inf),
    ]
    assert [each.value for each in found] == pytest.approx([found[0].value] * 3, rel=1e-5)


@pytest.mark.parametrize(("array", "fault"), [("peak", "wear"), ("battery_p", "cycle")])
def test_the_audit_sees_a_tie_that_is_broken(hours, array, fault):
    states = with_battery(hours)
    point = solve_model(build_model(states)).point
    broken = point.updated(**{array: getattr(point, array) - 0.01})
    assert fault in audit(states, broken).faults


def test_sizes_and_outages_meet_in_one_problem():
    grid = hybridopf.convert("pjm5", "3-4", flow_limit="mva", q_percent=50, load_scale=0.8)
    price, rules = 657.6, Rules(redispatch_percent=20)
    sizes, whole = Sizes.of(grid, price)
    outages = list_outages(whole, read_selection(["line 2, line 6"]))

    def secured(grid, *ties):
        states = Secured.of(grid.energised(), outages, rules, for_proof=True).states
        return solve_model(build_model(states.tied_by(*ties)))

    def total_at(mw):
        found = secured(resize(grid, {(3, 4): mw}))
        return np.inf if found.objective is None else found.objective + price * mw / 100

    both, alone = (
        secured(whole, sizes),
        solve_model(build_model(States.of([whole.energised()], 1, [sizes]))),
    )
    (mw,) = 100 * both.point.size
    assert both.objective == pytest.approx(total_at(mw + 1e-3), rel=1e-4)
    assert both.lower_bound <= both.objective <= min(map(total_at, (mw / 2, mw + 20)))
    assert both.objective > alone.objective + 1 and abs(mw - 100 * alone.point.size[0]) > 1


def test_a_part_leaves_with_its_bus():
    grid = with_rows(hybridopf.read("pjm5"), "buses", number=9)
    grid = grid.with_tables({"batteries": Batteries.of(2, bus=[0, 5])})
    in_service = np.arange(6) > 0
    live = replace(grid, buses=replace(grid.buses, in_service=in_service)).energised()
    assert live.buses.number[live.parts["batteries"].bus].tolist() == [9]


def test_many_small_states_get_the_sdp():
    live = hybridopf.read(pglib("case30_ieee")).with_settings(flow_limit="mva").energised()
    found = solve_model(build_model(States.of([live] * 34, 1 / 34)))
    assert found.gap < 1e-3  # the cones leave 18.8%


def test_each_stage_logs_its_time_value_and_bound(run, caplog):
    lines = run("solve", pglib("case5_pjm"), "--flow-limit", "mva", "--verbose").stderr.splitlines()
    stages = [line.split(":")[0].split(", ")[-1] for line in lines]
    assert {"reading", "local solve", "the relaxation", "the SDP in rank 3"} <= set(stages)
    assert " s, value " in (line := lines[stages.index("the SDP in rank 3")]) and ", bound " in line
    assert run("solve", "pjm5").stderr == ""
    with caplog.at_level(logging.INFO, "hybridopf"):
        caplog.clear()
        hybridopf.solve("pjm5_hybrid")
    assert any(each.startswith("the relaxation") for each in caplog.messages)


@dataclass(frozen=True, eq=False, kw_only=True)
class Peakers(Table, Part):
    bus: np.ndarray = column(0)
    price: np.ndarray = column(0.0)

    bus_columns, cost_columns, arrays = ("bus",), ("price",), {"peak_p": "peakers"}

    def add(self, b):
        b.take(self.bus, -b.variables("peak_p", len(self), 0, 0.3))
        b.pay(self.bus, replace(Costs.zero(len(self)), linear=self.price), "peak_p")

    def check(self, c, point):
        c.take(self.bus, -point.peak_p)
        c.pay(self.bus, self.price * point.peak_p)
        c.require("peaker", np.maximum(-point.peak_p, point.peak_p - 0.3))


def test_the_price_of_a_part_does_not_count_as_shedding_after_an_outage():
    grid = hybridopf.read("pjm5")
    with_part = grid.with_tables({"peakers": Peakers.of(1, bus=1, price=500)})
    with_less_load = edited(grid, "buses", 1, load=grid.buses.load[1] - 0.3)
    found, expected = (
        hybridopf.outages(each, outages=[("line", 1)]).outages[0]
        for each in (with_part, with_less_load)
    )
    assert found["shed_lower_bound_mw"] <= found["shed_mw"]
    assert found["shed_mw"] == pytest.approx(expected["shed_mw"], abs=1)
