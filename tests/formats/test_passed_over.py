"""What a JSON file holds beside its grid gets a note."""

import pytest

import hybridopf

NETWORK = {
    "caseid": {"fields": ["sbase", "rev"], "data": [100, 35]},
    "bus": {"fields": ["ibus", "ide", "nvlo", "nvhi"], "data": [[1, 3, 0.9, 1.1]]},
}


@pytest.mark.parametrize(
    ("others", "named"),
    [
        ({"general": {"version": "35.0"}, "diagram": {}}, None),
        ({"load": {"fields": ["ibus", "pl"], "data": [[1, 50]]}}, "'load'"),
        ({"general": {"version": "35.0", "thrshz": 0.01}}, "'general'"),
    ],
)
def test_rawx_keys_outside_the_network(others, named):
    notes = hybridopf.read({"network": NETWORK} | others).notes
    expected = [f"What stands outside network is passed over: {named}."] if named else []
    assert [note for note in notes if "outside" in note] == expected


def test_stored_matpower_fields():
    fields = {"reserves.req": "[60]", "owner": "{'ST'}", "areas": "[1 1]"}
    case = {"base_mva": 100, "buses": [{"bus": 1, "reference": True}], "matpower_fields": fields}
    reserves, rest = hybridopf.read(case).notes
    assert reserves.startswith("The reserves in mpc.reserves are not held")
    assert rest == "These fields of the case play no part: owner."
