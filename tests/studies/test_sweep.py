"""Scenario tables, streaming rows, resuming, and workers."""

import csv
import io
import os
import subprocess
import time
from pathlib import Path

import pytest

import hybridopf
from hybridopf.studies.sweep import sweep
from hybridopf.studies.workers.workers import start_workers
from tests.grids import HYBRIDOPF, ROOT, edited, paper_grid

CLEAN = "scenario,load_scale,weight,load_mw:2,pmax_mw:3\nbase,1,1,,\nbusy,1.1,2.5,350.5,580\n"
SWEEP = ["sweep", "pjm5_hybrid", "--scenarios", "table.csv"]


def swept(run_json, text, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    return run_json(*SWEEP, "--jobs", 1)


def long_table(rows):
    lines = (f"h{k},{0.6 + k % 80 / 100}\n" for k in range(rows))
    Path("table.csv").write_text("scenario,load_scale\n" + "".join(lines))


def test_a_row_is_the_solve_with_its_changes(run_json):
    result = swept(run_json, CLEAN)
    weaker = edited(paper_grid(), "generators", 2, p_max=5.8)
    solves = [
        hybridopf.solve("pjm5_hybrid"),
        hybridopf.solve(weaker, load_scale=1.1, load={2: 350.5}),
    ]
    for row, solved in zip(result["scenarios"], solves, strict=True):
        assert (row["cost"], row["losses_mw"]) == pytest.approx((solved.cost, solved.losses_mw))
    assert result["summary"]["energy_cost"] == pytest.approx(solves[0].cost + 2.5 * solves[1].cost)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Scénarios, 2030;;\n\n" + CLEAN.replace("\n", "\n,,,,\n"), "cp1252"),
        ("sep=;\n" + CLEAN.replace(",", " ; ").replace("1.1", "110%"), "utf-8"),
        (
            CLEAN.replace("scenario,load_scale", '"Scenario", LOAD SCALE').replace("\n", ",\n"),
            "utf-8",
        ),
        (CLEAN.replace("350.5", '"350,5"'), "utf-8"),
    ],
)
def test_a_spreadsheets_table_gives_the_clean_result(run_json, text, encoding):
    assert swept(run_json, text, encoding) == swept(run_json, CLEAN)


def test_a_bad_row_costs_only_itself(run_json):
    rows = ["a,1,", "b,lots,", "c,2,", "d,1,-5", "e,1,1,5", 'f,1,"1,200"', "g", "=h,-1,", "i,1,"]
    result = swept(run_json, "scenario,load_scale,pmax_mw:1\n" + "\n".join(rows))
    assert [row["status"] for row in result["scenarios"]] == [
        *("optimal", "failed", "infeasible", *["failed"] * 5, "optimal")
    ]
    assert "line 3: 'lots' is not a number" in result["scenarios"][1]["error"]
    assert (result["summary"]["valid"], result["summary"]["infeasible"]) == (2, 1)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("scenario,load_scael", "Did you mean 'load_scale'"),
        ("scenario,load_mw", "ambiguous"),
        ("scenario,load_mw:9", "no bus 9"),
        ("scenario,pmax_mw:4", "no generator"),
        ("scenario,load_mw:2,Load_MW:02", "twice"),
        ("hour,load_scale", "no header row"),
    ],
)
def test_a_bad_column_is_refused_before_anything_is_written(run, header, message):
    Path("table.csv").write_text(f"{header}\na,1,1\n")
    assert message in run(*SWEEP, "-o", "out.csv", code=2).stderr
    assert os.listdir() == ["table.csv"]


def test_two_processes_give_the_serial_rows_in_order(run):
    long_table(100)
    serial, parallel = (run(*SWEEP, "--format", "csv", "--jobs", jobs) for jobs in (1, 2))
    assert serial.stdout == parallel.stdout
    assert [row["scenario"] for row in csv.DictReader(io.StringIO(serial.stdout))][:3] == [
        "h0",
        "h1",
        "h2",
    ]
    assert "9 infeasible" in serial.stderr


def test_a_killed_sweep_resumes_with_no_row_lost_or_doubled(run):
    long_table(400)
    out, journal = Path("out.csv"), Path("out.csv.journal")
    with subprocess.Popen([*HYBRIDOPF, *SWEEP, "-o", out, "--jobs", "2"]) as process:
        while process.poll() is None and not (out.exists() and out.read_text().count("\n") > 20):
            time.sleep(0.01)
        process.kill()
    finished = journal.read_text().count("\n") - 1
    assert 20 <= finished < 400
    with journal.open("a") as file:
        file.write('{"scenario": "cut sh')
    assert (
        "another case, table or options" in run(*SWEEP, "-o", out, "--q-percent", 5, code=2).stderr
    )
    assert f"Resuming after {finished} of 400" in run(*SWEEP, "-o", out).stderr
    assert out.read_text() == run(*SWEEP, "--format", "csv").stdout
    assert not journal.exists()


def test_a_version_1_journal_resumes(run):
    Path("table.csv").write_bytes(b"scenario\na\nb\n")
    Path("out.csv.journal").write_bytes((ROOT / "tests/stored/version1.journal").read_bytes())
    run(*SWEEP, "-o", "out.csv", "--jobs", 1)
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert [(row["scenario"], row["cost"][:7]) for row in rows] == [
        ("a", "12345.0"),
        ("b", "14999.7"),
    ]


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(run):
    import dask
    from distributed import LocalCluster

    from hybridopf.formats.study_files.scenarios import parse_scenarios
    from hybridopf.opf.effort import Method

    long_table(300)
    grid = paper_grid()
    table = parse_scenarios(Path("table.csv").read_bytes(), "table", grid)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),  # to the one that is killed
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as cluster,
    ):
        with start_workers(scheduler=cluster.scheduler_address) as workers:
            rows = sweep(grid, table, Method(), workers)
            found = [next(rows)]
            victim = cluster.workers[0]
            victim.auto_restart = False
            os.kill(victim.pid, 9)
            found += rows
        planned = run("plan", "pjm5", "--scheduler", cluster.scheduler_address).stdout
    with start_workers(jobs=1) as workers:
        assert found == list(sweep(grid, table, Method(), workers))
    assert planned == run("plan", "pjm5", "--jobs", 1).stdout


@pytest.mark.parametrize(
    ("rows", "weights"),
    [
        ("a;1.200", [None]),
        ("a;1.200\nb;0.5", [1.2, 0.5]),
        ("a;1,200", [1.2]),
        ("a;1.200,5\nb;2\u00a0920", [1200.5, 2920]),
        ("a;2\nTotal;2", [2, None]),
    ],
)
def test_a_number_is_read_by_the_tables_locale_or_not_at_all(run_json, rows, weights):
    found = swept(run_json, f"scenario;weight\n{rows}\n")["scenarios"]
    assert [None if row["error"] else row["weight"] for row in found] == weights


def test_names_in_a_legacy_code_page_get_a_note(run):
    Path("table.csv").write_bytes("scenario\nзима\n".encode("cp1251"))
    assert "not UTF-8" in run(*SWEEP, "--jobs", 1).stderr
