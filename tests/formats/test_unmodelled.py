"""Whatever a case holds beyond the model is refused or named, in every container."""

import json

import numpy as np
import pytest

from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, grid_from_object, parse_case
from hybridopf.formats.matpower.containers import struct_from_script
from tests.formats.matpower.test_matpower import mat_bytes
from tests.formats.powermodels.test_powermodels import document
from tests.formats.samples import TRIANGLE, assert_same_dc_grid, triangle
from tests.formats.test_dc_grids import GENERATORS, TABLES, from_json, powermodels, sample

NO_VERSION = "mpc = rmfield(mpc, 'version');"


def as_text(script):
    return json.dumps(struct_from_script(script), default=np.ndarray.tolist)


CONTAINERS = {
    "m": lambda script: parse_case(script.encode(), "a.m"),
    "mat": lambda script: parse_case(mat_bytes({"mpc": struct_from_script(script)}), "a.mat"),
    "json": lambda script: parse_case(as_text(script).encode(), "a.json"),
    "dictionary": lambda script: grid_from_object(struct_from_script(script)),
}


@pytest.fixture(params=CONTAINERS)
def read(request):
    return lambda *edits: CONTAINERS[request.param](TRIANGLE + "\n".join(edits))


@pytest.mark.parametrize("table", ["pst", "sssc", "pfc", "im", "load_flex", "shunt3p"])
def test_elements_without_a_model_are_refused(read, table):
    with pytest.raises(InputError, match=rf"\(mpc\.{table}\), which hybridopf does not model"):
        read(f"mpc.{table} = [10 30 1];")
    with pytest.raises(InputError, match=rf"\({table}\), which hybridopf does not model"):
        from_json(document() | {table: {"1": {"f_bus": 10}}})


def test_a_table_whose_rows_are_all_off_gets_a_note(read):
    shifter = "mpc.pst = [10 30 0 0.1 0 50 50 50 0 0 -9 9];"
    assert read(shifter).notes == ("These fields of the case play no part: pst.",)
    with pytest.raises(InputError, match="phase shifters"):
        read(shifter, "mpc.pst(2, 10) = 1;")


@pytest.mark.parametrize("kind", ["json", "matpower"])
def test_a_status_is_found_by_its_name_and_the_written_case_opens(kind):
    grid = triangle("%column_names% pst_status f_bus t_bus\nmpc.pst = [0 10 30];")
    assert "pst" in grid.notes[0]
    assert len(parse_case(case_bytes(grid, kind), "again").ac) == 3
    assert "pst" in from_json(document() | {"pst": {"1": {"pst_status": 0}}}).notes[0]


@pytest.mark.parametrize(
    ("table", "columns", "is_refused"),
    [
        ("reactor", "f_bus t_bus br_x", True),
        ("pump", "pump_bus pmax status", True),
        ("place", "bus_i x y", False),
        ("route", "f_bus t_bus km", False),
        ("ne_branch", "f_bus t_bus br_x", False),
        ("branch_data", "f_bus t_bus br_x", False),
    ],
)
def test_an_unknown_table_is_judged_by_its_columns(table, columns, is_refused):
    row = dict(zip(columns.split(), (10, 30, 1), strict=True))
    for attempt in (
        lambda: triangle(f"%column_names% {columns}\nmpc.{table} = [10 30 1];"),
        lambda: from_json(document() | {table: {"1": row}}),
        lambda: from_json(document() | {table: [row]}),
    ):
        if is_refused:
            with pytest.raises(InputError, match=f"unknown kind .*{table}"):
                attempt()
        else:
            assert table in " ".join(attempt().notes)


@pytest.mark.parametrize(
    ("edit", "note"),
    [
        ("mpc.if.map = [1 2]; mpc.if.lims = [1 -5 5];", "limits in mpc.if are not applied"),
        ("mpc.softlims.RATE_A.cost = 9;", "hard in spite of mpc.softlims"),
        ("mpc.convdc_ne = [1 2];", "expansion in mpc.convdc_ne are not built"),
        ("mpc.branch(1, 22) = 1;", "columns of mpc.branch beyond MATPOWER's 21"),
        ("mpc.gen(1, 11:12) = [5 100];", "mpc.gen ends before QC2MAX"),
        (NO_VERSION + "mpc.branch(1, 17) = 1;", "the angle limits play no part"),
        (NO_VERSION + "mpc.gen(1, 11:16) = 1:6;", "and capability lines play no part"),
    ],
)
def test_what_is_passed_over_is_named(read, edit, note):
    (only,) = read(edit).notes
    assert note in only


def test_a_missing_angmax_is_no_limit():
    ac = triangle("mpc.branch(:, 13) = [];").ac
    assert np.degrees([ac.angle_min[0], ac.angle_max[0]]) == pytest.approx([-np.inf, 20])


@pytest.mark.parametrize("mark", [TABLES, "mpc.dcpol = 2;", "mpc.ne_branch = [1 2];"])
def test_tables_of_powermodels_imply_version_2(read, mark):
    grid = read(NO_VERSION, mark, "mpc.gen(1, 11:16) = [5 100 -30 40 -10 20];")
    assert np.degrees(grid.ac.angle_max[0]) == pytest.approx(20)
    assert grid.generators.p2[0] == 2


def test_further_keys_of_powermodels_are_named_or_refused():
    content = document()
    content["branch"]["9"] |= {"tm_max": 1.1, "mu_sf": 3, "index": 9}
    assert "These keys of the components play no part: branch.tm_max." in from_json(content).notes
    content["load"]["10"]["flex"] = 1
    with pytest.raises(InputError, match="load '10': it is a flexible load"):
        from_json(content)


def with_column_twice(name, values):
    tables = TABLES.replace("Vdcmin Cdc", f"Vdcmin Cdc {name}")
    return triangle(tables, f"mpc.busdc(:, 9) = [{values}];")


def test_a_column_named_twice_is_read_unless_that_leaves_a_doubt():
    assert_same_dc_grid(with_column_twice("Pdc", "0 6").dc_grid, triangle(TABLES).dc_grid)
    assert "play no part: busdc.Cdc_9" in with_column_twice("Cdc", "1 2").notes[0]
    with pytest.raises(InputError, match="two columns named 'Pdc', with different values"):
        with_column_twice("Pdc", "0 7")


def test_a_json_key_may_repeat_its_value():
    text = json.dumps(powermodels())
    grid = parse_case(text.replace('"Pdc": 6.0', '"Pdc": 6.0, "Pdc": 6').encode(), "a")
    assert grid.dc_grid.buses.load_mw.tolist() == [0, 6]
    with pytest.raises(InputError, match="'Pdc' stands twice"):
        parse_case(text.replace('"Pdc": 6.0', '"Pdc": 6.0, "Pdc": 7').encode(), "a")


@pytest.mark.parametrize("cost", [[[25], [450], [3]], [25, 450, 3]])
def test_a_processed_dc_generator_is_per_unit(cost):
    data = powermodels(True, TABLES + GENERATORS)
    data["gendc"]["9"] |= {"pmax": 0.5, "pmin": 0.04, "cost": cost}
    assert_same_dc_grid(from_json(data).dc_grid, sample().dc_grid)
    with pytest.raises(InputError, match="units of gendc are unknown"):
        from_json(powermodels() | {"gendc": data["gendc"]})
    data["gendc"]["9"]["linear_cost"] = 10
    with pytest.raises(InputError, match="gendc row 1: cost is"):
        from_json(data)


def test_further_tables_of_pandapower():
    import pandapower as pp
    import pandas as pd

    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_measurement(net, "v", "bus", 1, 0.1, 0)
    net["pump"] = pd.DataFrame({"bus": [0], "in_service": [False]})
    note = "These tables of the network play no part: 'measurement', 'pump'."
    assert note in grid_from_object(net).notes
    net.pump["in_service"] = True
    with pytest.raises(InputError, match="'pump' elements in service"):
        parse_case(pp.to_json(net).encode(), "net.json")
