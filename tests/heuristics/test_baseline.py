"""`single-level` and `cpu-balance`."""

import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, states
from tests.heuristics.rules import RULES, allowed_states, state_of
from tests.support import case

BASELINES = ("single-level", "cpu-balance")
MILP = {"method": "milp", "draws": 2}


def objective(strategy, pod, state, alpha=None):
    if strategy == "single-level":
        return (3 * len(pod["racks"]) if alpha is None else alpha) * state.latency + state.hotspots
    return max(
        sum(vm["cpu"] for vm in pod["vms"] if state.place[vm["id"]] == rack["id"]) / rack["cpu"]
        for rack in pod["racks"]
    )


@pytest.mark.parametrize("strategy", BASELINES)
@pytest.mark.parametrize("seed", range(8))
def test_the_milp_is_exact_and_rounding_reports_true_figures(strategy, seed):
    pod = random_document(seed, racks=3 + seed % 2, vms=5)
    options = list(states(pod))
    rounded, exact = (bv.solve(from_document(pod), strategy, options=o) for o in ({}, MILP))
    assert rounded.status == exact.status == ("feasible" if options else "infeasible")
    if options:
        best = min(objective(strategy, pod, state) for state in options)
        for plan in (rounded, exact):
            reached = objective(strategy, pod, state_of(plan, pod, options))
            assert plan.pods[0].details["objective"] == pytest.approx(reached)
            assert plan.pods[0].details["objective_bound"] <= best + 1e-6
        assert reached == pytest.approx(best)


def test_alpha_trades_latency_for_hotspots():
    cool, quick = (
        bv.solve(case("conflict-03"), "single-level", options=MILP | {"alpha": alpha})
        for alpha in (0, 1000)
    )
    assert cool.hotspots < quick.hotspots
    assert cool.latency > quick.latency


@pytest.mark.parametrize("strategy", BASELINES)
@pytest.mark.parametrize("name", [name for name in RULES if "objective" not in name])
@pytest.mark.sampled("name")
def test_rules_of_both_levels_bind(strategy, name):
    rule, pod = RULES[name], random_document(name, racks=3, vms=4)
    plan = bv.solve(from_document(pod), strategy, customize=rule.customize, options={"draws": 5})
    options = list(filter(rule.leader_rule, allowed_states(pod, rule)))
    assert plan.status == ("feasible" if options else "infeasible")
    assert not options or state_of(plan, pod, options)


@pytest.mark.parametrize("name", ["leader's objective", "follower's objective"])
def test_a_replaced_objective_is_taken_or_refused(name):
    rule, pod = RULES[name], random_document(3, racks=3, vms=4)
    with pytest.raises(bv.UnsupportedError, match=r"replaced objective; these can: .*single-level"):
        bv.solve(from_document(pod), "cpu-balance", customize=rule.customize)
    plan = bv.solve(from_document(pod), "single-level", customize=rule.customize, options=MILP)
    best = min(9 * rule.leader_objective(s) + rule.follower_objective(s) for s in states(pod))
    assert plan.pods[0].details["objective"] == pytest.approx(best)


@pytest.mark.parametrize("strategy", BASELINES)
def test_a_restricted_run_says_so(strategy):
    pod = bv.solve(case("fat-tree-32"), strategy, options={"max_movable": 20, "draws": 5}).pods[0]
    assert pod.status == "feasible"
    assert len(pod.migrations) <= pod.details["movable"] < 30
    assert any(f"Only {pod.details['movable']} of 397 VMs" in note for note in pod.notes)


@pytest.mark.parametrize("strategy", BASELINES)
def test_a_restriction_that_leaves_no_plan_is_widened(strategy):
    assert bv.solve(case("conflict-07"), strategy, options={"max_movable": 0}).status == "feasible"
