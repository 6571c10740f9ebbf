import pytest

import bilevel_vnt as bv
from tests.support import ROOT

FOLDER = ROOT / "instances"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.name)
def test_each_example_is_described_and_listed(path):
    assert bv.load(path).attributes["description"]
    assert f"[{path.name}]({path.name})" in (FOLDER / "README.md").read_text()
