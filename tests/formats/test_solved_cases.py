"""Solutions of cases that were read or written pass the power flows of other programs."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.io import loadmat

from hybridopf.formats import case_bytes, grid_from_object, parse_case, read_case, write_case
from hybridopf.grid.conversion import convert
from hybridopf.opf.raising import with_operating_point
from hybridopf.opf.solve import solve
from tests.formats.samples import triangle
from tests.formats.test_public_cases import needs_octave, octave

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def solved(grid):
    solution = solve(grid)
    assert solution.status.is_valid
    return with_operating_point(grid, solution)


@pytest.fixture(scope="module")
def hybrid():
    """A transformer, a converted line, and a DC line whose set points the solution replaces."""
    grid = triangle("mpc.dcline = [20 30 1 0 0 0 0 0.97 0.96 0 10 -5 5 -5 5 0.1 0.02];")
    return solved(convert(grid.with_settings(q_percent=30), [(30, 20)]))


def assert_voltages(grid, vm, va_deg):
    np.testing.assert_allclose(vm, grid.buses.vm, atol=1e-5)
    np.testing.assert_allclose(va_deg, np.degrees(grid.buses.va), atol=1e-3)


def test_pandapower_finds_the_written_operating_point(hybrid):
    net = pp.from_json_string(case_bytes(hybrid, "pandapower").decode())
    pp.runpp(net, numba=False, init="flat")
    results = net.res_bus.loc[hybrid.buses.number]
    assert_voltages(hybrid, results.vm_pu, results.va_degree)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(50 * hybrid.generators.p[0], abs=0.01)


@needs_octave
def test_matpower_finds_the_written_operating_point(hybrid, tmp_path):
    write_case(hybrid, tmp_path / "solved.m")
    octave(
        "mpc = toggle_dcline(loadcase('solved'), 'on'); mpc.bus(:, 9) = 0;"
        "r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1));"
        "bus = r.bus; gen = r.gen; save('-v6', 'flow.mat', 'bus', 'gen');",
        tmp_path,
    )
    flow = loadmat(tmp_path / "flow.mat")
    assert_voltages(hybrid, flow["bus"][:, 7], flow["bus"][:, 8])
    assert flow["gen"][:, 1] == pytest.approx(50 * hybrid.generators.p, abs=0.01)


@pytest.mark.parametrize("kind", ["json", "matpower", "pandapower"])
def test_a_converted_case_solves_the_same_after_writing(kind):
    again = parse_case(case_bytes(read_case("pjm5_hybrid"), kind), "again")
    assert solve(again).cost == pytest.approx(14999.755, abs=0.005)


def test_a_network_with_switches_and_transformers_passes_its_own_power_flow():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw * 2)
    net.sgen = net.sgen.assign(min_q_mvar=-0.01, max_q_mvar=0.01)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=40)
    grid = solved(grid_from_object(net))
    net.sgen["p_mw"] = grid.generators.p[1:] * grid.base_mva
    net.sgen["q_mvar"] = grid.generators.q[1:] * grid.base_mva
    pp.runpp(net, numba=False)
    assert net.sgen.p_mw.to_numpy() == pytest.approx(net.sgen.max_p_mw.to_numpy(), abs=1e-4)
    np.testing.assert_allclose(grid.buses.vm[: len(net.bus)], net.res_bus.vm_pu, atol=1e-5)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(grid.generators.p[0] * grid.base_mva, abs=0.01)
