"""What the columns of a MATPOWER case mean, in each of its containers."""

import io
import json
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, grid_from_object, parse_case
from hybridopf.formats.matpower.containers import struct_from_script
from tests.formats.samples import TRIANGLE, assert_same_grid, triangle

LINK = "mpc.dcline = [10 30 1 -8 0 1 2 1 1 -40 50 -5 6 -7 8 0.5 0.03];"


def test_units_and_conventions():
    grid = triangle()
    assert grid.buses.number.tolist() == [10, 30, 20]
    assert grid.buses.load.tolist() == [0, 1.6 + 0.4j, 0.5 + 0.1j]
    assert grid.buses.shunt[1] == 0.02 + 0.1j
    assert grid.generators.bus.tolist() == [0, 2]
    assert grid.generators.cost.at(np.array([2.0, 1.0])) == pytest.approx([2100, 1250])
    assert grid.ac.shunt_to[0] == 0.01j
    assert grid.ac.rating.tolist() == [2, np.inf, 1.4]
    assert 1 / grid.ac.ratio_from[2] == pytest.approx(0.98 * np.exp(1j * np.radians(3)))
    assert grid.ac.is_transformer.tolist() == [False, False, True]
    assert grid.notes == ()


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ("-20 30", (-30, 20)),
        ("0 30", (-30, 0)),
        ("-360 9", (-9, np.inf)),
        ("0 0", (-np.inf, np.inf)),
    ],
)
def test_angle_limits_change_sign(limits, expected):
    ac = triangle(f"mpc.branch(1, 12:13) = [{limits}];").ac
    assert np.degrees([ac.angle_min[0], ac.angle_max[0]]) == pytest.approx(expected)


def test_a_tap_of_one_is_no_transformer_but_a_change_of_voltage_is():
    plain = "mpc.branch(:, 9) = 1; mpc.branch(:, 10) = 0; mpc.bus(2, 10) = 0;"
    assert not triangle(plain).ac.is_transformer.any()
    assert triangle(plain, "mpc.bus(3, 10) = 20;").ac.is_transformer.tolist() == [0, 0, 1]


def test_statuses_and_isolated_buses():
    grid = triangle("mpc.gen(1, 8) = -1; mpc.branch(:, 11) = [-1 0 1]; mpc.bus(3, 2) = 4;")
    assert grid.generators.in_service.tolist() == [False, True]
    assert grid.ac.in_service.tolist() == [True, False, True]
    assert grid.energised().ac.row.tolist() == [1]
    assert len(grid.energised().generators) == 0


def test_odd_but_real_data_load():
    grid = triangle(
        "mpc.bus(1, 2) = 2; mpc.branch(1, 2:4) = [10 -0.01 -0.1];",
        "mpc.branch(2, [3 4 6]) = [0 0 1e10];",
    )
    assert grid.ac.z[:2].tolist() == [-0.01 - 0.1j, 0]
    assert grid.ac.rating[1] == np.inf
    assert not grid.buses.is_reference.any()


def test_dispatchable_load_and_capability_lines():
    units = triangle(
        "mpc.gen(2, [4 5 9 10]) = [0 -10 0 -40]; mpc.gen(1, 11:16) = [5 100 -30 40 -10 20];"
    ).generators
    assert np.isnan(units.q_over_p[0])
    assert units.q_over_p[1] == 0.25
    lines = [units.p1, units.p2, units.q1_min, units.q1_max, units.q2_min, units.q2_max]
    assert [column[0] for column in lines] == [0.1, 2, -0.6, 0.8, -0.2, 0.4]


def test_mixed_padded_and_reactive_costs():
    units = triangle(
        "mpc.gencost = [2 9 9 4 0 0 20 1 7 7; 1 0 0 3 0 0 25 250 50 1000",
        "               2 0 0 1 4 9 9  9 9 9; 2 0 0 3 1 0 0  0   0  0];",
    ).generators
    assert units.cost.at(np.array([1, 0.8])) == pytest.approx([1001, 700])
    assert units.q_cost.at(np.array([1, 0.1])) == pytest.approx([4, 25])


def test_absent_costs_are_zero_and_bad_ones_may_be_out_of_service():
    assert not triangle("mpc = rmfield(mpc, 'gencost');").has_costs
    grid = triangle("mpc.gen(2, 8) = 0; mpc.gencost(2, 4:8) = [4 1 -1 0 0];")
    assert grid.has_costs
    assert "out of service" in grid.notes[0]


def test_a_two_way_dc_line_becomes_two_lossy_branches():
    grid = triangle(LINK, "mpc.dclinecost = [1 0 0 3 -50 160 0 10 50 110];")
    dc = grid.dc
    assert (dc.row.tolist(), dc.from_bus.tolist(), dc.to_bus.tolist()) == ([1, 2], [0, 1], [1, 0])
    assert (dc.p_min.tolist(), dc.p_max.tolist(), dc.p.tolist()) == ([0, 0], [1, 0.8], [0, 0.16])
    assert dc.loss_factor == pytest.approx([0.03, 0.03])
    assert (dc.static_loss.tolist(), dc.q_min_to.tolist()) == ([0.01, 0], [-0.14, 0])
    assert dc.cost.at(np.array([0.5, 0])).sum() == pytest.approx(60)
    assert dc.cost.at(np.array([0, 0.5])).sum() == pytest.approx(85)
    assert "both directions" in grid.notes[0]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("mpc.branch(2, 2) = 77;", r"branch row 2 \(30-77\): bus 77 is not in"),
        ("mpc.bus(3, 1) = 10;", "row 3 .*bus 10 stands twice, first in row 1"),
        ("mpc.bus(2, 1) = 2.5;", "whole number"),
        ("mpc.bus(2, 3) = NaN;", "row 2 .*PD is NaN"),
        ("mpc.bus(2, 3) = Inf;", "PD is inf"),
        ("mpc.branch(1, 11) = NaN;", "branch row 1: BR_STATUS is NaN"),
        ("mpc.bus(2, 2) = 7;", "BUS_TYPE is 7"),
        ("mpc.bus(:, 2) = 4;", "every bus"),
        ("mpc.gen(1, 10) = 500;", "PMIN is 500, above PMAX"),
        ("mpc.branch(1, 6) = -5;", "RATE_A is -5"),
        ("mpc.baseMVA = 0;", "base power baseMVA is 0"),
        ("mpc.bus(2, 13) = 1.2;", "VMIN is 1.2, above VMAX, which is 1.06"),
        ("mpc.branch(1, 12) = 40;", "ANGMIN is 40, above ANGMAX, which is 30"),
        ("mpc.branch(1, 9) = -2;", "TAP is -2"),
        ("mpc.branch(1, 5) = Inf;", "BR_B is inf"),
        (LINK + "mpc.dcline(12) = 9;", "QMINF is 9, above QMAXF"),
        ("mpc.gen(:, 10) = [];", "9 columns"),
        ("mpc.bus = 'none';", "mpc.bus must hold numbers"),
        ("mpc = rmfield(mpc, 'bus');", "no mpc.bus"),
        ("mpc.version = '3';", "version is '3'"),
        ("mpc.gencost(1, 5) = -1;", "row 1 .*gencost is not convex"),
        ("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 10 300 20 400];", "row 2 .*not convex"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 5 0 5 300];", "do not increase"),
        ("mpc.gencost(1, 4:8) = [4 1 0 0 0];", "order 3"),
        ("mpc.gencost(1, 4) = 9;", "NCOST is 9"),
        ("mpc.gencost(2, :) = [];", "1 rows, but mpc.gen has 2"),
        (LINK + "mpc.dcline(17) = 1;", "LOSS1 is 1\\."),
        ("mpc.A = [1 0]; mpc.u = 1;", r"user constraints \(mpc.A, mpc.u\)"),
        ("mpc.convdc = [1 2];", "mpc.convdc has 2 columns"),
        ("mpc.storage = [10 0];", "storage"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_cause(edit, message):
    with pytest.raises(InputError, match=f"^triangle.m: .*{message}"):
        triangle(edit)


def test_an_uneven_row_is_refused_with_its_line():
    with pytest.raises(InputError, match="line 6: this row has 12 entries"):
        parse_case(TRIANGLE.replace("80 20", "80").encode(), "short.m")


@pytest.mark.parametrize("kind", ["json", "matpower"])
def test_unused_fields_are_mentioned_and_kept(kind):
    grid = triangle("mpc.A = []; mpc.reserves.req = [1; Inf]; mpc.source = {'a', 2};")
    assert "mpc.reserves are not held" in grid.notes[0]
    assert grid.notes[1:] == ("These fields of the case play no part: source.",)
    again = parse_case(case_bytes(grid, kind), "again")
    mpc = struct_from_script(case_bytes(again, "matpower").decode())
    assert mpc["reserves"]["req"].tolist() == [[1], [np.inf]]
    assert mpc["source"][0, 0] == "a"


@pytest.mark.parametrize(
    ("edit", "note"),
    [
        ("mpc.dclinecost = [2 0 0 2 1 0];", "mpc.dclinecost plays no part"),
        ("mpc.gen = [];", "mpc.gencost plays no part"),
        ("mpc.gencost(1, 4) = 2;", "more numbers than NCOST counts in 1 row(s), first in row 1"),
    ],
)
def test_costs_that_play_no_part_are_mentioned(edit, note):
    assert note in triangle(edit).notes[0]


@pytest.mark.parametrize("kind", ["json", "matpower"])
def test_a_second_reference_in_one_island_is_mentioned(kind):
    grid = parse_case(case_bytes(triangle("mpc.bus(3, 2) = 3;"), kind), "again")
    (note,) = grid.notes
    assert "reference" in note
    assert "bus 20 beside bus 10" in note


def test_each_island_may_have_a_reference():
    assert triangle("mpc.bus(3, 2) = 3; mpc.branch(2:3, 11) = 0;").notes == ()


def test_version_1_binds_by_position_and_has_no_angle_limits():
    header = "function [baseMVA, bus, gen, branch, areas, prices] = old"
    text = TRIANGLE.replace("function mpc = triangle", header).replace("mpc.gencost", "prices")
    text = text.replace("mpc.", "") + "areas = []; branch(:, 12:15) = 7; gen(:, 11:14) = 3;"
    expected = triangle("mpc.branch(:, 12:13) = [];")
    assert_same_grid(parse_case(text.encode(), "old.m"), expected, extras=False)


def test_without_a_version_matpowers_guess_holds_and_is_told():
    grid = triangle("mpc = rmfield(mpc, 'version');")
    assert np.isinf(grid.ac.angle_max).all()
    assert "mpc.version = '2'" in grid.notes[0]


def named_struct():
    edits = "mpc.bus_name = {'Süd'; 'it''s'; ''}; mpc.gen(2, 4:5) = [Inf -Inf];" + LINK
    return struct_from_script(TRIANGLE + edits), triangle(edits)


def mat_bytes(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_mat_files(compressed, name):
    mpc, expected = named_struct()
    data = mat_bytes({name: mpc} if name else mpc, do_compression=compressed)
    assert_same_grid(parse_case(data, "saved"), expected)


def test_a_sparse_constraint_in_a_mat_file_is_refused_by_name():
    from scipy.sparse import eye

    with pytest.raises(InputError, match=r"mpc\.A"):
        parse_case(mat_bytes({"mpc": named_struct()[0] | {"A": eye(2).tocsc()}}), "saved")


@pytest.mark.parametrize(("stated_size", "message"), [(2**31, "inflates"), (64, "damaged")])
def test_a_mat_file_that_inflates_is_refused(stated_size, message):
    packed = zlib.compress(struct.pack("<II", 14, stated_size) + bytes(10**7))
    data = mat_bytes({})[:128] + struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(InputError, match=message):
        parse_case(data, "bomb.mat")


@pytest.mark.parametrize("as_null", [False, True])
def test_json_of_the_struct_with_flat_rows_and_infinities(as_null):
    mpc, expected = named_struct()
    text = json.dumps(mpc, default=lambda table: table.squeeze().tolist())
    text = text.replace("-Infinity", "null").replace("Infinity", "null") if as_null else text
    assert_same_grid(parse_case(text.encode(), "struct.json"), expected)


def test_a_dictionary_is_read_and_left_alone():
    mpc, expected = named_struct()
    before = repr(mpc)
    assert_same_grid(grid_from_object(mpc), expected)
    assert repr(mpc) == before
    with pytest.raises(InputError, match="a list is no case"):
        grid_from_object([1])
