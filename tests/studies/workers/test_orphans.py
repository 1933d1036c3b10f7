"""No process outlives a killed parent, and a caller may ignore SIGCHLD."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.grids import HYBRIDOPF, ROOT, pglib

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can promise it")

SCRIPT = """
import multiprocessing, os, signal, socket, sys
from hybridopf.solvers import second_core
from hybridopf.studies.workers.workers import start_workers

def busy(_=None):
    line = socket.socket(socket.AF_UNIX)
    line.connect("line")
    line.send(str(os.getpid()).encode())
    sum(range(10**15))  # holds Python's lock, as a solver does

def die_once(mark):
    if not os.path.exists(mark):
        open(mark, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return "done"

if __name__ == "__main__":
    second_core._can_fork = lambda: True
    if sys.argv[1] == "ignoring":
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        with second_core.beside(os.getpid) as task:
            assert task.result() != os.getpid()
        with start_workers(2) as workers:
            print(*workers.map(die_once, ["a", "b"]))
    elif sys.argv[1] == "second_core":
        with second_core.beside(busy) as task:
            task.result()
    else:
        multiprocessing.set_start_method(sys.argv[1])
        with start_workers(2) as workers:
            list(workers.map(busy, range(2)))
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "script.py").write_text(SCRIPT)
    return [sys.executable, "script.py"]


@pytest.mark.parametrize("kind", ["second_core", "fork", "forkserver", "spawn"])
def test_a_busy_child_ends_when_its_parent_is_killed(kind, script):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("line")
        server.listen()
        server.settimeout(120)
        with subprocess.Popen([*script, kind]) as parent:
            try:
                lines = [server.accept()[0] for _ in range(1 if kind == "second_core" else 2)]
                children = [int(line.recv(20)) for line in lines]
            finally:
                parent.kill()
    orphans = []
    for line, child in zip(lines, children, strict=True):
        with line:
            line.settimeout(30)
            try:
                line.recv(1)  # returns when the child is gone
            except TimeoutError:
                orphans.append(child)
                os.kill(child, signal.SIGKILL)
    assert orphans == []


def test_a_program_that_ignores_sigchld_can_use_every_core(script):
    done = subprocess.run([*script, "ignoring"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "done done\n", "")


def test_the_command_works_for_a_caller_that_ignores_sigchld():
    done = subprocess.run(
        [*HYBRIDOPF, "solve", pglib("case500_goc"), "--format", "json"],
        capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN),
    )
    assert (done.returncode, json.loads(done.stdout)["valid"]) == (0, True)
