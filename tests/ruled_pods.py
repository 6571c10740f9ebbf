"""A large pod with a drained rack, 5% of the VMs pinned, and three of each network apart."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tests.support import ROOT


def as_rules():
    return [ROOT / "models" / f"{name}.py" for name in ("drain", "pin", "keep_apart")]


def drained(pod, rack):
    capacity = pod.columns.capacity.copy()
    capacity[pod.columns.rack_index[rack]] = 0
    return replace(pod, columns=replace(pod.columns, capacity=capacity))


def with_attributes(pod, seed):
    """The three VMs of a network start on three racks, where it has that many."""
    c, rng = pod.columns, np.random.default_rng(seed)
    rack, attributes, networks = int(rng.integers(len(c.rack_ids))), {}, defaultdict(dict)
    for vm in rng.permutation(len(c.vm_ids)).tolist():
        networks[c.vnts[vm]].setdefault(c.home[vm], vm)
        attributes[vm] = {"pinned": bool(c.home[vm] != rack and rng.random() < 0.05)}
    for network, by_rack in networks.items():
        for vm in list(by_rack.values())[:3]:
            attributes[vm]["apart"] = network
    columns = replace(c, vm_attributes=attributes, rack_attributes={rack: {"drain": True}})
    return replace(pod, columns=columns), c.rack_ids[rack]
