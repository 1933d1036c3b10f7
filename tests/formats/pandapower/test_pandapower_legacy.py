"""Files of pandapower 1.x, against the same network built in the present release."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from hybridopf.errors import InputError
from hybridopf.formats import grid_from_object
from hybridopf.formats.pandapower.reader import sheets_from_network
from hybridopf.formats.pandapower.safe_loading import is_network
from hybridopf.formats.sheets.per_unit import grid_from_sheets
from tests.formats.samples import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
ON = {"name": None, "in_service": True}
UNIT = {**ON, "scaling": 1.0, "type": None}


def old_tables(sign):
    """In kW, with each power as drawn. `sign` is that of a source's price."""
    line = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250.0, "max_i_ka": 0.3}
    trafo = {"sn_kva": 25000, "vn_hv_kv": 110, "vn_lv_kv": 20, "vsc_percent": 12, "pfe_kw": 14}
    trafo |= {"vscr_percent": 0.3, "i0_percent": 0.07, "shift_degree": 0.0, "parallel": 1}
    trafo |= {"tp_side": "hv", "tp_mid": 0, "tp_pos": 2, "tp_st_percent": 1.5, "tp_st_degree": None}
    link = {"p_kw": 300, "loss_percent": 2, "loss_kw": 5, "vm_from_pu": 1, "vm_to_pu": 1}
    link |= {"max_p_kw": 900, "min_q_from_kvar": -100, "max_q_from_kvar": 200}
    link |= {"min_q_to_kvar": -300, "max_q_to_kvar": 400}
    gen = {"min_p_kw": -4000, "max_p_kw": -500, "min_q_kvar": -700, "max_q_kvar": 200}
    load = {"p_kw": 400, "q_kvar": 0, "min_p_kw": 100, "max_p_kw": 600, "controllable": 1.0}

    def cost(kind, element, power, **terms):
        return {"type": power, "element": element, "element_type": kind, **terms}

    return {
        "bus": [{**ON, "vn_kv": kv, "type": "b"} for kv in (110, 20, 20)],
        "bus_geodata": [{"x": x, "y": 2.0} for x in (1.0, 3.0, 5.0)],
        "ext_grid": [{**ON, "bus": 0, "vm_pu": 1.02, "va_degree": 0.0, "max_p_kw": 1000}],
        "trafo": [{**ON, "hv_bus": 0, "lv_bus": 1, **trafo}],
        "line": [{**ON, "from_bus": 1, "to_bus": 2, "length_km": 4, "parallel": 1, **line}],
        "dcline": [{**ON, "from_bus": 1, "to_bus": 2, **link}],
        "shunt": [{**ON, "bus": 1, "p_kw": 10, "q_kvar": -600}],
        "load": [{**UNIT, "bus": 2, "p_kw": 3000, "q_kvar": 900}, {**UNIT, "bus": 1, **load}],
        "sgen": [{**UNIT, "bus": 1, "p_kw": -800, "q_kvar": 100}],
        "gen": [{**UNIT, "bus": 2, "p_kw": -1500, "vm_pu": 1.0, **gen}],
        "polynomial_cost": [
            cost("gen", 0.0, "p", c=[[sign * 2e-6, sign * 0.04, sign * 7]]),
            cost("gen", 0.0, "q", c=[[-sign * 1e-6, 0, 0]]),
            cost("load", 1.0, "p", c=[[-0.09, 0]]),
            cost("dcline", 0.0, "p", c=[[0.003, 0]]),
        ],
        "piecewise_linear_cost": [
            cost("ext_grid", 0, "p", p=[[-5000, -2000, 0]], f=[[-sign * 210, -sign * 60, 0]])
        ],
    }


def old_file(version, tables):
    """Each of these releases had a layout of its own."""
    values = {"name": "old", "version": version, "f_hz": 60.0, "sn_kva": 5000.0}
    frames = {key: pd.DataFrame(rows) for key, rows in tables.items()}
    if version == 1.6:
        mark = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
        texts = {key: frame.to_json(orient="split") for key, frame in frames.items()}
        return values | {key: mark | {"_object": text} for key, text in texts.items()}
    plain = {key: json.loads(frame.to_json()) for key, frame in frames.items()}
    if version == 1.5:
        return plain | {"parameters": {"parameter": values}, "line_std_types": {"df": {"a": 1}}}
    return plain | values | {"std_types": {"line": {"a": {}}, "trafo": {}}}


def read(document):
    assert is_network(document)
    return grid_from_sheets(sheets_from_network(document, "old", is_document=True))


@pytest.fixture(scope="module")
def present():
    net = pp.create_empty_network(f_hz=60, sn_mva=5)
    pp.create_buses(net, 3, [110, 20, 20], geodata=[(1, 2), (3, 2), (5, 2)])
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=-1)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net, 0, 1, 25, 110, 20, 0.3, 12, 14, 0.07, tap_changer_type="Ratio", **tap
    )
    pp.create_line_from_parameters(net, 1, 2, 4, 0.2, 0.12, 250, 0.3)
    q = {"min_q_from_mvar": -0.2, "max_q_from_mvar": 0.1, "min_q_to_mvar": -0.4}
    pp.create_dcline(net, 1, 2, 0.3, 2, 0.005, 1, 1, max_p_mw=0.9, max_q_to_mvar=0.3, **q)
    pp.create_shunt(net, 1, -0.6, 0.01)
    pp.create_load(net, 2, 3, 0.9, controllable=False)
    pp.create_load(net, 1, 0.4, min_p_mw=0.1, max_p_mw=0.6, controllable=True)
    pp.create_sgen(net, 1, 0.8, -0.1)
    limits = {"min_p_mw": 0.5, "max_p_mw": 4, "min_q_mvar": -0.2, "max_q_mvar": 0.7}
    pp.create_gen(net, 2, 1.5, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "gen", 40, 7, cp2_eur_per_mw2=2, cq2_eur_per_mvar2=1)
    pp.create_poly_cost(net, 1, "load", -90)
    pp.create_poly_cost(net, 0, "dcline", 3)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 2, 30], [2, 5, 50]])
    return grid_from_object(net)


@pytest.mark.parametrize(("version", "sign"), [(1.4, 1), (1.5, 1), (1.6, -1)])
def test_each_layout_gives_the_present_grid(present, version, sign):
    grid = read(old_file(version, old_tables(sign)))
    assert (grid.name, grid.base_mva) == ("old", 5)
    for table in ("buses", "generators", "ac", "dc"):
        for column, values in getattr(present, table)._columns().items():
            assert_same(getattr(getattr(grid, table), column), values, f"{table}.{column}")
    assert any("pandapower 1.x" in note for note in grid.notes)


def test_the_layout_of_1_6_has_its_signs_whatever_the_version_says(present):
    grid = read(old_file(1.6, old_tables(-1)) | {"version": 1.5})
    assert_same(grid.generators.cost, present.generators.cost)


@pytest.mark.parametrize(
    ("version", "tap", "ratio", "degrees"),
    [
        (1.4, {"tp_st_degree": 3}, 1.03, 6),
        (1.5, {"tp_st_degree": 90}, np.hypot(1, 0.03), np.degrees(np.arctan(0.03))),
        (1.6, {"tp_phase_shifter": True}, 1, 2 * np.degrees(np.arcsin(0.015))),
        (1.5, {"tp_phase_shifter": True, "tp_st_degree": 3, "tp_side": "lv"}, 1, -6),
    ],
)
def test_phase_shifting_taps(version, tap, ratio, degrees):
    tables = old_tables(-1 if version == 1.6 else 1)
    tables["trafo"][0] |= tap
    found = 1 / read(old_file(version, tables)).ac.ratio_from[1]
    assert found == pytest.approx(ratio * np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("polynomial_cost", {"c": [[1, 0, 0, 0]]}, "cost of gen 0 has degree 3"),
        ("polynomial_cost", {"c": "dear"}, "c is not a list of numbers"),
        ("polynomial_cost", {"type": "q"}, "gen 0 has two costs"),
        ("piecewise_linear_cost", {"f": [[1]]}, "cost of ext_grid 0 is no curve"),
        ("gen", {"cost_per_kw": 0.1}, "gen.cost_per_kw"),
        ("load", {"const_z_percent": 40, "const_i_percent": 0}, "load 0 uses const_z"),
        ("load", {"const_z_percent": 40}, "load 0 uses const_z"),
        ("load", {"p_kw": "much"}, "load 0: p_kw is 'much'"),
        ("line", {"c_nf_per_km": "N/A"}, "line 0: c_nf_per_km is 'N/A'"),
    ],
)
def test_refusals(table, change, message):
    tables = old_tables(1)
    tables[table][0] |= change
    with pytest.raises(InputError, match=message):
        read(old_file(1.5, tables))


def test_a_short_column_is_not_padded():
    document = old_file(1.5, old_tables(1))
    del document["load"]["scaling"]["1"]
    with pytest.raises(InputError, match="'load' is damaged"):
        read(document)


def test_costs_of_active_power_alone(present):
    tables = old_tables(1)
    del tables["polynomial_cost"][1]
    assert_same(read(old_file(1.5, tables)).generators.cost, present.generators.cost)


@pytest.mark.parametrize(("key", "value"), [("f_hz", None), ("f_hz", "N/A"), ("sn_kva", 0)])
def test_an_unusable_base_value_is_named(key, value):
    with pytest.raises(InputError, match=f"network's {key} is"):
        read(old_file(1.4, old_tables(1)) | {key: value})
