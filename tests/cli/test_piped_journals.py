"""A journal knows what came through a pipe."""

import hashlib
import json
import os
import sys

import pytest

from hybridopf.cli import streaming
from tests.grids import small_case

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="pipes have no paths there")


def case(load_mw):
    lines = [{"from": a, "to": b, "r_pu": 0.01, "x_pu": 0.1} for a, b in ((1, 2), (2, 3), (1, 3))]
    units = [{"bus": 1, "p_max_mw": 200, "cost": {"linear": 10}}]
    buses = [{}, {}, {"load_mw": load_mw}]
    return json.dumps(small_case(buses, generators=units, ac_branches=lines))


TABLE = "scenario,load_scale\na,1\nb,0.9\nc,"
SWEEP = ["sweep", "case.json", "--scenarios", "table.csv"]
# The command, with PIPE for the pipe's path, and two things that the pipe may hold.
INPUTS = {
    "case": (["sweep", "PIPE", "--scenarios", "table.csv"], case(50), case(60)),
    "case of outages": (["outages", "PIPE"], case(50), case(60)),
    "scenarios": (["sweep", "case.json", "--scenarios", "PIPE"], TABLE + "1", TABLE + "0.5"),
    "costs": ([*SWEEP, "--costs", "PIPE"], "row,linear\n1,10", "row,linear\n1,20"),
    "list": ([*SWEEP, "--convert", "@PIPE"], "1-2", "2-3"),
    "sizes": ([*SWEEP, "--convert", "@PIPE"], "1-2:10", "1-2:20"),
    "directions": ([*SWEEP, "--convert", "1-2,2-3", "--one-way", "@PIPE"], "1-2", "2-3"),
    "outages": (["outages", "case.json", "--outages", "@PIPE"], "line 1\nline 2", "line 1\nline 3"),
}


@pytest.fixture
def piped(run, tmp_path, monkeypatch):
    """Run a command with a pipe that always has the same path, and stop it after a row if asked."""
    (tmp_path / "case.json").write_text(case(50))
    (tmp_path / "table.csv").write_text(TABLE + "1")
    descriptor = os.open(os.devnull, os.O_RDONLY)

    def stopped(rows, _):
        yield next(iter(rows))
        raise KeyboardInterrupt

    def piped(words, content, code):
        reading, writing = os.pipe()
        os.write(writing, content.encode())
        os.close(writing)
        os.dup2(reading, descriptor)
        os.close(reading)
        words = [word.replace("PIPE", piped.path) for word in words]
        with monkeypatch.context() as patch:
            if code == 130:
                patch.setattr(streaming, "_counted", stopped)
            return " ".join(run(*words, "--jobs", 1, "-o", "out.csv", code=code).stderr.split())

    piped.path = f"/dev/fd/{descriptor}"
    yield piped
    os.close(descriptor)


@pytest.mark.parametrize("name", INPUTS)
def test_only_the_same_content_resumes(name, piped):
    words, first, other = INPUTS[name]
    piped(words, first, 130)
    assert "unfinished run with another" in piped(words, other, 2)
    told = piped(words, first, 0)
    assert "Resuming after 1 of" in told
    assert "earlier release" not in told


@pytest.mark.parametrize("name", ["case", "directions"])
def test_a_released_journal_resumes_with_a_note_and_then_knows_its_run(name, piped, tmp_path):
    words, first, other = INPUTS[name]
    piped(words, first, 130)
    journal = tmp_path / "out.csv.journal"
    header, row = journal.read_text().splitlines()
    header = json.loads(header)
    if not header["run"].pop("one_way", None):
        header["run"]["case"] = hashlib.sha256(piped.path.encode()).hexdigest()
    journal.write_text(f"{json.dumps(header)}\n{row}\n")
    told = piped(words, first, 130)
    assert "Resuming after 1 of 3" in told
    assert "earlier release" in told
    assert "unfinished run with another" in piped(words, other, 2)
