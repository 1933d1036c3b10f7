"""Outages of several elements, and the lists of other tools."""

from pathlib import Path

import numpy as np
import pytest
from pypower import api as pypower
from pytest import approx

import hybridopf
from tests.formats.psse.samples import ANDES
from tests.grids import edited, matpower_case

TABLE = "function chgtab = list\ndefine_constants;\nchgtab = [\n{}\n];\n"
CON = """COM two of them
CONTINGENCY 'N-2 west'   / a remark
  OPEN BRANCH FROM BUS 2 TO BUS 1 CKT '1 '
  remove machine 1 from bus 2
END
CONTINGENCY last
  DISCONNECT LINE FROM BUS 2 TO BUS 4
END
END
"""


def flow(case, text, **options):
    Path("list.txt").write_text(text, encoding="utf-8")
    return hybridopf.flow(case, outages="@list.txt", flow_limit="mva", **options).outages


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("line 3\nline 1 + generator 2", ["line 3", "line 1 + generator 2"]),
        ("Name;Kind;Row\nA;line;1\nB;line;3\nA;generator;2", ["A", "B"]),
        (CON, ["N-2 west", "last"]),
        (
            TABLE.format("7 0 CT_TBRCH 1 BR_STATUS CT_REP 0; 9 0.1 3 3 11 1 0; 7 0 2 2 8 2 0"),
            ["7", "9"],
        ),
    ],
)
def test_every_kind_of_list_gives_pypowers_flow_without_both_elements(text, names):
    case = pypower.case30()
    rows = flow(case, text)
    assert [row["name"] for row in rows] == names
    (both,) = (row for row in rows if " + " in row["where"])
    case["branch"][0, 10] = case["gen"][1, 7] = 0
    found, _ = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    branch = found["branch"]
    loading = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1) / branch[:, 5]
    assert (both["kind"], both["row"], both["radial"]) == ("line", 1, False)
    assert both["worst_loading_percent"] == approx(100 * loading.max(), abs=1e-4)


def test_a_remark_does_not_make_a_table_another_kind_of_file():
    rows = flow(pypower.case30(), "note,kind,row\nopen at bus 1 first,line,1\nfunction test,line,2")
    assert [row["name"] for row in rows] == ["line 1", "line 2"]


def test_matpowers_own_table_has_an_outage_for_each_label():
    table = matpower_case("contab_ACTIVSg200")
    rows = hybridopf.flow(matpower_case("case_ACTIVSg200"), outages=f"@{table}").outages
    assert [row["name"] for row in rows] == list(map(str, range(1, 246)))


def test_a_labelled_element_may_be_out_already():
    grid = edited(hybridopf.read(matpower_case("case30")), "generators", 1, in_service=False)
    (row,) = flow(grid, TABLE.format("1 0 CT_TGEN 2 GEN_STATUS CT_REP 0"))
    assert (row["where"], row["new_violations"]) == ("generator 2, which is out already", 0)


def test_three_buses_name_all_windings_of_a_transformer():
    grid = hybridopf.read(ANDES["wscc9_3wxfr"])
    a, b, c = grid.buses.number[grid.ac.from_bus[-3:]]
    (row,) = flow(grid, f"CONTINGENCY T\nTRIP BRANCH FROM BUS {c} TO BUS {a} TO BUS {b}\nEND\n")
    assert row["where"].count("transformer ") >= 3 and row["status"] != "not_converged"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("line 1\nline 2 + line 99", "list.txt, line 2: the case has no line in service in row 99"),
        (CON.replace("BUS 4", "BUS 9"), "line 7: the case has no branch 2-9"),
        (CON.replace("bus 2", "bus 3"), "line 4: the case has no machine '1' at bus 3"),
        (CON.replace("remove machine 1 from", "disconnect"), "line 4: 'disconnect bus 2' is not"),
        (CON.partition("END")[0], "N-2 west has no END"),
        (TABLE.format("1 0 CT_TBRCH 99 BR_STATUS CT_REP 0"), "row 1 of the table: the case has no"),
        (TABLE.format("1 0 CT_TBRCH 1 RATE_A CT_REL 0.5"), "row 1 of the table is no outage"),
        (TABLE.format("1 0 CT_TBRCH 0 BR_STATUS CT_REP 0"), "row 1 of the table is no outage"),
        (TABLE.format("1 2 3"), "gives no change table"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_place(text, message):
    with pytest.raises(hybridopf.InputError, match=message):
        flow(matpower_case("case30"), text)


def test_twins_that_the_case_cannot_tell_apart_are_refused():
    with pytest.raises(hybridopf.InputError, match="2 elements that could be branch 15-21"):
        flow(pypower.case24_ieee_rts(), "CONTINGENCY a\nOPEN LINE FROM BUS 15 TO BUS 21 CKT 2\nEND")


def test_redispatch_and_a_secure_dispatch_take_several_elements_on_both_grids():
    """Bus 2 has a load and two lines, so losing both cuts it off. Bus 4 has three."""
    options = {"convert": "3-4", "flow_limit": "mva", "q_percent": 50, "redispatch_percent": 100}
    lists = ["line 1 + line 4", "line 2 + link 5"]
    rows = hybridopf.outages("pjm5", outages=lists, **options).outages
    assert [(row["grid"], row["radial"], row["status"]) for row in rows] == [
        (grid, radial, "sheds") for grid in ("converted", "original") for radial in (True, False)
    ]
    assert rows[0]["shed_mw"] == approx(300, abs=0.1)
    security = hybridopf.solve("pjm5", secure=True, outages=lists, **options).security
    assert (security["radial"], len(security["unsurvivable"])) == (1, 1)


def test_a_station_can_fail_with_a_unit():
    (row,) = hybridopf.outages("offshore", outages="station 4 + generator 1").outages
    assert row["where"].startswith("station 4") and row["status"] != "unknown"
