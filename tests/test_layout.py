"""The folders stay small, and know of each other only what they must."""

import ast
import re

import pytest

from tests.grids import ROOT

PACKAGE = ROOT / "hybridopf"
MOST_FILES = 16
FAMILIES = sorted(path.parent.name for path in PACKAGE.glob("formats/*/__init__.py"))
# Each may import only those before it.
OPF = ["model", "gap", "effort", "large_cones", "points", "measures", "bounds", "relaxation"]
OPF += ["solution", "assumptions", "raising", "solve", "explain", "tree_choice"]
# Every family may use sheets/, the tables that all readers fill. Any other use needs a reason.
BORROWED = {
    # PowerModels' JSON is MATPOWER's data under other names.
    "powermodels": {"matpower"},
    # A message about a table names its columns as MATPOWER does.
    "sheets": {"matpower"},
    # A change table is a MATLAB file, with MATPOWER's constants.
    "study_files": {"matpower"},
}


def imports(folder):
    """Each (file, dotted name) that the files in a folder import from the package."""
    paths = sorted([*(PACKAGE / folder).rglob("*.py"), *PACKAGE.glob(f"{folder}.py")])
    assert paths, f"there is no folder {folder}"
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield str(path.relative_to(PACKAGE)), start + alias.name


def uses(folder, others):
    starts = tuple(f"hybridopf.{other.replace('/', '.')}." for other in others)
    return [(path, name) for path, name in imports(folder) if f"{name}.".startswith(starts)]


@pytest.mark.parametrize(
    ("folder", "others"),
    [
        ("solvers", ["grid", "opf", "formats"]),
        ("grid", ["solvers", "opf", "formats"]),
    ],
)
def test_a_folder_knows_nothing_of(folder, others):
    assert uses(folder, others) == []


def test_the_layers_of_opf_are_in_order():
    found = {path.stem for path in (PACKAGE / "opf").iterdir()} - {"__init__", "__pycache__"}
    assert found == set(OPF)
    for k, layer in enumerate(OPF):
        assert uses(f"opf/{layer}", [f"opf/{later}" for later in OPF[k + 1 :]]) == []


def test_few_files_know_whether_a_row_is_the_cases_own():
    texts = (path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    assert 0 < sum(bool(re.search(r"\bis_own\b|\bRole\b|\.role\b", text)) for text in texts) <= 8


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_of_formats_stands_alone(family):
    others = set(FAMILIES) - {family, "sheets"} - BORROWED.get(family, set())
    assert uses(f"formats/{family}", [f"formats/{other}" for other in others]) == []


def test_the_commands_pose_and_start_nothing_themselves():
    posing = ["problem/pose", "problem/pose_hybrid", "problem/pose_for_planning"]
    assert uses("cli", [*posing, "opf/solve", "studies/workers"]) == []


def test_the_search_finds_an_import():
    assert uses("opf/model", ["solvers"])


def test_no_folder_is_a_heap():
    """Except those that have a file for each command."""
    folders = {path.parent for path in PACKAGE.rglob("*.py")} - {PACKAGE / "cli", PACKAGE / "api"}
    sizes = {folder: sum(path.is_file() for path in folder.iterdir()) for folder in folders}
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}
