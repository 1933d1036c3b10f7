"""The pins that `make test-lowest` installs."""

import runpy

import pytest

from tests.grids import ROOT

lowest_pin = runpy.run_path(str(ROOT / ".ci" / "lowest_pins.py"))["lowest_pin"]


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
