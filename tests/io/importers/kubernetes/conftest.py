import json

import pytest

import bilevel_vnt as bv


@pytest.fixture
def imported(tmp_path):
    def read(*items, **options):
        (tmp_path / "all.json").write_text(json.dumps({"kind": "List", "items": items}))
        return bv.import_kubernetes(tmp_path / "all.json", **options)

    return read
