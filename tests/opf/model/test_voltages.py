"""The derivatives that the local solves rest on, against finite differences."""

import numpy as np
import pytest
from scipy import sparse

from hybridopf.formats import read_case
from hybridopf.opf.model.station_lifting import WithConverters
from hybridopf.opf.model.voltages import Network, Polar, Stacked
from hybridopf.opf.solve import prepare_model
from tests.grids import random_tree, with_rows


@pytest.fixture(params=[Polar, lambda network: Stacked(network, 3)], ids=["polar", "stacked"])
def lifted(request):
    grid = with_rows(random_tree(3), "ac", 2, from_bus=[0, 2], to_bus=[5, 4], z=0.02 + 0.2j)
    model, rng = prepare_model(grid), np.random.default_rng(0)
    lifting = request.param(Network.of(model))
    return model, lifting, rng.uniform(0.5, 1, lifting.size), rng


def jacobian(lifting, unknowns):
    return sparse.coo_array((lifting.at(unknowns).jacobian, lifting.jacobian_pattern)).toarray()


def differences(function, at):
    return np.array([function(at + h) - function(at - h) for h in 1e-6 * np.eye(len(at))]).T / 2e-6


def test_the_jacobian(lifted):
    _, lifting, unknowns, _ = lifted
    expected = differences(lambda u: lifting.at(u).values, unknowns)
    np.testing.assert_allclose(jacobian(lifting, unknowns), expected, atol=1e-5)


def test_the_hessian(lifted):
    _, lifting, unknowns, rng = lifted
    weights = rng.normal(size=len(lifting.variables))
    entries = lifting.at(unknowns).hessian(weights)
    half = sparse.coo_array((entries, lifting.hessian_pattern), (lifting.size,) * 2).toarray()
    expected = differences(lambda u: weights @ jacobian(lifting, u), unknowns)
    np.testing.assert_allclose(half + half.T - np.diag(half.diagonal()), expected, atol=1e-4)


def test_any_voltages_satisfy_the_ties_and_the_cones(lifted):
    model, lifting, unknowns, _ = lifted
    x = np.zeros(model.program.size)
    x[lifting.variables] = lifting.at(unknowns).values
    np.testing.assert_allclose(
        model.program.equalities.at(x)[model.rows.far_voltage], 0, atol=1e-12
    )
    assert model.program.cones.slack(x).min() > -1e-9


def test_the_derivatives_of_converters():
    """The Hessian takes I as its tangent in L, so it is exact where I has no weight."""
    model, rng = prepare_model(read_case("offshore")), np.random.default_rng(0)
    stations = model.grid.converters
    lifting = WithConverters(Polar(Network.of(model)), stations.bus, model.variables)
    unknowns = rng.uniform(0.5, 1, lifting.size)
    expected = differences(lambda u: lifting.at(u).values, unknowns)
    np.testing.assert_allclose(jacobian(lifting, unknowns), expected, rtol=1e-5, atol=1e-3)
    weights = rng.normal(size=len(lifting.variables))
    weights[: -4 * len(stations)] = weights[-len(stations) :] = 0
    entries = lifting.at(unknowns).hessian(weights)
    half = sparse.coo_array((entries, lifting.hessian_pattern), (lifting.size,) * 2).toarray()
    expected = differences(lambda u: weights @ jacobian(lifting, u), unknowns)
    np.testing.assert_allclose(half + half.T - np.diag(half.diagonal()), expected, atol=1e-4)
