"""A load that is cut off is diagnosed where it is, and in its own unit."""

import hybridopf
from tests.grids import small_grid


def cut_off(**load):
    """Bus 5 has the load, at the end of two charged lines that reach no supply."""
    line = {"r_pu": 0.008, "x_pu": 0.03, "b_from_pu": 0.002, "b_to_pu": 0.002}
    wide = {"v_min_pu": 0.5, "v_max_pu": 2}
    return small_grid(
        [{"v_min_pu": 1, "v_max_pu": 1}, {"load_mw": 40}, wide, wide, wide | load],
        generators=[{"bus": 1, "p_max_mw": 300, "cost": {"linear": 10}}],
        ac_branches=[line | {"from": a, "to": b} for a, b in ((1, 2), (3, 4), (4, 5))],
    )


def test_the_shortage_is_at_the_load_and_no_other_part_is_blamed():
    result = hybridopf.solve(cut_off(load_mw=5))
    assert {row["bus"] for row in result.diagnosis} == {5}
    assert not {row["bus"] for row in result.obstacles} & {1, 2}


def test_a_reactive_load_is_given_in_mvar():
    assert "A load of 5.00 MVAr is cut off" in " ".join(
        str(hybridopf.solve(cut_off(load_mvar=5))).split()
    )
