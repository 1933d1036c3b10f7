"""DC grids and converter stations in every format but pandapower's."""

import json
import random
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hybridopf import formats
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case, read_case
from hybridopf.formats.matpower.containers import struct_from_script
from hybridopf.formats.matpower.dc_tables import headings_of
from hybridopf.formats.reading import grid_from_object
from hybridopf.formats.sheets.dc_columns import DC_COLUMNS
from tests.formats.matpower.test_matpower import mat_bytes
from tests.formats.powermodels.test_powermodels import document
from tests.formats.samples import TRIANGLE, assert_same_dc_grid, assert_same_grid, triangle
from tests.formats.test_mutations import is_read, mutated_text, mutated_value
from tests.formats.test_public_cases import needs_octave, octave
from tests.formats.test_writers import STORED, both_kinds

pytestmark = pytest.mark.filterwarnings("error")

TABLES = """
mpc.dcpol = 1;
%column_names% busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc
mpc.busdc = [
  7 1 0 1    150 1.08 0.92 0;
  4 1 6 1.01 150 1.07 0.93 0;
];
%column_names% fbusdc tbusdc r l c rateA rateB rateC status
mpc.branchdc = [
  7 4 0.03 0 0 40 45 0 1;
  4 7 0    0 0 20  0 0 0;
];
%column_names% busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf \
filter rc xc reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset \
Vdcset dVdcset Pacmax Pacmin Qacmax Qacmin
mpc.convdc = [
  7 10 2 1 5 0 0 1 .002 .1 1 1.02 .05 1 .001 .07 1 110 1.1 .9 2 1 .3 .8 3 3 0 0 1 0 40 -30 20 -10;
  4 30 1 1 0 0 0 1 0    0  0 1    0   0 0    0   0 110 1.1 .9 2 1 .2 .7 4 4 0 0 1 0 35 -35 15 -15;
];
"""
GENERATORS = """
%column_names% gen_bus pgdcset vgdc mBase gen_status pmax pmin control_type droop_const \
quadratic_cost linear_cost idle_cost
mpc.gendc = [4 0 1 100 1 25 2 2 0 0.01 9 3];
"""
NAMED_CELLS = """
%column_names% name Vdcmin Vdcmax owner busdc_i Pdc depth
% A comment may stand between.
mpc.busdc = {
  'it''s north' 0.92 1.08 'a b' 7 0 30;
  'south'       0.93 1.07 'c'   4 6 0;
};
"""


def sample(*edits):
    return triangle(TABLES, GENERATORS, *edits)


def powermodels(is_processed=False, tables=TABLES):
    struct, data = struct_from_script(TRIANGLE + tables), document() | {"dcpol": 1}
    for field, names in headings_of(tables).items():
        data[field] = {
            str(k): dict(zip(names, row, strict=True)) | {"index": k, "source_id": [field, k]}
            for k, row in enumerate(struct[field].tolist(), 9)
        }
    if is_processed:
        powers = "Pdc rateA rateB rateC P_g LossA Pacmax Pacmin Qacmax Qacmin"
        units = dict.fromkeys(powers.split(), 50) | {"LossB": 3**0.5 * 110}
        units |= dict.fromkeys(("LossCrec", "LossCinv"), 3 * 110**2 / 50)
        for field in ("busdc", "branchdc", "convdc"):
            for row in data[field].values():
                row |= {key: row[key] / unit for key, unit in units.items() if key in row}
        for row in data["convdc"].values():
            row |= {"Pacrated": row["Pacmax"], "Qacrated": row["Qacmax"]}
    return data


def from_json(data):
    return parse_case(json.dumps(data).encode(), "case.json")


def test_columns_have_their_meaning():
    grid = sample()
    dc_grid, stations = grid.dc_grid, grid.dc_grid.stations
    assert not grid.notes
    assert dc_grid.poles == 1
    assert dc_grid.buses.load_mw.tolist() == [0, 6]
    assert dc_grid.lines.in_service.tolist() == [True, False]
    assert dc_grid.lines.extra["rateB"].tolist() == [45, 0]
    assert dc_grid.generators.cost_linear.tolist() == [9]
    first = [getattr(stations, c.attribute)[0] for c in DC_COLUMNS["stations"].values()]
    assert first == [
        *(10, 7, "", True, True, 0.002, 0.1, 1.02, True, 0.05, True, 0.001, 0.07, 110),
        *(0.3, 0.8, 3, 0.9, 1.1, 2, -30, 40, -10, 20),
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("%column_names%.*", ""),
        (r"mpc\.(bus|conv|branch)dc", r"mpc.dc\1"),
        (r"\[([^]]*)]", r"{\1}"),
    ],
)
def test_other_spellings(old, new):
    grid = triangle(re.sub(old, new, TABLES + GENERATORS))
    assert_same_dc_grid(grid.dc_grid, sample().dc_grid)


def test_columns_are_taken_by_name():
    grid = sample(NAMED_CELLS)
    buses = grid.dc_grid.buses
    assert buses.name.tolist() == ["it's north", "south"]
    assert buses.number.tolist() == [7, 4]
    assert buses.v_min_pu.tolist() == [0.92, 0.93]
    assert grid.notes == ("These columns of the DC grid play no part: busdc.owner, busdc.depth.",)


@both_kinds
@pytest.mark.parametrize(
    "edit",
    [
        "",
        NAMED_CELLS,
        "mpc.branchdc = []; mpc.gendc = []; mpc.convdc(2, 1) = 7;",
        "mpc.convdc(1, [21 25 31 32]) = [Inf 9 Inf -Inf]; mpc.branchdc(1, 6) = Inf;",
        "mpc.bus(1) = 0; mpc.gen(1) = 0; mpc.branch([1 3], 1) = 0; mpc.convdc(1, 2) = 0;",
    ],
)
def test_round_trip(kind, edit):
    grid = sample(edit)
    again = parse_case(case_bytes(grid, kind), "again")
    assert_same_dc_grid(again.dc_grid, grid.dc_grid)
    assert_same_grid(again, grid)


def test_a_bus_that_is_off_switches_off_its_rows_for_other_programs():
    data = json.loads(case_bytes(sample(), "json"))
    data["dc_buses"][1]["in_service"] = False
    again = parse_case(case_bytes(from_json(data), "matpower"), "again").dc_grid
    assert again.buses.in_service.tolist() == again.stations.in_service.tolist() == [True, False]


@pytest.mark.parametrize(("suffix", "version"), [("json", '"version": 2'), ("m", "_version = 2")])
def test_stored_files_still_open(suffix, version):
    grid = read_case(STORED / f"dc_grid.{suffix}")
    expected = sample(NAMED_CELLS).dc_grid
    left_out = np.full(2, suffix == "json")  # that file has no voltage limits for its stations
    stations = replace(expected.stations, v_min_is_assumed=left_out, v_max_is_assumed=left_out)
    assert_same_dc_grid(grid.dc_grid, replace(expected, stations=stations))
    assert version in case_bytes(grid, {"m": "matpower"}.get(suffix, suffix)).decode()


def test_mat_files_and_dictionaries():
    struct = struct_from_script(TRIANGLE + TABLES + GENERATORS)
    for grid in (parse_case(mat_bytes({"mpc": struct}), "a.mat"), grid_from_object(struct)):
        assert_same_dc_grid(grid.dc_grid, sample().dc_grid)


@needs_octave
def test_octave_runs_a_written_case_and_saves_it(tmp_path):
    (tmp_path / "written.m").write_bytes(case_bytes(sample(), "matpower"))
    forms = ("-text", "-binary", "-v7")
    saves = "".join(f"save('{form}', 'a{form}.mat', 'mpc');" for form in forms)
    octave(f"mpc = written; mpc.busdc = num2cell(mpc.busdc); {saves}", tmp_path)
    for form in forms:
        assert_same_dc_grid(read_case(tmp_path / f"a{form}.mat").dc_grid, sample().dc_grid)


@pytest.mark.parametrize("is_processed", [False, True])
def test_powermodels(is_processed):
    grid = from_json(powermodels(is_processed))
    assert_same_dc_grid(grid.dc_grid, triangle(TABLES).dc_grid)
    assert any("read in MW" in note for note in grid.notes) != is_processed


def test_powermodels_with_uncertain_units_is_refused():
    rated_in_mw = powermodels()
    for row in rated_in_mw["convdc"].values():
        row |= {"Pacrated": 40, "Qacrated": 20}
    without_stations = powermodels() | {"convdc": {}}
    for data in (rated_in_mw, without_stations, powermodels(True, TABLES + GENERATORS)):
        with pytest.raises(InputError, match=r"units of .* are unknown"):
            from_json(data)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("dcpol = 3", "dcpol is 3"),
        ("dcbus = mpc.busdc", "busdc and dcbus are two names"),
        ("busdc = []", "no buses. Add busdc"),
        ("busdc(:, 9) = 1", "9 columns, but its %column_names% line has 8"),
        ("busdc(2, 1) = 7", r"busdc row 2 \(busdc_i 7\): this bus stands twice"),
        ("busdc(2, 1) = 1.5", "busdc_i is 1.5"),
        ("busdc(2, 3) = NaN", "Pdc is NaN"),
        ("busdc(2, 7) = 2", "Vdcmin is 2, above Vdcmax"),
        ("branchdc(1, 3) = -1", "r is -1"),
        ("branchdc(1, 6) = -1", "rateA is -1"),
        ("branchdc(1, 9) = NaN", "status is nan"),
        ("branchdc(1, 2) = 7", "two different buses"),
        ("convdc(2, 7) = 1", "convdc row 2 .*line-commutated"),
        ("convdc(2, 11) = 1", "transformer is set, but rtf and xtf are both 0"),
        ("convdc(2, 17) = 1", "reactor is set, but rc and xc are both 0"),
        ("convdc(1, 12) = 0", "tm is 0"),
        ("convdc(1, 18) = 0", "basekVac is 0"),
        ("convdc(1, 21) = -1", "Imax is -1"),
        ("convdc(1, 24) = -1", "LossB is -1"),
        ("convdc(1, 32) = 50", "Pacmin is 50, above Pacmax"),
        ("gendc(1) = 5", "gen_bus is 5"),
        ("gendc(10) = -1", "quadratic_cost is -1"),
    ],
)
def test_faults_are_named_as_in_the_file(edit, message):
    with pytest.raises(InputError, match=message):
        sample(f"mpc.{edit};")


def test_faults_in_json_name_its_keys():
    data = json.loads(case_bytes(sample(), "json"))
    data["stations"][1]["loss_a_mw"] = -1
    with pytest.raises(InputError, match=r"stations row 2 \(ac_bus 30, dc_bus 4\): loss_a_mw is"):
        from_json(data)


@pytest.mark.parametrize(
    ("edit", "note"),
    [
        ("convdc(:, 21) = 0.1", "Imax is raised .* and 1 more"),
        ("convdc(2, 25) = 1", "LossCrec is ignored.* row 2"),
        ("convdc(1, 2) = 99", "Left out .* convdc row 1"),
        ("branchdc(1, 2) = 99", "Left out .* branchdc row 1"),
    ],
)
def test_each_assumption_is_noted_once(edit, note):
    (only,) = sample(f"mpc.{edit};").notes
    assert re.match(note, only)


def test_a_station_that_is_off_is_not_judged():
    assert not sample("mpc.convdc(1, [7 21 22 23]) = [1 0 0 -1];").notes


def test_a_case_without_dc_rows_stays_version_1():
    grid = triangle("mpc.dcpol = 2; mpc.busdc = [];")
    data = json.loads(case_bytes(grid, "json"))
    assert data["version"] == 1
    assert from_json(data).dc_grid is None


def test_pandapower_is_not_written():
    with pytest.raises(InputError, match=r"DC grid.* cannot be written for pandapower"):
        case_bytes(sample(), "pandapower")


def test_the_schema_lists_every_key():
    schema = json.loads((Path(formats.__file__).parent / "case.schema.json").read_bytes())
    for table, columns in DC_COLUMNS.items():
        assumed = [f"assumed_{key}" for key in ("v_min_pu", "v_max_pu") if key in columns]
        assert {*schema["properties"][table]["items"]["properties"]} == {
            *columns,
            *assumed,
            "extra",
        }


def test_the_bundled_case_needs_no_notes():
    grid = read_case("offshore")
    assert not grid.notes
    assert len(grid.dc_grid.lines) == len(grid.dc_grid.buses) == len(grid.dc_grid.stations) == 4


def test_unused_columns_cannot_shadow_used_ones():
    grid = sample()
    lines = replace(grid.dc_grid.lines, extra={"r": np.ones(2), "a b": np.ones(2)})
    grid = replace(grid, dc_grid=replace(grid.dc_grid, lines=lines))
    again = parse_case(case_bytes(grid, "matpower"), "again").dc_grid.lines
    assert again.r_pu.tolist() == [0.03, 0]
    assert list(again.extra) == ["r_", "a_b"]


@pytest.mark.parametrize("kind", ["matpower", "json", "powermodels", "processed"])
def test_mutants_are_read_or_refused(kind):
    rng, outcomes = random.Random(1), set()
    whole = powermodels(kind == "processed")
    if kind == "json":
        whole = json.loads(case_bytes(sample(NAMED_CELLS), "json"))
    keys = [key for key in whole if key == "stations" or ("dc" in key and key != "dcline")]
    for _ in range(200):
        if kind == "matpower":
            text = TRIANGLE + mutated_text(TABLES + GENERATORS + rng.choice(["", NAMED_CELLS]), rng)
        else:
            key = rng.choice(keys)
            text = json.dumps(whole | {key: mutated_value(whole[key], rng)})
        outcomes.add(is_read(text.encode()))
    assert outcomes == {True, False}
