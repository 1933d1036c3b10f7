"""The public functions, and the structure of the package behind them."""

import ast
import copy
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandapower.networks
import pandas as pd
import pytest

import hybridopf
from tests.grids import ROOT, pglib

# Each part may import those before it, with the exceptions in the test.
BASE = ["errors", "notes", "arrays", "stopwatch"]
LAYERS = [
    *BASE,
    "solvers",
    "grid",
    "opf",
    "studies",
    "output",
    "formats",
    "problem",
    "certificates",
    "api",
    "cli",
]


def test_a_result_is_the_commands_json(run_json, capfd):
    result = hybridopf.solve("pjm5", convert=[(3, 4), (5, 4)], load_scale=np.float32(1))
    assert capfd.readouterr() == ("", "")
    assert result.to_dict() == run_json("solve", "pjm5", "--convert", "3-4,5-4")
    assert result.cost == result["cost"] == result.table("summary").cost[0]
    assert result.table("buses").set_index("bus").pg_mw[5] == pytest.approx(600)
    assert pickle.loads(pickle.dumps(result)).buses == result.buses


def test_mistakes_raise_and_name_the_remedy():
    with pytest.raises(hybridopf.InputError, match=r"no option 'q_precent'.*q_percent"):
        hybridopf.solve("pjm5", q_precent=5)
    with pytest.raises(hybridopf.InputError, match="Use one of: buses"):
        hybridopf.solve("pjm5_hybrid").table("bus")
    with pytest.raises(AttributeError):
        _ = hybridopf.solve("pjm5_hybrid").price


@pytest.mark.filterwarnings("ignore")
def test_a_pandapower_network_is_taken_directly():
    net = pandapower.networks.case9()
    ours = hybridopf.solve(net)
    pandapower.runopp(net, numba=False)
    assert ours.cost == pytest.approx(net.res_cost, rel=1e-5)


def test_the_promised_names_are_there():
    assert all(callable(getattr(hybridopf, name)) for name in hybridopf.__all__)


def test_imports_run_one_way():
    checked = 0
    for path in (ROOT / "hybridopf").rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if layer in ("__init__", "__main__"):
            continue
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        allowed = [*BASE, "grid", layer] if layer in ("grid", "formats") else allowed
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [f"{start}{alias.name}".split(".") for alias in node.names]
                used = {name[1] for name in names if name[0] == "hybridopf"} - {"__version__"}
                assert used <= set(allowed), path
                checked += len(used)
            elif isinstance(node, ast.Call) and layer != "cli":
                assert ast.unparse(node.func) not in ("print", "sys.exit", "click.echo"), path
    assert checked > 100


def test_solve_imports_nothing_heavy():
    words = ["solve", pglib("case30_ieee"), "--convert", "auto"]
    command = [sys.executable, "-X", "importtime", "-m", "hybridopf", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "qoco" in loaded
    assert not loaded & {"cvxpy", "pandapower", "matplotlib", "pandas", "casadi", "networkx"}


def test_the_wheel_holds_all_that_it_needs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"hybridopf/py.typed", "hybridopf/formats/case.schema.json"} <= set(wheel.namelist())
        wheel.extractall(tmp_path)
    # The current folder comes first on the path, so this runs the wheel's files.
    for words in (["solve", "pjm5_hybrid"], ["report", "pjm5_hybrid", "-o", "page.html"]):
        subprocess.run([sys.executable, "-m", "hybridopf", *words], cwd=tmp_path, check=True)
    where = [sys.executable, "-c", "import hybridopf; print(hybridopf.__file__)"]
    assert tmp_path.name in subprocess.check_output(where, cwd=tmp_path, text=True)


def test_options_come_in_the_forms_that_python_users_have():
    scenarios = pd.DataFrame({"scenario": ["low", "high"], "load_scale": [0.9, 1.0]})
    best = hybridopf.plan("pjm5", q_percent=0, keep=["2-3"], scenarios=scenarios).options[0]
    for corridors in (best["convert"], np.array([[3, 4], [5, 4]])):
        for load in ("2=450,4=550", pd.Series({2: 450, 4: 550})):
            result = hybridopf.solve("pjm5", convert=corridors, load=load, max_drop_percent=5)
            assert round(result.cost) == 24044


@pytest.mark.parametrize("options", [{"convert": (3, 4)}, {"load": [450]}, {"gap": "small"}])
def test_an_option_of_the_wrong_type_is_an_input_error(options):
    with pytest.raises(hybridopf.InputError):
        hybridopf.solve("pjm5", **options)


def test_a_sweep_is_the_commands(run, run_json, capfd):
    table = pd.DataFrame({"scenario": ["low", "high", "bad"], "load_scale": [0.9, 2, "lots"]})
    table.to_csv("table.csv", index=False)
    result = hybridopf.sweep("pjm5", scenarios=table, convert="3-4,5-4")
    assert capfd.readouterr() == ("", "")
    words = ["sweep", "pjm5", "--convert", "3-4,5-4", "--scenarios", "table.csv", "--jobs", 1]
    assert result.to_dict() == run_json(*words)
    assert str(result) == run(*words).stdout
    assert list(result.table("scenarios").status) == ["optimal", "infeasible", "failed"]
    assert result.table("summary").to_dict("records") == [result.summary]
    assert hybridopf.sweep("pjm5", "table.csv", convert="3-4,5-4", jobs=2) == result
    with pytest.raises(hybridopf.InputError, match="not a table"):
        hybridopf.sweep("pjm5", scenarios=[0.9, 2])


def test_a_report_is_written_and_gives_the_solve(tmp_path, capfd):
    result = hybridopf.report("pjm5", tmp_path / "grid.svg", convert="3-4,5-4")
    assert capfd.readouterr() == ("", "")
    assert "<svg" in (tmp_path / "grid.svg").read_text("utf-8")
    assert result == hybridopf.solve("pjm5", convert="3-4,5-4")
    with pytest.raises(hybridopf.InputError, match=r"End it in \.svg"):
        hybridopf.report("missing.m", tmp_path / "grid.txt")


def test_a_result_is_laid_out_only_when_printed(monkeypatch):
    calls = []
    monkeypatch.setattr("hybridopf.api.solve.solution_page", lambda *_: calls.append(1) or "text")
    result = hybridopf.solve("pjm5_hybrid")
    assert result.valid and result.to_dict() and not calls
    assert str(result) == "text"


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("solve", {}),
        ("check", {}),
        ("capacity", {}),
        ("compare", {"skip": "ac_ots", "jobs": 2}),
        ("plan", {"jobs": 2}),
        ("sweep", {"scenarios": pd.DataFrame({"scenario": ["base"]})}),
    ],
)
def test_a_copy_of_a_result_prints_the_same(name, more):
    result = getattr(hybridopf, name)("pjm5_hybrid", **more)
    for other in (copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert (str(other), other.to_dict()) == (str(result), result.to_dict())
        assert other.notes == result.notes


def test_solve_loads_no_other_command():
    code = "import sys, hybridopf.cli.solve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name for name in loaded if name.startswith("hybridopf.studies")] == []
