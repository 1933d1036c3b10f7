"""What pyproject.toml asks pip to install."""

import runpy
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIREMENTS = {each.name: each for each in map(Requirement, PROJECT["dependencies"])}

lowest_pin = runpy.run_path(str(ROOT / ".ci" / "lowest_pins.py"))["lowest_pin"]


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "x86_64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.13", "darwin", "x86_64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.11", "linux", "aarch64", False),
        ("3.13", "win32", "ARM64", False),
        ("3.14", "linux", "x86_64", False),
        ("3.14", "darwin", "arm64", False),
        ("3.14", "win32", "AMD64", False),
    ],
)
def test_qoco_is_required_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert REQUIREMENTS["qoco"].marker.evaluate(platform) == has_wheel
    assert REQUIREMENTS["clarabel"].marker is None


@pytest.mark.parametrize("release", ["3.0.0", "3.3.3", "3.6.0", "4.0.0"])
def test_any_pandapower_from_3_0_is_accepted(release):
    assert release in REQUIREMENTS["pandapower"].specifier


@pytest.mark.parametrize(
    ("requirement", "pin"),
    [
        ("scs>=3.2.4.post3", "scs==3.2.4.post3"),
        ("numpy>=2.0,<3", "numpy==2.0"),
        ("qoco>=0.3.2; python_version < '3.14'", "qoco==0.3.2; python_version < '3.14'"),
    ],
)
def test_the_lowest_pin_is_the_minimum(requirement, pin):
    assert lowest_pin(requirement) == pin


@pytest.mark.parametrize("requirement", ["numpy", "numpy<3"])
def test_a_dependency_with_no_minimum_stops_the_lowest_run(requirement):
    with pytest.raises(SystemExit, match="NAME>=MINIMUM"):
        lowest_pin(requirement)
