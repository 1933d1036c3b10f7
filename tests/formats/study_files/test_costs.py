"""--costs, for any format."""

import pandas
import pytest
from pytest import approx

import hybridopf
from hybridopf.errors import InputError
from tests.formats.psse.samples import PLAIN, raw_grid

SECOND = "1,'G2',0,0,50,-50,1,0,100,0,1,0,0,1,1,100,30,0"


def with_table(text, tmp_path, case=None):
    (path := tmp_path / "costs.csv").write_text(text)
    return hybridopf.solve(case or raw_grid(generator=[*PLAIN["generator"], SECOND]), costs=path)


@pytest.mark.parametrize(
    "text",
    [
        "row,constant,linear,quadratic\n1,7,40,0.01\n2,,12.5,\n",
        "Costs\n\nBus;ID;Quadratic;Linear;Constant;note\n1;g2;0;12,5;0;x\n1;'G1';0,01;40;7;\n",
    ],
)
def test_costs_go_to_the_units_that_are_named(text, tmp_path):
    result = with_table(text, tmp_path)
    dear, cheap = (unit["pg_mw"] for unit in result.generators)
    assert cheap == approx(30, abs=1e-3)
    assert result.cost == approx(7 + 40 * dear + 0.01 * dear**2 + 12.5 * cheap)
    assert not any("no cost" in note for note in result.notes)


def test_a_unit_that_is_left_out_keeps_its_cost_or_is_said_to_be_free(tmp_path):
    assert "no cost for generator 2" in " ".join(with_table("row,linear\n1,40", tmp_path).notes)
    grid = hybridopf.convert("pjm5", costs=pandas.DataFrame({"bus": [5], "linear": [99]}))
    assert list(grid.generators.cost.linear / 100) == approx([14, 30, 99]) and not grid.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,price\n1,4", "no header row"),
        ("row,linear,quadratc\n1,4,1", "Did you mean 'quadratic'"),
        ("row,linear\n", "no rows"),
        ("row,linear\n3,4", "line 2: the case has no generator in row 3"),
        ("bus,linear\n1,4", "one of the ids 'G1', 'G2'"),
        ("bus,linear\n2,4", "no generator at bus 2"),
        ("row,bus,id,linear\n1,1,G2,4", "fits 0 of the generators"),
        ("row,linear\n1,4\n1,5", "listed twice"),
        ("row,linear\n1,4,5", "3 cells for 2 columns"),
        ("row,quadratic\n1,-1", "quadratic term of at least 0"),
        ("row,linear\n1.5,4", "whole number"),
        ("id,linear\nG1,4", "names no generator"),
    ],
)
def test_a_fault_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        with_table(text, tmp_path)


def test_the_command_line_takes_it_and_never_writes_over_it(run, run_json, tmp_path):
    (tmp_path / "costs.csv").write_text("row,linear\n1,1\n2,1\n3,1")
    found = run_json("solve", "pjm5", "--costs", "costs.csv")
    assert found["cost"] == approx(1000 + found["losses_mw"])
    assert (
        "input of this run"
        in run("solve", "pjm5", "--costs", "costs.csv", "-o", "costs.csv", code=2).stderr
    )
