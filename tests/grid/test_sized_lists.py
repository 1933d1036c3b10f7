"""Sizes in --convert, in Python and in lists."""

from dataclasses import replace
from pathlib import Path

import pytest

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats.study_files.lists import ConversionList, conversions_text, read_conversions
from hybridopf.grid.sizes import stored_sizes


@pytest.mark.parametrize(
    "typed",
    ["3-4:43.5,5-4:100", "3-4:43,5,5-4:100", "3-4:43.5, 5-4:1e2", "3-4 : 43,5 MW; 5–4: 100.0"],
)
def test_sizes_as_people_type_them(run_json, typed):
    settings = run_json("solve", "pjm5", "--convert", *typed.split())["settings"]
    assert settings["convert"] == ["3-4", "5-4"]
    assert settings["sizes_mw"] == {"3-4": 43.5, "5-4": 100}


def test_a_comma_before_a_corridor_is_not_decimal():
    assert read_conversions("3-4:43,15-4") == ConversionList(
        [(3, 4), (15, 4)], [], {}, {(3, 4): 43}
    )


def test_sizes_in_python_apply_to_earlier_conversions_and_survive_other_options():
    grid = hybridopf.convert(hybridopf.convert("pjm5", "3-4,5-4"), [(3, 4, 43), "5-4:100"])
    grid = hybridopf.convert(grid, "3-4", one_way="5-4", uprate_percent=20, q_percent=50)
    assert stored_sizes(grid) == stored_sizes(grid.energised()) == {(3, 4): 43, (5, 4): 100}
    assert grid.dc.p_max == pytest.approx([0.43, 0.43, 1])
    assert grid.dc.q_max_from == pytest.approx([0.215, 0, 0.5])


def test_a_size_follows_a_merged_bus():
    grid = replace(hybridopf.read("pjm5"), extra={"bus_aliases": {9: 3}})
    assert stored_sizes(hybridopf.convert(grid, "9-4:43")) == {(3, 4): 43}
    with pytest.raises(InputError, match="two sizes"):
        hybridopf.convert(grid, "9-4:43,4-3:44")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --convert 3-4:-1", "0 or more"),
        ("solve --convert 3-4:1e999", "finite"),
        ("solve --convert 3-4:nan", "size of 3-4 in MW: 'nan' is not a number"),
        ("solve --convert 3-4:", "not a number"),
        ("solve --convert 3-4:1,234", "ambiguous"),
        ("solve --convert 4-5:241", "above the 240 MW"),
        ("solve --convert 3-4:1,4-3:2", "two sizes"),
        ("solve --convert 3-4 --one-way 3-4:1", "give sizes in --convert"),
        ("plan --keep 3-4:1", "give sizes in --convert"),
    ],
)
def test_a_bad_size_gets_one_error(run, words, message):
    assert message in run(*words.split(), "pjm5", code=2).stderr


def test_a_list_keeps_every_digit_and_is_version_2_only_with_sizes(tmp_path: Path):
    plain = ConversionList([(3, 4), (5, 4), (1, 2)], [(5, 4)], {"q_percent": 50})
    sized = replace(plain, sizes_mw={(3, 4): 100 / 3, (5, 4): 1e-7})
    for version, listed in enumerate((plain, sized), 1):
        (path := tmp_path / "list.txt").write_text(conversions_text(listed))
        assert f"version = {version}" in path.read_text()
        assert read_conversions(f"@{path}") == listed
