"""Every strategy honours a change to the model, or refuses by name. None ignores it."""

import json

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.driver.strategy import BUILT_IN
from tests.brute_force import bilevel_optimum
from tests.brute_force_checks import assert_keeps_the_rules, assert_optimal, instance_of
from tests.support import ROOT, slow_among

STRATEGIES = [*BUILT_IN, *map(str, sorted((ROOT / "solvers").glob("*.py")))]

# Left alone, `small` moves to b for free, and the old circuits stay.
CROWDED = {
    "rack_defaults": {"cpu": 10, "memory": 10, "io": 10, "eps": 2},
    "racks": [{"id": "a"}, {"id": "b", "memory": 5}, {"id": "c"}],
    "circuits": [["a", "b"]],
    "vms": [
        {"id": "small", "rack": "a", "cpu": 5, "memory": 2},
        {"id": "large", "rack": "a", "cpu": 6, "memory": 6},
        {"id": "other", "rack": "c", "cpu": 1, "memory": 1},
    ],
    "links": [{"source": "small", "target": "large", "bandwidth": 3}],
}
FITTING = json.loads(json.dumps(CROWDED).replace('"cpu": 6', '"cpu": 1'))

# name: the pod, the level, the rule for Pyomo, and the rule for the brute force
RULES = {
    "leader": (
        CROWDED,
        "leader",
        lambda m: m.stays["small"] == 1,
        lambda s: "small" not in s.moved,
    ),
    "placement": (
        CROWDED,
        "follower",
        lambda m: m.follower.place["small", "b"] + m.follower.place["large", "b"] == 0,
        lambda s: "b" not in (s.place["small"], s.place["large"]),
    ),
    "circuit": (
        CROWDED,
        "follower",
        lambda m: m.follower.circuit["b", "a"] == 0,
        lambda s: s.partner.get("a") != "b",
    ),
    "leader-on-the-reply": (
        CROWDED,
        "leader",
        lambda m: m.follower.place["other", "c"] == 0,
        lambda s: s.place["other"] != "c",
    ),
    "fits-but-breaks-it": (
        FITTING,
        "follower",
        lambda m: m.follower.place["small", "a"] + m.follower.place["large", "a"] <= 1,
        lambda s: (s.place["small"], s.place["large"]) != ("a", "a"),
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_each_rule_rules_out_the_plain_optimum(name):
    document, _, _, holds = RULES[name]
    assert not holds(bilevel_optimum(document))


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize(
    "strategy", slow_among(STRATEGIES, ["pao-pccg"]), ids=lambda name: name.rpartition("/")[2]
)
@pytest.mark.sampled
def test_honours_or_refuses(strategy, name):
    if strategy in BUILT_IN and (missing := BUILT_IN[strategy].missing()):
        pytest.skip(missing)
    document, level, rule, holds = RULES[name]
    meaning = {"leader_rule": bool, "follower_rule": bool} | {f"{level}_rule": holds}

    def customize(model):
        (model if level == "leader" else model.follower).rule = pyo.Constraint(expr=rule(model))

    instance = instance_of(document)
    as_object = (STRATEGIES.index(strategy) + list(RULES).index(name)) % 2
    try:
        if as_object:
            plan = bv.solve(bv.build_model(instance, customize=customize), strategy)
        else:
            plan = bv.solve(instance, strategy, customize=customize)
    except bv.UnsupportedError as refusal:
        assert strategy in str(refusal) and "exact" in str(refusal)
        return
    assert plan.status.has_remapping, plan.pods[0].notes
    assert_keeps_the_rules(document, plan, meaning)
    if plan.status == "optimal":
        assert_optimal(document, plan, meaning)
