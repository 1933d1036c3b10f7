"""Stored certificates still hold, and no forged one proves what is false."""

import copy
import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest

import hybridopf
from hybridopf.api.inputs import Source
from hybridopf.api.result import outcome_of
from hybridopf.certificates.arrays import read_evidence
from hybridopf.certificates.document import Member, digest_of
from hybridopf.opf.solve import prepare_model
from tests.grids import ROOT, small_case
from tests.open_grids import open_case

STORED = ROOT / "tests/stored/certificates"
CUTS = {name: name for name in ("none", "subtrees", "secants", "bus_currents")}
CUTS["stations"] = "bus_currents"
ODD = [None, True, "x", -1, 0, 2, 1e308, -1e308, 1e-320, 10**400, [], [[1]], {}, np.nan, np.inf]


def stored(name):
    document = json.loads((STORED / f"{name}.json").read_text("utf-8"))
    return hybridopf.read(STORED / f"{name}.case.json"), document


def verify(case, document, *, forged=True):
    """A forger works the digest out again."""
    if forged:
        document["digest"] = digest_of(json.loads(json.dumps(document), parse_int=float))
    return hybridopf.verify(case, Source("proof.json", json.dumps(document).encode))


def certified(case, folder):
    result = hybridopf.solve(case, certificate=folder / "proof.json")
    return result, json.loads((folder / "proof.json").read_text("utf-8"))


def paths(value, path=()):
    """To every member, and to the first item of each list."""
    keys = value if isinstance(value, dict) else [0] if isinstance(value, list) and value else []
    for key in keys:
        yield (*path, key)
        yield from paths(value[key], (*path, key))


@pytest.mark.parametrize("name", CUTS)
def test_a_stored_certificate_holds(name):
    case, document = stored(name)
    assert (document["version"], document["proof"]["cuts"]) == (1, CUTS[name])
    found = verify(case, document, forged=False)
    assert found.verified
    assert found.lower_bound == pytest.approx(document["claims"]["lower_bound"], rel=1e-5)


def test_multipliers_go_by_their_elements():
    case, document = stored("bus_currents")
    bound = verify(case, document).lower_bound
    for name in ("active_balance", "reactive_balance"):
        for values in document["proof"]["multipliers"][name].values():
            values.reverse()
    assert verify(case, document).lower_bound == bound


@pytest.mark.parametrize(
    ("path", "change", "failed"),
    [
        (("claims", "cost"), -0.01, "cost"),
        (("claims", "objective"), -0.01, "cost"),
        (("claims", "lower_bound"), 0.1, "lower_bound"),
        (("point", "p", 0), -0.001, "cost"),
        (("point", "voltage", "imag", 1), 0.01, "cost"),
        (("problem", "load_scale"), 0.01, "cost"),
        (("proof", "multipliers", "active_balance", "values", 0), 1, "lower_bound"),
    ],
)
def test_a_false_claim_is_refuted_whatever_the_digest(path, change, failed):
    case, document = stored("none")
    reduce(getitem, path[:-1], document)[path[-1]] += change
    assert verify(case, document, forged=False).failed[-1] == "digest"
    found = verify(case, document)
    assert not found.verified and found.failed[0] == failed and "digest" not in found.failed


def test_a_point_cannot_lower_the_loads(tmp_path):
    hybridopf.solve("pjm5", load_scale=0.5, certificate=tmp_path / "proof.json")
    document = json.loads((tmp_path / "proof.json").read_text("utf-8"))
    document["problem"]["load_scale"], document["point"]["load_growth"] = 1, [-0.5]
    document["proof"] = document["claims"]["lower_bound"] = None
    found = verify("pjm5", document)
    assert not found.valid and "the loads" in found.failures[0]["message"]


def test_a_newer_or_shortened_file_is_refused():
    case, document = stored("none")
    data = json.dumps(document).encode()
    for end in range(0, len(data), 97):
        with pytest.raises(hybridopf.InputError, match="cut short"):
            hybridopf.verify(case, Source("proof.json", lambda end=end: data[:end]))
    with pytest.raises(hybridopf.InputError, match=r"version 2\. Upgrade"):
        verify(case, document | {"version": 2})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["subtrees", "stations"])
def test_no_edit_passes_or_crashes(name):
    (case, whole), rng = stored(name), np.random.default_rng(1)
    for *path, key in paths(whole):
        document = copy.deepcopy(whole)
        holder = reduce(getitem, path, document)
        if (choice := rng.integers(len(ODD) + 3)) >= len(ODD):
            del holder[key]
        elif holder[key] == ODD[choice]:
            continue
        else:
            holder[key] = ODD[choice]
        try:
            found = verify(case, document, forged=False)
        except hybridopf.InputError as error:
            assert str(error).startswith("proof.json: ")
        else:
            assert not found.verified and "REFUTED" in str(found)
            json.dumps(found.to_dict(), allow_nan=False)


def proven(case, document):
    """With a point that is not valid, the bound is not cut off at the point's objective."""
    document["point"]["load_growth"] = [1.0]
    bound = verify(case, document).lower_bound
    return -np.inf if bound is None else bound


def test_a_huge_multiplier_hides_no_term(tmp_path):
    """The idle bus's price costs the forger nothing, and makes any other look like rounding."""
    units = [{"bus": 1, "p_min_mw": 0, "p_max_mw": None, "cost": {"linear": 10}}]
    units += [{"bus": 1, "p_min_mw": -1e30, "p_max_mw": 0, "cost": {"linear": 1}}]
    case = small_case([{"load_mw": 100}, {"reference": True}], generators=units)
    result, document = certified(case, tmp_path)
    balance = {"elements": [0, 1], "values": [50, 1e30]}
    document["proof"]["multipliers"] = {"active_balance": balance}
    assert proven(case, document) <= result.objective


def test_a_huge_load_is_refuted_and_the_search_for_a_shift_ends(tmp_path):
    _, document = certified("pjm5", tmp_path)
    document["problem"]["load_scale"] = 1e200
    document["proof"] |= {"test": "matrix", "cuts": "none", "cut_rows": [], "cut_variables": []}
    assert not verify("pjm5", document).verified


def test_no_touching_point_turns_a_cut_round():
    case, document = stored("stations")
    model = prepare_model(case)
    document["proof"] |= {"cuts": "secants", "cut_variables": [], "multipliers": {}}
    document["proof"]["touching"]["station_current"]["values"] = [-3.0, -3.0]
    program, _ = read_evidence(Member(document["proof"]), model).program(model)
    real = outcome_of(hybridopf.solve(case)).found.iterate.x
    assert program.inequalities.at(real).max() < 1e-5


def mutated(values, rng):
    if isinstance(values, dict):
        return {key: mutated(part, rng) for key, part in values.items()}
    old, size = np.array(values), 10 ** rng.uniform(-3, rng.choice([1, 8, 20, 300]))
    is_chosen = rng.random(len(old)) < rng.choice([0.1, 1])
    new = [old * size, old + size * rng.normal(size=len(old)), -old, size + 0 * old]
    return np.where(is_chosen, new[rng.integers(4)], old).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [0, 1, 2, 15, 23, 24])
def test_no_forged_proof_passes_a_real_point(seed, tmp_path, tries=40):
    case, rng = hybridopf.read(open_case(seed)[0]), np.random.default_rng(seed)
    result, whole = certified(case, tmp_path)
    bounds = []
    for _ in range(tries):
        proof = (document := copy.deepcopy(whole))["proof"]
        places = [(block, "values") for block in proof["multipliers"].values()]
        places += [(block, "values") for block in (proof["touching"] or {}).values()]
        places += [(proof, "cut_rows"), (proof, "cut_variables")]
        for k in rng.choice(len(places), rng.integers(1, 4), replace=False):
            places[k][0][places[k][1]] = mutated(places[k][0][places[k][1]], rng)
        proof["test"] = str(rng.choice(["cones", "matrix"]))
        bounds.append(proven(case, document))
    assert -np.inf < max(bounds) <= result.objective + 1e-5 * max(abs(result.objective), 100)
