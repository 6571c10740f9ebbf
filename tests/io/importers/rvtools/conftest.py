import pytest

import bilevel_vnt as bv
from tests.io.importers.rvtools.sheets import write


@pytest.fixture
def imported(tmp_path):
    def read(*rows, sheets=(), **options):
        vms, hosts = [row for row in rows if "VM" in row], [row for row in rows if "VM" not in row]
        return bv.import_rvtools(write(tmp_path, vInfo=vms, vHost=hosts, **dict(sheets)), **options)

    return read
