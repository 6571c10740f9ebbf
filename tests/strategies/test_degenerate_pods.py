"""Pods with something missing, where an empty array or a constant row trips a strategy."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.driver.strategy import BUILT_IN
from tests.brute_force import bilevel_optimum
from tests.brute_force_checks import assert_keeps_the_rules, assert_optimal, instance_of
from tests.support import loose_budget, slow_among

ANYTHING = {"leader_rule": bool, "follower_rule": bool}
TOO_MUCH_FOR_A = [
    {"id": "x", "rack": "a", "cpu": 6, "memory": 2},
    {"id": "y", "rack": "a", "cpu": 6, "memory": 3},
]


def pod(racks, vms=(), links=()):
    return {
        "rack_defaults": {"cpu": 10, "memory": 10, "io": 10, "eps": 2},
        "racks": [rack if isinstance(rack, dict) else {"id": rack} for rack in racks],
        "vms": list(vms),
        "links": [{"source": a, "target": b, "bandwidth": amount} for a, b, amount in links],
    }


PODS = {
    "no-vms": pod("ab"),
    "one-rack-that-fits": pod("a", TOO_MUCH_FOR_A[:1]),
    "one-rack-that-overflows": pod("a", TOO_MUCH_FOR_A),
    "rack-without-capacity": pod(
        ["a", "b", {"id": "c", "cpu": 0, "memory": 0, "io": 0}], TOO_MUCH_FOR_A
    ),
    "nothing-to-send": pod("ab", [vm | {"memory": 0} for vm in TOO_MUCH_FOR_A], [("x", "y", 0)]),
    "link-to-itself": pod("abc", TOO_MUCH_FOR_A, [("x", "x", 3)]),
}


@pytest.mark.parametrize("customize", [None, loose_budget], ids=["plain", "idle-rule"])
@pytest.mark.parametrize("name", PODS)
@pytest.mark.parametrize("strategy", slow_among(BUILT_IN, ["pao-reg"]))
@pytest.mark.sampled
def test_agrees_with_the_brute_force(strategy, name, customize):
    if missing := BUILT_IN[strategy].missing():
        pytest.skip(missing)
    document = PODS[name]
    left_alone = name in ("no-vms", "one-rack-that-fits") and BUILT_IN[strategy].bilevel
    needs_a_method = not left_alone and name != "one-rack-that-overflows"
    if customize and strategy.startswith("paper-") and needs_a_method:
        with pytest.raises(bv.UnsupportedError, match=strategy):
            bv.solve(instance_of(document), strategy, customize=customize)
        return
    plan = bv.solve(instance_of(document), strategy, customize=customize)
    assert plan.status.has_remapping == (bilevel_optimum(document) is not None)
    if plan.status.has_remapping:
        assert_keeps_the_rules(document, plan, ANYTHING)
    if plan.status in ("optimal", "infeasible"):
        assert_optimal(document, plan, ANYTHING)


@pytest.mark.parametrize("strategy", ["exact", "search", "approx"])
@pytest.mark.parametrize(("limit", "has_plan"), [(3, True), (-1, False)])
def test_a_sum_over_the_vms_of_an_empty_pod_is_zero(strategy, limit, has_plan):
    def at_most(model):
        model.follower.at_most = pyo.Constraint(
            model.racks, rule=lambda f, rack: sum(f.place[vm, rack] for vm in model.vms) <= limit
        )

    plan = bv.solve(instance_of(PODS["no-vms"]), strategy, customize=at_most)
    assert plan.status.has_remapping == has_plan
