import pytest

import hybridopf
from hybridopf.opf import solve


def test_an_options_file_in_the_working_folder_is_not_read(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\noutput_file ipopt.log\nbad 1\n")
    monkeypatch.chdir(tmp_path)
    expected = hybridopf.solve("pjm5").cost
    monkeypatch.setattr(solve, "_local_solves", lambda *_: None)
    found = hybridopf.solve("pjm5")
    assert (found.found_by, found.cost) == ("ipopt", pytest.approx(expected, rel=1e-5))
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]
