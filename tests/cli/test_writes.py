"""Full disks and failing streams: one message, and no output lost that could be written."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hybridopf.errors import InputError
from hybridopf.formats import files
from hybridopf.formats.study_files.journal import Journal
from tests.grids import HYBRIDOPF

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")

SWEEP = ["sweep", "pjm5_hybrid", "--scenarios", "table.csv", "--jobs", "1"]
FULL = "no space left on device. Free some space"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text("scenario\n" + "".join(f"h{k}\n" for k in range(6)))


def shell(words, redirection="", most_bytes=None, **variables):
    """Run a command with a shell's redirections, and a limit on the size of each file."""
    import resource

    def limit():
        if most_bytes is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    return subprocess.run(
        ["sh", "-c", f'exec "$@" {redirection}', "sh", *HYBRIDOPF, *words],
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | variables,
        preexec_fn=limit,
        capture_output=True,
        text=True,
    )


def assert_one_error(done, message):
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert message in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        *("--help", "--version", "solve --help", "cases", "completion bash", "convert pjm5"),
        *("solve pjm5_hybrid", "solve pjm5_hybrid -o /dev/stdout", " ".join(SWEEP)),
    ],
)
def test_a_full_standard_output_gets_one_message(words):
    assert_one_error(shell(words.split(), ">/dev/full"), FULL)


def test_a_closed_standard_output_matters_only_if_it_is_used():
    assert_one_error(shell(["cases"], ">&-"), "cannot write to standard output")
    assert shell(["convert", "pjm5", "-o", "case.m"], ">&-").returncode == 0


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_short_write_to_standard_output_is_noticed(run, unbuffered):
    size = len(run("convert", "pjm5").stdout_bytes)
    done = shell(["convert", "pjm5"], ">case.json", size - 1, PYTHONUNBUFFERED=unbuffered)
    assert_one_error(done, "standard output: file too large")


@pytest.mark.parametrize(("redirection", "code"), [("2>/dev/full", 2), ("2>&-", 0)])
def test_a_note_that_cannot_be_written_does_not_cost_the_result(redirection, code):
    done = shell(["solve", "pjm5", "--q-percent", "5", "--format", "json"], redirection)
    assert (done.returncode, json.loads(done.stdout)["valid"]) == (code, True)


def test_an_error_that_cannot_be_written_keeps_its_exit_code():
    infeasible = ["solve", "pjm5_hybrid", "--load-scale", "2", "--format", "csv"]
    assert shell(infeasible, "2>/dev/full").returncode == 3
    assert shell(["cases"], ">/dev/full 2>&1").returncode == 2


def test_checking_the_streams_does_not_load_numpy():
    code = "import sys, hybridopf.cli.main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_sweep_whose_last_byte_does_not_fit_keeps_its_journal(run):
    whole = run(*SWEEP, "--format", "json").stdout
    done = shell([*SWEEP, "-o", "out.json"], most_bytes=len(whole) - 1)
    assert_one_error(done, "cannot write out.json: file too large")
    assert "resumes from out.json.journal" in done.stderr
    assert "Resuming after 6 of 6" in run(*SWEEP, "-o", "out.json").stderr
    assert (Path("out.json").read_text(), Path("out.json.journal").exists()) == (whole, False)


def test_a_sweep_whose_journal_fills_the_disk_resumes(run):
    assert_one_error(shell([*SWEEP, "-o", "out.csv"], most_bytes=900), "write out.csv.journal")
    assert "Resuming after" in run(*SWEEP, "-o", "out.csv").stderr
    assert Path("out.csv").read_text() == run(*SWEEP, "--format", "csv").stdout


def test_a_sweep_whose_result_fails_to_sync_keeps_its_journal(run, monkeypatch):
    def sync(descriptor):
        if Path("out.csv").exists():
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", sync)
    assert "out.csv: input/output error" in run(*SWEEP, "-o", "out.csv", code=2).stderr
    assert Path("out.csv.journal").read_text().count("\n") == 7


def test_a_sweep_whose_plot_fails_keeps_its_journal(run):
    Path("full.svg").symlink_to("/dev/full")
    assert FULL in run(*SWEEP, "-o", "out.csv", "--plot", "full.svg", code=2).stderr
    assert "Resuming after 6 of 6" in run(*SWEEP, "-o", "out.csv", "--plot", "good.svg").stderr


def test_a_sweep_to_an_open_stream_appends_and_has_no_journal():
    Path("log").write_text("earlier\n")
    assert shell([*SWEEP, "--format", "csv", "-o", "/dev/fd/1"], ">>log").returncode == 0
    assert Path("log").read_text().startswith("earlier\nscenario,")


def test_a_journal_that_cannot_be_read_or_removed_is_named(run, monkeypatch):
    Path("folder.csv.journal").mkdir()
    assert "cannot read folder.csv.journal" in run(*SWEEP, "-o", "folder.csv", code=2).stderr
    monkeypatch.setattr(Journal, "remove", lambda self: False)
    assert "out.csv is whole" in run(*SWEEP, "-o", "out.csv").stderr


def test_an_error_at_close_is_reported():
    free = os.open(os.devnull, os.O_RDONLY)
    os.close(free)  # so the file gets this descriptor
    with pytest.raises(InputError, match="cannot write out"), files.writing("out"):
        os.close(free)


def test_a_file_system_that_cannot_sync_is_still_written(monkeypatch):
    def sync(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", sync)
    files.write_atomically("out", b"whole")
    assert Path("out").read_bytes() == b"whole"


def test_a_file_that_does_not_fit_leaves_the_old_one():
    Path("case.m").write_text("old")
    assert_one_error(shell(["convert", "pjm5", "-o", "case.m"], most_bytes=100), "ulimit -f")
    assert (Path("case.m").read_text(), sorted(os.listdir())) == ("old", ["case.m", "table.csv"])


@pytest.mark.parametrize(
    ("words", "other"),
    [
        ("solve pjm5_hybrid --write-case full.m -o out.json", "out.json"),
        ("solve pjm5_hybrid --write-case out.m -o full.json", "out.m"),
        ("plan pjm5 --jobs 1 --write-list full.txt -o out.json", "out.json"),
        ("plan pjm5 --jobs 1 --plot out.svg -o full.json", "out.svg"),
        ("compare pjm5_hybrid --jobs 1 --skip ac_ots --plot out.svg -o full.json", "out.svg"),
        ("report pjm5_hybrid -o full.html", None),
    ],
)
def test_an_output_that_fails_costs_no_other(run, words, other):
    (full,) = (word for word in words.split() if word.startswith("full"))
    Path(full).symlink_to("/dev/full")
    assert f"cannot write {full}: {FULL}" in run(*words.split(), code=2).stderr
    assert other is None or Path(other).stat().st_size > 500
