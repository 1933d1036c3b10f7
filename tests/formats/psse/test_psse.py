"""RAW and RAWX: their syntax, their elements, and public files."""

import json
import random
import re

import numpy as np
import pandas
import powerio
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import hybridopf
from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from hybridopf.formats.matpower.containers import struct_from_script
from tests.formats.psse.samples import (
    ANDES,
    BUSES,
    MATPOWER,
    PLAIN,
    raw_grid,
    raw_text,
    stored_audit,
)
from tests.formats.samples import assert_same_grid
from tests.formats.test_mutations import is_read, mutated_text, mutated_value

pytestmark = pytest.mark.filterwarnings("error")
LOSSES_MW = {"kundur": 92.802, "npcc": 358.035, "wecc": 626.015, "wscc9": 4.627}
VSC = ["'LINK',1,5", "1,1,1,300,1,200,1.5,0,120,0,1,40,-50", "2,2,1,60,1,100,2,0,100,0,1,30,-30"]


def assert_power_flow_matches(path, losses_mw):
    grid = hybridopf.read(path)
    written = struct_from_script(case_bytes(grid, "matpower").decode())
    case = {name: written[name] for name in ("bus", "gen", "branch")} | {"baseMVA": grid.base_mva}
    case["bus"][:, 7] = 1  # so that the stored magnitudes are no help
    with np.errstate(all="ignore"):
        solved, converged = runpf(case | {"version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert solved["bus"][:, 7] == approx(grid.buses.vm, abs=1e-5)
    assert solved["branch"][:, [13, 15]].sum() == approx(losses_mw, abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LOSSES_MW)
def test_a_written_case_gives_the_stored_power_flow(name):
    assert_power_flow_matches(ANDES[name], LOSSES_MW[name])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["psse34", "psse35", "psse-rawx"])
def test_so_do_later_versions(form, tmp_path):
    powerio.emit(powerio.parse(str(ANDES["npcc"])), form, str(path := tmp_path / "npcc.txt"))
    assert_power_flow_matches(path, LOSSES_MW["npcc"])
    new, old = hybridopf.read(path), hybridopf.read(ANDES["npcc"])
    assert list(new.ac.circuit) == list(old.ac.circuit)
    assert list(new.buses.name) == list(old.buses.name)


def test_every_public_file_is_read_or_refused_by_name():
    refused = {}
    for name, path in (ANDES | MATPOWER).items():
        try:
            hybridopf.read(path)
        except InputError as error:
            refused[name] = str(error)
    assert len(ANDES) >= 9 and set(refused) == {"t_psse_case", "t_psse_case2", "t_psse_case3"}
    assert "not a case" in refused["t_psse_case"]  # it only tries MATPOWER's splitting of lines
    assert "version 29" in refused["t_psse_case2"]
    assert "series FACTS device '2'" in refused["t_psse_case3"]


def sample_without_its_series_device():
    return MATPOWER["t_psse_case3"].read_text().replace("153,   155,1,", "153,   155,0,")


def test_a_solved_sample_with_every_element_balances():
    """PSS/E solved it, so it checks our DC lines, correction tables and kinds of load."""
    grid, found = stored_audit(parse_case(sample_without_its_series_device().encode(), "sample"))
    # The file has no reactive power of the FACTS devices and VSCs, and we pass over a capacitor.
    unknown = np.isin(grid.buses.number, [153, 155, 3005, 3008, 203, 205, 301, 3021])
    assert found.imbalance[~unknown].max() < 0.02
    assert found.imbalance[np.isin(grid.buses.number, [212, 213, 401, 402])].max() < 1e-3


@pytest.mark.parametrize(
    "restyle",
    [
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", "\t,  ").replace("'", '"'),
        lambda text: text.replace("\n0\n", "\n 0 / END OF 'DATA', a/b\n\n"),
        lambda text: text.replace("200\n", "200 / it's a remark, 5\n@! I, J\n"),
        lambda text: "@!IC,SBASE,REV\n" + text.replace("\n", "\r\n"),
        lambda text: text.replace("0.05", "5.0D-2").replace("1,2,'A'", "1,-2,A"),
        lambda text: text.replace("2,'1',1,1,1,", "2,,,,,"),
        lambda text: text.removeprefix("0"),
        lambda text: text.removesuffix("Q\n"),
        lambda text: text[: text.index(",200\n")] + ",200\nQ\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_syntax_changes_nothing(restyle, encoding):
    restyled = restyle(raw_text())
    assert restyled != raw_text()
    assert_same_grid(parse_case(restyled.encode(encoding), "test.raw"), raw_grid())


@pytest.mark.parametrize("name", ["O'HARE 1", "A, B / C", "Zürich"])
def test_a_name_may_hold_anything(name):
    text = raw_text().replace("NORTH", f"{name}  ")
    assert parse_case(text.encode("cp1252"), "test.raw").buses.name[0] == name


@pytest.mark.parametrize(
    ("version", "sections"),
    [
        (30, {"bus": ["1,'N',230,3", "2,'S',230,1,3,20"], "swshunt": ["2,1,1,1,0,100,'',5"]}),
        (31, {"fixshunt": ["2,'1',1,3,20", "2,'2',0,9,9"], "swshunt": ["2,1,1,1,0,100,'',5"]}),
        (32, {"fixshunt": ["2,'1',1,3,20"], "swshunt": ["2,1,0,1,1,1,0,100,'',5"]}),
        (34, {"load": ["2,'1',1,1,1,90,35,0,0,3,25,1,1,0,10,5,1"]}),
        (
            35,
            {
                "fixshunt": ["2,,,3,20"],
                "swshunt": ["2,'1',1,0,1,1,1,0,0,100,'',5", "2,'2',1,0,0,1,1,0,0,100,'',7"],
            },
        ),
    ],
)
def test_loads_and_shunts_of_each_version(version, sections):
    grid = raw_grid(version, **{"generator": ["1"], "acline": ["1,2,'1',0,0.1"]} | sections)
    assert (grid.buses.load[1], grid.buses.shunt[1]) == approx((0.8 + 0.3j, 0.03 + 0.25j))


def test_what_is_assumed_or_approximated_is_said():
    grid = raw_grid(
        32,
        bus=["1,'N',230,3", "2,'S',230,1,1,1,1,0.95"],
        load=["2,'1',1,1,1,0,0,100,20", "2,'1'"],
        generator=["1", "2"],
    )
    assert grid.buses.load[1] == approx(0.95 + 0.19j) and list(grid.generators.in_service) == [1, 0]
    told = " ".join(hybridopf.solve(grid).notes)
    for words in (
        "0.9 to 1.1",
        "Constant-current",
        "type 1",
        "keeps one",
        "PB = -9999",
        "losses are minimised",
    ):
        assert words in told


def test_ratings_are_currents_where_the_first_line_says_so():
    assert raw_grid().ac.rating[0] == raw_grid(33, "0, 1").ac.current_max_to[0] == 2
    assert np.isinf(raw_grid(33, "0, 1").ac.rating[0])


def test_a_line_with_no_impedance_and_a_closed_switch_merge_their_buses():
    ratings, third = "0," * 12, "9,'TIED',230,2,1,1,1,0.98,-2,1.05,0.8"
    grid = raw_grid(
        34,
        bus=[*BUSES, third, "7,'SWITCHED',230", "8,'OPEN',230"],
        load=["2,'1',1,1,1,30,10", "9,'1',1,1,1,40,10", "7,'1',1,1,1,10,10"],
        generator=[*PLAIN["generator"], "9,'G1',0,0,5,-5,1,0,100,0,1,0,0,1,1,100,0,0"],
        acline=["1,9,'A',0.01,0.05", "9,2,'Z',0,0.0001,0.04"],
        sysswd=[f"7,9,'1',0.0001,{ratings}1", f"8,2,'1',0.0001,{ratings}0"],
    )
    assert list(grid.buses.number) == [1, 2, 8] and list(grid.ac.in_service) == [1, 0, 0, 0]
    bus = grid.buses.take([1])
    assert (bus.load[0], bus.shunt[0], bus.v_min[0], bus.v_max[0]) == approx(
        (0.8 + 0.3j, 0.04j, 0.9, 1.05)
    )
    priced = hybridopf.convert(grid, costs=pandas.DataFrame({"bus": [9], "linear": [5]}))
    assert list(priced.generators.cost.linear) == [0, 500]
    with pytest.raises(InputError, match="one bus"):
        hybridopf.convert(grid, "7-9")
    assert list(grid.generators.id) == ["G1", "G1@9"] and "9 in 2, 7 in 2" in " ".join(grid.notes)
    assert hybridopf.solve(grid, convert="1-9", q_percent=50).dc_branches[0]["circuit"] == "A"


def test_a_vsc_line_runs_either_way_and_is_exact_at_its_schedule():
    dc = raw_grid(vscdc=VSC).dc
    current = min(np.roots([5, -300 + 2, 60 + 0.1]))  # 60 + 0.1 + 2·I = (300 − 5·I)·I
    sent = 300 * current + 0.2 + 1.5 * current
    assert 100 * dc.p[0] == approx(sent)
    assert 100 * ((1 - dc.loss_factor[0]) * dc.p[0] - dc.static_loss[0]) == approx(60)
    assert (list(dc.from_bus), list(dc.p_max)) == ([0, 1], [1, 1])
    assert (dc.q_min_from[0], dc.q_max_to[0], dc.q_max_to[1]) == approx((-0.5, 0.3, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text().replace(", 33,", ", 37,"), "version 37"),
        (raw_text().replace(", 33, 0, 0, 50", ""), "has no version"),
        ("1" + raw_text(bus=BUSES[:1])[1:], "bus 2 is not .* only changes another case"),
        ("1" + raw_text(generator=[])[1:], "only changes another case"),
        (raw_text()[: raw_text().index("200")], "cut short"),
        (raw_text()[: raw_text().index("1,2,'A'")], "cut short"),
        (raw_text().replace("'SOUTH'", "'SOUTH"), "line 5: a quote is not closed"),
        (raw_text(acline=["1,3,'A',0,0.1"]), r"branch at line \d+: bus 3 is not in the bus data"),
        (raw_text(acline=["1,2,'A',0.01"]), "XPU is missing"),
        (raw_text(load=["2,'1',1,1,1,8O"]), "PL is '8O'"),
        (raw_text(load=["2,'1',1,1,1,nan"]), "PL is 'nan'"),
        (raw_text(35), "heck the version"),
        (raw_text(34), "a number stands where version 34 has NAME"),
        (raw_text(31, swshunt=["2,1,0,1,1,1,0,100,'',5"]), "has RMIDNT in quotes"),
        (raw_text(bus=BUSES * 2), "stands twice"),
        (raw_text(generator=["1,'1',0,0,-5,5"]), "QB is 5, above QT"),
        (raw_text(indmach=["2,'M',1"]), "induction machine"),
        (raw_text(gne=["'X','MODEL',1,2,0,0,0"]), "GNE device"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_case(text.encode(), "test.raw")


@pytest.mark.parametrize("kind", ["json", "matpower", "pandapower"])
@pytest.mark.filterwarnings("ignore")
def test_ids_and_circuits_survive_every_format_as_version_2(kind):
    data = case_bytes(hybridopf.convert(raw_grid(33, "1, 1"), "1-2"), kind)
    assert re.search(rb'version\\?"?\s*[:=] 2\b', data)
    back = parse_case(data, "back")
    assert (back.generators.id[0], back.ac.circuit[0], back.dc.circuit[1]) == ("G1", "A", "A")


def test_results_use_the_files_names():
    grid = raw_grid(acline=["1,2,'A',0.01,0.05", "1,2,'B',0.01,0.05"])
    assert re.search(r"2 +1 +2 +B ", str(hybridopf.solve(grid)))
    assert hybridopf.outages(grid)["outages"][1]["where"] == "line 1-2 circuit B (row 2)"


def test_mutants_are_read_or_refused(tmp_path):
    rng, sample = random.Random(0), sample_without_its_series_device()
    powerio.emit(powerio.parse(str(ANDES["wscc9_3wxfr"])), "psse35", str(path := tmp_path / "a"))
    texts = [sample, path.read_text(), raw_text(vscdc=VSC)]
    powerio.emit(powerio.parse(str(ANDES["wscc9_3wxfr"])), "psse-rawx", str(path := tmp_path / "b"))
    document = json.loads(path.read_text())
    mutants = [mutated_text(text, rng) for text in texts for _ in range(60)]
    mutants += [json.dumps(mutated_value(document, rng)) for _ in range(80)]
    outcomes = [is_read(mutant.encode(errors="replace")) for mutant in mutants]
    assert 0.2 < np.mean(outcomes) < 0.95
