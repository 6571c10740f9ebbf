import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime import files


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(bv.InputError, match="No space"):
        files.write_atomically(tmp_path / "plan.json", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_standard_output_is_appended_to_its_log(name, tmp_path):
    (tmp_path / "link").symlink_to("/dev/stdout")
    (tmp_path / "log").write_text("before\n")
    code = "from bilevel_vnt._runtime.files import *; "
    code += f"print(1); write_atomically({name!r}, '2'); print(3)"
    with (tmp_path / "log").open("a") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text() == "before\n1\n23\n"


@pytest.mark.parametrize("content", ["x", "a longer text"])
@pytest.mark.parametrize("link", [Path.hardlink_to, Path.symlink_to])
def test_links_stay(link, content, tmp_path):
    (tmp_path / "a").write_text("old")
    link(tmp_path / "b", tmp_path / "a")
    files.write_atomically(tmp_path / "b", content)
    assert (tmp_path / "a").read_text() == content and (tmp_path / "a").samefile(tmp_path / "b")


def test_a_full_disk_leaves_a_file_with_two_names_as_it_was(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    (tmp_path / "b").hardlink_to(tmp_path / "a")
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(bv.InputError, match="No space"):
        files.write_atomically(tmp_path / "a", "a longer text")
    assert (tmp_path / "b").read_text() == "old"


def test_owner_and_mode_stay(tmp_path):
    (file := tmp_path / "plan.json").write_text("old")
    file.chmod(0o640)
    owner = (12, 34) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(file, *owner)
    files.write_atomically(file, "new")
    assert (file.stat().st_uid, file.stat().st_gid, file.stat().st_mode & 0o777) == (*owner, 0o640)


def test_a_writable_file_in_a_read_only_folder(tmp_path, monkeypatch):
    (tmp_path / "plan.json").write_text("old")
    opened = Path.open

    def no_new_files(path, mode="r", *arguments, **options):  # root may write to any folder
        if mode == "xb":
            raise PermissionError(13, "Permission denied")
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", no_new_files)
    files.write_atomically(tmp_path / "plan.json", "new")
    assert (tmp_path / "plan.json").read_text() == "new"


def test_long_names_and_broken_links(tmp_path):
    files.write_atomically(tmp_path / ("n" * 255), "new")
    (tmp_path / "ahead").symlink_to("later")
    files.write_atomically(tmp_path / "ahead", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"] * 3
    (tmp_path / "loop").symlink_to("loop")
    for name in ("n" * 256, "loop"):
        with pytest.raises(bv.InputError, match="cannot write"):
            files.write_atomically(tmp_path / name, "new")
