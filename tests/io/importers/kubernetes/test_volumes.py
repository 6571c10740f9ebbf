import pytest

import bilevel_vnt as bv
from tests.io.importers.kubernetes.objects import HOSTNAME, ZONE, app, filler, item, nodes, pod
from tests.io.importers.outcomes import attribute, moves, planned, why_not

MOUNT = [{"name": "d", "persistentVolumeClaim": {"claimName": "data"}}]
CLAIM = item("PersistentVolumeClaim", "data", volumeName="pv", accessModes=["ReadWriteOnce"])


def volume_on(key, value):
    term = {"matchExpressions": [{"key": key, "operator": "In", "values": [value]}]}
    return item("PersistentVolume", "pv", nodeAffinity={"required": {"nodeSelectorTerms": [term]}})


def test_a_pod_stays_with_its_local_volume(imported):
    pods = pod("db", cpu=0, gib=1.5, volumes=MOUNT), pod("x", gib=2.5), pod("y", gib=2.5)
    items = *nodes("ab"), *pods, CLAIM, volume_on(HOSTNAME, "a")
    assert moves(imported(*items), bv.rebalance) in ({"x": "b"}, {"y": "b"})
    assert "node affinity of its volume" in why_not(imported(*items, drain="a", unpin=True))


@pytest.mark.parametrize(
    "volume",
    [
        volume_on(ZONE, "1"),
        item("PersistentVolume", "pv", {"failure-domain.beta.kubernetes.io/zone": "1__3"}),
    ],
)
def test_a_pod_stays_in_the_zone_of_its_volume(imported, volume):
    items = *nodes("abc", values="121"), pod("db", volumes=MOUNT), filler("c"), CLAIM, volume
    assert moves(imported(*items, drain="a")) == {"db": "c"}


@pytest.mark.parametrize(
    ("volumes", "more", "reason"),
    [
        (MOUNT, [], "no volume for its claim"),
        (MOUNT, [CLAIM], "no volume for its claim"),
        (MOUNT, [CLAIM, item("PersistentVolume", "pv", hostPath={})], "without a node affinity"),
        ([{"name": "d", "ephemeral": {}}], [], "no volume for its claim"),
        ([{"gcePersistentDisk": {"pdName": "zonal"}}], [], "inline gcePersistentDisk"),
        ([{"csi": {"driver": "lvm"}}], [], "inline csi"),
        ([{"hostPath": {"path": "/data"}}], [], "hostPath"),
        ([{"hostPath": {"path": "/etc/localtime"}}, {"emptyDir": {}}, {"nfs": {}}], [], None),
        (
            MOUNT,
            [item("PersistentVolume", "pv", claimRef={"namespace": "n", "name": "data"})],
            None,
        ),
    ],
)
def test_a_volume_that_cannot_be_placed_pins(imported, volumes, more, reason):
    reasons = attribute(imported(*nodes("ab"), pod("p", volumes=volumes), *more), "pin_reason")
    assert reason in reasons["p"] if reason else reasons == {}


def test_pods_that_share_a_volume_of_one_node_move_together(imported):
    pods = [pod(name, cpu=1.5, volumes=MOUNT) for name in "pq"]
    result = imported(*nodes("abc"), *pods, CLAIM, item("PersistentVolume", "pv"), drain="a")
    assert len(set(moves(result).values())) == 1


def test_under_a_budget_they_move_in_one_step_or_are_blocked(imported, cli, tmp_path):
    def drained(most):
        pods = pod("w0", volumes=MOUNT), pod("w1", volumes=MOUNT), pod("w2")
        budget = item("PodDisruptionBudget", "w", selector=app("w"), maxUnavailable=most)
        return imported(
            *nodes("ab"), *pods, CLAIM, item("PersistentVolume", "pv"), budget, drain="a"
        )

    steps = planned(drained(2)).pods[0].schedule.steps
    assert sorted([move.vm for move in step] for step in steps) == [["n/w0", "n/w1"], ["n/w2"]]
    bv.save(drained(1).instance, tmp_path / "now.json")
    said = " ".join(cli("solve", tmp_path / "now.json", "--model", "auto").stdout.split())
    assert "schedule is blocked" in said
    assert "n/w0, n/w1 must move in one step (claim n/data), but the budget of n/w allows 1" in said
