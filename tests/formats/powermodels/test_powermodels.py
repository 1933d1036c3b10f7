"""PowerModels' JSON against the MATPOWER case that it would be made from."""

import json
from math import radians

import numpy as np
import pytest

from hybridopf.errors import InputError
from hybridopf.formats import parse_case
from tests.formats.samples import assert_same_grid, triangle


def document(per_unit=True):
    """The triangle, with a DC line that may carry 50 MW forwards and 40 MW backwards."""
    mw, degree = (1 / 50, radians(1)) if per_unit else (1, 1)

    def table(keys, *rows):
        units = {key: mw for key in keys.split() if key[0] in "pq"}
        units |= dict.fromkeys(("gs", "bs", "rate_a", "loss0"), mw)
        units |= dict.fromkeys(("va", "shift", "angmin", "angmax"), degree)
        return {
            str(k): {
                key: value * units.get(key, 1)
                for key, value in zip(keys.split(), row, strict=True)
                if value is not None
            }
            for k, row in enumerate(rows, 9)  # ids sort as numbers, not as text
        }

    return {
        "baseMVA": 50,
        "per_unit": per_unit,
        "bus": table(
            "bus_i bus_type vm va base_kv vmax vmin",
            (10, 3, 1.02, 0, 110, 1.06, 0.94),
            (30, 1, 1, -2, 110, 1.06, 0.94),
            (20, 2, 1, -1, 110, 1.05, 0.95),
        ),
        "load": table(
            "load_bus pd qd status", (30, 50, 20, 1), (30, 30, 0, 1), (20, 25, 5, 1), (10, 9, 9, 0)
        ),
        "shunt": table("shunt_bus gs bs", (30, 1, 5)),
        "gen": table(
            "gen_bus pg qmax qmin vg pmax pmin model cost",
            (10, 60, 40, -30, 1.02, 120, 10, 2, [0.02 / mw**2, 18 / mw, 100]),
            (20, 45, 25, -25, 1.01, 60, 0, 1, [0, 0, 60 * mw, 1500]),
        ),
        "branch": table(
            "f_bus t_bus br_r br_x b_fr b_to rate_a tap shift angmin angmax",
            (10, 30, 0.01, 0.08, 0.01, 0.01, 100, 1, 0, -20, 30),
            (30, 20, 0.02, 0.1, 0.02, 0.02, None, 1, 0, None, None),
            (10, 20, 0.01, 0.05, 0, 0, 70, 0.98, 3, None, None),
        ),
        "dcline": table(
            "f_bus t_bus pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt qf loss0 loss1",
            (10, 30, (0.5 - 40) / 0.97, 50, 0.5 - 50 * 0.97, 40, -6, 5, -8, 7, -1, 0.5, 0.03),
        ),
        "storage": {"1": {"status": 0}},
    }


def read(content):
    return parse_case(json.dumps(content, sort_keys=False).encode(), "pm.json")


@pytest.mark.parametrize("per_unit", [True, False])
def test_it_equals_the_matpower_case(per_unit):
    expected = triangle(
        "mpc.gencost(2, 1:8) = [1 0 0 2 0 0 60 1500];",
        "mpc.dcline = [10 30 1 0 0 1 0 1 1 -40 50 -5 6 -7 8 0.5 0.03];",
    )
    assert_same_grid(read(document(per_unit)), expected, extras=False)


def test_uneven_shunts_and_current_limits():
    content = document()
    content["branch"]["9"] |= {"g_fr": 0.003, "b_to": 0.05, "c_rating_a": 1.5}
    ac = read(content).ac
    assert (ac.shunt_from[0], ac.shunt_to[0]) == (0.003 + 0.01j, 0.05j)
    assert ac.current_max_from.tolist() == [1.5, np.inf, np.inf]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"storage": {"1": {"status": 1}}}, "storage"),
        ({"switch": {"1": {"state": 1}}}, "switches"),
        ({"convdc": {"1": {}}}, "convdc has no column busdc_i"),
        ({"multinetwork": True}, "multi-network"),
        ({"load": {"4": {"load_bus": 5, "pd": 1, "qd": 0}}}, "load '4': there is no bus 5"),
        ({"load": {"4": {"load_bus": 10, "qd": 0}}}, "load '4': pd is missing"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(document() | change)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("bus", {"vmin": 1.2}, "vmin is 1.2, above vmax, which is 1.06"),
        ("bus", {"bus_type": 7}, "bus_type is 7"),
        ("gen", {"pmin": 3}, "pmin is 3, above pmax, which is 2.4"),
        ("gen", {"model": 1}, "gen '9': cost has an odd count"),
        ("branch", {"angmin": 0.5, "angmax": 0.25}, "angmin is 0.5, above angmax, which is 0.25"),
        ("branch", {"rate_a": -2}, "rate_a is -2"),
        ("dcline", {"qminf": 1}, "qminf is 1, above qmaxf, which is 0.1"),
    ],
)
def test_errors_use_the_files_keys_and_units(kind, change, message):
    content = document()
    content[kind]["9"] |= change
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_wrong_ncost_and_a_second_reference_are_mentioned():
    content = document()
    content["gen"]["9"]["ncost"], content["bus"]["11"]["bus_type"] = 2, 3
    notes = " ".join(read(content).notes)
    assert "ncost does not match cost in gen '9'" in notes
    assert "bus 20 beside bus 10" in notes
