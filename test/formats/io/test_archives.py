"""A zip of several files."""

import zipfile

import pytest

from gnss_integrity_nodes.formats.io.archives import MAX_ARCHIVE_FILES, unpacked
from gnss_integrity_nodes.formats.io.text import open_text
from gnss_integrity_nodes.problems import InputError


def zipped(folder, members):
    path = folder / "a drive.ZIP"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def lines_of(path):
    with open_text(path) as lines:
        return list(lines)


@pytest.mark.parametrize("top", ["", "Fahrt ü/", "2024\\drive\\"])
def test_it_stands_for_the_folder_that_was_zipped(tmp_path, top):
    path = zipped(tmp_path, {f"{top}a": "1", f"{top}b": "2", "__MACOSX/._a": "x", ".DS_Store": "x"})
    assert sorted(each.name for each in unpacked(path).iterdir()) == ["a", "b"]
    assert lines_of(path / "b") == lines_of(path / top.replace("\\", "/") / "b") == ["2"]
    with pytest.raises(InputError, match=r"ZIP: the archive has no c"):
        lines_of(path / "c")
    with pytest.raises(InputError, match=r"holds 2 files; name one, as in .*ZIP/NAME"):
        lines_of(path)


def test_no_member_lands_outside_its_folder(tmp_path):
    folder = unpacked(zipped(tmp_path, {"../../a": "1", "..\\b": "2", f"{tmp_path}/c": "3"}))
    assert sorted(each.name for each in folder.rglob("*") if each.is_file()) == ["a", "b", "c"]
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a": bytes(5 << 20), "b": bytes(5 << 20)}, "over the limit of 200 times its size"),
        (dict.fromkeys(map(str, range(MAX_ARCHIVE_FILES + 1)), ""), "over the limit of 10000 files"),
        ({"a": "1", "a/b": "2"}, "cannot be unpacked"),
    ],
    ids=["ratio", "files", "clash"],
)
def test_its_limits_are_named(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        unpacked(zipped(tmp_path, members))
