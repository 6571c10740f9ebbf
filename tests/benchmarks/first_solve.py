"""The whole `solve` command on the demo with an empty Numba cache, against importing the solvers.

Each figure is the median of five runs.
"""

import sys
from statistics import median
from tempfile import TemporaryDirectory

from tests.benchmarks.harness import header, measure, row, verdict
from tests.support import ROOT, SHOP

COMMANDS = {
    "the demo": [SHOP],
    "with --strategy search": [SHOP, "--strategy", "search"],
    "with a model file": [ROOT / "instances/shop-rules.json", "--model", ROOT / "models/drain.py"],
}


def typical(*words):
    def once():
        with TemporaryDirectory() as cache:
            usage = measure(["env", f"NUMBA_CACHE_DIR={cache}", sys.executable, *words])
        assert usage.exit_code == 0
        return usage.seconds

    return median(once() for _ in range(5))


def run():
    imports = typical("-c", "import pyomo.environ, highspy")
    header("command", "seconds", "import pyomo.environ, highspy", "ratio")
    ratios = []
    for name, words in COMMANDS.items():
        seconds = typical("-m", "bilevel_vnt", "solve", *words)
        ratios.append(seconds / imports)
        row(name, seconds, imports, ratios[-1])
    verdict(f"at most 3 times the imports (the slowest is {max(ratios):.1f})", max(ratios) <= 3)
