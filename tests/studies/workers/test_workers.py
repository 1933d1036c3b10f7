"""Local workers that die or cannot start, and studies that are cut short."""

import errno
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hybridopf
from hybridopf.opf.effort import Method
from hybridopf.output.comparison import comparison_page, comparison_record
from hybridopf.problem import pose_for_planning, pose_hybrid
from hybridopf.studies import compare
from hybridopf.studies.planning import plan
from hybridopf.studies.workers import processes
from hybridopf.studies.workers.pool import WorkerError
from hybridopf.studies.workers.workers import Workers, start_workers
from tests.grids import pglib

SWEEP = ["sweep", "pjm5_hybrid", "--scenarios", "table.csv"]


@pytest.fixture
def deaths(monkeypatch, tmp_path):
    """Make workers die on the tasks that a rule picks, by their call and how many came before."""
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("the workers must inherit the rule")
    monkeypatch.setattr(multiprocessing, "Process", multiprocessing.get_context("fork").Process)
    reply = processes._reply

    def arrange(rule, cause=signal.SIGKILL):
        def reply_or_die(call):
            with open(tmp_path / "calls", "ab", buffering=0) as file:
                file.write(b".")
                before = file.tell() - 1
            if rule(call, before):
                os.kill(os.getpid(), cause)
            return reply(call)

        monkeypatch.setattr(processes, "_reply", reply_or_die)

    return arrange


def flat(text):
    return " ".join(str(text).split())


def stopping_at(task, count, stop):
    def progress(name, done, total):
        if name == task and done >= count:
            raise stop

    return Workers(progress=progress)


@pytest.mark.parametrize("words", [["plan", "pjm5"], ["compare", "pjm5_hybrid"], SWEEP])
def test_a_killed_worker_changes_nothing(run, deaths, words):
    Path("table.csv").write_text("scenario\n" + "".join(f"h{k}\n" for k in range(40)))
    deaths(lambda call, before: before == 2)
    result = run(*words, "--jobs", 2)
    assert "died and was replaced" in result.stderr
    assert result.stdout == run(*words, "--jobs", 1).stdout
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(
    ("name", "message"), [("SIGKILL", "lack of memory"), ("SIGUSR1", "another --solver")]
)
def test_a_task_is_tried_three_times(deaths, tmp_path, name, message):
    deaths(lambda call, before: True, getattr(signal, name))
    with start_workers(2) as workers, pytest.raises(WorkerError, match=message):
        list(workers.map(abs, [1]))
    assert ((tmp_path / "calls").read_text(), workers.notes) == ("...", [])


def test_a_worker_that_dies_while_idle_is_replaced():
    with start_workers(2) as workers:
        assert list(workers.map(abs, [-1, -2])) == [1, 2]
        for process in multiprocessing.active_children():
            process.kill()
            process.join()
        assert list(workers.map(abs, [-3, -4])) == [3, 4]


def test_a_tasks_own_error_is_raised_as_it_is():
    with start_workers(2) as workers, pytest.raises(ValueError, match="invalid literal"):
        list(workers.map(int, ["1", "x"]))


def test_a_system_that_allows_few_processes(monkeypatch):
    start, count = multiprocessing.Process.start, itertools.count()

    def start_only_one(process):
        if next(count):
            raise OSError(errno.EAGAIN, "Resource temporarily unavailable")
        start(process)

    monkeypatch.setattr(multiprocessing.Process, "start", start_only_one)
    with start_workers(4) as workers:
        assert list(workers.map(abs, [-1, -2, -3])) == [1, 2, 3]
    with start_workers(4) as workers, pytest.raises(WorkerError, match="Use --jobs 1"):
        list(workers.map(abs, [1]))


def test_plan_delivers_the_best_so_far_when_workers_keep_dying(run, deaths):
    deaths(lambda call, before: before >= 6)
    result = run("plan", "pjm5", "--jobs", 2, "--write-list", "best.txt")
    assert "were solved: its workers were lost" in flat(result.stdout)
    assert "so far, because a worker process died" in flat(result.stderr)
    assert Path("best.txt").exists()


def test_plan_with_no_result_at_all_is_an_error(run, deaths):
    deaths(lambda call, before: True)
    result = run("plan", "pjm5", "--jobs", 2, code=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert "fewer --jobs" in result.stderr


def test_compare_delivers_the_best_so_far_when_workers_keep_dying(deaths):
    deaths(lambda call, before: before >= 4)
    result = hybridopf.compare("pjm5_hybrid", jobs=2)
    switching = result.methods[2]
    assert (result.ended, switching["status"]) == ("workers_lost", "feasible")
    assert (switching["exhaustive"], switching["lower_bound"]) == (False, None)
    assert switching["topologies"] > 1
    assert "ended when its workers were lost" in flat(result)
    assert "fewer --jobs" in result.notes[-1]


def test_a_sweep_keeps_its_journal_when_workers_keep_dying(run, deaths):
    names = [*(f"h{k}" for k in range(20)), "deadly"]
    Path("table.csv").write_text("\n".join(["scenario", *names]))
    deaths(lambda call, before: b"deadly" in call)
    assert "resumes from" in run(*SWEEP, "-o", "out.csv", "--jobs", 2, code=2).stderr
    assert "Resuming after 16 of 21" in run(*SWEEP, "-o", "out.csv", "--jobs", 1).stderr


@pytest.mark.parametrize(
    ("stop", "ended"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "out_of_memory")]
)
def test_a_stage_that_is_cut_short_gives_its_best(stop, ended):
    grid = pose_for_planning(hybridopf.read("pjm5"), flow_limit="mva")
    workers = stopping_at("options solved", 7, stop)
    found = plan.plan(grid, plan.PlanRequest(max_lines=2), Method(), workers)
    assert (found.ended, len(found.found)) == (ended, 2)
    assert found.found[1].cost < found.found[0].cost


def test_ctrl_c_leaves_compare_its_finished_methods(run, run_json, monkeypatch):
    monkeypatch.setattr(compare, "dc_opf_then_power_flow", lambda _: signal.raise_signal(2))
    result = run_json("compare", "pjm5_hybrid", "--jobs", 1, "--plot", "costs.svg")
    assert result["ended"] == "interrupted"
    assert [method["status"] for method in result["methods"]] == ["skipped"] * 3 + ["optimal"]
    assert "AC OPF: the run stopped before" in run("compare", "pjm5_hybrid", "--jobs", 1).stdout
    assert run("compare", "pjm5_hybrid", "--skip", "hybrid", "--jobs", 1, code=130).stdout == ""


@pytest.mark.parametrize(
    ("case", "task"), [("case5_pjm", "topologies solved"), ("case30_ieee", "topologies searched")]
)
def test_ctrl_c_leaves_the_switching_search_its_best(case, task):
    hybrid = pose_hybrid(hybridopf.read(pglib(case))).grid
    workers = stopping_at(task, 9, KeyboardInterrupt)
    found = compare.compare(hybrid, Method(time_limit=600), workers, ["hybrid"])
    switched = found.results["ac_ots"]
    assert (found.ended, switched.switching.topologies) == ("interrupted", 9)
    assert switched.cost < found.results["ac_opf"].cost
    assert switched.solution.lower_bound is None
    assert "when it was interrupted" in flat(comparison_page(found, comparison_record(found)))


@pytest.mark.parametrize(
    "method", sorted({"spawn", "forkserver"} & set(multiprocessing.get_all_start_methods()))
)
def test_an_unguarded_script_is_told_about_the_guard(tmp_path, method):
    def script(guard):
        (path := tmp_path / "script.py").write_text(
            "import multiprocessing, hybridopf\n"
            f"multiprocessing.set_start_method({method!r}, force=True)\n"
            f"if {guard}:\n"
            "    try: print(hybridopf.plan('pjm5', jobs=2).ended)\n"
            "    except hybridopf.InputError as error: print(error)\n"
        )
        done = subprocess.run([sys.executable, path], capture_output=True, text=True)
        assert (done.stderr, done.stdout.count("\n")) == ("", 1)
        return done.stdout

    told = script("True")
    assert ('if __name__ == "__main__":' in told, "memory" in told) == (True, False)
    assert script("__name__ == '__main__'") == "complete\n"
