import itertools
import math
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import msgspec
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime import clock
from bilevel_vnt.cli import streams
from bilevel_vnt.cli.app import main
from bilevel_vnt.driver import rebalancing, solving
from bilevel_vnt.experiments.frontier import computing
from bilevel_vnt.experiments.simulation.configured_strategies import ConfiguredStrategy
from bilevel_vnt.size_limits import LIMITS
from tests.sampling import mark_slow_cases
from tests.support import ROOT

_A_DAY = 86_400.0


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    mark_slow_cases(items)


@pytest.fixture(autouse=True, scope="session")
def with_the_compiled_search():
    """No answer depends on whether Numba's cache is warm, here or in a process that we start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BILEVEL_VNT_WAIT_FOR_COMPILER", "1")
        yield


@pytest.fixture(autouse=True)
def unhurried(request, monkeypatch):
    """Every time budget gets a day more, so that a slow machine cannot change an answer.

    A test of a limit itself is marked `real_clock`, and must hold at any speed.
    """
    monkeypatch.setattr(streams, "_SECONDS_BETWEEN_LOG_LINES", math.inf)
    if request.node.get_closest_marker("real_clock") or "ticking" in request.fixturenames:
        return
    monkeypatch.setattr(ConfiguredStrategy, "warm_up", lambda _: None)  # it would take that day
    start = clock.Clock.__init__

    def with_a_day_more(self, seconds=None):
        start(self, seconds and seconds + _A_DAY)

    monkeypatch.setattr(clock.Clock, "__init__", with_a_day_more)


@pytest.fixture(scope="session", autouse=True)
def every_plan_is_saved_and_loaded(tmp_path_factory):
    """Whatever `solve`, `rebalance` or `frontier` makes in any test must come back from a file."""
    folder = tmp_path_factory.mktemp("saved")

    def saving(make):
        def made(*arguments, **keywords):
            result = make(*arguments, **keywords)
            msgspec.json.encode(result)  # unlike `to_json`, it takes no value of NumPy's
            file = folder / f"{threading.get_ident()}.json"  # some tests solve in several threads
            for plan in getattr(result, "points", [result]):
                file.write_text(plan.to_json(), encoding="utf-8")
                assert bv.load_plan(file).to_dict() == plan.to_dict()
            return result

        return made

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "plan_pods", saving(solving.plan_pods))
        patch.setattr(rebalancing, "plan_pods", solving.plan_pods)
        patch.setattr(computing, "assemble_frontier", saving(computing.assemble_frontier))
        yield


@pytest.fixture
def ticking(monkeypatch):
    """Time passes only by being read. Gives the time limit that ends after so many readings."""
    readings = itertools.count()
    watch = SimpleNamespace(perf_counter=lambda: _A_DAY * next(readings), process_time=float)
    monkeypatch.setattr(clock, "time", watch)
    yield lambda count: _A_DAY * count
    clock._uncharged.set(0.0)


@pytest.fixture
def as_large_pod(monkeypatch):
    """Every pod goes the way of a large one: deferred rows, no enumeration, search and CP-SAT."""
    for limit in ("cheap_rows", "enumerated_racks", "tiny_vms", "exact_first"):
        monkeypatch.setattr(LIMITS, limit, 0)


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run the program from the project's root, in this process, where the imports are done."""

    def run(*arguments):
        capfd.readouterr()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
            patch.chdir(ROOT)
            patch.setenv("PYTHONWARNINGS", os.environ.get("PYTHONWARNINGS", ""))
            patch.setattr(sys, "argv", ["bilevel-vnt", *map(str, arguments)])
            main()
        return subprocess.CompletedProcess(arguments, ending.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def cli_process():
    """Run the program as a user would, in a process of its own."""

    def run(*arguments, cwd=ROOT):
        command = [sys.executable, "-m", "bilevel_vnt", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, check=False, cwd=cwd, encoding="utf-8")

    return run
