"""Solvers that are programs, at their limits and with odd endings."""

import math

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends import executables, glpk
from bilevel_vnt.backends.base import Request
from tests.backends.helpers import backend, endless, stand_in
from tests.support import SHOP, one_must_go


def test_glpk_is_told_to_stop_before_it_would_be_killed(monkeypatch):
    monkeypatch.setattr(Clock, "remaining", 2.5)
    options = backend("glpk").options(Request(endless(), Clock(2.5)))
    assert options[options.index("--tmlim") + 1] == 2


def test_glpk_keeps_its_bound_when_it_stops_by_itself(monkeypatch):
    monkeypatch.setattr(glpk, "_LONGEST_LIMIT", 1)
    found = backend("glpk").solve(endless(), Clock(60))
    assert not found.optimal and -math.inf < found.bound <= 100.25


def test_without_signals_a_program_may_still_end_by_its_own_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "_HAS_SIGNALS", False)
    monkeypatch.setattr(executables, "_SECONDS_TO_STOP", 600)
    program = stand_in(tmp_path, "solver", "time.sleep(0.2); print('my point')")
    ending = executables.run_program([program], tmp_path, Clock(0), heeds_ctrl_c=True)
    assert (ending.log, ending.stopped) == ("my point\n", True)


def test_the_infeasible_of_mibs_is_confirmed(tmp_path):
    options = {
        "executable": str(stand_in(tmp_path, "mibs", "print('Alps0202I Problem is infeasible.')"))
    }
    assert bv.solve(one_must_go(), "pao-mibs", options=options).latency == 1
    no_room = bv.load(SHOP.with_name("no-room.json"))
    assert bv.solve(no_room, "pao-mibs", options=options).status == "infeasible"


@pytest.mark.parametrize("name", ["gurobi_persistent", "cplex_persistent", "xpress_persistent"])
def test_a_persistent_interface_solves(name):
    backend(name)
    assert bv.solve(one_must_go(), backend=name).status == "optimal"
