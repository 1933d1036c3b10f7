import json
import os
import subprocess
import sys

import pytest

import hybridopf
from hybridopf.solvers import second_core
from hybridopf.solvers.second_core import beside
from tests.grids import HYBRIDOPF, pglib

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_a_library_starts_no_process():
    with beside(os.getpid) as task:
        assert task.result() == os.getpid()


def test_the_call_runs_in_a_process_that_is_gone_afterwards(monkeypatch):
    monkeypatch.setattr(second_core, "_can_fork", lambda: True)
    with beside(os.getpid) as task:
        child = task.result()
    assert child != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_if_that_process_dies_the_caller_does_the_work(monkeypatch):
    monkeypatch.setattr(second_core, "_can_fork", lambda: True)
    parent = os.getpid()
    with beside(lambda: "done" if os.getpid() == parent else os.kill(os.getpid(), 9)) as task:
        assert task.result() == "done"


def test_the_command_on_two_cores_gives_the_librarys_result():
    case = pglib("case500_goc")
    printed = json.loads(subprocess.check_output([*HYBRIDOPF, "solve", case, "--format", "json"]))
    expected = hybridopf.solve(case)
    for key in ("cost", "lower_bound", "kappa"):
        assert printed[key] == pytest.approx(expected[key], rel=1e-9)
