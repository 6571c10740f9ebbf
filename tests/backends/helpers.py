"""Problems and stand-in programs for the tests of back ends."""

import json
import os
import stat
import sys
import time

import numpy as np
import pytest
from scipy import sparse

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import stopping_on
from bilevel_vnt.backends import registry
from bilevel_vnt.backends.base import BackendSettings
from bilevel_vnt.driver.strategy import BUILT_IN
from bilevel_vnt.matrix.milp import Milp, finite_size

OUR_OWN = ["highs", "scip", "cbc", "glpk"]
THROUGH_PYOMO = ["appsi_highs", "gurobi", "cplex", "xpress"]


def backend(name, **settings):
    if why := registry.missing(name):
        pytest.skip(why)
    return registry.open_backend(name, BackendSettings(**settings))


def require(strategy):
    if why := BUILT_IN[strategy].missing():
        pytest.skip(why)


def milp(cost, rows, row_lower, row_upper, lower=0.0, upper=np.inf, integer=True):
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    height, width = matrix.shape
    low, high = (np.broadcast_to(side, height).astype(float) for side in (row_lower, row_upper))
    bounds = (np.broadcast_to(side, width).astype(float) for side in (lower, upper))
    whole = np.broadcast_to(integer, width).copy()
    cost = np.array(cost, dtype=float)
    return Milp(matrix, low, high, finite_size(low, high), *bounds, whole, np.ones(width), cost)


def endless():
    """A market split problem with slacks: points come at once, and the proof takes hours.

    Its optimum is 100.25, at a point that no solver finds.
    """
    rng, rows, columns = np.random.default_rng(0), 7, 60
    weights = rng.integers(0, 100, (rows, columns))
    target = weights @ rng.integers(0, 2, columns)
    is_item = np.arange(columns + 2 * rows + 1) < columns
    matrix = np.hstack([weights, np.eye(rows), -np.eye(rows), np.zeros((rows, 1))])
    floor = np.eye(len(is_item))[-1]
    limits = np.append(target, 100.25), np.append(target, np.inf)
    upper = np.where(is_item, 1, np.inf)
    return milp(~is_item, [*matrix, floor], *limits, upper=upper, integer=is_item)


def ctrl_c_after(seconds):
    pressed = time.monotonic() + seconds
    return stopping_on(lambda: time.monotonic() >= pressed)


def stand_in(folder, name, code):
    """An executable that runs this Python code."""
    program = folder / name
    program.write_text(f"#!{sys.executable} -SE\nimport os, sys, time\n{code}\n")
    program.chmod(program.stat().st_mode | stat.S_IXUSR)
    return program


def first_on_path(monkeypatch, folder):
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def loaded(document, folder):
    (folder / "instance.json").write_text(json.dumps(document))
    return bv.load(folder / "instance.json")
