"""Rules as rows in search, in the bounds and in the proof of the reply."""

import random

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.bounds import latency_bound
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.pair_bound import pair_bound
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.model.recipe import Recipe
from bilevel_vnt.size_limits import LIMITS
from tests.brute_force import random_document, states
from tests.brute_force_checks import assert_optimal, instance_of
from tests.random_rules import Changes, add_rule, fixed_entry
from tests.ruled_pods import as_rules, drained, with_attributes
from tests.support import case, one_must_go, slow_among


def rules_of(pod, change):
    return Task(pod, SolveOptions(Recipe.of("compact", change)), Clock()).rules


def placement_rules(data, seed):
    rng, changes = random.Random(seed), Changes()
    for _ in range(rng.randint(1, 3)):
        level = rng.choice(["leader", "follower", "follower"])
        add_rule(data, rng, changes, level, ["stays", *["place"] * 4 * (level == "follower")])
    fixed_entry(data, rng, changes)
    return changes


@pytest.mark.parametrize("seed", slow_among(range(150), range(25, 150)))
def test_search_and_its_bounds_agree_with_the_brute_force(seed, monkeypatch):
    monkeypatch.setattr(LIMITS, "cheap_rows", 0)
    data = random_document(seed, racks=3 + seed % 2, vms=5)
    pod, changes = instance_of(data), placement_rules(data, seed)
    rules = rules_of(pod, changes.customize)
    assert rules.complete
    plan = bv.solve(pod, "search", customize=changes.customize)
    assert_optimal(data, plan, changes.meaning)

    kept = changes.meaning["leader_rule"], changes.meaning["follower_rule"]
    latencies = [s.latency for s in states(data) if all(rule(s) for rule in kept)]
    if latencies:
        bounds = latency_bound(rules, 1e3), pair_bound(rules, 0.0, 1e3, Budget(Clock()))
        assert max(bounds) <= min(latencies) * (1 + 1e-9)


def add(block, rule):
    block.rule = pyo.Constraint(expr=rule)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.objective.set_value(m.migrations),
        lambda m: m.follower.objective.set_value(-m.follower.hotspots),
        lambda m: m.follower.latency.setub(3),
        lambda m: m.follower.hot["r0", "it"].fix(0) and None,
        lambda m: m.follower.circuit["r1", "r0"].fix(0) and None,
        lambda m: add(m, m.follower.place["a", "r1"] == 0),
        lambda m: add(m.follower, m.follower.circuit["r0", "r1"] == 1),
        lambda m: add(m, m.follower.hotspots <= 1),
        lambda m: setattr(m, "extra", pyo.Var()),
    ],
)
def test_any_other_change_is_more_than_rules_on_the_placement(change):
    assert not rules_of(one_must_go(), change).complete


@pytest.mark.parametrize(
    "spelling",
    [
        lambda m, rack: [m.follower.place[vm, rack].fix(0) for vm in m.vms],
        lambda m, rack: add(m.follower, m.follower.load[rack, "cpu"] <= 0),
        lambda m, rack: add(m.follower, sum(m.follower.place[:, rack]) == 0),
    ],
)
def test_a_drain_by_rule_is_a_drain_by_zero_capacity(spelling):
    pod, quick = case("fat-tree-16"), {"options": {"effort": 1}}
    rack = next(iter(pod.racks))
    by_rule = bv.solve(pod, "search", customize=lambda m: spelling(m, rack), **quick)
    by_capacity = bv.solve(drained(pod, rack), "search", **quick)
    assert by_rule.migrations == by_capacity.migrations != None  # noqa: E711
    assert by_rule.latency_bound == by_capacity.latency_bound


@pytest.mark.slow
def test_a_large_pod_gets_a_proven_reply_under_rules_and_check_names_a_broken_one():
    pod, rules = with_attributes(case("fat-tree-32"), 0)[0], as_rules()
    plan = bv.solve(pod, customize=rules)
    assert plan.reply_proven and plan.latency_bound <= plan.latency
    assert bv.check_reply(pod, plan, customize=rules).true_latency == plan.latency
    faults = bv.check(pod, bv.solve(pod, "search"), customize=rules)
    assert any("leave_drained_rack" in fault for fault in faults)
