"""What is assumed, added or ignored in a pandapower network, and the notes that say so."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, grid_from_object, parse_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
REVERSES_ZERO = tuple(map(int, pp.__version__.split(".")[:2])) >= (3, 2)


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_line(net, 0, 1, 4, CABLE)
    pp.create_line(net, 1, 2, 2.5, CABLE)
    pp.create_load(net, 2, 3, 0.8)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=30)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def notes(net):
    return "\n".join(grid_from_object(net).notes)


def cost(net):
    return hybridopf.solve(net).cost


def imported(net):
    pp.runpp(net, numba=False)
    return net.res_ext_grid.p_mw[0]


def test_a_negative_price_does_not_collapse_the_voltage(net):
    net.poly_cost["cp1_eur_per_mw"] = -35.0
    assert cost(net) == pytest.approx(-35 * imported(net), rel=1e-6)
    assert "assumed to range from 0.5 to 2 p.u." in notes(net)


def test_only_limits_that_nothing_states_are_assumed(net):
    pp.create_bus(net, 20, min_vm_pu=0.3)  # pandapower may fill the other buses with 0
    pp.create_bus(net, 20, max_vm_pu=0.4)
    pp.create_bus(net, 20, max_vm_pu=2.5)
    pp.create_gen(net, 1, 0, min_vm_pu=0.45)
    pp.create_switch(net, 2, 1, "l", closed=False)
    grid = grid_from_object(net)
    for buses in (grid.buses, parse_case(case_bytes(grid, "pandapower"), "again").buses):
        assert buses.v_min.tolist() == [1.01, 0.45, 0.5, 0.3, 0, 0.5, 0.5]
        assert buses.v_max.tolist() == [1.01, 2, 2, 2, 0.4, 2.5, 2]
        assert np.flatnonzero(buses.v_min_is_assumed).tolist() == [2, 4, 5, 6]
        assert np.flatnonzero(buses.v_max_is_assumed).tolist() == [1, 2, 3, 6]


def test_a_minimum_of_zero_from_another_format_is_not_raised():
    grid = hybridopf.formats.read_case("pjm5")
    grid.buses.v_min[1] = 0
    again = parse_case(case_bytes(grid, "pandapower"), "again").buses
    assert again.v_min[1] < 1e-6
    assert not again.v_min_is_assumed.any()


def test_each_auxiliary_bus_says_what_it_belongs_to(net):
    high, low, off = pp.create_buses(net, 3, [110, 10, 20], index=[10, 11, 12])
    net.bus.loc[off, "in_service"] = False
    pp.create_line(net, off, 1, 1, CABLE, index=7)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", index=4)
    for index in (5, 2):
        pp.create_transformer3w(net, high, 1, low, "63/25/38 MVA 110/20/10 kV", index=index)
    pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1, index=9)
    for bus, element, kind in ((2, 1, "l"), (1, 1, "l"), (high, 4, "t"), (low, 2, "t3")):
        pp.create_switch(net, bus, element, kind, closed=False)
    grid = grid_from_object(net)
    buses, neighbours = grid.buses, {}
    names = [
        name.removeprefix("auxiliary: ") or n
        for name, n in zip(buses.name, buses.number, strict=True)
    ]
    for bus in np.flatnonzero(buses.is_auxiliary):
        others = np.r_[
            grid.ac.to_bus[grid.ac.from_bus == bus], grid.ac.from_bus[grid.ac.to_bus == bus]
        ]
        neighbours[names[bus]] = {names[other] for other in others}
    assert neighbours == {
        "open end of line 1 at bus 1": {"open end of line 1 at bus 2"},
        "open end of line 1 at bus 2": {"open end of line 1 at bus 1"},
        "open end of line 7 at bus 12": {1},
        "open end of trafo 4 at bus 10": {0},
        "open end of trafo3w 2 at bus 11": {"star point of trafo3w 2"},
        "star point of trafo3w 2": {10, 1, "open end of trafo3w 2 at bus 11"},
        "star point of trafo3w 5": {10, 1, 11},
        "inner bus of xward 9": {2},
    }
    assert f"13 is the {names[6]}, 14 is the {names[7]}" in notes(net)


def test_a_source_behind_an_open_switch_is_cut_off(net):
    pp.create_sgen(net, pp.create_bus(net, 20), 0.7)
    pp.create_switch(net, 2, pp.create_line(net, 2, 3, 1, CABLE), "l", closed=False)
    assert cost(net) == pytest.approx(30 * imported(net), rel=1e-6)


def test_a_load_that_only_pandapower_would_drop_is_told(net):
    net.line.loc[1, "in_service"] = False
    pp.create_sgen(net, 2, 3, 0.8)
    assert "load at bus 2. pandapower would drop it" in notes(net)


def with_dc_line_at_zero(net):
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    limits = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -1), ("max", 1)) for end in ("from", "to")
    }
    pp.create_dcline(net, 2, 0, 0, 0, 0, 1, 1.01, max_p_mw=2, **limits)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 10.0
    return net


def test_a_dc_line_at_zero_runs_as_in_pandapowers_opf(net):
    ours = cost(with_dc_line_at_zero(net))
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-10)
    assert ours == pytest.approx(net.res_cost, rel=1e-6)
    assert (net.res_dcline.p_from_mw[0] < -1.9) == REVERSES_ZERO


@pytest.mark.parametrize(
    ("version", "ends", "way"),
    [("3.1.2", "2-0", "from from_bus to to_bus"), ("3.2.0", "0-2", "from to_bus to from_bus")],
)
def test_the_release_that_saved_a_dc_line_at_zero_gives_its_way(net, version, ends, way):
    with_dc_line_at_zero(net).version = version
    grid = grid_from_object(net)
    assert grid.label(grid.dc.from_bus[0], grid.dc.to_bus[0]) == ends
    assert f"{way} on dcline 0" in notes(net)


def test_a_curve_flag_counts_only_with_its_curve(net):
    pp.create_sgen(net, 1, 0.4, index=6)
    expected = 30 * imported(net)
    net.sgen["reactive_capability_curve"] = True
    assert cost(net) == pytest.approx(expected, rel=1e-6)
    assert "reactive_capability_curve is ignored at sgen 6" in notes(net)

    net.sgen["id_q_capability_characteristic"] = 3
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": [3, 3]})
    with pytest.raises(InputError, match="sgen 6 uses reactive_capability_curve"):
        grid_from_object(net)


def test_stored_options_are_named(net):
    assert "ignored" not in notes(net)
    pp.set_user_pf_options(net, trafo_model="pi")
    grid = parse_case(pp.to_json(net).encode(), "net.json")
    assert any("user_pf_options is ignored" in n and "trafo_model" in n for n in grid.notes)


def test_costs_that_count_for_nothing_are_named(net):
    expected = cost(net)
    pp.create_poly_cost(net, 4, "gen", 80)
    pp.create_pwl_cost(net, 2, "storage", [[0, 1, 5]])
    pp.create_poly_cost(net, 0, "load", -70)
    pp.create_poly_cost(net, 0, "generator", 9)
    assert cost(net) == pytest.approx(expected, rel=1e-9)
    pp.create_poly_cost(with_dc_line_at_zero(net), 0, "dcline", 0, cq1_eur_per_mvar=1)
    said = notes(net)
    assert "cost of gen 4, storage 2 is ignored: the network has no such element" in said
    assert "cost of load 0 is ignored, as in pandapower, because it is not controllable" in said
    assert "cost of 'generator' 0 is ignored" in said
    assert "cost of dcline 0 is ignored for reactive power" in said


def test_a_later_format_is_read_unless_it_has_new_elements(net):
    net.version = net.format_version = "3.99.0"
    assert "later format" in notes(net)
    net["flywheel"] = pd.DataFrame({"bus": [1], "in_service": [True]})
    with pytest.raises(InputError, match=r"no 'flywheel' elements.*upgrade pandapower"):
        grid_from_object(net)
    net.version = net.format_version = "99.0.0"
    with pytest.raises(InputError, match="Upgrade pandapower"):
        grid_from_object(net)


@pytest.mark.parametrize("change", ["removed", "other arguments"])
def test_a_changed_private_function_is_blamed_on_the_release(net, monkeypatch, change):
    if change == "removed":
        monkeypatch.delattr("pandapower.auxiliary._init_runopp_options")
    else:
        monkeypatch.setattr("pandapower.pd2ppc._pd2ppc", lambda net, options: None)
    with pytest.raises(InputError, match=f"cannot use pandapower {pp.__version__}.*pip install"):
        grid_from_object(net)


def test_a_faulty_network_is_not_blamed_on_the_release(net):
    del net.line["r_ohm_per_km"]
    with pytest.raises(InputError, match="cannot build this network"):
        grid_from_object(net)


def test_a_release_that_cannot_write_is_named(net, monkeypatch):
    grid = grid_from_object(net)
    monkeypatch.delattr(pp, "create_buses")
    with pytest.raises(InputError, match="cannot use pandapower"):
        case_bytes(grid, "pandapower")


def test_an_unreadable_version_is_named(net):
    document = json.loads(pp.to_json(net))
    document["_object"]["version"] = "latest"
    with pytest.raises(InputError, match="version is 'latest'"):
        parse_case(json.dumps(document).encode(), "net.json")
