"""Each JSON format, given in Python as a dictionary."""

import copy
import json

import numpy as np
import pytest

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from tests.formats.samples import assert_same_grid, triangle
from tests.formats.test_dc_grids import powermodels, sample


def rawx():
    def table(fields, *rows):
        return {"fields": fields.split(), "data": list(rows)}

    network = {
        "caseid": table("ic sbase rev", 0, 100, 35),
        "bus": table("ibus baskv ide", [1, 110, 3], [2, 110, 1]),
        "generator": table("ibus machid pt pb", [1, "1", 50, 0]),
        "acline": table("ibus jbus ckt rpu xpu", [1, 2, "1", 0.01, 0.1]),
    }
    return {"network": network}


@pytest.mark.parametrize(
    "make",
    [
        lambda: json.loads(case_bytes(sample(), "json")),
        lambda: json.loads(case_bytes(triangle(), "pandapower")),
        powermodels,
        rawx,
    ],
    ids=["own", "pandapower", "powermodels", "rawx"],
)
def test_a_dictionary_is_read_like_its_file_and_left_alone(make):
    content = make()
    before = copy.deepcopy(content)
    assert_same_grid(hybridopf.read(content), parse_case(json.dumps(content).encode(), "case"))
    assert content == before


def test_it_may_hold_tuples_and_numpys_values():
    unit = {"bus": np.int64(1), "p_max_mw": np.inf, "cost": {"points": np.array([[0, 0], [9, 45]])}}
    bus = {"bus": 1, "load_mw": np.float32(4), "reference": np.True_}
    grid = hybridopf.read({"base_mva": 10, "buses": (bus,), "generators": [unit]})
    assert grid.generators.cost.at(grid.buses.load.real) == pytest.approx([20])


def test_what_json_cannot_hold_is_refused():
    content = {"base_mva": 10, "buses": [{1, 2}]}
    with pytest.raises(InputError, match="it holds a set"):
        hybridopf.read(content)
    content["buses"] = [content]
    with pytest.raises(InputError, match="holds itself"):
        hybridopf.read(content)
