"""Inputs on which work or memory that grows with the square would be out of reach."""

import json
import tracemalloc

import pytest

from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from hybridopf.formats.option_text import parse_loads, parse_number
from hybridopf.formats.study_files.outage_lists import read_selection
from hybridopf.formats.study_files.scenario_columns import read_header
from tests.formats.samples import triangle
from tests.formats.study_files.test_scenarios import GRID, read
from tests.formats.test_dc_grids import powermodels

GAP = " " * 100_000


def test_a_long_gap_or_number_is_read_once():
    assert read_selection([f"line{GAP}7"]) == read_selection(["line 7"])
    with pytest.raises(InputError, match="not a kind and a row"):
        read_selection([f"line{GAP}x 7"])
    (row,) = read(f"scenario,load{GAP}scale,owner\na,2,1{GAP}x")
    assert row.load_scale == 2
    with pytest.raises(InputError, match="not a number"):
        parse_loads(f"2=1{GAP}x")
    with pytest.raises(InputError, match="not a number"):
        parse_number("1" * len(GAP) + "x")
    assert len(parse_case(GAP.encode() + case_bytes(triangle(), "json"), "a").buses) == 3


def test_unknown_columns_share_one_pass_over_the_rows():
    class Rows(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    rows = Rows([(2, ["a", "x"])])
    assert len(read_header(["scenario", *(f"owner{k}" for k in range(50))], rows, GRID)) == 51
    assert rows.passes == 1


def peak_of_refusal(content, message):
    data = json.dumps(content).encode()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            parse_case(data, "a.json")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_keys_that_differ_in_each_row_make_no_square_table():
    content = powermodels() | {"busdc": {str(k): {f"k{k}": 1} for k in range(2000)}}
    assert peak_of_refusal(content, "no column busdc_i") < 8e6  # the square has 32 MB


@pytest.mark.parametrize(
    ("orient", "table"),
    [
        ("split", {"columns": list(range(2000)), "index": list(range(2000)), "data": []}),
        ("columns", {f"c{k}": {str(k): 1} for k in range(2000)}),
    ],
)
def test_pandas_is_not_left_to_fill_the_gaps(orient, table):
    content = json.loads(case_bytes(triangle(), "pandapower"))
    content["_object"]["load"] |= {"orient": orient, "_object": json.dumps(table)}
    assert peak_of_refusal(content, "'load' is damaged") < 8e6
