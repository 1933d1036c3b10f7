"""A bus that a reader added is never named without its element."""

import pytest

from hybridopf.formats import case_bytes, parse_case, read_case

NAME = "auxiliary: open end of line 3"


@pytest.fixture
def grid():
    grid = read_case("pjm5")
    grid.buses.name[0], grid.buses.name[1] = NAME, "auxiliary"  # the second is a user's own
    return grid


def test_descriptions_name_the_element(grid):
    assert grid.describe(grid.buses, 0) == f"bus 1 ({NAME})"
    assert grid.describe(grid.buses, 1) == "bus 2"
    assert grid.describe(grid.ac, 0) == f"line 1-2 (row 1; bus 1 is {NAME})"
    assert grid.describe(grid.generators, 0) == f"generator 1 (bus 1, {NAME})"


@pytest.mark.parametrize("kind", ["json", "matpower", "pandapower"])
def test_the_mark_survives_every_format(grid, kind):
    again = parse_case(case_bytes(grid, kind), "again")
    assert again.buses.is_auxiliary.tolist() == [True, False, False, False, False]
