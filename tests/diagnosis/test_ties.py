import pytest

import bilevel_vnt as bv
from tests.support import tiny_pod

PINNED = {"attributes": {"pinned": True, "pin_reason": "it has a dongle"}}
DRAINED = {"r0": {"attributes": {"drain": True}}}


def causes(pod, customize="auto"):
    return bv.solve(pod, customize=customize).pods[0].diagnosis.causes


@pytest.mark.parametrize("large", [False, True])
def test_every_vm_that_blocks_a_drain_is_named(request, large):
    if large:
        request.getfixturevalue("as_large_pod")
    banned = {"attributes": {"banned_racks": ["r1", "r2"], "ban_reason": "its licence"}}
    vms = {"a": PINNED, "b": PINNED, "c": {"attributes": {"pinned": True}}, "d": banned}
    pod = tiny_pod([(vm, "r0", 10, 1) for vm in "abcde"]).replace(racks=DRAINED, vms=vms)
    assert causes(pod)[:-1] == [
        "VMs a and b must leave a drained rack, but are pinned, each because it has a dongle.",
        "VM c must leave a drained rack, but is pinned.",
        "VM d must leave a drained rack, but is kept off all others by its licence.",
    ]


def test_pins_on_an_overloaded_rack_give_their_reason():
    pod = tiny_pod([(vm, "r0", 60, 1) for vm in "ab"]).replace(vms=dict.fromkeys("ab", PINNED))
    assert "VMs a and b are pinned, each because it has a dongle." in causes(pod)


def test_a_pin_whose_rule_is_not_loaded_is_not_blamed():
    pod = tiny_pod([("a", "r0", 60, 1), ("b", "r1", 60, 1)], racks=2)
    assert "dongle" not in " ".join(causes(pod.replace(racks=DRAINED, vms={"a": PINNED}), "drain"))
