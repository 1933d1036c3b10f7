"""A grid holds what the case states. One step adds the rows for solving, and keeps the way back."""

import re
from dataclasses import replace

import pytest
from pytest import approx

import hybridopf
from hybridopf.formats import case_bytes
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part, lower
from hybridopf.grid.dc_grids.tables import DcGenerators
from hybridopf.grid.model import Grid
from hybridopf.opf.model.build import build_model
from hybridopf.opf.solve import prepare_model
from tests.grids import ROOT, edited, edited_dc


def sizes(grid: Grid):
    return [len(table) for table in grid.tables.values()]


def with_dc_unit():
    grid = hybridopf.read("offshore")
    unit = DcGenerators.of(1, bus=2, p_max_mw=50, cost_linear=0.7)
    return replace(grid, dc_grid=replace(grid.dc_grid, generators=unit))


def test_read_and_convert_give_the_stated_rows():
    grid = hybridopf.read("offshore")
    assert sizes(grid)[::2] == [7, 6, 0]
    assert sizes(hybridopf.convert(grid, "1-2"))[::2] == [7, 6, 0]


def test_lowering_twice_adds_nothing_and_the_way_back_loses_nothing():
    grid = edited_dc(with_dc_unit(), "lines", 0, r_pu=0)
    lowered = lower(grid)
    assert sizes(lower(lowered))[::2] == [7 + 4 + 8, 6 + 3 + 8, 4]
    assert sizes(as_stated(lowered)) == sizes(grid)
    assert case_bytes(as_stated(lowered), "json") == case_bytes(grid, "json")


def test_no_model_is_built_without_the_dc_grid():
    with pytest.raises(ValueError, match="DC grid"):
        build_model(hybridopf.read("offshore").energised())


def test_a_station_goes_with_its_bus_in_either_order():
    grid = edited(hybridopf.read("offshore"), "buses", 3, in_service=False)
    for each in (grid, grid.energised()):
        assert dc_part(prepare_model(each).grid).stations.row.tolist() == [1, 3, 4]


def test_a_converted_grid_keeps_the_cost_given_to_a_dc_generator(tmp_path):
    grid = with_dc_unit()
    (path := tmp_path / "costs.csv").write_text(f"row,linear\n{len(grid.generators) + 1},900\n")
    converted = hybridopf.convert(grid, costs=path)
    assert converted.dc_grid.generators.cost_linear == approx([900])
    assert hybridopf.solve(converted).dc_generators[0]["pg_mw"] == approx(0, abs=1e-3)


def test_the_cost_of_a_dc_generator_alone_counts():
    grid = with_dc_unit()
    free = replace(grid.generators, cost=grid.generators.cost.zero(len(grid.generators)))
    assert replace(grid, generators=free).has_costs
    assert not replace(grid, generators=free, dc_grid=None).has_costs


def test_few_files_know_whether_a_row_is_the_cases_own():
    knows = re.compile(r"\b(is_own|Role)\b|\.(role|origin)\b|number *(<|>=) *0")
    files = (ROOT / "hybridopf").rglob("*.py")
    found = [path.name for path in files if knows.search(path.read_text("utf-8"))]
    assert "lowering.py" in found and len(found) <= 8, found
