"""What must hold on any hybrid grid, tried on seeded random ones."""

from dataclasses import replace

import numpy as np
import pytest

from hybridopf.formats.sheets.per_unit import rescaled
from hybridopf.grid.topology import grow_forest
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.explain.exactness import check_exactness
from hybridopf.opf.measures.rank import measure_rank
from hybridopf.opf.points.recovery import unpack
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model, solve
from tests.grids import edited, random_tree, with_rows
from tests.reference_sdp import solve_reference

seeds = pytest.mark.parametrize("seed", range(12))


def assert_same_point(found, expected, order=slice(None)):
    assert found.status.is_valid
    assert found.cost == pytest.approx(expected.cost, rel=1e-7)
    np.testing.assert_allclose(found.point.voltage, expected.point.voltage[order], atol=2e-4)


@seeds
def test_the_fast_path_equals_the_papers_sdp(seed):
    grid = random_tree(seed).with_settings(max_drop_percent=3)
    value, matrix = solve_reference(grid, drop=0.03)
    fast = relax(prepare_model(grid))
    assert fast.answer.bound == pytest.approx(value, rel=2e-6)
    if fast.candidate.audit.valid:
        voltage = fast.candidate.point.voltage
        np.testing.assert_allclose(np.outer(voltage, voltage.conj()), matrix, atol=1e-3)


@pytest.mark.parametrize("flow_limit", ["current", "mva"])
@seeds
def test_both_relaxations_agree(seed, flow_limit):
    grid = random_tree(seed, size=5 + seed).with_settings(flow_limit=flow_limit, max_angle_deg=4)
    fast, sdp = (
        solve(grid, Method(depth=Depth.VERDICT)),
        solve(grid, Method("sdp", depth=Depth.VERDICT)),
    )
    assert sdp.lower_bound == pytest.approx(fast.lower_bound, rel=2e-6)
    assert sdp.cost == pytest.approx(fast.cost, rel=2e-6)


@pytest.mark.parametrize("seed", range(0, 60, 2))
def test_the_theorems_conditions_give_rank_one(seed):
    found = check_exactness(random_tree(seed, 12).with_settings(lower_bounds=False), Method())
    assert found.conditions_hold
    assert found.solution.exact
    assert found.solution.rank.kappa < 1e-8
    assert [certificate.holds for certificate in found.certificates] == [True]


@seeds
def test_renumbering_buses_changes_nothing(seed):
    grid = random_tree(seed, 10)
    order = np.random.default_rng(seed).permutation(10)
    place = np.argsort(order)

    def moved(table):
        return replace(table, from_bus=place[table.from_bus], to_bus=place[table.to_bus])

    shuffled = replace(
        grid,
        buses=replace(grid.buses.take(order), number=1000 - 7 * order),
        generators=replace(grid.generators, bus=place[grid.generators.bus]),
        ac=moved(grid.ac),
        dc=moved(grid.dc),
    )
    assert_same_point(solve(shuffled), solve(grid), order)


@pytest.mark.parametrize("base", [1.0, 10.0, 1000.0])
@seeds
def test_changing_the_base_changes_nothing(seed, base):
    grid = random_tree(seed, 10)
    factor = grid.base_mva / base

    def scaled(table, names, **more):
        return replace(table, **{n: getattr(table, n) * factor for n in names.split()}, **more)

    cost = rescaled(grid.generators.cost, 1 / factor)
    rebased = replace(
        grid,
        base_mva=base,
        buses=scaled(grid.buses, "load shunt"),
        generators=scaled(grid.generators, "p_max q_min q_max", cost=cost),
        ac=scaled(grid.ac, "shunt_from shunt_to rating", z=grid.ac.z / factor),
        dc=scaled(grid.dc, "static_loss p_min p_max q_min_to q_max_to"),
    )
    assert_same_point(solve(rebased), solve(grid))


@seeds
def test_reversing_lines_changes_nothing(seed):
    grid = random_tree(seed, 10)
    grid = edited(grid, "ac", slice(None), angle_min=-0.25, angle_max=0.3)
    ac, turned = grid.ac, np.random.default_rng(seed).random(len(grid.ac)) < 0.5
    pairs = [("from_bus", "to_bus"), ("shunt_from", "shunt_to"), ("ratio_from", "ratio_to")]
    swapped = {a: getattr(ac, b)[turned] for pair in pairs for a, b in (pair, pair[::-1])}
    reverse = edited(grid, "ac", turned, angle_min=-0.3, angle_max=0.25, **swapped)
    assert_same_point(solve(reverse), solve(grid))


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_a_branch_from_a_bus_to_itself_acts_as_a_shunt(relaxation):
    grid, z, tap = random_tree(0), 0.05 + 0.2j, 1.05
    looped = with_rows(grid, "ac", from_bus=2, to_bus=2, z=z, ratio_from=tap)
    shunted = edited(grid, "buses", 2, shunt=grid.buses.shunt[2] + (tap - 1) ** 2 / z)
    assert_same_point(solve(looped, Method(relaxation)), solve(shunted))


@seeds
def test_kappa_is_that_of_the_dense_completed_matrix(seed):
    """Two islands, with slack put into the cones by hand."""
    grid = random_tree(seed, 30)
    single = np.flatnonzero(grow_forest(grid).corridors.total(np.ones(len(grid.ac))) == 1)
    grid = edited(grid, "ac", single[3], in_service=False)
    relaxation = relax(model := prepare_model(grid))
    forest, corridors, ac = model.forest, model.forest.corridors, model.grid.ac
    relaxed = unpack(model, relaxation.answer.iterate.x)
    a, b = (c[corridors.lead] / ac.ratio_to[corridors.lead] for c in (ac.ratio_from, -ac.z))
    f, t, w = corridors.from_bus, corridors.to_bus, relaxed.w
    entry = (a.conj() * w[f] + b.conj() * relaxed.power) * np.random.default_rng(seed).uniform(
        0.97, 1, len(f)
    )
    power = (entry - a.conj() * w[f]) / b.conj()
    l = (w[t] + abs(a) ** 2 * w[f] - 2 * (a * entry).real) / abs(b) ** 2
    rank = measure_rank(model.grid, forest, replace(relaxed, power=power, l=l))

    matrix = np.diag(w).astype(complex)
    matrix[f, t], matrix[t, f] = entry, entry.conj()
    for k, bus in enumerate(forest.order):
        parent, earlier = forest.parent[bus], forest.order[:k]
        if parent != bus:
            matrix[bus, earlier] = matrix[bus, parent] * matrix[parent, earlier] / w[parent]
            matrix[earlier, bus] = matrix[bus, earlier].conj()
    for island, sigma in enumerate(rank.sigma):
        inside = forest.island == island
        expected = np.r_[np.linalg.eigvalsh(matrix[inside][:, inside])[::-1], 0][:2]
        np.testing.assert_allclose(sigma, expected, rtol=1e-6, atol=1e-15)
    low, high = np.linalg.eigvalsh(matrix[np.ix_([f[0], t[0]], [f[0], t[0]])])
    assert rank.branch_kappa[corridors.lead[0]] == pytest.approx(low / high)
