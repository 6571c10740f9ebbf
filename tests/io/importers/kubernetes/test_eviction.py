import pytest

import bilevel_vnt as bv
from tests.io.importers.kubernetes.objects import app, item, nodes, pod
from tests.io.importers.outcomes import attribute, moves, planned, why_not

SICK = {"conditions": [{"type": "Ready", "status": "False"}]}


def marked(key, value):
    return {"metadata": {"annotations": {key: value}}}


def budget(name="q", **spec):
    return item("PodDisruptionBudget", name, selector=app("q"), **spec)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"owner": None}, "no controller"),
        ({"owner": "ConfigMap"}, "no controller"),
        (marked("karpenter.sh/do-not-disrupt", "true"), "do-not-disrupt"),
        (marked("cluster-autoscaler.kubernetes.io/safe-to-evict", "false"), "safe-to-evict"),
        ({"resourceClaims": [{"name": "gpu"}]}, "claim for a device"),
    ],
)
def test_a_pod_that_must_not_be_evicted_is_pinned_and_named(imported, fields, reason):
    pods = pod("job", cpu=0, gib=1.5, **fields), pod("x", gib=2.5), pod("y", gib=2.5)
    result = imported(*nodes("ab"), *pods)
    assert moves(result, bv.rebalance) in ({"x": "b"}, {"y": "b"})
    assert reason in result.left_out[0] and "n/job" in result.left_out[0]
    cause = why_not(imported(*nodes("ab"), *pods, drain="a"))
    assert "n/job" in cause and reason in cause and "--unpin" in cause
    lifted = imported(*nodes("ab"), *pods, unpin=True)
    assert moves(lifted, bv.rebalance) == {"job": "b"} and reason in lifted.left_out[0]


def test_any_controller_will_do(imported):
    owned = pod("p", metadata={"ownerReferences": [{"kind": "Rollout", "controller": True}]})
    unmarked = pod("q", **marked("karpenter.sh/do-not-disrupt", "false"))
    assert attribute(imported(*nodes("a"), owned, unmarked), "pinned") == {}


def test_a_budget_of_one_takes_a_step_for_each_replica(imported):
    pods = [pod(f"q{number}") for number in range(3)]
    plan = planned(imported(*nodes("abc"), *pods, budget(maxUnavailable=1), drain="a"))
    assert list(map(len, plan.pods[0].schedule.steps)) == [1, 1, 1]


def test_a_spent_budget_blocks_a_drain_and_is_named(imported):
    result = imported(*nodes("ab"), pod("q1"), budget(minAvailable=1), drain="a")
    assert "disruption budget n/q" in why_not(result)


@pytest.mark.parametrize(
    ("spec", "allowed"),
    [
        ({"maxUnavailable": 3}, 1),
        ({"maxUnavailable": "50%"}, 1),
        ({"minAvailable": 1}, 2),
        ({"minAvailable": "30%"}, 1),
        ({"minAvailable": 4}, 0),
        ({}, 0),
        ({"minAvailable": 1, "status": {"disruptionsAllowed": 0, "expectedPods": 9}}, 0),
        ({"minAvailable": 1, "status": {"disruptionsAllowed": 0, "expectedPods": 0}}, 2),
    ],
)
def test_a_budget_counts_the_pods_that_are_down(imported, spec, allowed):
    pods = [pod(f"q{number}") for number in range(3)]
    pods += [pod("q3", status=SICK), pod("q4", on="", phase="Pending"), pod("other")]
    budgets = attribute(imported(*nodes("a"), *pods, budget(**spec)), "disruption_budget")
    # A pod that is not ready may go while enough others are healthy.
    assert budgets["q0"] == {"n/q": allowed} and "other" not in budgets
    assert ("q3" in budgets) == (spec in ({"minAvailable": 4}, {}))


SYNC_FAILED = {"conditions": [{"type": "DisruptionAllowed", "reason": "SyncFailed"}]}


def live(status, generation=1, **spec):
    """A budget as a server gives it."""
    first = {"observedGeneration": 1, "currentHealthy": 0, "desiredHealthy": 0}
    own = budget(maxUnavailable=1, status=first | status, **spec)
    own["metadata"]["generation"] = generation
    return own


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (live(SYNC_FAILED), "n/q (it failed to sync)"),
        (live({"disruptionsAllowed": 1}, generation=2), "n/q (its status is out of date)"),
        (live({"observedGeneration": 0}), "out of date"),
        (live({"disruptionsAllowed": 0, "expectedPods": 0}), "disruption budget n/q"),
    ],
)
def test_a_budget_without_a_valid_status_allows_no_eviction(imported, own, cause):
    assert cause in why_not(imported(*nodes("ab"), pod("q1"), pod("q2", "b"), own, drain="a"))


@pytest.mark.parametrize(
    ("own", "evicted"),
    [
        (live({"currentHealthy": 0, "desiredHealthy": 0, "expectedPods": 1}), False),
        (live({"currentHealthy": 1, "desiredHealthy": 2, "expectedPods": 3}), False),
        (live({"currentHealthy": 1, "desiredHealthy": 1, "expectedPods": 2}), True),
        (live({"currentHealthy": 1, "desiredHealthy": 0, "disruptionsAllowed": 1}), True),
        (live({"currentHealthy": 1, "desiredHealthy": 1} | SYNC_FAILED), True),
        (live(SYNC_FAILED, unhealthyPodEvictionPolicy="AlwaysAllow"), True),
        (budget(maxUnavailable=1), False),
    ],
)
def test_an_unready_pod_is_exempt_only_where_the_api_says_so(imported, own, evicted):
    result = imported(*nodes("ab"), pod("q1", status=SICK), own, drain="a")
    assert planned(result).status == ("optimal" if evicted else "infeasible")


def test_two_budgets_on_one_pod_pin_it(imported):
    result = imported(*nodes("a"), pod("q1"), *(budget(name, maxUnavailable=1) for name in "xy"))
    assert "several disruption budgets" in attribute(result, "pin_reason")["q1"]
