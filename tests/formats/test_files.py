"""Files as they are saved, found and written."""

import os
import subprocess
import sys

import pytest

from hybridopf.errors import InputError
from hybridopf.formats import bundled_cases, case_bytes, files, parse_case, read_case
from tests.formats.samples import TRIANGLE, assert_same_grid, triangle


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, line_end):
    names = "mpc.bus_name = {'Süd'; 'Nîmes'; '€'};"
    expected = triangle(names)
    for text in (TRIANGLE + names, case_bytes(expected, "json").decode()):
        assert_same_grid(parse_case(text.replace("\n", line_end).encode(encoding), "-"), expected)


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "cp1251"])
def test_comments_in_any_code_page(encoding):
    text = TRIANGLE.replace("0.94;", "0.94; % Шина " + "母線表" * (encoding != "cp1251"))
    assert_same_grid(parse_case(text.encode(encoding), "-"), triangle())


def test_a_guessed_code_page_is_told_and_spares_the_rest():
    grid = parse_case(f"{TRIANGLE}mpc.bus_name = {{'Süd'; 'a'; '".encode() + b"N\xeemes'};", "-")
    assert grid.buses.name.tolist() == ["Süd", "a", "Nîmes"]
    assert "save it as UTF-8" in grid.notes[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "empty"),
        (b"<!DOCTYPE html>", "web page"),
        (b"PK\x03\x04", "zip"),
        (b"\x80\x04\x95", "pickle"),
        (b"MATLAB 7.3 MAT-file", "save -v7"),
        (b"bus,load\n1,2\n", "not a case"),
        (b'{"a": ' * 100_000, "nested"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_other_files_are_named_for_what_they_are(data, message):
    with pytest.raises(InputError, match=f"^other: .*{message}"):
        parse_case(data, "other")


def test_finding_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "réseau 1.M").write_text(TRIANGLE)
    assert read_case(tmp_path / "réseau 1.M").name == "réseau 1"
    with pytest.raises(InputError, match=r"Did you mean 'réseau 1\.M'.*pjm5_hybrid"):
        read_case("reseau1.m")
    with pytest.raises(InputError, match="is a folder"):
        read_case(tmp_path)
    assert len(read_case("pjm5").buses) == 5
    (tmp_path / "pjm5").write_text(TRIANGLE)
    assert len(read_case("pjm5").buses) == 3


def test_bundled_cases_hold_the_papers_tables():
    ac, hybrid, study2 = map(read_case, list(bundled_cases())[:3])
    assert ac.buses.load.sum() == pytest.approx(10 + 3.3j)
    assert study2.buses.load.real.tolist() == [0, 4.5, 3, 5.5, 0]
    assert ac.ac.rating.tolist() == [4, 5, 5, 5, 5, 2.4]
    links = zip(hybrid.dc.from_bus, hybrid.dc.to_bus, strict=True)
    assert [hybrid.label(*ends) for ends in links] == ["3-4", "4-3", "5-4"]
    assert hybrid.energised().ac.row.tolist() == [1, 2, 3, 4]
    assert hybrid.stated == {"max_drop_percent": 5}


def test_the_size_limit(tmp_path):
    with open(tmp_path / "huge.m", "wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="256 MiB"):
        read_case(tmp_path / "huge.m")


def test_writing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_bytes(b"old")
    target.chmod(0o640)
    link.symlink_to(target)
    files.write_atomically(link, b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o640)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (target := tmp_path / "target").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="no space left"):
        files.write_atomically(target, b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_writing_to_devices_and_folders(tmp_path, capfd):
    files.write_atomically("/dev/stdout", b"shown")
    files.write_atomically("/dev/null", b"lost")
    assert capfd.readouterr().out == "shown"
    for path in (tmp_path, tmp_path / "absent" / "file"):
        with pytest.raises(InputError, match="cannot write"):
            files.write_atomically(path, b"")


def test_a_plain_case_needs_no_heavy_module():
    code = (
        "import sys; from hybridopf.formats import parse_case;"
        "parse_case(sys.stdin.buffer.read(), '-');"
        "print({'scipy', 'pandas', 'pandapower', 'jsonschema'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=TRIANGLE.encode(), capture_output=True
    )
    assert done.stdout.strip() == b"set()"


def test_a_raw_header_may_leave_ic_empty():
    text = ", 50.0, 33\ntitle\n\n1,'A',110,3\n0\nQ\n"
    assert parse_case(text.encode(), "a.raw").base_mva == 50
