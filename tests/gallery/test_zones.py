"""The rules on zones and counts, where a pod is too large or too odd for the brute force."""

import pytest

import bilevel_vnt as bv
from tests.support import tiny_pod

LIMIT = {"max_skew": {"web": {"skew": 1, "by": "zone"}}}


def zoned(counts, attributes):
    """Each rack is a zone, with so many VMs of the group."""
    vms = [(f"v{r}-{n}", f"r{r}", 1, 1) for r, count in enumerate(counts) for n in range(count)]
    pod = tiny_pod(vms, racks=len(counts))
    return pod.replace(
        racks={rack: {"attributes": {"zone": rack}} for rack in pod.racks},
        vms={vm: {"attributes": attributes} for vm in pod.vms},
    )


def forced(pod, **targets):
    """The plan in which these VMs go to these racks, and the others stay."""
    others = {vm.id: set(pod.racks) - {targets.get(vm.id, vm.rack)} for vm in pod.vms.values()}
    pod = pod.replace(vms={vm: {"banned_racks": sorted(racks)} for vm, racks in others.items()})
    plan = bv.solve(pod, customize="auto")
    assert bv.check(pod, plan, customize="auto") == []
    return plan


def steps_of(plan):
    """The VMs of each step; or else why there are none."""
    schedule = plan.pods[0].schedule
    if schedule is None or schedule.status != "ordered":
        return schedule.status if schedule else plan.status
    return [[move.vm for move in step] for step in schedule.steps]


@pytest.mark.parametrize("zones", [4, pytest.param(14, marks=pytest.mark.slow)])
def test_a_move_keeps_the_skew_over_few_zones_and_many(zones):
    pod = zoned([4, 2] + [1] * (zones - 2), LIMIT)
    moves = {("v0-0", "r2"): True, ("v1-0", "r2"): True, ("v0-0", "r1"): False}
    moves |= {("v1-0", "r0"): False, ("v2-0", "r3"): False, ("v0-0", "r0"): True}
    assert {move: forced(pod, **dict([move])).status == "optimal" for move in moves} == moves


def test_the_skew_is_tested_at_each_arrival_and_not_at_the_end():
    pod = zoned([2, 2, 1], {"max_skew": {"web": {"skew": 2, "by": "zone"}}})
    assert steps_of(forced(pod, **{"v0-0": "r2", "v0-1": "r1"})) == [["v0-1"], ["v0-0"]]
    plan = forced(zoned([2, 2, 2], pod.vms["v0-0"].attributes), **{"v0-0": "r2", "v0-1": "r1"})
    assert steps_of(plan) == "blocked" and "'web' refuses" in plan.pods[0].schedule.causes[0]


def test_replicas_swap_zones_in_one_step_unless_a_budget_forbids_it():
    swap = {"v0-0": "r1", "v1-0": "r0"}
    assert steps_of(forced(zoned([1, 1], LIMIT), **swap)) == [["v0-0", "v1-0"]]
    plan = forced(zoned([1, 1], LIMIT | {"disruption_budget": {"web": 1}}), **swap)
    assert "budget of web allows 1 move at once" in plan.pods[0].schedule.causes[-1]


def test_a_zone_that_a_rival_leaves_is_taken_in_a_later_step():
    pod = zoned([1, 1, 0], {"anti_affinity": {"db": "zone"}})
    assert steps_of(forced(pod, **{"v1-0": "r2", "v0-0": "r1"})) == [["v1-0"], ["v0-0"]]
    assert steps_of(forced(pod, **{"v0-0": "r1"})) == "infeasible"


def test_check_replays_the_arrivals():
    pod = zoned([1, 1, 0], {"anti_affinity": {"db": "zone"}})
    plan = forced(pod, **{"v1-0": "r2", "v0-0": "r1"})
    plan.pods[0].schedule.steps.reverse()
    assert "step 1: 'db' does not let 'v0-0' arrive" in bv.check(pod, plan, customize="auto")[0]


@pytest.mark.parametrize(
    ("targets", "steps"),
    [
        ({"v0-0": "r1"}, [["v0-0"]]),
        ({"v0-0": "r2"}, "infeasible"),
        ({"v0-0": "r2", "v1-0": "r2"}, [["v1-0", "v0-0"]]),
        ({"v0-0": "r1", "v1-0": "r2"}, [["v0-0"], ["v1-0"]]),
        ({"v1-0": "r2"}, [["v1-0"]]),
    ],
)
def test_a_client_arrives_where_its_server_is_at_that_moment(targets, steps):
    roles = {"v0-0": "bound", "v1-0": "counted"}
    vms = {vm: {"affinity": {"db": {"by": "zone", "only": only}}} for vm, only in roles.items()}
    assert steps_of(forced(zoned([1, 1, 0], {}).replace(vms=vms), **targets)) == steps


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"anti_affinity": "db"}, "must be an object"),
        ({"anti_affinity": {"db": 1}}, "must name an attribute of racks"),
        ({"anti_affinity": {"db": "row"}}, "must name the same attribute"),
        ({"max_skew": {"web": 1}}, "must be like"),
        ({"max_skew": {"web": {"skew": 0, "by": "zone"}}}, "must be like"),
        ({"max_skew": {"web": {"skew": 1, "by": "zone", "zones": 2}}}, "must be like"),
        ({"max_skew": {"web": {"skew": 2, "by": "zone"}}}, "the same limit"),
        ({"affinity": {"db": {"by": "zone", "only": "near"}}}, "must be like"),
        ({"affinity": {"db": {"by": "zone", "others": ["r0"]}}}, "must be like"),
        ({"anti_affinity": {"x": {"by": "zone", "only": "bound"}}}, "no key but 'by'"),
    ],
)
def test_malformed_groups_are_refused(attributes, message):
    pod = zoned([1, 1], LIMIT | {"anti_affinity": {"db": "zone"}})
    with pytest.raises(bv.ModelError, match=message):
        bv.build_model(pod.replace(vms={"v0-0": {"attributes": attributes}}), customize="auto")
