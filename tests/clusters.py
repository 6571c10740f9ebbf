"""Clusters like real ones: hosts without optics, and VMs of a few flavours without links."""

import random

import bilevel_vnt as bv

FLAVOURS = [(2, 4), (4, 8), (4, 16), (8, 16), (16, 32), (32, 64)]


def hosts(*loads, capacity=100, threshold=0.7, **attributes):
    """Hosts h0… with VMs of these CPU demands, named as h0v0."""
    racks = [
        {"id": f"h{n}", "cpu": capacity, "memory": 1e4, "optical": False} for n in range(len(loads))
    ]
    vms = [
        {"id": f"h{n}v{k}", "rack": f"h{n}", "cpu": cpu, "memory": cpu}
        for n, own in enumerate(loads)
        for k, cpu in enumerate(own)
    ]
    return bv.from_records(racks, vms, thresholds={"it": threshold}, attributes=attributes)


def cluster(count, seed, threshold=0.9):
    """Hosts of 64 cores that are filled to between 70% and 100%."""
    rng, vms = random.Random(seed), []
    for host in range(count):
        room = 64 * min(1.0, rng.uniform(0.75, 1.15))
        while fitting := [flavour for flavour in FLAVOURS if flavour[0] <= room]:
            cpu, memory = rng.choice(fitting)
            vms.append({"id": f"v{len(vms)}", "rack": f"h{host}", "cpu": cpu, "memory": memory})
            room -= cpu
    racks = [{"id": f"h{n}", "cpu": 64, "memory": 256, "optical": False} for n in range(count)]
    return bv.from_records(racks, vms, thresholds={"it": threshold}, name=f"cluster-{count}-{seed}")


def shares(plan):
    return [round(100 * rack.utilisation) for rack in plan.pods[0].racks]
