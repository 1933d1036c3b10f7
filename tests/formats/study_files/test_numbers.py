"""Grouped thousands, in every place where a person gives a number."""

import pytest

from hybridopf.errors import InputError
from hybridopf.formats.option_text import parse_loads, parse_number, parse_sized_corridors
from hybridopf.formats.study_files.costs import with_costs
from hybridopf.formats.study_files.lists import read_conversions
from tests.formats.study_files.test_scenarios import GRID, read, xlsx

FORMS = {"1,200.50": 1200.5, "1.200,50": 1200.5, "1 200,5": 1200.5, "1'200.5": 1200.5}
FORMS |= {"1,200,000": 1.2e6, "1.200.000": 1.2e6, "12,00,000": 1.2e6, "-1,200.5": -1200.5}


@pytest.mark.parametrize(("text", "value"), FORMS.items())
def test_a_grouped_number_has_one_meaning(text, value):
    assert parse_loads(f"2={text},4=1") == {2: value, 4: 1}
    for mark in ",;":
        (row,) = read(f'scenario{mark}load_mw:30\na{mark}"{text}"')
        assert row.load_mw == {30: value}
        grid = with_costs(GRID, f'row{mark}constant\n1{mark}"{text}"'.encode(), "t")
        assert grid.generators.cost.constant[0] == value
    (row,) = read(xlsx(["scenario", "load_mw:30"], ["a", text]))
    assert row.load_mw == {30: value}


def test_a_size_may_be_grouped():
    assert parse_sized_corridors("3-4:1,200.5,5-4") == ([(3, 4), (5, 4)], {(3, 4): 1200.5})


@pytest.mark.parametrize(
    "text", ["1,20.5", "1,2000.5", "1,200,5", "1.200.5", "1,20.000", "1,20 000"]
)
def test_uneven_groups_are_no_number(text):
    with pytest.raises(InputError, match="is not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("cell", "others", "value"),
    [
        ("1,500", ["2,000.25"], 1500),
        ("1.500", ["2,000.25"], 1.5),
        ("1.500", ["2.000,25"], 1500),
        ("1,500", ["2.000,25"], 1.5),
        ("1,500", ["2,000.25", "0,5"], None),
        ("1,500", ["0.5"], None),
        ("1.500", ["0,5"], None),
    ],
)
def test_other_cells_may_settle_a_doubt(cell, others, value):
    row, *_ = read("scenario;weight\n" + "".join(f"a;{text}\n" for text in [cell, *others]))
    assert "ambiguous" in row.error if value is None else row.weight == value


def test_a_remark_cannot_swallow_digits():
    (row,) = read("scenario,weight,note\na,1,200.50")
    assert "Write 1200.50" in row.error
    with pytest.raises(InputError, match=r"Write 20\.5,"):
        with_costs(GRID, b"row,linear,note\n1,20,5", "t")
    assert "passed over: 'note'" in with_costs(GRID, b"row,linear,note\n1,20,old", "t").notes[0]


def test_a_list_cannot_give_a_setting_two_values(tmp_path):
    (path := tmp_path / "list").write_text("q_percent = 10\nq_percent = 20\n3-4")
    with pytest.raises(InputError, match="line 2: q_percent is given two values"):
        read_conversions(f"@{path}")
