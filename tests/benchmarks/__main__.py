"""python -m tests.benchmarks [NAME]..."""

import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.benchmarks.harness import machine

HELPERS = ("__main__", "harness", "release", "crowded_pods", "conflicting_pods", "greedy")
modules = pkgutil.iter_modules([str(Path(__file__).parent)])
NAMES = [module.name for module in modules if module.name not in HELPERS]

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"{__doc__}\nNames: {', '.join(NAMES)}")
    os.environ["BILEVEL_VNT_WAIT_FOR_COMPILER"] = "1"
    print(machine())
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"tests.benchmarks.{name}")
        print(f"\n## {name}\n\n{module.__doc__.strip()}\n", flush=True)
        try:
            module.run()
        except pytest.skip.Exception as reason:
            print(f"Not run: {reason}")
