"""The manual's commands and snippets run, and print what it shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.grids import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are a shell's")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/python.md",
        "docs/flow.md",
        "docs/outages.md",
        "docs/dc_grids.md",
        "docs/certificates.md",
    ],
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)
    runners, printed = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}, None
    for kind, body in blocks:
        if kind in runners:
            environment = os.environ | {"PATH": path, "PYTHONUTF8": "1"}
            done = subprocess.run(
                [*runners[kind], body], cwd=tmp_path, env=environment, capture_output=True
            )
            assert done.returncode == 0, done.stderr.decode()
            printed = " ".join(["", *done.stdout.decode().split(), ""])
        elif kind == "text":  # an excerpt may break its lines elsewhere
            lines = [" ".join(line.split()) for line in body.splitlines()]
            assert [line for line in lines if line and f" {line} " not in printed] == []
    assert printed is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)#"]*)#?([^)"]*)', page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_make_paper_agrees_with_the_published_figures(tmp_path):
    command = [sys.executable, ROOT / "benchmarks" / "paper.py", tmp_path]
    environment = os.environ | {"PYTHONUTF8": "1"}
    text = subprocess.run(command, env=environment, capture_output=True, check=True).stdout.decode()
    # The paper's AC OPF stopped a hundredth of an MVAr short of the optimum.
    assert [line.split()[1] for line in text.splitlines() if "≠" in line] == ["ac_opf"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pjm5.svg", "pjm5_hybrid.svg"]
