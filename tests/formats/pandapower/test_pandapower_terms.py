"""pandapower's PowerModels export, and its names in our messages."""

import json

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pandamodels.to_pm import convert_pp_to_pm

from hybridopf.errors import InputError
from hybridopf.formats import grid_from_object, parse_case, read_case
from hybridopf.opf.solve import solve

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def feeder(sn_mva=1.0):
    """Every quantity that the export scales: impedance, charging, iron losses and a shunt."""
    net = pp.create_empty_network(sn_mva=sn_mva)
    high, near, far = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high, 1.01, min_p_mw=0, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50)
    pp.create_transformer_from_parameters(net, high, near, 25, 110, 20, 0.3, 12, 14, 0.07)
    pp.create_line_from_parameters(net, near, far, 4, 0.2, 0.12, 250, 0.4, max_loading_percent=100)
    pp.create_load(net, far, 6, 1.5)
    pp.create_shunt(net, far, q_mvar=-0.8, p_mw=0.05)
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp2_eur_per_mw2=0.5)
    return net


@pytest.mark.parametrize("sn_mva", [1.0, 0.4, 100.0])
def test_the_powermodels_export_is_the_network_on_any_base(sn_mva, tmp_path):
    convert_pp_to_pm(feeder(sn_mva), str(path := tmp_path / "export.json"))
    pp.runpp(net := feeder(sn_mva), numba=False, tolerance_mva=1e-10)
    grid, supplied = read_case(path), net.res_ext_grid.p_mw[0]
    assert grid.buses.load.sum() * grid.base_mva == pytest.approx(6 + 1.5j)
    assert grid.ac.rating[0] * grid.base_mva == pytest.approx(0.4 * 20 * np.sqrt(3))
    assert solve(grid).cost == pytest.approx(40 * supplied + 0.5 * supplied**2, rel=1e-6)
    assert ["1 MVA" in note for note in grid.notes] == [True] * (sn_mva != 1)


def test_an_export_of_unknown_base_is_refused_and_other_files_keep_theirs(tmp_path):
    convert_pp_to_pm(feeder(100.0), str(path := tmp_path / "export.json"))
    document = json.loads(path.read_text())
    del document["silence"]
    with pytest.raises(InputError, match=r"early pandapower.*to_json"):
        parse_case(json.dumps(document).encode(), "early.json")
    del document["sourcetype"]
    assert parse_case(json.dumps(document).encode(), "other.json").buses.load.sum() == 6 + 1.5j


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("bus", {"min_vm_pu": 1.2}, "min_vm_pu is 1.2, above max_vm_pu, which is 1.1"),
        ("ext_grid", {"min_q_mvar": 60}, "min_q_mvar is 60, above max_q_mvar, which is 50"),
        (
            "load",
            {"controllable": True, "min_p_mw": 7.0, "max_p_mw": 5.0},
            "min_p_mw is 7, above max_p_mw, which is 5",
        ),
        ("line", {"r_ohm_per_km": np.nan}, "r_ohm_per_km"),
        ("poly_cost", {"cp2_eur_per_mw2": -1.0}, "poly_cost or pwl_cost is not convex"),
    ],
)
def test_errors_use_pandapowers_columns(table, change, message):
    net = feeder()
    net[table] = net[table].assign(**change)
    with pytest.raises(InputError, match=message):
        grid_from_object(net)


def test_a_second_external_grid_is_mentioned():
    pp.create_ext_grid(net := feeder(), 2, max_p_mw=1)
    assert any("bus 2 beside bus 0" in note for note in grid_from_object(net).notes)
