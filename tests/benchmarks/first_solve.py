"""The whole `solve` command on the demo with an empty Numba cache, against importing the solvers.

Each figure is the median of three runs.
"""

import sys
from statistics import median
from tempfile import TemporaryDirectory

from tests.benchmarks.harness import header, measure, row, verdict
from tests.support import ROOT, SHOP, case_path

FRESH, COMPILE = ["env", "BILEVEL_VNT_WAIT_FOR_COMPILER=0"], ["-m", "bilevel_vnt", "compile"]
COMMANDS = {
    "the demo": [SHOP],
    "with --strategy search": [SHOP, "--strategy", "search"],
    "with a model file": [ROOT / "instances/shop-rules.json", "--model", ROOT / "models/drain.py"],
}


def typical(*words):
    def once():
        with TemporaryDirectory() as cache:
            usage = measure([*FRESH, f"NUMBA_CACHE_DIR={cache}", sys.executable, *words])
            if "--time-limit" in words:  # the compiler that it has started must end first
                measure([*FRESH, f"NUMBA_CACHE_DIR={cache}", sys.executable, *COMPILE])
        assert usage.exit_code == 0
        return usage.seconds

    return median(once() for _ in range(3))


def run():
    imports = typical("-c", "import pyomo.environ, highspy")
    header("command", "seconds", "import pyomo.environ, highspy", "ratio")
    ratios = []
    for name, words in COMMANDS.items():
        seconds = typical("-m", "bilevel_vnt", "solve", *words)
        ratios.append(seconds / imports)
        row(name, seconds, imports, ratios[-1])
    verdict(f"at most 3 times the imports (the slowest is {max(ratios):.1f})", max(ratios) <= 3)
    seconds = typical("-m", "bilevel_vnt", "solve", case_path("fat-tree-32"), "--time-limit", "5")
    verdict(f"32 racks end within 2.4 times a limit of 5 s ({seconds:.1f} s)", seconds <= 12)
