"""Random clusters, judged by what Kubernetes would do with the raw export."""

import random

import pytest

import bilevel_vnt as bv
from tests.io.importers.kubernetes.judge import Judge
from tests.io.importers.kubernetes.objects import (
    HOSTNAME,
    REQUIRED,
    ZONE,
    apart_from,
    app,
    item,
    near,
    node,
    pod,
    spread_of,
)
from tests.io.importers.outcomes import planned
from tests.support import slow_among

APPS = ("web", "db", "job")
BATCH = 10


def random_cluster(seed):
    """Return the export's items. Node n0 is the one to drain. One cluster in ten is wide."""
    rng = random.Random(seed)
    names = [f"n{n}" for n in range(rng.randint(13, 15) if seed % 10 == 9 else rng.randint(3, 5))]
    room = {name: rng.choice([3, 4, 6, 8]) for name in names}
    items = []
    for name in names:
        labels = {ZONE: rng.choice("xyz")} if rng.random() < 0.93 else {}
        labels |= {"pool": "fast"} if rng.random() < 0.8 else {}
        items.append(node(name, labels, {"cpu": room[name]}, unschedulable=rng.random() < 0.04))
    for name in APPS[: rng.randint(2, 3)]:
        spec, cpu, pods = random_ties(rng, name), rng.choice([1, 1, 2]), []
        shared = rng.choice(names[:2]) if "volumes" in spec or rng.random() < 0.15 else None
        owner = "DaemonSet" if rng.random() < 0.08 else "ReplicaSet"
        for number in range(rng.randint(1, 15 if names[12:] and name == "web" else 4)):
            on = shared or rng.choice([*names, "n0"])
            if room[on] >= cpu:
                room[on] -= cpu
                ready = {"conditions": [{"type": "Ready", "status": str(rng.random() < 0.85)}]}
                own = spec if rng.random() < 0.85 else {}  # an older revision
                pods.append(pod(f"{name}{number}", on, owner, cpu=cpu, status=ready, **own))
        items += pods + [random_budget(rng, name, pods)] * (rng.random() < 0.35)
        items.append(item("PersistentVolumeClaim", name, volumeName=name))
        items.append(item("PersistentVolume", name, accessModes=["ReadWriteOnce"]))
    return items


def random_ties(rng, name):
    def key():
        return rng.choice([HOSTNAME, ZONE])

    def spread(over):
        options = [
            {"minDomains": 3},
            {"nodeTaintsPolicy": "Honor"},
            {"nodeAffinityPolicy": "Ignore"},
        ]
        more = rng.choice([{}, {}, *options]) | {"maxSkew": rng.choice([1, 1, 2])}
        whom = name if rng.random() < 0.85 else rng.choice(APPS)
        return spread_of(whom, over, **more)["topologySpreadConstraints"]

    spec, affinity = {}, {}
    if rng.random() < 0.45:
        keys = [key()] if rng.random() < 0.85 else [HOSTNAME, ZONE]
        spec["topologySpreadConstraints"] = [own for over in keys for own in spread(over)]
    if rng.random() < 0.25:
        affinity |= near(whom := rng.choice(APPS[:2]), key())
        if rng.random() < 0.15:
            affinity["podAffinity"][REQUIRED] += near(whom, key())["podAffinity"][REQUIRED]
    if rng.random() < 0.25:
        affinity |= apart_from(rng.choice([name, name, *APPS]), key())
    if rng.random() < 0.1:
        spec["volumes"] = [{"name": "d", "persistentVolumeClaim": {"claimName": name}}]
    if rng.random() < 0.15:
        spec["nodeSelector"] = {"pool": "fast"}
    return spec | {"affinity": affinity}


def random_budget(rng, name, pods):
    """Return a budget with the status that its controller gives it, or leaves when it fails."""
    healthy = sum(own["status"]["conditions"][0]["status"] == "True" for own in pods)
    most, fate = rng.choice([1, 1, 2]), rng.choice(["synced"] * 10 + ["failed", "stale"])
    desired = max(len(pods) - most, 0)
    status = {"currentHealthy": healthy, "desiredHealthy": desired, "expectedPods": len(pods)}
    status["disruptionsAllowed"] = max(healthy - desired, 0)
    if fate == "failed":
        status = dict.fromkeys(status, 0) | {"conditions": [{"reason": "SyncFailed"}]}
    policy = rng.choice(["IfHealthyBudget"] * 3 + ["AlwaysAllow"])
    spec = {"selector": app(name), "maxUnavailable": most, "unhealthyPodEvictionPolicy": policy}
    budget = item("PodDisruptionBudget", name, status=status | {"observedGeneration": 1}, **spec)
    budget["metadata"]["generation"] = 1 + (fate == "stale")
    return budget


def steps_of(plan):
    steps = plan.pods[0].schedule.steps
    return [[(move.vm.removeprefix("n/"), move.target) for move in step] for step in steps]


@pytest.mark.parametrize("batch", slow_among(range(50), range(2, 50)))
def test_no_drain_is_refused_and_none_is_falsely_infeasible(imported, batch):
    for seed in range(BATCH * batch, BATCH * (batch + 1)):
        items = random_cluster(seed)
        judge, plan = Judge(items, ["n0"]), planned(imported(*items, drain="n0"))
        if plan.status == "infeasible":
            assert judge.drain() is None, seed
        elif (schedule := plan.pods[0].schedule).status == "ordered":
            assert judge.refusal(steps_of(plan)) == "", seed
        else:
            assert schedule.status == "blocked", seed
            assert schedule.causes or schedule.extra_capacity, seed


@pytest.mark.parametrize("batch", slow_among(range(20), range(1, 20)))
@pytest.mark.slow
def test_every_rebalance_can_be_carried_out(imported, batch):
    for seed in range(BATCH * batch, BATCH * (batch + 1)):
        items = random_cluster(seed)
        cluster = imported(*items).instance.replace(thresholds={"it": 0.3})
        plan = bv.rebalance(cluster, customize="auto")
        assert plan.pods[0].schedule.status == "ordered", seed
        assert Judge(items, []).refusal(steps_of(plan)) == "", seed
        assert bv.check(cluster, plan, customize="auto") == [], seed
