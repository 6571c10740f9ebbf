import os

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
