"""A diagnosis is only worth printing if following it helps."""

import numpy as np
import pytest

import hybridopf
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model
from hybridopf.solvers.program import Outcome
from tests.grids import edited, matpower_case, paper_grid, pglib, small_grid, with_rows

# For each limit: its table and column, and the step in them for one unit of the amount.
COLUMNS = {
    "p_max": ("generators", "p_max", 0.01),
    "q_min": ("generators", "q_min", -0.01),
    "q_max": ("generators", "q_max", 0.01),
    "rating": ("ac", "rating", 0.01),
    "current_from": ("ac", "current_max_from", 0.01),
    "dc_max": ("dc", "p_max", 0.01),
    "v_min": ("buses", "v_min", -1),
    "v_max": ("buses", "v_max", 1),
    "drop_min": ("ac", "drop_min", -0.01),
    "angle_min": ("ac", "angle_min", -np.pi / 180),
}


def applied(grid, diagnosis, share=1.0):
    for row in diagnosis:
        amount = row["amount"] * share
        bus = np.flatnonzero(grid.buses.number == row["bus"])
        if row["limit"] is None:
            p, q = (amount / 100, 0) if row["kind"] == "active_power" else (0, amount / 100)
            ranges = {
                "p_min": min(p, 0),
                "p_max": max(p, 0),
                "q_min": min(q, 0),
                "q_max": max(q, 0),
            }
            grid = with_rows(grid, "generators", bus=bus, **ranges)
        else:
            table, column, unit = COLUMNS[row["limit"]]
            index = bus if table == "buses" else row["row"] - 1
            value = getattr(getattr(grid, table), column)[index] + unit * amount
            grid = edited(grid, table, index, **{column: value})
    return grid


def is_feasible(grid):
    return relax(prepare_model(grid)).answer.outcome is Outcome.SOLVED


def hybrid(**options):
    return hybridopf.convert("pjm5", "3-4,5-4", **options)


INFEASIBLE = {
    "active_power": lambda: edited(hybrid(load_scale=1.5), "ac", slice(None), drop_min=-0.05),
    "reactive_power": lambda: hybridopf.convert(pglib("case300_ieee"), "auto", q_percent=0),
    "rating": lambda: edited(hybrid(), "ac", 1, rating=1),
    "current": lambda: edited(hybrid(), "ac", 1, current_max_from=1),
    "dc_rating": lambda: edited(
        edited(hybrid(), "dc", slice(None), p_max=0.1), "ac", 1, rating=3.5
    ),
    "voltage": lambda: edited(hybrid(), "buses", 3, v_min=1.07),
    "voltage_drop": lambda: edited(hybrid(), "ac", 1, drop_min=-0.03),
    "angle": lambda: edited(edited(hybrid(), "dc", slice(None), p_max=0), "ac", 1, angle_min=-0.05),
}


@pytest.mark.parametrize("kind", INFEASIBLE)
def test_applying_the_diagnosis_is_enough_and_half_of_it_is_not(kind):
    grid = INFEASIBLE[kind]()
    result = hybridopf.solve(grid)
    assert result.status == "infeasible"
    assert kind in {row["kind"] for row in result.diagnosis}
    assert is_feasible(applied(grid, result.diagnosis))
    assert not is_feasible(applied(grid, result.diagnosis, share=0.5))
    for remedy in result.remedies:
        option = remedy["option"][2:].replace("-", "_")
        assert is_feasible(hybridopf.convert(grid, **{option: remedy["value"]}))


def test_too_much_load_exits_3_and_says_what_would_help(run):
    text = run("solve", "pjm5_hybrid", "--load-scale", 1.5, code=3).stdout
    assert "generator 2 (bus 3) needs its maximum raised by 193 MW" in text
    assert "0.867 times the load" in text  # 1.3006 / 1.5


def test_a_lack_of_reactive_power_points_to_the_converters():
    grid = edited(hybrid(), "buses", 3, load=4 + 4.8j)
    result = hybridopf.solve(grid)
    assert "--q-percent" in result.table("remedies").option.tolist()


def test_the_current_limit_is_named_when_it_alone_is_the_cause():
    grid = edited(paper_grid(), "buses", 0, v_max=1.5)
    grid = edited(grid, "ac", 1, rating=1.6)
    result = hybridopf.solve(grid)
    assert "--flow-limit mva: the conservative current limit alone" in str(result)
    assert hybridopf.solve(grid, flow_limit="mva").valid


def test_on_a_feeder_the_source_and_the_voltage_limit_are_named():
    weak_source = hybridopf.solve(matpower_case("case118zh"))
    assert "can give at most 10.00 MW, for a load of 22.71 MW" in " ".join(str(weak_source).split())
    assert weak_source.diagnosis[0]["limit"] == "p_max"
    long_line = hybridopf.solve(matpower_case("case85"))
    assert {row["limit"] for row in long_line.obstacles} == {"v_min", "v_max"}


def test_a_loop_that_only_overloads_in_truth_names_its_line():
    """The cones can send the load the long way round, which Kirchhoff's laws do not allow."""
    lines = [
        {"from": a, "to": b, "r_pu": 0.01, "x_pu": 0.1, "rating_mva": mva}
        for a, b, mva in ((1, 2, 250), (2, 3, 250), (1, 3, 70))
    ]
    units = [{"bus": bus, "p_max_mw": mw} for bus, mw in ((1, 400), (2, 0), (3, 0))]
    grid = small_grid([{}, {}, {"load_mw": 130}], generators=units, ac_branches=lines)
    result = hybridopf.solve(grid, flow_limit="mva")
    assert (result.status, result.bound_by) == ("infeasible", "blocks")
    (change,) = result.diagnosis
    assert (change["limit"], change["row"]) == ("rating", 3)
    eased = edited(grid, "ac", 2, rating=(70 + change["amount"]) / 100)
    assert hybridopf.solve(eased, flow_limit="mva").valid


def test_units_with_no_reactive_range_are_named_as_the_cause():
    unit = {"bus": 1, "p_max_mw": 200, "q_min_mvar": 0, "q_max_mvar": 0}
    line = {"from": 1, "to": 2, "r_pu": 0.01, "x_pu": 0.05}
    grid = small_grid([{}, {"load_mw": 50, "load_mvar": 20}], generators=[unit], ac_branches=[line])
    result = hybridopf.solve(grid)
    (change,) = result.diagnosis
    assert (change["limit"], change["amount"]) == ("q_max", pytest.approx(21.3, abs=0.2))
    assert "No generator has any reactive range" in " ".join(str(result).split())
