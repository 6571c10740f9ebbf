import pytest

import bilevel_vnt as bv
from tests.io.importers.outcomes import attribute, moves, planned, why_not
from tests.io.importers.rvtools.sheets import filler, host, hosts, vm

TWO = hosts("e1", "e2")


@pytest.mark.parametrize(
    ("cells", "state", "reason"),
    [
        ({"VMotion_support": False}, "connected", "has no vMotion"),
        ({"Config_status": "red"}, "disconnected", "is disconnected"),
        ({"Config_status": "gray"}, None, "is disconnected"),
    ],
)
def test_a_closed_host_neither_gives_nor_takes(imported, cells, state, reason):
    rows = host("e1"), host("dead", **cells), vm("a"), vm("lost", "dead", Connection_state=state)
    assert moves(imported(*rows, host("e2"), filler("e2"), drain="e1")) == {"a": "e2"}
    for drained in ("e1", "dead"):
        assert reason in why_not(imported(*rows, drain=drained, unpin=True))


@pytest.mark.parametrize("status", ["red", "gray"])
def test_a_host_with_connected_vms_is_connected(imported, status):
    rows = host("e2", Config_status=status), vm("b", "e2", Connection_state="connected")
    assert moves(imported(host("e1"), vm("a"), *rows, drain="e1")) == {"a": "e2"}


@pytest.mark.parametrize(
    ("cpus", "threaded", "target"), [(20, True, "e2"), (16, True, "small"), (16, False, "e2")]
)
def test_a_vm_is_no_wider_than_its_new_host(imported, cpus, threaded, target):
    rows = host("e1", 32), host("e2", 32), host("small", 8, HT_Active=threaded), filler("e2")
    assert moves(imported(*rows, vm("db", cpus=cpus), drain="e1")) == {"db": target}


def test_a_vm_needs_its_cpu_features_and_port_groups(imported):
    modes = {
        "e1": "intel-skylake",
        "old": "intel-haswell",
        "new": "intel-icelake",
        "amd": "amd-zen4",
    }
    rows = [host(name, Max_EVC=mode) for name, mode in modes.items()]
    rows += [
        vm(mode, min_Required_EVC_Mode_Key=f"intel-{mode}") for mode in ("merom", "cascadelake")
    ]
    assert attribute(imported(*rows), "banned_racks") == {
        "merom": ["amd"],
        "cascadelake": ["old", "amd"],
    }
    ports = [{"Host": on, "Port Group": name} for on, name in (("e1", "dmz"), ("e2", "lan"))]
    vms = [vm(name) | {"Network #1": name} for name in ("dmz", "distributed")]
    assert attribute(imported(*TWO, *vms, sheets={"vPort": ports}), "banned_racks") == {
        "dmz": ["e2"]
    }


@pytest.mark.parametrize(
    ("sheet", "cells", "reason"),
    [
        ("vDisk", {"Raw": True}, "raw device"),
        ("vDisk", {"Shared Bus": "physicalSharing"}, "shares a disk"),
        ("vDisk", {"Path": "[e1-ssd] a/a.vmdk"}, "local datastore"),
        ("vUSB", {"Connected": True}, "USB"),
        ("vCD", {"Connected": True, "Device Type": "ATAPI /dev/cdrom"}, "CD drive"),
        ("vCD", {"Connected": True, "Device Type": "ISO [datastore1 (2)] a.iso"}, "ISO"),
        ("vNetwork", {"Adapter": "SR-IOV"}, "passthrough"),
    ],
)
def test_a_device_of_the_host_pins(imported, sheet, cells, reason):
    namesakes = vm("a", VM_ID="vm-1"), vm("a", VM_ID="vm-2")
    result = imported(*TWO, *namesakes, sheets={sheet: [{"VM": "a", "VM ID": "vm-1", **cells}]})
    reasons = attribute(result, "pin_reason")
    assert list(reasons) == ["a"] and reason in reasons["a"]


def test_a_vm_stays_on_its_local_datastore(imported):
    rows = *TWO, vm("controller", gib=32, Path="[NTNX-local-ds-A] c/c.vmx"), vm("big", gib=60)
    assert moves(imported(*rows), bv.rebalance) == {"big": "e2"}
    assert "local datastore" in why_not(imported(*rows, drain="e1"))
    assert len(moves(imported(*rows, drain="e1", unpin=True))) == 2


def test_the_sheet_of_datastores_beats_their_names(imported):
    reach = {"ssd": "e1", "local-san": "e1, e2, e3", "pair": "e1, e3"}
    sheets = {"vDatastore": [{"Name": name, "Hosts": on} for name, on in reach.items()]}
    vms = [vm(name, Path=f"[{name}] a/a.vmx") for name in reach]
    result = imported(*TWO, host("e3"), *vms, sheets=sheets)
    assert list(attribute(result, "pinned")) == ["ssd"]
    assert attribute(result, "banned_racks") == {"pair": ["e2"]}


@pytest.mark.parametrize(
    "agent",
    [
        vm("vCLS-4c4c-0001", cpus=1),
        vm("vCLS (2)", cpus=1),
        vm("nsx", cpus=1, Folder="/DC/ESX Agents"),
    ],
)
def test_an_agent_takes_room_but_neither_moves_nor_blocks_a_drain(imported, agent):
    rows = host("e1", 4), host("e2", 4), vm("a", cpus=4), vm("b", cpus=4, gib=17), agent
    assert moves(imported(*rows, cpu_ratio=2)) == {"a": "e2"}
    assert moves(imported(*rows, drain="e1")) == {"a": "e2", "b": "e2"}


def test_a_host_has_vcenters_limit_on_moves_at_once(imported):
    rows = *TWO, *(vm(f"v{number}", gib=1) for number in range(9))
    steps = planned(imported(*rows, drain="e1")).pods[0].schedule.steps
    assert len(steps) == 2 and max(map(len, steps)) <= 8
    adapters = [
        {"Host": "e1", "Speed": 1000},
        {"Host": "e2", "Speed": 1000},
        {"Host": "e2", "Speed": 25000},
    ]
    for options, limits in (({"bandwidth": 1}, [4, 4]), ({"sheets": {"vNIC": adapters}}, [4, 8])):
        racks = imported(*rows, **options).instance.racks.values()
        assert [rack.attributes["max_parallel_moves"] for rack in racks] == limits
