"""Any change, given in any way, on the way of a small pod and on that of a large one."""

import pytest

import bilevel_vnt as bv
from tests.brute_force import best_replies, bilevel_optimum, random_document
from tests.brute_force_checks import assert_keeps_the_rules, assert_optimal, instance_of
from tests.random_rules import random_changes
from tests.support import slow_among


def changed_pod(seed):
    data = random_document(seed, racks=3 + seed % 2, vms=4 + seed % 4 // 2)
    return data, random_changes(data, seed), "pessimistic" if seed % 3 == 0 else "optimistic"


def solved(data, changes, ties, *, as_object):
    pod = instance_of(data)
    if not as_object:
        return bv.solve(pod, customize=changes.customize, ties=ties)
    return bv.solve(bv.build_model(pod, customize=changes.customize), ties=ties)


@pytest.mark.parametrize("seed", slow_among(range(1000, 1300), range(1040, 1300)))
def test_a_small_pod_is_solved_to_the_optimum(seed):
    data, changes, ties = changed_pod(seed)
    plan = solved(data, changes, ties, as_object=seed % 5 < 2)
    if "too far apart" not in " ".join(plan.pods[0].notes):
        assert_optimal(data, plan, changes.meaning, ties, changes.signs)
    assert bv.check(instance_of(data), plan, customize=changes.customize) == []


@pytest.mark.parametrize("seed", slow_among(range(2000, 2120), range(2012, 2120)))
def test_a_large_pod_gets_a_true_reply_and_a_true_bound(seed, as_large_pod):
    data, changes, ties = changed_pod(seed)
    meaning, plan = changes.meaning, solved(data, changes, ties, as_object=seed % 5 < 2)
    best, (pod,) = bilevel_optimum(data, ties, **meaning), plan.pods
    assert (best is None) == (plan.status == "infeasible"), (changes.story, pod.notes)
    if best is None:
        return
    state, value = assert_keeps_the_rules(data, plan, meaning), meaning["leader_objective"]
    true, sign = best_replies(data, ties, **meaning)[state.moved][0], changes.signs["leader"]
    assert plan.reply_proven and plan.tie_settled
    assert sign * pod.leader_objective == pytest.approx(value(true))
    if pod.leader_bound is not None or "worst_peak" not in changes.story:  # which may have none
        assert sign * pod.leader_bound <= value(best) + 1e-6 * abs(value(best))
    assert plan.status != "optimal" or value(true) == pytest.approx(value(best))
