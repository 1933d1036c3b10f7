"""Every command once, through every dependency. `make test-lowest` runs it at their minimums.

It goes through the installed command and the names at the top of the package.
"""

import json
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest
from pytest import approx

import hybridopf

PROGRAM = Path(sysconfig.get_path("scripts")) / "hybridopf"

# The paper's costs in $/h, which it prints to whole dollars.
DC_METHOD_COST = approx(17468, abs=0.5)
AC_COST = approx(17385, abs=0.5)
SWITCHING_COST = approx(16403, abs=0.5)
HYBRID_COST = approx(15000, abs=0.5)
STUDY_2_COST = approx(24044, abs=0.5)

SCENARIOS = [("scenario", "load_mw:2", "load_mw:4"), ("one", 300, 400), ("two", 450, 550)]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    done = subprocess.run([PROGRAM, *command.split()], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    # An old library's warnings would reach the user on every run.
    assert not re.search(r"\wWarning: |Traceback", done.stderr), done.stderr
    return done.stdout


def run_json(command):
    return json.loads(run(f"{command} --format json"))


def costs(rows):
    return [row["cost"] for row in rows]


def test_no_command_is_left_out():
    listed = run("--help").partition("Commands:")[2]
    commands = set(re.findall(r"^  ([a-z-]+)  ", listed, re.MULTILINE))
    source = Path(__file__).read_text(encoding="utf-8")
    assert commands == set(re.findall(r'\brun(?:_json)?\(f?"([a-z][a-z-]*)', source))


def test_qdldl_gives_true_pivots():
    """Proofs rest on their signs. One release repeats the first, which no cost below reveals."""
    import qdldl
    from scipy import sparse

    pivots = qdldl.Solver(sparse.csc_matrix([[1.0, 2.0], [2.0, 1.0]])).factors()[1]
    assert list(pivots) == approx([1, -3])


def test_cases():
    assert "pjm5_hybrid" in run("cases")


def test_completion():
    assert "_HYBRIDOPF_COMPLETE" in run("completion zsh")


def test_solve_prints_tables():
    assert "14,999.76 $/h" in run("solve pjm5 --convert 3-4,5-4 --prices")


def test_solve_with_clarabel():
    result = run_json("solve pjm5_hybrid --solver clarabel")
    assert (result["status"], result["cost"]) == ("optimal", HYBRID_COST)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_solve_a_meshed_grid_with_the_sdp(solver):
    result = run_json(f"solve pjm5 --flow-limit mva --relaxation sdp --solver {solver}")
    assert (result["relaxation"], result["found_by"], result["cost"]) == ("sdp", "newton", AC_COST)
    assert 0 < result["gap"] < 0.01  # the cones alone leave 15%


def test_ipopt(monkeypatch):
    """No small case gets as far as Ipopt, so the solver before it is cut short."""
    monkeypatch.setattr("hybridopf.opf.points.polar._MOST_STEPS", 2)
    result = hybridopf.solve("pjm5", flow_limit="mva")
    assert (result.found_by, result.cost) == ("ipopt", AC_COST)


def test_verify():
    run("solve pjm5 --flow-limit mva --certificate proof.json")
    result = run_json("verify pjm5 proof.json --plot point.svg")
    assert (result["verified"], result["cost"]) == (True, AC_COST)
    assert result["gap"] < 0.01  # the cones alone leave 15%
    assert "<svg" in Path("point.svg").read_text(encoding="utf-8")


def test_flow_and_its_outages():
    run("solve pjm5 --flow-limit mva --write-case solved.json")
    result = run_json("flow solved.json --outages branches,generators --jobs 1 --plot flow.svg")
    assert (result["status"], result["cost"], len(result["outages"])) == ("valid", AC_COST, 9)
    assert "line 6" in Path("flow.svg").read_text(encoding="utf-8")


def test_check_exactness():
    result = run_json("check-exactness pjm5_hybrid")
    assert (result["exact"], result["cost"]) == (True, HYBRID_COST)


@pytest.mark.parametrize("name", ["grid.json", "grid.m", "grid.pp.json"])
def test_convert_and_read_back(name):
    run(f"convert pjm5 --convert 3-4,5-4 -o {name}")
    assert run_json(f"solve {name}")["cost"] == HYBRID_COST


def test_compare():
    result = run_json("compare pjm5 --convert 3-4,5-4 --jobs 2 --plot costs.svg")
    assert costs(result["methods"]) == [DC_METHOD_COST, AC_COST, SWITCHING_COST, HYBRID_COST]
    assert "14,999.76" in Path("costs.svg").read_text(encoding="utf-8")


def test_capacity():
    result = run_json("capacity pjm5_hybrid")
    scales = result["hybrid"]["load_scale"], result["ac"]["load_scale"]
    assert scales == approx((1.301, 1.169), abs=1e-3)


def test_plan():
    result = run_json("plan pjm5 --q-percent 0 --max-drop-percent 5 --jobs 1 --plot plan.pdf")
    best = result["options"][0]
    assert result["spanning_trees"] == 11
    assert (best["convert"], best["cost"]) == (["3-4", "5-4"], HYBRID_COST)
    assert Path("plan.pdf").read_bytes().startswith(b"%PDF")


def test_invest():
    result = run_json("invest pjm5 --convert 3-4,5-4 --cost-per-kw 0 --jobs 1 --plot cash.svg")
    assert (result["total_cost"], result["pays"]) == (HYBRID_COST, True)
    assert "cash flow" in Path("cash.svg").read_text(encoding="utf-8")


def test_plan_an_investment():
    result = run_json("plan pjm5 --invest --jobs 1 --plot lines.svg")
    assert result["options"][0]["net_benefit"] > 0
    assert "number of lines" in Path("lines.svg").read_text(encoding="utf-8")


def test_outages_and_a_secure_dispatch():
    grid = "pjm5 --convert 3-4,5-4 --flow-limit mva --q-percent 50"
    result = run_json(f"outages {grid} --redispatch-percent 100 --jobs 1 --plot outages.png")
    assert round(result["summary"]["original"]["worst_shed_mw"], 1) == 52.1
    assert round(run_json(f"solve {grid} --secure")["cost"]) == 17100


def test_a_dc_grid():
    result = run_json("solve offshore")
    assert result["cost"] == approx(38104.37, abs=0.5)  # as with the versions in constraints.txt


def test_sweep_a_workbook():
    from openpyxl import Workbook

    book = Workbook()
    for row in SCENARIOS:
        book.active.append(row)
    book.save("table.xlsx")
    result = run_json("sweep pjm5_hybrid --scenarios table.xlsx --jobs 1 --plot sweep.png")
    assert costs(result["scenarios"]) == [HYBRID_COST, STUDY_2_COST]
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_on_a_dask_cluster():
    from distributed import LocalCluster

    Path("table.csv").write_text("\n".join(",".join(map(str, row)) for row in SCENARIOS))
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        address = cluster.scheduler_address
        result = run_json(f"sweep pjm5_hybrid --scenarios table.csv --scheduler {address}")
    assert costs(result["scenarios"]) == [HYBRID_COST, STUDY_2_COST]


def test_report():
    run("report pjm5 --convert 3-4,5-4 -o page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "14,999.76" in page and "<svg" in page


def test_a_pandapower_network_is_repaired_and_laid_out():
    """Its relaxation is not exact, which needs qdldl. With no coordinates, it needs NetworkX."""
    import pandapower.networks

    net = pandapower.networks.case30()
    net.bus["geo"] = net.line["geo"] = None
    result = hybridopf.solve(net, convert="auto")
    assert (result.status, result.found_by) == ("optimal", "newton")
    assert result.cost == approx(576.21, abs=0.01)  # as with the versions in constraints.txt
    assert len(result.table("buses")) == 30

    pandapower.to_json(net, "case30.json")
    run("report case30.json --convert auto -o case30.svg")
    assert "576.21" in Path("case30.svg").read_text(encoding="utf-8")
