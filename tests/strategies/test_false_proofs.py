"""Inputs on which a proof can go wrong, each as a small pod and as a large one."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv


@pytest.fixture(autouse=True, params=["small", "large"])
def either_way(request):
    if request.param == "large":
        request.getfixturevalue("as_large_pod")


@pytest.mark.parametrize("far", [None, 1e9, 1e20])
@pytest.mark.sampled
def test_a_range_keeps_its_near_side(far):
    def occupied(model):
        guests = sum(model.follower.place[vm, "r1"] for vm in model.vms)
        model.follower.occupied = pyo.Constraint(expr=(1, guests, far))

    racks = [{"id": f"r{n}", "cpu": 10, "memory": 1000} for n in range(4)]
    vms = [{"id": f"v{n}", "rack": "r0", "cpu": 1, "memory": 1} for n in range(4)]
    pod = bv.from_records(racks, vms)
    plan = bv.solve(pod, customize=occupied)
    assert (plan.latency, [move.target for move in plan.migrations]) == (1, ["r1"])
    assert bv.check(pod, bv.solve(pod), customize=occupied)


@pytest.mark.parametrize("size", [1, 2.0**35, 2.0**38, 1e12])
@pytest.mark.sampled
def test_a_row_that_adds_the_latency_to_a_count_binds_at_any_size(size):
    def no_move(model):
        model.follower.cost = pyo.Constraint(expr=model.follower.latency + model.migrations <= 0.5)

    racks = [{"id": rack, "cpu": 10, "memory": 10} for rack in "AB"]
    vms = [{"id": vm, "rack": "A", "cpu": 6, "memory": 1, "size": size} for vm in "xy"]
    pod = bv.from_records(racks, vms, circuits=[("A", "B")])
    assert bv.solve(pod, customize=no_move).status == "infeasible"


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_has_a_gap_only_with_its_true_latency(seed):
    fields = "id", "memory", "io", "eps", "migration_out", "migration_in", "optical", "drain"
    racks = [
        ("r0", 10, 15, 10, 3, 1, True, True),
        ("r1", 20, 30, 5, 4, 2, False, False),
        ("r2", 10, 15, 10, 4, 5, True, False),
        ("r3", 10, 30, 10, 5, 3, True, False),
        *((f"full{n}", 10, 10, 10, 3, 3, False, False) for n in range(21)),
    ]
    vms = [
        {"id": "v0", "rack": "r1", "cpu": 7, "memory": 1, "size": 3},
        {"id": "v1", "rack": "r1", "cpu": 7, "memory": 8, "size": 1, "banned_racks": ["r2"]},
        {"id": "v2", "rack": "r0", "cpu": 2, "memory": 9, "size": 4},
    ]
    vms += [{"id": r[0], "rack": r[0], "cpu": 10, "memory": 1, "pinned": True} for r in racks[4:]]
    pod = bv.from_records(
        [dict(zip(fields, rack, strict=True), cpu=10) for rack in racks],
        vms,
        [("v0", "v2", 8), ("v2", "v0", 5), ("v1", "v2", 2)],
        thresholds={"it": 1, "bandwidth": 0.5},
    )
    plan = bv.solve(pod, "search", customize="auto", seed=seed, options={"effort": 1})
    assert (plan.gap is not None) == plan.tie_settled
    true = bv.check_reply(pod, plan, customize="auto").true_latency
    assert not plan.tie_settled or plan.latency == pytest.approx(true)
