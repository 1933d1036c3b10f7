"""What MATPOWER's solvers return, and what `savecase` writes on Octave."""

import json

import numpy as np
import pytest
from pypower.api import case9, ppoption, runopf, runpf

from hybridopf.errors import InputError
from hybridopf.formats import grid_from_object, parse_case, read_case
from hybridopf.formats.matpower.octave_text import text_variables
from tests.formats.matpower.test_matpower import LINK, mat_bytes, named_struct
from tests.formats.samples import TRIANGLE, assert_same_grid, triangle
from tests.formats.test_public_cases import needs_octave, octave
from tests.formats.test_writers import STORED

# The stored files are what Octave's savecase wrote for the triangle with these edits.
EDITS = """mpc.bus_name = {'Süd'; '# name: x'; ''}; mpc.gen(2, 4:5) = [Inf -Inf];
mpc.gen(:, 21) = 0; mpc.extra = struct('steps', 1:3, 'flag', true, 'none', []);
"""


@pytest.mark.parametrize("container", ["variables", "struct", "json", "dictionary"])
def test_a_solvers_copies_of_the_tables_are_not_the_case(container):
    mpc, expected = named_struct()
    inner = {key: mpc[key] * 2 for key in ("baseMVA", "bus", "gen", "branch")}
    result = mpc | {"order": {"bus": {"e2i": np.ones((1, 3))}, "ext": inner}, "internal": inner}
    if container == "dictionary":
        grid = grid_from_object(result)
    elif container == "json":
        grid = parse_case(json.dumps(result, default=np.ndarray.tolist).encode(), "result")
    else:
        variables = result if container == "variables" else {"r": result, "order": result["order"]}
        grid = parse_case(mat_bytes(variables), "result")
    assert_same_grid(grid, expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", [lambda *given: runpf(*given)[0], runopf])
def test_pypowers_results(solver):
    result = solver(case9(), ppoption(VERBOSE=0, OUT_ALL=0))
    grid = grid_from_object(result)
    assert grid.buses.number.tolist() == list(range(1, 10))
    assert grid.generators.p * 100 == pytest.approx(result["gen"][:, 1])


@pytest.mark.parametrize("form", ["text", "binary"])
def test_octaves_own_formats(form):
    grid, expected = read_case(STORED / f"octave_{form}.mat"), triangle(EDITS)
    assert_same_grid(grid, expected)
    assert grid.extra == expected.extra


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.partition(b"\n")[2],
        lambda data: b"\xef\xbb\xbf" + data,
    ],
)
def test_octaves_text_after_an_editor_or_without_its_first_line(change):
    data = change((STORED / "octave_text.mat").read_bytes())
    assert_same_grid(parse_case(data, "saved"), triangle(EDITS))


@pytest.mark.parametrize("form", ["text", "binary"])
def test_a_file_that_is_cut_off_is_never_read(form):
    data = (STORED / f"octave_{form}.mat").read_bytes().rstrip(b"\n")
    for length in range(20, len(data) - 30, 7):
        with pytest.raises(InputError):
            parse_case(data[:length], "saved")


def test_stated_sizes_are_not_trusted():
    for kind in ("matrix", "cell"):
        text = f"# name: a\n# type: {kind}\n# rows: 999999999\n# columns: 999999999\n 1\n"
        with pytest.raises(InputError, match="damaged"):
            text_variables(text.encode())
    with pytest.raises(InputError, match="nests"):
        text_variables(b"# name: a\n# type: scalar struct\n# length: 1\n" * 99)


def test_a_script_may_begin_like_octaves_text():
    assert_same_grid(parse_case(f"# Created by Octave\n{TRIANGLE}".encode(), "a.m"), triangle())


@needs_octave
def test_what_savecase_writes_on_octave(tmp_path):
    (tmp_path / "triangle.m").write_text(TRIANGLE + EDITS + LINK, "utf-8")
    octave(
        "mpc = loadcase('triangle'); savecase('text.mat', mpc); savecase('old.mat', mpc, '1');"
        "on = toggle_dcline(mpc, 'on'); savecase('on.mat', on);"
        "savecase('more.mat', add_userfcn(on, 'formulation', @(om, varargin) mpc));"
        "save_default_options('-binary'); savecase('binary.mat', mpc);",
        tmp_path,
    )
    expected = triangle(EDITS, LINK)
    for name in ("text", "binary", "on"):
        assert_same_grid(grid := read_case(tmp_path / f"{name}.mat"), expected)
        assert grid.extra == expected.extra
    assert read_case(tmp_path / "old.mat").ac.z.tolist() == expected.ac.z.tolist()
    with pytest.raises(InputError, match="userfcn"):
        read_case(tmp_path / "more.mat")
