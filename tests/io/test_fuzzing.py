import json
import subprocess
import sys

import pytest

from tests.support import ROOT, slow_among


@pytest.mark.parametrize("seeds", slow_among([(0, 10), (10, 300)], [(10, 300)]))
def test_every_mutated_input_loads_or_gets_a_clear_error(seeds):
    command = [sys.executable, "-m", "tests.io.fuzzing", *map(str, seeds)]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert min(json.loads(ran.stdout).values()) > seeds[1]
