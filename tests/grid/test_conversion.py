"""Conversion options, where settings come from, and lists as people type them."""

from pathlib import Path

import numpy as np
import pytest

import hybridopf
from tests.grids import edited, with_rows

PAPER = ["pjm5", "--convert", "3-4,5-4"]


def test_a_link_is_sized_from_the_rating():
    grid = hybridopf.convert("pjm5", "4-5", loss_percent=2, uprate_percent=50, q_percent=25)
    assert grid.dc.p_max == pytest.approx([3.6, 3.6])
    assert grid.dc.loss_factor == pytest.approx([0.02, 0.02])
    assert (grid.dc.q_max_from.sum(), grid.dc.q_min_to.sum()) == pytest.approx((0.9, -0.9))


def test_all_parallel_circuits_convert_and_one_way_keeps_their_converters():
    grid = with_rows(hybridopf.read("pjm5"), "ac", from_bus=3, to_bus=4, z=0.1j, rating=1)
    grid = hybridopf.convert(grid, "5-4", one_way="5-4", q_percent=50)
    assert grid.ac.in_service.tolist() == [True] * 5 + [False] * 2
    assert grid.buses.number[grid.dc.from_bus].tolist() == [5, 5]
    assert grid.dc.q_max_from == pytest.approx([1.2, 0.5]) == -grid.dc.q_min_to


def test_an_unrated_line_gets_a_finite_converter_that_is_listed():
    grid = edited(hybridopf.read("pjm5"), "ac", [4, 5], rating=np.inf, z=[0.25j, 0.001j])
    converted = hybridopf.convert(grid, "3-4,5-4", q_percent=50)
    assert np.isinf(converted.dc.p_max).all()
    assert converted.dc.q_max_to[::2] == pytest.approx([1, abs(grid.buses.load).sum() / 2])
    assumed = [row for row in hybridopf.solve(converted).assumed if row["what"] == "reactive range"]
    assert [row["value"] for row in assumed] == pytest.approx(100 * converted.dc.q_max_to[::2])


@pytest.mark.parametrize("name", ["hybrid.json", "hybrid.m"])
def test_a_written_case_solves_to_the_same_result(run, run_json, name):
    options = [*PAPER, "--one-way", "5-4", "--q-percent", 10, "--loss-percent", 5]
    options += ["--max-drop-percent", 4, "--flow-limit", "mva", "--load-scale", 1.1]
    run("convert", *options, "-o", name)
    direct, again = run_json("solve", *options), run_json("solve", name)
    assert again["settings"] == direct["settings"]
    assert again["cost"] == pytest.approx(direct["cost"], rel=1e-9)


def test_the_command_line_beats_the_list_which_beats_the_case(run, run_json):
    run(
        "convert", "pjm5", "--convert", "3-4", "--loss-percent", 1, "--q-percent", 5, "-o", "c.json"
    )
    Path("list.txt").write_text("loss_percent = 2\nuprate_percent = 10\n5-4  # the weak line\n")
    stored = run_json("solve", "c.json", "--convert", "@list.txt", "--uprate-percent", 20)
    expected = ["--loss-percent", 2, "--q-percent", 5, "--uprate-percent", 20]
    direct = run_json("solve", *PAPER, *expected)
    assert (stored["settings"], stored["cost"]) == (
        direct["settings"],
        pytest.approx(direct["cost"]),
    )


@pytest.mark.parametrize(
    "words",
    [
        ["--convert", "4-3, 4-5"],
        ["--convert", " 3 – 4 ; 5—4 ;"],
        ["--convert", "3-4 5-4 4-3 3-4"],
        ["--convert", "3-4", "--convert", "5-4"],
        ["--convert", "3-4,", "5-4"],
        ["--convert", "@list é.txt"],
        [*PAPER[1:], "--loss-percent", "3,5"],
        [*PAPER[1:], "--loss-percent", "3.5 %"],
        [*PAPER[1:], "--load", "2=300,0, 4 = 400"],
    ],
)
def test_typed_forms_give_the_clean_result(run_json, words):
    Path("list é.txt").write_bytes("3-4,\r\n\r\n5-4\r\n".encode("utf-16"))
    result = run_json("solve", "pjm5", *words)
    assert (result["settings"]["convert"], round(result["cost"], 2)) == (["3-4", "5-4"], 14999.76)


def test_a_version_1_list_stays_readable_and_a_newer_one_is_refused(run, run_json):
    text = "version = 1\nq_percent = 0.0\nflow_limit = current\nlower_bounds = true\n"
    text += "one_way = 5-4\n3-4\n5-4\n"
    Path("list.txt").write_text(text)
    assert run_json("solve", "pjm5", "--convert", "@list.txt")["settings"]["one_way"] == ["5-4"]
    Path("list.txt").write_text(text.replace("version = 1", "version = 3"))
    assert "Upgrade" in run("solve", "pjm5", "--convert", "@list.txt", code=2).stderr
