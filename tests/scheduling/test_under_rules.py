import pytest
from msgspec.structs import replace as edited

import bilevel_vnt as bv
from tests.clusters import hosts


def steps_of(plan):
    return [[(move.vm, move.target) for move in step] for step in plan.pods[0].schedule.steps]


def in_one_step(plan):
    (pod,) = plan.pods
    pod.schedule = edited(pod.schedule, steps=[pod.migrations], duration=plan.latency)
    plan.duration = plan.latency
    return plan


def test_a_vm_waits_until_its_rival_has_left():
    vms = {
        "h0v0": {"apart": "g", "banned_racks": ["h0", "h2", "h3"]},
        "h1v0": {"apart": "g", "banned_racks": ["h0", "h1", "h3"]},
    }
    pod = hosts([4], [4], [14], [], capacity=16, threshold=1).replace(vms=vms)
    plan = bv.solve(pod, customize="auto")
    assert steps_of(plan) == [[("h2v0", "h3")], [("h1v0", "h2")], [("h0v0", "h1")]]
    assert bv.check(pod, plan, customize="auto") == []
    roomy = pod.replace(vms={"h2v0": None})
    hasty = in_one_step(bv.solve(roomy, customize="auto"))
    assert "meets its rival 'h1v0'" in bv.check(roomy, hasty, customize="auto")[0]


def test_rivals_that_must_swap_are_blocked():
    vms = {f"h{n}v0": {"apart": "g", "banned_racks": f"h{n}"} for n in range(2)}
    pod = hosts([4], [4]).replace(vms=vms)
    plan = bv.solve(pod, customize="auto")
    assert plan.pods[0].schedule.status == "blocked"
    assert bv.check(pod, plan) == bv.check(pod, plan, customize="auto") == []


@pytest.mark.parametrize(
    ("edits", "sizes", "fault"),
    [
        ({"racks": {"h1": {"max_parallel_moves": 4}}}, [4, 4, 2], "may have 4"),
        ({"attributes": {"max_parallel_moves": 5}}, [5, 5], "may have 5"),
        (
            {"vms": {f"h0v{n}": {"disruption_budget": {"web": 1}} for n in range(3)}},
            [8, 1, 1],
            "budget is 1",
        ),
        (
            {"vms": {f"h0v{n}": {"disruption_budget": 2, "vnt": "w"} for n in range(3)}},
            [9, 1],
            "budget is 2",
        ),
    ],
)
def test_auto_limits_the_moves_of_a_step_and_check_replays_that(edits, sizes, fault):
    pod = hosts([1] * 10, []).replace(racks={"h0": {"drain": True}}).replace(**edits)
    plan = bv.solve(pod, customize="auto")
    assert len(steps_of(plan)) == len(sizes) and max(map(len, steps_of(plan))) <= sizes[0]
    assert bv.check(pod, plan, customize="auto") == []
    assert fault in bv.check(pod, in_one_step(plan), customize="auto")[0]


def test_a_budget_of_none_holds_the_group_and_a_limit_of_none_is_refused():
    pod = hosts([60, 50], []).replace(vms={"h0v1": {"disruption_budget": {"db": 0}}})
    assert steps_of(bv.solve(pod, customize="auto")) == [[("h0v0", "h1")]]
    with pytest.raises(bv.ModelError, match=r"rack 'h0'.*from 1"):
        bv.solve(pod.replace(racks={"h0": {"max_parallel_moves": 0}}), customize="auto")


def test_a_vm_may_stop_where_another_must_end():
    racks = [{"id": r, "cpu": 10, "memory": 10, "gpu": 1, "drain": r == "D"} for r in "ABCD"]
    bans = {"x": ("A", ["A"]), "y": ("B", ["B"]), "z": ("D", ["A", "B"])}
    vms = [
        {"id": vm, "rack": rack, "cpu": 1, "memory": 1, "gpu": 1, "banned_racks": banned}
        for vm, (rack, banned) in bans.items()
    ]
    plan = bv.solve(bv.from_records(racks, vms), customize="auto")
    assert steps_of(plan) == [[("x", "C")], [("y", "A")], [("x", "B")], [("z", "C")]]


def test_a_false_claim_to_be_blocked_is_a_fault():
    pod = hosts([80, 40], [30], [], threshold=1).replace(
        racks={"h0": {"cpu": 40}, "h2": {"cpu": 30}}
    )
    plan = bv.solve(pod)
    assert len(steps_of(plan)) == 2
    plan.duration, (part,) = None, plan.pods
    part.schedule = edited(part.schedule, status="blocked", steps=[], duration=None)
    assert "can run one by one" in bv.check(pod, plan)[0]


@pytest.mark.parametrize("command", [bv.solve, bv.rebalance])
def test_of_plans_that_tie_one_with_an_order_wins(command):
    racks = [{"id": "a", "cpu": 10}, {"id": "b", "cpu": 10}, {"id": "c", "cpu": 6}]
    vms = [
        ("a1", "a", 6, 1000),
        ("a2", "a", 3, 1000),
        ("a3", "a", 3, 9000),
        ("b1", "b", 7, 1000),
        ("b2", "b", 2, 1000),
        ("c1", "c", 4, 1000),
    ]
    pod = bv.from_records(
        racks,
        [dict(zip(("id", "rack", "cpu", "memory"), vm, strict=True)) for vm in vms],
        rack_defaults={"memory": 40960, "optical": False},
        thresholds={"it": 1},
    )
    plan = command(pod)
    assert (plan.status, plan.pods[0].schedule.status) == ("optimal", "ordered")
    assert len(plan.migrations) == sum(map(len, steps_of(plan))) == 2
    assert bv.check(pod, plan) == []


@pytest.mark.parametrize(("pairs", "status", "hotspots"), [(12, "ordered", 1), (2, "blocked", 0)])
def test_an_unproven_rebalance_leaves_out_a_deadlock_that_gains_little(pairs, status, hotspots):
    """One move cures each pair of hosts. The last pair needs a swap, and has no room for it."""
    pod = hosts(*[[50, 30], []] * pairs, [45, 35], [30, 25])
    stuck = [f"h{2 * pairs}", f"h{2 * pairs + 1}"]
    pod = pod.replace(
        racks={rack: {"memory": 2, "gpu": 2} for rack in stuck},
        vms={vm.id: {"memory": 0, "gpu": 1} for vm in pod.vms.values() if vm.rack in stuck},
    )
    plan = bv.rebalance(pod, "search", customize="resources")
    assert (plan.pods[0].schedule.status, plan.hotspots) == (status, hotspots)
    assert bv.check(pod, plan, customize="resources") == []
