"""The log, the back end's own options, and a plan to start from."""

import pytest

import bilevel_vnt as bv
from tests.backends.helpers import OUR_OWN, backend
from tests.support import SHOP, case, one_must_go

BANNERS = {"highs": "HiGHS", "scip": "SCIP Status", "cbc": "CBC MILP", "glpk": "GLPK"}
NATIVE = {
    "highs": ("mip_heuristic_effort=0.25", "HiGHS"),
    "scip": ("display/verblevel=5", "transformed problem has"),
    "cbc": ("passCuts=7", "passCuts was changed"),
    "glpk": ("gomory=true", "--gomory"),
}


@pytest.mark.parametrize("name", OUR_OWN)
def test_the_log_comes_on_request_with_the_native_options(cli, name):
    backend(name)
    option, trace = NATIVE[name]
    ran = cli("solve", SHOP, "--backend", name, "--log", "--backend-option", option, "--json")
    assert ran.returncode == 0 and ran.stdout.startswith("{")
    assert BANNERS[name] in ran.stderr and trace in ran.stderr


def test_a_native_option_reaches_highs(capfd):
    bv.solve(one_must_go(), backend_options={"output_flag": True})
    assert "HiGHS" in capfd.readouterr().out


@pytest.mark.parametrize("name", OUR_OWN)
def test_an_unknown_native_option_is_refused_by_name(name):
    backend(name)
    with pytest.raises(bv.InputError, match="nonsense"):
        bv.solve(one_must_go(), backend=name, backend_options={"nonsense": 1})


def test_a_log_that_no_solver_writes_is_noted():
    plan = bv.solve(one_must_go(), "search", log=True)
    assert "no effect: log" in plan.pods[0].notes[0]


def test_search_ends_no_worse_than_its_start():
    pod = case("fat-tree-16")
    good = bv.solve(pod)
    assert good.latency == 0 < bv.solve(pod, "search", options={"effort": 1}).latency
    assert bv.solve(pod, "search", options={"effort": 1}, start=good).latency == 0


def test_a_start_that_breaks_a_rule_is_repaired():
    pod = one_must_go()
    plan = bv.solve(pod, start=bv.solve(pod), customize=lambda model: model.stays["a"].fix(1))
    assert (plan.status, plan.latency) == ("optimal", 2)


def test_a_start_is_refused_by_name():
    pod = one_must_go()
    with pytest.raises(bv.UnsupportedError, match="approx cannot start from a plan"):
        bv.solve(pod, "approx", start=bv.solve(pod))
    with pytest.raises(bv.InputError, match="not for this instance"):
        bv.solve(bv.load(SHOP), start=bv.solve(pod))
