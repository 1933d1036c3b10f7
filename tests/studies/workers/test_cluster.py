"""What can go wrong with a Dask cluster, on one that runs on the loopback interface."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hybridopf
from hybridopf.cli.delivery import ProgressLine
from hybridopf.studies.workers import cluster as cluster_module
from hybridopf.studies.workers.pool import WorkerError
from hybridopf.studies.workers.workers import start_workers
from tests.grids import HYBRIDOPF

NO_HYBRIDOPF = "sys.modules['hybridopf'] = None"
# A change to a release: its number, and a message that it does not understand.
OLDER_DASK = """
import distributed.versions as versions
real = versions.get_package_info
versions.get_package_info = lambda names: real(names) | {"distributed": "2025.1.0"}
distributed.Scheduler.%s = lambda self: None
"""
NODE = """
import asyncio, sys, dask, distributed
dask.config.set({{"distributed.scheduler.allowed-failures": 0}})
{prelude}
async def main():
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0")
    async with distributed.{node}, **local) as node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main())
"""


class Loopback:
    def __init__(self):
        self.processes = []

    def start(self, scheduler="", worker=""):
        """The scheduler never has hybridopf, which it does not need."""
        self.address = self._node("Scheduler(port=0", f"{NO_HYBRIDOPF}\n{scheduler}")
        if worker is not None:
            self.add_worker(worker)
        return self.address

    def add_worker(self, prelude=""):
        self._node(f"Worker({self.address!r}, nthreads=1", prelude)

    def _node(self, node, prelude):
        command = [sys.executable, "-c", NODE.format(node=node, prelude=prelude)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        self.processes.append(process)
        address = process.stdout.readline().decode().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return address


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield (loopback := Loopback())
    for process in loopback.processes:
        process.kill()
        process.communicate()


def one_error(*words):
    """In a process of its own, because Dask's threads and logs write there too."""
    done = subprocess.run([*HYBRIDOPF, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("worker", "message"),
    [
        (NO_HYBRIDOPF, "has no hybridopf"),
        ("import hybridopf; hybridopf.__version__ = '0.0.1'", "has hybridopf 0.0.1"),
        ("sys.modules['hybridopf.studies.planning.judging'] = None", "cannot load our tasks"),
    ],
)
def test_a_worker_with_other_software_is_named(cluster, worker, message):
    error = one_error("plan", "pjm5", "--scheduler", cluster.start(worker=worker))
    assert message in error
    assert f"Install this machine's hybridopf {hybridopf.__version__}" in error


def test_a_worker_that_joins_later_is_checked_too(cluster):
    with start_workers(scheduler=cluster.start()) as workers:
        assert list(workers.map(abs, [-1])) == [1]
        with pytest.raises(ValueError, match="invalid literal"):
            list(workers.map(int, ["x"]))
        cluster.processes[1].kill()
        cluster.add_worker(NO_HYBRIDOPF)
        with pytest.raises(WorkerError, match=r"worker at tcp://127\S+ has no hybridopf"):
            list(workers.map(abs, [-1]))


@pytest.mark.parametrize("message", ["identity", "update_graph"])
def test_a_scheduler_with_an_older_dask(cluster, message):
    address = cluster.start(OLDER_DASK % message, None if message == "identity" else "")
    assert "Install the same Dask" in one_error("plan", "pjm5", "--scheduler", address)


def test_an_older_or_no_dask_on_this_machine(cluster, monkeypatch):
    address = cluster.start(worker=None)
    monkeypatch.setattr("distributed.__version__", "2024.5.0")
    with pytest.raises(hybridopf.InputError, match=r"2025\.1 or later, and this is 2024\.5\.0"):
        hybridopf.plan("pjm5", scheduler=address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hybridopf.InputError, match=r"needs Dask\. Install"):
        hybridopf.plan("pjm5", scheduler=address)


def test_a_sweep_that_loses_its_scheduler_keeps_its_journal(cluster):
    Path("table.csv").write_text("scenario\n" + "".join(f"h{k}\n" for k in range(5000)))
    words = ["sweep", "pjm5_hybrid", "--scenarios", "table.csv", "-o", "out.csv"]
    command, out = [*HYBRIDOPF, *words, "--scheduler", cluster.start()], Path("out.csv")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (out.exists() and out.read_text().count("\n") > 5):
            time.sleep(0.01)
        cluster.processes[0].kill()
        error = process.stderr.read()
    assert (process.returncode, error.count("\n")) == (2, 1), error
    assert "was lost. Start it again" in error
    assert Path("out.csv.journal").read_text().count("\n") > 5


def test_plan_delivers_the_best_so_far_when_all_workers_are_lost(cluster, run, monkeypatch):
    def kill_at_the_third(line, task, done, total):
        if done == 3:
            cluster.processes[1].kill()
            monkeypatch.setattr(cluster_module, "PATIENCE_SECONDS", 2.0)
        tasks.add(task)

    tasks = set()
    monkeypatch.setattr(ProgressLine, "count", kill_at_the_third)
    address = cluster.start("dask.config.set({'distributed.scheduler.allowed-failures': 3})")
    result = run("plan", "pjm5", "--scheduler", address, "--format", "json")
    found = json.loads(result.stdout)
    assert (found["ended"], found["options"][0]["status"]) == ("workers_lost", "optimal")
    assert "has lost all its workers" in " ".join(result.stderr.split())
    assert "waiting for Dask workers" in tasks
    assert "has no workers" in run("plan", "pjm5", "--scheduler", address, code=2).stderr


def test_a_task_that_kills_its_workers(cluster):
    with (
        start_workers(scheduler=cluster.start()) as workers,
        pytest.raises(WorkerError, match="--memory-limit"),
    ):
        list(workers.map(os._exit, [1]))
