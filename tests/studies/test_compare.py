"""The comparison beyond the paper's grid."""

import numpy as np
import pandapower.networks
import pytest
from pypower import api as pypower

import hybridopf
from tests.grids import edited, pglib


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "case118"])
@pytest.mark.filterwarnings("ignore")
def test_the_dc_method_is_pypowers(name):
    case, quiet = getattr(pypower, name)(), pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    ours = hybridopf.compare(case, skip=["ac_opf", "ac_ots", "hybrid"]).table("generators")
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, 1] = pypower.rundcopf(case, quiet)["gen"][:, 1]
    theirs, converged = pypower.runpf(case, quiet)
    assert converged
    np.testing.assert_allclose(ours[["pg_mw", "qg_mvar"]], theirs["gen"][:, 1:3], atol=0.02)


def test_a_dearer_hybrid_grid_is_called_so():
    result = hybridopf.compare(pglib("case14_ieee"), skip=["ac_ots"])
    assert result.certain_saving < 0
    assert "MORE than AC OPF" in str(result)
    assert "--convert auto" in result.notes[0]


def test_a_search_is_labelled_as_one_and_claims_no_bound():
    result = hybridopf.compare(pglib("case30_ieee"), convert="auto", time_limit=600)
    _, ac, switching, _ = result.methods
    assert (switching["exhaustive"], switching["lower_bound"]) == (False, None)
    assert switching["status"] == "feasible"
    assert switching["cost"] < 0.95 * ac["cost"]
    assert "from a search" in " ".join(str(result).split())
    grid = hybridopf.read(pglib("case30_ieee"))
    names = [grid.label(a, b) for a, b in zip(grid.ac.from_bus, grid.ac.to_bus, strict=True)]
    opened = edited(grid, "ac", np.isin(names, switching["switched_off"]), in_service=False)
    assert hybridopf.solve(opened, flow_limit="mva").cost == pytest.approx(switching["cost"])


def test_a_method_that_cannot_run_stops_no_other():
    grid = edited(hybridopf.read("pjm5"), "ac", 4, z=0)
    methods = hybridopf.compare(grid, convert="3-4,5-4").methods
    assert [method["status"] for method in methods] == ["failed"] * 3 + ["optimal"]
    assert "no impedance" in methods[1]["note"]


def test_limits_on_the_command_line_bind_the_hybrid_grid_alone():
    methods = hybridopf.compare("pjm5", convert="3-4,5-4", max_angle_deg=2, skip=["ac_ots"]).methods
    assert round(methods[1]["cost"]) == 17385
    assert methods[3]["cost"] > 15100


@pytest.mark.filterwarnings("ignore")
def test_a_radial_network_with_no_limits_and_no_costs(capfd):
    result = hybridopf.compare(pandapower.networks.simple_four_bus_system())
    assert len({round(method["losses_mw"], 6) for method in result.methods}) == 1
    assert "No line is converted" in str(result)
    assert capfd.readouterr() == ("", "")


def test_when_losses_are_minimised_the_verdict_is_in_megawatts():
    result = hybridopf.compare("pjm5_hybrid", cost_weight=0, skip="ac_ots")
    extra = result.methods[3]["losses_mw"] - result.methods[1]["losses_mw"]
    assert f"{extra:.4f} MW MORE in losses" in str(result)
