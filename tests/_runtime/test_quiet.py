import csv
import gc
import logging
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.quiet import quiet
from tests.support import SHOP


def global_state():
    core = logging.getLogger("pyomo.core")
    return (
        *(logging.root.manager.disable, core.filters[:], core.level, warnings.filters[:]),
        *(signal.getsignal(signal.SIGINT), sys.path[:], Path.cwd(), sys.dont_write_bytecode),
        *(gc.isenabled(), csv.field_size_limit()),
    )


def test_two_threads_may_leave_in_the_order_in_which_they_came(caplog):
    before, inside, leave = global_state(), threading.Event(), threading.Event()

    def first():
        with quiet():
            inside.set()
            leave.wait()

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(first)
        inside.wait()
        try:
            logging.getLogger("pyomo.core").warning("heard")
            with pytest.warns(UserWarning, match="heard"):
                warnings.warn("heard", stacklevel=1)
            with quiet():
                logging.getLogger("pyomo.core").warning("held back")
                leave.set()
                other.result()
        finally:
            leave.set()
    assert global_state() == before and caplog.messages == ["heard"]


def test_solving_from_several_threads_leaves_the_program_as_it_was(tmp_path):
    (tmp_path / "rule.py").write_text(
        f"import os, sys\nos.chdir({str(tmp_path)!r})\nsys.path.append('x')\n"
        "def customize(model):\n    model.stays['db'].fix(1)\n"
    )
    bv.save(bv.load(SHOP), tmp_path / "tables")

    def solve(_):
        return bv.solve(bv.load(tmp_path / "tables"), customize=tmp_path / "rule.py").latency

    alone, before = solve(0), global_state()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(8))) == [alone] * 8
    assert global_state() == before
