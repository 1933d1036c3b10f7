"""The command line's manners: errors, formats, pipes, files and signals."""

import csv
import io
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

import hybridopf
from hybridopf.cli.main import cli
from hybridopf.formats import read_case
from tests.grids import HYBRIDOPF, edited, paper_grid, pglib

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve pjm5 --convert 2-4", "no AC corridor 2-4. Bus 2 has AC lines to 1, 3."),
        ("solve pjm5 --convert 3-9", "no bus 9"),
        ("solve pjm5 --convert 3to4", "'3to4' is not a corridor"),
        ("solve pjm5 --convert @nowhere.txt", "cannot read nowhere.txt"),
        ("solve pjm5 --convert auto --convert 3-4", "cannot be combined"),
        ("solve pjm5 --convert 3-4 --one-way 5-4", "Add it to --convert"),
        ("solve pjm5 --convert 3-4 --one-way 3-4,4-3", "already one-way"),
        ("solve pjm5 --loss-percent 100", "at least 0 and below 100"),
        ("solve pjm5 --q-percent -1", "--q-percent is -1"),
        ("solve pjm5 --max-angle-deg nan", "not a number"),
        ("solve pjm5 --load 9=10", "no bus 9"),
        ("solve pjm5 --load 2=1,200", "ambiguous"),
        ("solve pjm5 --load 2=1,2=3", "two loads"),
        ("solve pjm5 --load-scale -1", "0 or more"),
        ("solve pjm5 --gap 5", "0.01 is 1%"),
        ("solve pjm5 --time-limit 0", "above 0"),
        ("solve pjm5 --solver scs", "--relaxation sdp"),
        ("solve pjm5 --relaxation sdp --solver nosuch", "not an installed solver"),
        ("solve pjm5 -o nowhere/out.json", "a folder that exists"),
        ("solve pjm5 -o out.xlsx", "Use .json, .csv or .txt"),
        ("solve missing.m", "no file or bundled case"),
        ("solve -", "empty"),
        ("convert pjm5 -o out.xlsx", "End it in .json"),
        ("plan pjm5 --keep 1-4,1-5,5-4", "form a loop"),
        ("plan pjm5 --keep 3-4 --convert 3-4", "both kept and converted"),
        ("plan pjm5 --max-lines 0", "1 or more"),
        ("plan pjm5 --jobs 0", "1 or more"),
        ("capacity pjm5_hybrid --load-scale 0", "no load"),
    ],
)
def test_bad_input_gets_one_message(run, words, message):
    result = run(*words.split(), code=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert message in result.stderr


@pytest.mark.parametrize(
    "words",
    [
        ["solve", "pjm5_hybrid", "--prices"],
        ["solve", "pjm5"],
        ["solve", pglib("case118_ieee"), "--convert", "auto", "--all"],
        ["check-exactness", "pjm5_hybrid"],
        ["compare", "pjm5_hybrid", "--jobs", 1],
        ["capacity", "pjm5_hybrid"],
        ["capacity", "pjm5_hybrid", "--table", "summary"],
    ],
)
def test_tables_fit_80_columns_with_no_colour_and_no_negative_zero(run, words):
    text = run(*words).stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text
    assert not re.search(r"-0\.0+\b(?![\d.])", text)


def test_a_large_grid_leads_with_the_summary(run):
    words = ["solve", pglib("case118_ieee"), "--convert", "auto"]
    short, whole = run(*words).stdout, run(*words, "--all").stdout
    assert short.index("Status") < short.index("Binding limits")
    assert short.count("\n") < 50 < 400 < whole.count("\n")


@pytest.mark.parametrize("table", ["buses", "generators", "ac_branches", "dc_branches", "limits"])
def test_csv_and_tables_hold_what_the_json_holds(run, run_json, table):
    rows = run_json("solve", "pjm5_hybrid")[table]
    text = run("solve", "pjm5_hybrid", "--format", "csv", "--table", table).stdout
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in rows]
    assert list(csv.DictReader(io.StringIO(text))) == as_text
    assert "Status" in run("solve", "pjm5_hybrid", "--table", table).stdout


def test_json_is_written_for_every_status_with_the_same_keys(run_json):
    valid = run_json("solve", "pjm5_hybrid")
    infeasible = run_json("solve", "pjm5_hybrid", "--load-scale", 2, code=3)
    assert list(valid) == list(infeasible)
    assert (valid["schema"], valid["version"], infeasible["cost"]) == ("hybridopf-solve", 1, None)


def test_a_pipeline_of_convert_and_solve(run):
    case = run("convert", "pjm5", "--convert", "3-4,5-4").stdout
    summary = run("solve", "-", "--format", "csv", "--table", "summary", stdin=case).stdout
    (row,) = csv.DictReader(io.StringIO(summary))
    assert (row["status"], row["convert"], row["cost"][:8]) == ("optimal", "3-4,5-4", "14999.75")


def test_names_stay_text(run):
    hybridopf.write(edited(paper_grid(), "buses", [0, 1], name=["=1+1", "[red]x[/]"]), "named.json")
    assert "[red]x[/]" in run("solve", "named.json").stdout
    assert ",'=1+1," in run("solve", "named.json", "--format", "csv").stdout


@pytest.mark.parametrize("command", ["convert", "solve"])
def test_the_input_is_not_overwritten_unasked(run, command):
    run("convert", "pjm5", "-o", "mine.m")
    before = Path("mine.m").read_bytes()
    words = [command, "mine.m", "--convert", "3-4,5-4", "-o", "./mine.m"]
    assert "--force" in run(*words, code=2).stderr
    assert Path("mine.m").read_bytes() == before
    run(*words, "--force")
    assert len(read_case("mine.m").dc) == 4


def test_only_a_valid_point_is_written_as_a_solved_case(run):
    run("solve", "pjm5_hybrid", "--write-case", "solved.json")
    assert read_case("solved.json").generators.p[1] == pytest.approx(2.0199, abs=1e-4)
    run("solve", "pjm5_hybrid", "--load-scale", 2, "--write-case", "none.json", code=3)
    assert not Path("none.json").exists()


@pytest.mark.parametrize("command", cli.list_commands(None))
def test_every_help_has_an_example(run, command):
    text = run(command, "--help").stdout
    assert re.search(rf"Example.*\n.*hybridopf.* {command}", text)
    assert command in run("--help").stdout


def test_version_cases_and_completion(run):
    assert run("--version").stdout == f"hybridopf {hybridopf.__version__}\n"
    assert [line.split()[0] for line in run("cases").stdout.splitlines()] == [
        *("pjm5", "pjm5_hybrid", "pjm5_study2", "offshore")
    ]
    assert "_HYBRIDOPF_COMPLETE" in run("completion", "zsh").stdout
    asking = {
        "_HYBRIDOPF_COMPLETE": "bash_complete",
        "COMP_WORDS": "h solve pjm5_h",
        "COMP_CWORD": "2",
    }
    answer = subprocess.run(HYBRIDOPF, env=os.environ | asking, capture_output=True, text=True)
    assert answer.stdout == "plain,pjm5_hybrid\n"


def test_a_stream_without_greek_letters_gets_plain_ones():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [*HYBRIDOPF, "solve", "pjm5_hybrid"], env=environment, capture_output=True
    )
    assert (done.returncode, b"?" in done.stdout) == (0, False)


@posix
def test_a_closed_pipe_ends_quietly():
    command = [*HYBRIDOPF, "solve", "pjm5_hybrid"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def on_terminal(words, interrupt_at=None, wait=0.1):
    """Run with all three streams on a pseudo-terminal, and return the exit code and the screen."""
    import pty

    screen, (ours, theirs) = b"", pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": ""}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen([*HYBRIDOPF, *map(str, words)], env=environment, **streams)
    os.close(theirs)
    try:
        while piece := os.read(ours, 4096):
            screen += piece
            if interrupt_at and interrupt_at in screen:
                time.sleep(wait)
                process.send_signal(signal.SIGINT)
                interrupt_at = None
    except OSError:  # the other end has closed
        pass
    os.close(ours)
    return process.wait(), screen.decode()


@posix
def test_a_terminal_gets_colour_and_with_no_case_the_usage():
    assert "\x1b[1m" in on_terminal(["solve", "pjm5_hybrid"])[1]
    code, screen = on_terminal(["solve"])
    assert (code, "Usage: hybridopf solve" in screen) == (2, True)


@posix
def test_a_long_solve_shows_progress_and_ctrl_c_ends_it_quietly():
    code, screen = on_terminal(["solve", pglib("case2383wp_k")], interrupt_at=b"local solver")
    assert (code, "Traceback" in screen) == (-signal.SIGINT, False)


@posix
def test_ctrl_c_makes_plan_print_the_best_so_far():
    words = ["plan", pglib("case118_ieee"), "--jobs", 2]
    code, screen = on_terminal(words, interrupt_at=b"options solved")
    assert (code, "Traceback" in screen) == (0, False)
    assert "interrupted" in screen
    assert "hybridopf solve" in screen


@posix
def test_ctrl_c_inside_ipopt_ends_plan_too():
    words = ["plan", pglib("case1354_pegase"), "--jobs", 1, "--max-lines", 1, "--time-limit", 600]
    code, screen = on_terminal(words, interrupt_at=b"the AC grid", wait=1.5)
    assert (code, "CasADi" in screen, "interrupted" in screen) == (0, False, True)


@posix
def test_ctrl_c_makes_compare_print_its_finished_methods():
    words = ["compare", pglib("case57_ieee"), "--jobs", 2, "--time-limit", 600]
    code, screen = on_terminal(words, interrupt_at=b"topologies searched", wait=0)
    assert (code, "Traceback" in screen) == (0, False)
    assert "when it was interrupted" in " ".join(screen.split())
