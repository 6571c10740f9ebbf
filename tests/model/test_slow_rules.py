"""Rules that never finish, so that these tests hold on a machine of any speed."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.bilevel import task
from bilevel_vnt.matrix.change_reading import read_changes
from tests.support import SHOP, tiny_pod

pytestmark = pytest.mark.real_clock


@pytest.fixture(autouse=True)
def without_grace(monkeypatch):
    monkeypatch.setattr(task, "_RULES_GRACE", 0.0)
    monkeypatch.setattr(task, "_LEAST_RULES_GRACE", 0.0)


def adding_rows(model):
    model.follower.rows = pyo.ConstraintList()
    for number in count():
        model.follower.rows.add(model.follower.latency <= number)


def sleeping(model):
    time.sleep(3600)


def catching_errors(model):
    while True:
        with suppress(Exception):
            sum(range(1000))


def skipping_a_row(model):
    """What it leaves must not pass for the user's model."""
    with suppress(BaseException):
        sleeping(model)


def assert_stopped(plan, cause):
    assert plan.status == "unknown"
    assert cause in plan.pods[0].notes[0] and "rules were being built" in plan.pods[0].notes[0]


@pytest.mark.parametrize("call", [bv.solve, bv.rebalance])
@pytest.mark.parametrize("rule", [adding_rows, sleeping, catching_errors, skipping_a_row])
def test_the_limit_stops_a_rule(call, rule):
    assert_stopped(call(bv.load(SHOP), customize=rule, time_limit=0.05), "time limit")
    assert bv.solve(bv.load(SHOP), customize=lambda model: None).latency == 3.2


def test_the_limit_stops_a_model_file_on_a_large_pod_in_any_thread(tmp_path, as_large_pod):
    (file := tmp_path / "slow.py").write_text("def customize(model):\n    while True: pass\n")
    with ThreadPoolExecutor() as threads:
        run = threads.submit(bv.solve, bv.load(SHOP), customize=file, time_limit=0.05)
    assert_stopped(run.result(), "time limit")


@pytest.mark.slow
def test_the_limit_stops_a_rule_in_the_other_commands():
    shop = bv.load(SHOP)
    assert not bv.frontier(shop, customize=sleeping, time_limit=0.05).points
    (row,) = bv.compare(shop, strategies="exact", customize=sleeping, time_limit=0.05).rows
    assert row.status == "unknown"


def test_ctrl_c_stops_a_rule():
    def pressing(model):
        os.kill(os.getpid(), signal.SIGINT)
        adding_rows(model)

    plan = bv.solve(bv.load(SHOP), customize=pressing)
    assert_stopped(plan, "Ctrl-C")
    assert plan.interrupted


def test_an_object_is_left_without_the_values_of_an_earlier_plan():
    bv.solve(model := bv.build_model(bv.load(SHOP)))
    assert_stopped(bv.solve(model, customize=adding_rows, time_limit=0.05), "time limit")
    assert model.stays["web"].value is None and model.follower.component("rows") is None


@pytest.mark.parametrize("at_once", [False, True])
def test_reading_many_rows_looks_at_the_clock(at_once):
    model = bv.build_model(tiny_pod([(f"v{n}", "r0", 0, 1) for n in range(210)], racks=100))
    model.follower.rows = rows = bv.PlacementLimits()
    for vm in model.vms:
        rows.limit(vm, [vm], at_most=0)
    for row in () if at_once else rows.values():
        row.set_value(row.expr)
    with pytest.raises(OutOfTimeError):
        read_changes(model, Clock(0))
