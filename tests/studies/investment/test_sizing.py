"""The sizes, their costs and their bounds, on seeded grids and against plain solves."""

import itertools
import json
import time
from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.formats import parse_case
from hybridopf.grid.conversion import corridor_names
from hybridopf.grid.demand import Scenario, state_under
from hybridopf.grid.sizes import Links, resize
from hybridopf.grid.topology import grow_forest
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.solve import solve
from hybridopf.studies.investment import invest as study
from hybridopf.studies.investment import search
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.investment.search import plan_investment
from hybridopf.studies.planning.plan import PlanRequest
from hybridopf.studies.workers.workers import Workers
from tests.grids import pglib, random_tree, small_grid, with_rows
from tests.hostile import hostile_case

SEASONS = [Scenario("low", 3, 0.7), Scenario("high", 1, 1.0)]


def invest(grid, scenarios=None, method=None, **terms):
    scenarios, method = scenarios or [Scenario()], method or Method()
    return study.invest(grid, scenarios, Terms(**terms), method, Workers(), time.monotonic())


def converted(grid, most):
    forest = grow_forest(grid)
    return hybridopf.convert(
        grid, corridor_names(grid, forest.corridors, forest.chords[:most]), q_percent=30
    )


def random_upgrade(seed):
    """Two loops, of which odd seeds keep one."""
    lines = {"from_bus": [0, 2], "to_bus": [7, 6], "z": 0.03 + 0.4j, "rating": 1.0}
    return converted(with_rows(random_tree(seed, 8), "ac", 2, **lines), 2 - seed % 2)


def total_at(grid, sizes_mw, scenarios, terms):
    """By plain solves alone."""
    live = resize(grid, dict(zip(Links.of(grid).corridors, sizes_mw, strict=True))).energised()
    costs = [
        solve(state_under(live, each), Method(depth=Depth.VERDICT)).objective for each in scenarios
    ]
    if None in costs:
        return np.inf
    charge = terms.hourly(terms.investment(sum(sizes_mw), np.count_nonzero(sizes_mw)))
    return np.average(costs, weights=[each.weight for each in scenarios]) + charge


@pytest.mark.parametrize("seed", range(6))
def test_with_free_converters_it_is_solve_and_the_total_never_falls_with_the_price(seed):
    grid = random_upgrade(seed)
    totals = [invest(grid, cost_per_kw=price).upgrade.total_cost for price in (0, 100, 640, 5000)]
    assert totals[0] == pytest.approx(solve(grid).objective, rel=1e-5)
    assert np.diff(totals).min() > -1e-5 * totals[0]


@pytest.mark.parametrize("fixed", [0, 3e6])
@pytest.mark.parametrize("seed", range(6))
def test_no_sizes_cost_less_than_the_bound(seed, fixed):
    grid = random_upgrade(seed)
    if seed > 3:
        grid = converted(parse_case(json.dumps(hostile_case(seed, 3)[0]).encode(), "h.json"), 2)
    found = invest(grid, SEASONS if seed <= 3 else None, cost_per_kw=200, cost_per_corridor=fixed)
    upgrade, rows, rng = found.upgrade, found.table.rows, np.random.default_rng(seed)
    full = upgrade.full_sizes_mw
    others = [full * rng.random(len(full)) * (rng.random(len(full)) < 0.7) for _ in range(4)]
    others += [np.minimum(upgrade.sizes_mw * factor, full) for factor in (0.9, 1, 1.1)]
    totals = [total_at(grid, sizes, rows, upgrade.terms) for sizes in others]
    assert totals[-2] == pytest.approx(upgrade.total_cost, rel=1e-5)
    assert upgrade.lower_bound <= min(totals) + 1e-5 * abs(min(totals))
    assert not upgrade.notes


def test_a_fixed_cost_closes_a_corridor_and_the_branching_proves_it():
    grid = hybridopf.convert("pjm5", "3-4,5-4", flow_limit="mva", q_percent=50)
    assert len(invest(grid, SEASONS).upgrade.built) == 2
    upgrade = invest(grid, SEASONS, cost_per_corridor=1.5e7).upgrade
    assert (upgrade.status, upgrade.bound_by) == ("optimal", "branching")
    assert len(upgrade.built) < 2


def hours(count, seed):
    rng = np.random.default_rng(seed)
    loads, winds = rng.uniform(250, 350, count), rng.uniform(450, 600, count)
    return [
        Scenario(
            f"h{k}",
            rng.uniform(0, 2),
            rng.uniform(0.6, 1),
            {2: loads[k]} if k % 2 else {},
            {3: winds[k]},
        )
        for k in range(count)
    ]


@pytest.mark.parametrize(("seed", "convert"), [(0, "3-4,5-4"), (1, "5-4")])
def test_the_bound_of_a_few_means_holds_for_the_whole_table(seed, convert, monkeypatch):
    grid, rows = hybridopf.convert("pjm5", convert, flow_limit="mva", q_percent=50), hours(20, seed)
    whole = invest(grid, rows)
    monkeypatch.setattr(study, "_MOST_GROUPS", 4)
    grouped = invest(grid, rows)
    assert grouped.upgrade.sized_on < whole.upgrade.sized_on == 20
    assert grouped.upgrade.lower_bound <= whole.upgrade.total_cost * (1 + 1e-6)
    assert grouped.ac.lower_bound <= whole.ac.cost * (1 + 1e-6)
    assert grouped.ac.cost == pytest.approx(whole.ac.cost, rel=1e-5)
    by_plain_solves = total_at(grid, grouped.upgrade.sizes_mw, rows, Terms())
    assert grouped.upgrade.total_cost == pytest.approx(by_plain_solves, rel=1e-5)


def test_a_row_that_the_means_hide_is_sized_for_too():
    grid = hybridopf.convert("pjm5", "3-4,5-4", flow_limit="mva", q_percent=50)
    rows = [Scenario(f"h{k}", 1, 0.5 + k / 100) for k in range(30)]
    rows[10] = replace(rows[10], load_mw={4: 600})  # more than its one AC line can bring
    table = Table(grid, rows, np.arange(30) // 15)
    upgrade = study.best_upgrade(grid, table, Terms(cost_per_kw=1e4), Method(), Workers())
    assert (upgrade.status.is_valid, upgrade.sized_on, upgrade.failed) == (True, 3, ())


def test_an_upgrade_can_serve_a_load_that_the_ac_grid_cannot():
    found = invest(hybridopf.convert("pjm5_study2", flow_limit="mva"))
    assert found.upgrade.status.is_valid
    assert (found.ac.is_proven_infeasible, found.net_benefit, found.returns) == (True, None, None)


def test_converting_nothing_gains_exactly_nothing():
    assert invest(hybridopf.read("pjm5"), SEASONS).net_benefit == 0


def test_opening_is_measured_without_any_converter():
    grid = hybridopf.convert(pglib("case30_ieee"), "auto", flow_limit="mva")
    found = invest(grid)
    plain = hybridopf.convert(pglib("case30_ieee"), found.upgrade.unbuilt, flow_limit="mva")
    opened = solve(resize(plain, dict.fromkeys(found.upgrade.unbuilt, 0)))
    assert found.openings.of_unbuilt == pytest.approx(found.ac.cost - opened.objective, abs=0.05)


def plan(grid, allows_opening=False, request=None, **terms):
    request = request or PlanRequest()
    return plan_investment(grid, request, Terms(**terms), allows_opening, Method(), Workers())


def test_the_search_finds_what_trying_every_choice_does():
    grid = hybridopf.convert("pjm5", flow_limit="mva", q_percent=50)
    lines = ["1-2", "1-4", "1-5", "2-3", "3-4", "5-4"]
    choices = [*itertools.combinations(lines, 1), *itertools.combinations(lines, 2)]
    totals = [invest(hybridopf.convert(grid, each)).upgrade.total_cost for each in choices]
    found = plan(grid, allows_opening=True)
    assert found.options[0].total_cost <= min(filter(None, totals)) * (1 + 1e-4)
    assert [len(trial.choice.linked) for trial in found.by_lines][:2] == [0, 1]


def test_nothing_is_converted_where_nothing_pays_and_no_line_is_opened_unasked():
    found = plan(hybridopf.convert("pjm5", flow_limit="mva", q_percent=50), cost_per_kw=1e5)
    assert (found.options[0].corridors, found.options[0].net_benefit(found.ac)) == ([], 0)
    assert not any(option.unbuilt for option in found.options)


@pytest.mark.parametrize("allows_opening", [False, True])
def test_finalists_that_turn_into_the_same_option_are_listed_once(monkeypatch, allows_opening):
    def at_a_price_that_no_link_earns(grid, table, terms, *others):
        return study.best_upgrade(grid, table, replace(terms, cost_per_kw=1e5), *others)

    monkeypatch.setattr(search, "best_upgrade", at_a_price_that_no_link_earns)
    grid = hybridopf.convert("pjm5", flow_limit="mva", q_percent=50)
    found = plan(grid, allows_opening, PlanRequest(max_lines=1), cost_per_kw=700)
    options = [(tuple(option.built), tuple(option.unbuilt)) for option in found.options]
    assert len(found.by_lines) == 2
    assert len(set(options)) == len(options)
    assert options[0] == ((), ((3, 4),) if allows_opening else ())


def test_the_search_keeps_to_the_lines_that_it_may_change():
    grid = hybridopf.convert("pjm5", flow_limit="mva", q_percent=50)
    found = plan(grid, request=PlanRequest(keep=[(5, 4)], max_lines=1), cost_per_kw=10)
    assert max(len(option.corridors) for option in found.options) == 1
    assert not any((5, 4) in option.corridors for option in found.options)


def two_ends(load_mw, local_mw, **line):
    limits = {"v_min_pu": 0.95, "v_max_pu": 1.05}
    return small_grid(
        [limits, limits | {"load_mw": load_mw}],
        generators=[
            {"bus": 1, "p_max_mw": 600, "cost": {"linear": 10}},
            {"bus": 2, "p_max_mw": local_mw, "cost": {"linear": 120}},
        ],
        ac_branches=[{"from": 1, "to": 2} | line],
    )


@pytest.mark.parametrize("terms", [{}, {"cost_per_kw": 0}, {"cost_per_corridor": 1e6}])
def test_a_line_with_no_rating_sets_no_cap_on_its_link(terms):
    """The line carries 100 MW at 30°, and the load is below what must be sent."""
    grid = two_ends(300, 0, r_pu=0.01, x_pu=0.5)
    result = hybridopf.invest(grid, convert="1-2", q_percent=50, jobs=1, **terms)
    assert result.status == "optimal"
    assert result.links[0]["size_mw"] == pytest.approx(300 / 0.965, abs=0.05)
    assert result.links[0]["full_size_mw"] is None


def test_the_ac_grid_may_run_at_wide_angles_in_every_row(tmp_path):
    grid, scales = two_ends(190, 200, r_pu=0.01, x_pu=0.5), np.linspace(0.85, 1.05, 30)
    (table := tmp_path / "hours.csv").write_text(
        "scenario,load_scale\n" + "".join(f"h{k},{scale}\n" for k, scale in enumerate(scales))
    )
    result = hybridopf.invest(grid, table, convert="1-2", q_percent=50, jobs=1)
    alone = [hybridopf.solve(grid, load_scale=scale).cost for scale in scales]
    assert result.ac_cost == pytest.approx(np.mean(alone), rel=1e-4)
    assert result.ac_cost < 10.5 * 190
    assert result.pays is False


def test_a_time_limit_that_cuts_the_openings_short_is_told():
    result = hybridopf.invest("pjm5", convert="3-4,5-4", q_percent=50, jobs=1, time_limit=1e-6)
    assert result.total_cost == pytest.approx(
        hybridopf.invest("pjm5", convert="3-4,5-4", q_percent=50, jobs=1).total_cost
    )
    assert "before every opening was tried" in " ".join(result.notes)
