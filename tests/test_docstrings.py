"""Each public name says what its arguments are, and has an example that is true."""

import doctest
import inspect
import re
import shutil

import pytest

import bilevel_vnt as bv
from tests.support import ROOT


@pytest.mark.parametrize("name", bv.__all__)
def test_a_public_name_has_its_arguments_and_an_example(name, tmp_path, monkeypatch):
    public = getattr(bv, name)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        section = text.partition("Args:\n")[2].partition("\n\n")[0]
        assert re.findall(r"^    (\w+):", section, re.M) == [*inspect.signature(public).parameters]
    assert f"- `bv.{name}`\n" in (ROOT / "docs/reference/python.md").read_text()

    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"bv": bv}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
