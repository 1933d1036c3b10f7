"""Scenario tables: workbooks, and columns that are passed over."""

import datetime
import io
import zipfile

import pytest
from openpyxl import Workbook

from hybridopf.errors import InputError
from hybridopf.formats.study_files import workbook
from hybridopf.formats.study_files.scenarios import parse_scenarios
from hybridopf.grid.demand import Scenario
from tests.formats.samples import triangle

GRID = triangle()
SHEET = "xl/worksheets/sheet1.xml"


def read(content):
    return parse_scenarios(content.encode() if isinstance(content, str) else content, "t", GRID)


def xlsx(*rows, **other_sheets):
    book = Workbook()
    book.remove(book.active)
    for title, content in {**other_sheets, "Table": rows}.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
        for row in content:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def patched(data, old, new, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def test_a_workbook_gives_what_its_cells_hold():
    table = read(
        xlsx(
            ["Winter study"],
            [],
            [None, "Scenario", "Load scale", "load_mw:30", "weight"],
            [None, datetime.datetime(2031, 1, 5, 18), 1.125, "70,5", 2],
            [None, 2031, "90%"],
            [],
            [None, None, 1e-5],
        )
    )
    assert list(table) == [
        Scenario("2031-01-05 18:00", 2, 1.125, {30: 70.5}),
        Scenario("2031", 1, 0.9),
        Scenario("row 7", 1, 1e-5),
    ]
    assert (len(table), table.notes) == (3, ())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["#DIV/0!"], "'#DIV/0!' is not a number"),
        ([True], "'True' is not a number"),
        ([datetime.date(2031, 2, 1)], "is not a number"),
        (["1,200"], "ambiguous"),
        (["=1+1"], "the formula in B2 has no saved value"),
        ([1, 5], "under no header"),
    ],
)
def test_a_bad_cell_fails_its_row(cells, message):
    bad, good = read(xlsx(["scenario", "weight"], ["a", *cells], ["b", 3]))
    assert bad.error.startswith("row 2: ")
    assert message in bad.error
    assert good == Scenario("b", 3)


def test_a_formula_counts_by_its_saved_value():
    data = patched(
        xlsx(["scenario", "weight"], ["a", "=1+1"]), b"<f>1+1</f>", b"<f>1+1</f><v>2</v>"
    )
    assert list(read(data)) == [Scenario("a", 2)]
    zero = patched(data, b"<v>2</v>", b"<v>0</v>")
    assert "no saved value" in next(iter(read(zero))).error
    computed = patched(zero, b' fullCalcOnLoad="1"', b"", "xl/workbook.xml")
    assert list(read(computed)) == [Scenario("a", 0)]


def test_a_range_that_is_stated_too_small_loses_no_cell():
    data = patched(xlsx(["scenario", "weight"], ["a", 2], ["b", 3]), b"A1:B3", b"A1:A2")
    assert [scenario.weight for scenario in read(data)] == [2, 3]


def test_the_first_visible_table_is_read_and_others_are_named():
    header = ["scenario", "weight"]
    others = {"Cover": [["Loads"]], "Hidden": [header, ["h", 1]], "Key": [["scenario", "a name"]]}
    table = read(xlsx(header, ["later", 1], **others, First=[header, ["first", 1]]))
    assert [scenario.name for scenario in table] == ["first"]
    assert "'First' is read, and not 'Key', 'Table'" in table.notes[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: b"\xd0\xcf\x11\xe0" + bytes(600), r"an \.xls workbook.*Save the sheet as"),
        (lambda _: zipped({"content.xml": "<a/>"}), r"\.ods.*Save the sheet as"),
        (lambda _: zipped({"table.csv": "scenario"}), "no workbook"),
        (lambda data: data[:-200], "damaged"),
        (lambda data: patched(data, b"</sheetData>", b""), "damaged"),
        (lambda data: patched(data, b"<sheetData>", b"<sheetData>" + b" " * 2**25), "inflates"),
        (
            lambda data: patched(data, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
            "damaged",
        ),
        (lambda data: patched(data, b'<row r="2"', b'<row r="999999999"'), "more than 1,000 cells"),
        (lambda _: xlsx(["hour", "weight"], [1, 1]), "no header row"),
        (lambda _: xlsx(["scenario"]), "no rows"),
    ],
)
def test_other_files_are_refused(make, message, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match=f"^t: .*{message}"):
        read(make(xlsx(["scenario"], ["a"])))


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("Remarks", "cold, no wind"),
        ("Bemerkung", "kalt"),
        ("scenario description", "cold"),
        ("Timestamp (UTC)", "1925000000"),
        ("Datum", "05.01.2031"),
        ("valid_from", "2031-01-05T18:00"),
        ("hour", "17"),
        ("Unnamed: 0", "0"),
        ("checked by", ""),
    ],
)
def test_remarks_and_timestamps_are_passed_over_with_a_note(title, cell):
    text = f'scenario,{title},load_scale\na,"{cell}",1.5\n'
    for content in (text, xlsx(["scenario", title, "load_scale"], ["a", cell, 1.5])):
        table = read(content)
        assert list(table) == [Scenario("a", load_scale=1.5)]
        assert table.notes == (f"t has remarks or timestamps, which are passed over: {title!r}.",)


@pytest.mark.parametrize(
    ("title", "cell", "message"),
    [
        ("wieght", "2", "Did you mean 'weight'"),
        ("load scal", "", "Did you mean 'load_scale'"),
        ("loadscale", "high", "Did you mean 'load_scale'"),
        ("pmax:1", "50", "Did you mean 'pmax_mw'"),
        ("qd:30", "", "unknown"),
        ("hours", "2", "holds numbers"),
        ("wind", "35 MW", "holds numbers"),
        ("demand at hour", "80%", "holds numbers"),
    ],
)
def test_a_column_that_may_be_meant_to_count_is_an_error(title, cell, message):
    with pytest.raises(InputError, match=message):
        read(f"scenario,{title}\na,{cell}\n")


def test_remarks_change_no_number():
    (only,) = read("scenario\tweight\tnote\tnote\na\t1.200\t0,5\n")
    assert only.weight == 1.2
    short, split = read("scenario,load_scale,note\na,1\nb,1,5\n")
    assert short == Scenario("a")
    assert "Write 1.5" in split.error
