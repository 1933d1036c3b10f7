"""The forms that RAW and RAWX take in practice, and what is said of the data that play no part."""

import tracemalloc

import pytest
from pytest import approx

from hybridopf.errors import InputError
from hybridopf.formats import parse_case
from hybridopf.formats.psse.records import Records
from tests.formats.psse.samples import BUSES, PLAIN, raw_grid, raw_text, rawx_bytes, rawx_grid
from tests.formats.samples import assert_same_grid

pytestmark = pytest.mark.filterwarnings("error")
TITLES = "\n\na title's second line / 1 = 2"
RATINGS = "0," * 12
LATER = {
    "generator": ["1,'G1',80,30,900,-900,1,0,0,100,0,1,0,0,1,1,100,900,0"],
    "acline": [f"1,2,'A',0.01,0.05,0.02,'',{RATINGS}0,0,0,0,1"],
}


def read(text):
    return parse_case(text.encode(), "test.raw")


def said(grid):
    return " ".join(grid.notes)


@pytest.mark.parametrize("separator", [",", " , ", " "])
@pytest.mark.parametrize("padding", ["", "   "])
@pytest.mark.parametrize(
    ("written", "name"),
    [("JONES' MILL", "JONES' MILL"), ("JONES'' MILL", "JONES' MILL"), ("O''NEIL", "O'NEIL")],
)
def test_an_apostrophe_stays_in_its_name(written, name, padding, separator):
    grid = read(raw_text().replace(",", separator).replace("SOUTH", written + padding))
    assert (grid.buses.name[1], grid.buses.base_kv[1]) == (name, 230)


@pytest.mark.parametrize("name", ["JONES'  ", "JONES'", "JONES' 2 ", "A' B, C", "A' B' C"])
def test_a_name_with_apostrophes_may_have_another_beside_it(name):
    line = f"1,2,'A',0.01,0.05,0.02,'{name}',200 / it's 'new'"
    grid = raw_grid(34, acline=[line])
    assert (grid.ac.circuit[0], grid.ac.name[0], grid.ac.rating[0]) == ("A", name.strip(), 2)


def test_a_stray_quote_swallows_no_numbers():
    with pytest.raises(InputError, match="a quote is not closed"):
        raw_grid(load=["2 '1' 1 1 1 80 30 TOWN'"])


@pytest.mark.parametrize("titles", ["", "\nONE TITLE", "\n"])
@pytest.mark.parametrize("separator", [",", " "])
def test_no_bus_is_lost_as_a_title(titles, separator):
    grid = read(raw_text().replace(TITLES, titles).replace(",", separator))
    assert_same_grid(grid, raw_grid())
    assert "should be a title" in said(grid)


def test_a_title_with_numbers_is_a_title_and_the_settings_are_none():
    assert_same_grid(read(raw_text().replace(TITLES, "\n2031 PEAK 12 3\n1, 2, 3")), raw_grid())
    text = raw_text(35, **LATER | {"acline": ["1,2,'A',0,0.001"]})
    assert len(read(text.replace(TITLES, "\nGENERAL, THRSHZ=0.002\n0")).buses) == 1


def test_a_whole_case_that_is_marked_as_a_change_is_read():
    assert_same_grid(grid := read("1" + raw_text()[1:]), raw_grid())
    assert "IC = 1" in said(grid)
    assert "IC = 1" in said(rawx_grid(caseid=["ic", [1]]))


AT_BUS_9 = {
    "load": lambda on: [*PLAIN["load"], f"9,'1',{on},1,1,5"],
    "fixshunt": lambda on: [f"9,'1',{on},0,5"],
    "swshunt": lambda on: [f"9,1,0,{on},1,1,0,100,'',5"],
    "generator": lambda on: [*PLAIN["generator"], f"9,'1',0,0,9,-9,1,0,100,0,1,0,0,1,{on}"],
    "acline": lambda on: [*PLAIN["acline"], f"2,-9,'1',0,0.1,0,0,0,0,0,0,0,0,{on}"],
    "transformer": lambda on: [f"2,9,0,'1',2,1,1,0,0,2,'',{on}", "0,0.1", "230", "110"],
    "twotermdc": lambda on: [f"'DC',{on},5,50,250", "1", "9"],
    "vscdc": lambda on: [f"'DC',{on},5", "1,1,1,300", "9,2,1,50"],
    "ntermdc": lambda on: [f"'DC',1,1,0,{on},9", "9", "1,9"],
    "facts": lambda on: [f"'F',9,0,{on}"],
}


@pytest.mark.parametrize("section", AT_BUS_9)
def test_only_an_element_out_of_service_may_name_a_missing_bus(section):
    grid = raw_grid(**{section: AT_BUS_9[section](0)})
    assert_same_grid(grid.energised(), raw_grid().energised(), extras=False)
    assert "out of service too: bus 9." in said(grid)
    with pytest.raises(InputError, match="bus 9 is not in the bus data"):
        raw_grid(**{section: AT_BUS_9[section](1)})


def test_so_may_a_winding_that_is_off_and_the_rows_keep_their_numbers():
    transformer = ["1,2,9,'1',1,1,1,0,0,2,'',3", "0,0.1,100,0,0.2,100,0,0.2", "1", "1", "1"]
    live = raw_grid(acline=AT_BUS_9["acline"](0), transformer=transformer).energised()
    assert (live.ac.row.tolist(), live.buses.number.tolist()) == ([1, 3, 4], [1, 2, 10])
    with pytest.raises(InputError, match=r"the load .* bus 9 is not"):
        raw_grid(acline=AT_BUS_9["acline"](0), load=AT_BUS_9["load"](1))


@pytest.mark.parametrize("converter", ["0,0,0,0,0,0", "0,30,5,0,8,230", "2,30,5,0,8,0", ""])
def test_a_converter_that_is_not_described_keeps_its_schedule(converter):
    grid = raw_grid(twotermdc=["'DC',1,0,50,250", f"1,{converter}", f"2,{converter}"])
    dc = grid.dc
    assert (dc.p_min[0], dc.p_max[0], dc.q_max_from[0]) == approx((0.5, 0.5, -0.25))
    assert "without bridges" in said(grid)


@pytest.mark.parametrize("version", [34, 35, 36])
def test_correction_between_buses_is_refused_in_every_version(version):
    winding = f"1.05,0,0,{RATINGS}0,0,{'0,' * (version > 34)}1.1,0.9,1.1,0.9,33,1"
    head = "1,2,3,'1',1,1,1,0,0,2,'',1,1,1,0,1,0,1,0,1,'',1"
    transformer = [head, "0,0.1,100,0,0.2,100,0,0.2", winding, "1", "1"]
    data = {"bus": [*BUSES, "3,'T',230"], "generator": ["1"], "acline": []}
    with pytest.raises(InputError, match="ZCOD = 1"):
        raw_grid(version, **data, transformer=transformer, impcor=["1,0.9,1,0,1.1,2,0"])


def test_the_sections_of_version_36_are_read_or_named():
    grid = raw_grid(
        36,
        **LATER,
        voltagedroop=["'D1',1,2,0,-50,50,0.99,1.01,0.95,1.05"],
        swdratset=["'BREAKER','OIL',120,130"],
        sysswd=["1,2,'S',0.01,'BREAKER',1,1,1,2,'TIE'", "1,2,'T',0.01,'GONE',0"],
        loadtype=["'HOMES',''"],
        interface=["'CUT',1,1,50"],
        itfelmt=["'CUT','BRN',1,2,0,'A'"],
        zone=["1,'ALL'"],
    )
    assert (grid.ac.in_service.tolist(), grid.ac.rating[1]) == ([True, True, False], 1.2)
    for words in ("voltage droops", "no limit on an interface", "play no part: zone, load type."):
        assert words in said(grid)
    with pytest.raises(InputError, match="its rating set"):
        raw_grid(36, **LATER, sysswd=["1,2,'S',0.01,'GONE',1"])


def test_a_bypassed_branch_has_no_impedance_but_a_metered_end_bypasses_none():
    def with_codes(*codes):
        return raw_grid(36, **LATER | {"acline": [f"{LATER['acline'][0]},{k}" for k in codes]})

    assert len(with_codes(0, 1).buses) == 1 and "BP = 1" in said(with_codes(0, 1))
    assert len(with_codes(1, 2).buses) == 2 and "MET" in said(with_codes(1, 2))


def with_section(title, record):
    """The plain case, with a section between the branches and the transformers."""
    return raw_text().replace(
        ",200\n0\n", f",200\n0 / BEGIN {title}\n{record}\n0 / BEGIN AREA DATA\n"
    )


def test_a_section_that_the_version_lacks_is_read_or_named():
    switch = with_section("System \xa0switching device data", f"1,2,'1',0.01,{RATINGS}1")
    assert read(switch).ac.in_service.tolist() == [True, True]
    stores = with_section("STORAGE DATA", "2,'1',50").replace("AREA", "TRANSFORMER")
    assert_same_grid(read(stores), raw_grid())
    assert "passed over: 'STORAGE DATA' from line" in said(read(stores))
    assert "passed over: one from line" in said(read(raw_text().replace("Q\n", "2,5\n0\nQ\n")))
    assert not raw_grid().notes


def multi_terminal(bridges="nbrdg", names=("A",)):
    converters = [[n, bus, 2, 8, 230, 0.9, v] for n in names for bus, v in ((1, 50), (2, 500))]
    return {
        "ntermdc": ["name mdc vconv", *([n, 1, 2] for n in names)],
        "ntermdcconv": [f"name ib {bridges} xc ebas tr setvl", *converters],
        "ntermdcbus": ["name idc ib", *([n, k, k] for n in names for k in (1, 2))],
        "ntermdclink": ["name idc jdc rdc", *([n, 1, 2, 5] for n in names)],
    }


def test_fields_go_by_their_names_in_raw_too():
    grid = rawx_grid(**multi_terminal("N"), acline=["i j r x st", [1, 2, 0.01, 0.05, 1]])
    assert_same_grid(grid, rawx_grid(**multi_terminal()))
    assert "not known" not in said(grid) and "without bridges" not in said(grid)


@pytest.mark.parametrize("count", [3, 12])
def test_ratings_may_stand_under_the_name_of_their_set(count):
    ratings = [120] + [0] * (count - 1)
    grid = rawx_grid(
        sysswd=["ibus jbus xpu rsetnam stat name", [1, 2, 0.01, *ratings, 1, "TIE"]],
        subswd=["isub rsetnam", [1, *ratings]],
    )
    assert (grid.ac.rating[1], grid.ac.in_service[1], grid.ac.name[1]) == (1.2, True, "TIE")
    assert "node-breaker" in said(grid)


def test_an_unknown_field_is_named_if_it_holds_anything():
    grid = rawx_grid(load=["ibus pl qll owner spare", [2, 80, 30, 1, None]], storage=["ibus"])
    assert grid.notes == (
        "Fields of load that are not known are passed over: 'qll'. Did you mean 'ql'?",
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"storage": ["ibus", [2]]}, "the table 'storage' is not known"),
        ({"LOAD": ["ibus", [2]]}, "the table load stands twice"),
        ({"load": ["ibus pl PL", [2, 80, 8]]}, "the field pl twice"),
        ({"load": ["ibus pl", [2, 80, 30]]}, "record 1 of load has 3 values"),
        (multi_terminal() | {"ntermdc": ["name"]}, "no multi-terminal DC line has its NAME"),
    ],
)
def test_a_fault_in_rawx_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        rawx_grid(**tables)


def test_many_fields_and_many_records_take_no_more_memory_than_their_sum():
    names = " ".join(f"field{k}" for k in range(3000))
    data = rawx_bytes(area=[f"{names} pdes", [0] * 3001, *[[]] * 3000])
    rawx_grid()  # the imports do not count
    tracemalloc.start()
    try:
        grid = parse_case(data, "wide.rawx")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100 * len(data) and "2,996 more" in said(grid)


def test_each_multi_terminal_line_reads_only_its_own_parts(monkeypatch):
    counts, numbers = [], Records.numbers

    def counted(self, *arguments):
        counts[-1] += len(self)
        return numbers(self, *arguments)

    monkeypatch.setattr(Records, "numbers", counted)
    for lines in (10, 40):
        counts.append(0)
        rawx_grid(**multi_terminal(names=range(lines)))
    assert counts[1] <= 4 * counts[0]
