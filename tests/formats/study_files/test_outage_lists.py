"""Lists of outages as spreadsheets save them."""

import pytest

from hybridopf.errors import InputError
from hybridopf.formats.study_files.outage_lists import read_selection


def read(text, tmp_path):
    (path := tmp_path / "outages.csv").write_text(text)
    return read_selection([f"@{path}"])


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nkind;row\nline;7\ndc line;2",
        "Row,Kind\n7,line\n2,dc_line",
        'note,kind,row\n"old, 3",line,7\n,dc_line,2',
        "kind\trow\tremarks\nline\t7\tsince 2019\ndc_line 2",
    ],
)
def test_columns_go_by_their_header(text, tmp_path):
    assert read(text, tmp_path) == read_selection(["line 7, dc_line 2"])


def test_a_column_that_may_matter_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 1: 'kind,row,wanted' is not a kind and a row"):
        read("kind,row,wanted\nline,7,0", tmp_path)
