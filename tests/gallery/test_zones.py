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


def allows(pod, rule, **targets):
    model = bv.build_model(pod, customize=rule)
    for vm in pod.vms.values():
        for rack in pod.racks:
            model.follower.place[vm.id, rack] = int(rack == targets.get(vm.id, vm.rack))
    rows = model.follower.component(rule).values()
    return all(row.lslack() >= 0 and row.uslack() >= 0 for row in rows)


@pytest.mark.parametrize("zones", [4, 14])
def test_a_move_keeps_the_skew_over_few_zones_and_many(zones):
    pod = zoned([4, 2] + [1] * (zones - 2), LIMIT)
    moves = {("v0-0", "r2"): True, ("v1-0", "r2"): True, ("v0-0", "r1"): False}
    moves |= {("v1-0", "r0"): False, ("v2-0", "r3"): False, ("v0-0", "r0"): True}
    assert {move: allows(pod, "max_skew", **dict([move])) for move in moves} == moves


def test_a_zone_that_a_rival_leaves_is_not_taken_in_the_same_plan():
    pod = zoned([1, 1, 0], {"anti_affinity": {"db": "zone"}})
    assert allows(pod, "anti_affinity", **{"v1-0": "r2"})
    assert not allows(pod, "anti_affinity", **{"v1-0": "r2", "v0-0": "r1"})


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
    ],
)
def test_malformed_groups_are_refused(attributes, message):
    pod = zoned([1, 1], LIMIT | {"anti_affinity": {"db": "zone"}})
    with pytest.raises(bv.ModelError, match=message):
        bv.build_model(pod.replace(vms={"v0-0": {"attributes": attributes}}), customize="auto")
