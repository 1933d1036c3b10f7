"""pandapower's DC grids, against its own power flow."""

import copy

import numpy as np
import pandapower as pp
import pytest

from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, grid_from_object, parse_case
from hybridopf.opf.effort import Method
from hybridopf.output.solution_record import solution_record
from hybridopf.problem import pose

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
HAS_DC_LOADS = hasattr(pp, "create_load_dc")


@pytest.fixture(scope="module")
def template():
    """Three terminals on a ring of DC lines, beside an AC grid."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=30)
    for start, end in ((0, 1), (1, 2), (2, 3)):
        pp.create_line_from_parameters(net, start, end, 20, 0.06, 0.3, 9, 1)
    pp.create_load(net, 2, 40, 10)
    pp.create_load(net, 3, 50, 12)
    for index in (0, 4, 7):
        pp.create_bus_dc(net, 150, index=index)
    for start, end, km, parallel in ((0, 4, 80, 1), (4, 7, 50, 1), (0, 7, 120, 2)):
        pp.create_line_dc_from_parameters(net, start, end, km, 0.05, 0.6, parallel=parallel)
    for bus, bus_dc, q, mode, value in (
        (1, 0, 3, "vm_pu", 1.03),
        (2, 4, -5, "p_mw", 20),
        (3, 7, -8, "p_mw", 35),
    ):
        ac = {"control_mode_ac": "q_mvar", "control_value_ac": q}
        pp.create_vsc(net, bus, bus_dc, 0.8, 9, 1.5, control_mode_dc=mode, **ac)
        net.vsc.loc[net.vsc.index[-1], "control_value_dc"] = float(value)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def solve(net):
    return pose(grid_from_object(net), None).solve(Method())


def notes(net):
    return "\n".join(grid_from_object(net).notes)


def pin_to_power_flow(net):
    """Leave the optimiser one point: the set points, moved to the converters' terminals."""
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    taken = net.res_vsc.p_mw.to_numpy() + 1j * net.res_vsc.q_mvar.to_numpy()
    kv = 110 * net.res_bus.vm_pu[net.vsc.bus].to_numpy()
    terminal = taken - (net.vsc.r_ohm + 1j * net.vsc.x_ohm).to_numpy() * abs(taken / kv) ** 2
    for end in ("min", "max"):
        net.vsc[f"hybridopf_p_{end}_mw"] = np.r_[np.nan, terminal.real[1:]]  # the first is slack
        net.vsc[f"hybridopf_q_{end}_mvar"] = terminal.imag


@pytest.mark.parametrize("no_load_mw", [0.0, 0.4])
def test_voltages_flows_and_losses_are_those_of_the_power_flow(net, no_load_mw):
    net.vsc["pl_dc_mw"] = no_load_mw
    if HAS_DC_LOADS:
        pp.create_load_dc(net, 4, 12, scaling=0.5)
    pin_to_power_flow(net)
    if no_load_mw:  # it is exact only at a known voltage, so bring the others' to theirs
        net.vsc.loc[1:, "pl_dc_mw"] *= net.res_bus_dc.vm_pu.to_numpy()[1:] ** 2
    solution = solve(net)
    assert solution.status.is_valid
    record = solution_record(solution)
    tables, mw = record.tables, 5e-3 if no_load_mw else 2e-4
    for table, key, expected, tolerance in (
        ("buses", "vm_pu", net.res_bus.vm_pu, 1e-5),
        ("buses", "va_deg", net.res_bus.va_degree, 1e-3),
        ("generators", "pg_mw", net.res_ext_grid.p_mw, mw),
        ("dc_buses", "v_pu", net.res_bus_dc.vm_pu, 1e-5),
        ("dc_lines", "p_from_mw", net.res_line_dc.p_from_mw, mw),
        ("dc_lines", "p_to_mw", net.res_line_dc.p_to_mw, mw),
        ("stations", "p_ac_mw", -net.res_vsc.p_mw, mw),
        ("stations", "q_ac_mvar", -net.res_vsc.q_mvar, mw),
    ):
        found = tables[table][key][: len(expected)]
        assert found == pytest.approx(expected.tolist(), abs=tolerance), (table, key)
    losses = net.res_ext_grid.p_mw[0] - 90 - 6 * HAS_DC_LOADS
    assert record.fields["losses_mw"] == pytest.approx(losses, abs=mw)


def test_a_network_with_no_ratings_solves_no_worse_than_its_set_points(net):
    pp.runpp(net, numba=False)
    solution = solve(net)
    assert solution.status.is_valid
    assert 30 * 90 < solution.cost < 30 * net.res_ext_grid.p_mw[0]


def test_a_converter_feeds_an_ac_island(net):
    net.line.loc[2, "in_service"] = False
    net.vsc.loc[2, ["control_mode_ac", "control_value_ac"]] = "slack", 1.0
    assert "No slack reaches" not in notes(net)
    stations = solution_record(solve(net)).tables["stations"]
    assert stations["p_ac_mw"][2] == pytest.approx(50, abs=1e-3)


def test_the_tables_of_a_saved_network(net):
    net.line_dc["max_loading_percent"] = [50, np.nan, 100]
    net.vsc.loc[1, "r_dc_ohm"] = 0.0
    stated = parse_case(pp.to_json(net).encode(), "ring.json").dc_grid
    assert stated.poles == 1
    assert stated.buses.number.tolist() == [0, 4, 7, 8, 9]
    assert stated.stations.dc_bus.tolist() == [8, 4, 9]
    assert stated.lines.rating_mw == pytest.approx([45, np.inf, 180, np.inf, np.inf])
    assert stated.lines.r_pu * 225 == pytest.approx([4, 2.5, 3, 1.5, 1.5])


def test_stated_limits_take_the_place_of_a_voltage_set_point(net):
    buses = grid_from_object(net).dc_grid.buses
    assert (buses.v_min_pu[0], buses.v_max_pu[0]) == (1.03, 1.03)
    net.bus_dc["min_vm_pu"], net.bus_dc["max_vm_pu"] = 0.95, 1.05
    buses = grid_from_object(net).dc_grid.buses
    assert (buses.v_min_pu[0], buses.v_max_pu[0]) == (0.95, 1.05)
    assert "set point" not in notes(net)


def test_each_approximation_has_a_note(net):
    net.line_dc["max_loading_percent"] = [50, np.nan, 100]
    net.line_dc["g_us_per_km"] = net.vsc["pl_dc_mw"] = 0.1
    told = notes(net)
    for words in (
        "bus_dc 0 is held",
        "DC buses without min_vm_pu",
        "max_i_ka × vn_kv",
        "without max_loading_percent has no limit",
        "g_us_per_km is ignored",
        "control modes",
        "no limit on vsc 0, vsc 1, vsc 2",
        "pl_dc_mw is read as a constant",
        "DC buses from 8 up are auxiliary",
    ):
        assert told.count(words) == 1, words


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("vsc", "bus_dc", 5, "vsc 0: there is no bus_dc 5"),
        ("vsc", "bus", 9, "vsc 0: there is no bus 9"),
        ("vsc", "x_ohm", np.nan, "vsc 0: x_ohm is nan"),
        ("vsc", "control_mode_dc", "vm_pu_diff_p", "vsc 0 controls the voltage between"),
        ("line_dc", "to_bus_dc", 5, "line_dc 0: there is no bus_dc 5"),
        ("line_dc", "length_km", 0, "line_dc 0: length_km is 0"),
        ("bus_dc", "vn_kv", 0, "bus_dc 0: vn_kv is 0"),
    ],
)
def test_refusals(net, table, column, value, message):
    net[table].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        grid_from_object(net)


@pytest.mark.parametrize("table", ["source_dc", "vsc_stacked", "vsc_bipolar"])
def test_other_dc_elements_are_refused_by_name(net, table):
    if table not in net:
        pytest.skip("this pandapower has no such table")
    net[table] = net[table].reindex([0]).assign(in_service=True)
    with pytest.raises(InputError, match=f"{table} elements"):
        grid_from_object(net)


def test_a_dc_grid_that_is_out_of_service_is_left_out(net):
    net.bus_dc["in_service"] = False
    assert grid_from_object(net).dc_grid is None


def test_a_dc_grid_is_not_written_for_pandapower(net):
    with pytest.raises(InputError, match="has a DC grid"):
        case_bytes(grid_from_object(net), "pandapower")
