"""Link sizes in written files, tables and the diagram."""

import csv
import io
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from hybridopf.grid.conversion import original_ac_grid
from hybridopf.grid.sizes import stored_sizes
from tests.formats.test_public_cases import needs_octave, octave
from tests.formats.test_writers import SCHEMA, STORED, edited
from tests.grids import with_rows

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

SIZES = {(3, 4): 43, (5, 4): 100, (1, 4): 0}
SIZED = ["pjm5", "--convert", "3-4:43,5-4:100,1-4:0"]


@pytest.mark.parametrize("kind", ["json", "matpower", "pandapower"])
@pytest.mark.parametrize("loss_percent", [0, 3.5])
def test_sizes_survive_a_round_trip_and_other_options(kind, loss_percent):
    grid = with_rows(hybridopf.read("pjm5"), "ac", from_bus=3, to_bus=4, z=0.1j, rating=1)
    grid = hybridopf.convert(grid, f"{SIZED[2]},1-2", loss_percent=loss_percent, q_percent=50)
    again = parse_case(case_bytes(grid, kind), "again")
    assert again.dc.size == pytest.approx(grid.dc.size, nan_ok=True)
    assert again.dc.in_service.all()
    assert original_ac_grid(again).ac.in_service.all()
    changed = hybridopf.convert(again, uprate_percent=30, q_percent=10)
    assert stored_sizes(changed) == SIZES
    is_sized = ~np.isnan(grid.dc.size)
    assert changed.dc.p_max[is_sized] == pytest.approx(grid.dc.p_max[is_sized])


@pytest.mark.parametrize(
    ("kind", "mark"),
    [("json", '"version": '), ("matpower", "hybridopf_version = "), ("pandapower", '"version": ')],
)
def test_only_sizes_make_version_2(kind, mark):
    for version, corridors in enumerate(("3-4", "3-4:0"), 1):
        text = case_bytes(hybridopf.convert("pjm5", corridors), kind).decode()
        assert f"{mark}{version}" in text
        assert ("size_mw" in text) == (version == 2)
        if kind == "json":
            jsonschema.validate(json.loads(text), SCHEMA)


@pytest.mark.parametrize("suffix", ["json", "m", "pp.json"])
def test_stored_cases_of_version_2_open(suffix):
    assert stored_sizes(hybridopf.read(STORED / f"version2.{suffix}")) == SIZES


def test_a_stored_list_of_version_2_opens():
    assert stored_sizes(hybridopf.convert("pjm5", f"@{STORED / 'version2.txt'}")) == SIZES


def test_a_stored_journal_of_version_2_resumes_only_with_its_sizes(run):
    Path("table.csv").write_bytes(b"scenario\na\nb\n")
    Path("out.csv.journal").write_bytes((STORED / "version2.journal").read_bytes())
    sweep = ["sweep", "pjm5_hybrid", "--scenarios", "table.csv", "-o", "out.csv", "--jobs", 1]
    assert "another case" in run(*sweep, "--convert", "3-4:44", code=2).stderr
    assert "Resuming after 1 of 2" in run(*sweep, "--convert", "3-4:43").stderr


def test_an_edited_limit_replaces_the_size():
    grid = edited(hybridopf.convert("pjm5", "3-4:43"), "mpc.dcline(1, 11) = 60;")
    assert (grid.dc.p_max[0], stored_sizes(grid)) == (0.6, {})
    assert "size of link 3-4" in grid.notes[0]


def test_a_negative_size_in_a_file_is_refused():
    with pytest.raises(InputError, match="a size of 0 or more"):
        edited(hybridopf.convert("pjm5", "3-4:43"), "mpc.hybridopf_dcline_size_mw(1) = -1;")


def test_an_open_corridor_holds_no_voltage_in_pandapower():
    import pandapower as pp

    grid = hybridopf.convert("pjm5", "2-3:0")
    net = pp.from_json_string(case_bytes(grid, "pandapower").decode())
    pp.runpp(net, numba=False)
    voltages = net.res_bus.vm_pu.to_numpy().copy()
    net.dcline = net.dcline.iloc[:0]
    pp.runpp(net, numba=False)
    assert voltages == pytest.approx(net.res_bus.vm_pu.to_numpy())


@needs_octave
def test_an_open_corridor_holds_no_voltage_in_matpower(tmp_path):
    hybridopf.write(hybridopf.convert("pjm5", "2-3:0"), tmp_path / "opened.m")
    octave(
        "o = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1);"
        "mpc = loadcase('opened'); a = runpf(mpc, o); b = runpf(toggle_dcline(mpc, 'on'), o);"
        "assert(a.success && b.success); assert(a.bus(:, 8), b.bus(:, 8), 1e-8);",
        tmp_path,
    )


def test_sizes_are_shown(run):
    page = run("solve", *SIZED, "--q-percent", 50, "--load-scale", 0.3).stdout
    assert "3-4 at 43 MW, 5-4 at 100 MW" in page
    assert "1-4 (size 0)" in page
    assert page.count(" open\n") == 2
    options = [*SIZED, "--q-percent", 50, "--load-scale", 0.3]
    summary = run("solve", *options, "--format", "csv", "--table", "summary").stdout
    assert next(csv.DictReader(io.StringIO(summary)))["sizes_mw_3-4"] == "43.0"
    run("report", *options, "-o", "grid.svg")
    assert 'id="open"' in Path("grid.svg").read_text("utf-8")
