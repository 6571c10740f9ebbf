"""The causes that sums and comparisons show, with no model and no solver."""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.diagnosis.conditions import RESOURCE_NAMES, amount, listed

_VMS_EXPLAINED = 3


def plainly_infeasible(pod: Instance) -> bool:
    """Whether a VM fits no rack, or the total demand for a resource is above its total capacity."""
    capacity = pod.columns.capacity
    return bool(_short_in_total(pod, capacity).any() or len(oversized_vms(pod, capacity)))


def plain_causes(pod: Instance, binding: Flags | bool = True) -> list[str]:
    """`binding` (racks × RESOURCES) marks the capacities that the model keeps."""
    c = pod.columns
    capacity = np.where(binding, c.capacity, np.inf)
    oversized = oversized_vms(pod, capacity)
    causes = [_why_it_fits_nowhere(pod, vm, capacity) for vm in oversized[:_VMS_EXPLAINED]]
    if others := [c.vm_ids[vm] for vm in oversized[_VMS_EXPLAINED:]]:
        causes.append(f"The same goes for {listed(others)}.")
    for resource in np.flatnonzero(_short_in_total(pod, capacity)):
        needed, offered = c.demand[:, resource].sum(), capacity[:, resource].sum()
        causes.append(
            f"The VMs need {amount(needed)} of {RESOURCE_NAMES[resource]} in all, and the racks "
            f"have {amount(offered)}: {amount(needed - offered, digits=6)} too little."
        )
    return causes


def oversized_vms(pod: Instance, capacity: Floats) -> Ints:
    """Those that would not fit any rack, even alone."""
    c, room = pod.columns, tolerated(capacity)
    suspects = np.flatnonzero((c.demand > room[c.home]).any(axis=1))
    too_small = (c.demand[suspects, None] > room).any(axis=2)
    return suspects[np.all(too_small, axis=1)]


def _short_in_total(pod: Instance, capacity: Floats) -> Flags:
    return pod.columns.demand.sum(axis=0) > tolerated(capacity.sum(axis=0))


def _why_it_fits_nowhere(pod: Instance, vm: int, capacity: Floats) -> str:
    demand = pod.columns.demand[vm]
    too_small = demand > tolerated(capacity)

    def needs(resource: np.integer) -> str:
        return f"{amount(demand[resource])} of {RESOURCE_NAMES[resource]}"

    reasons = [
        f"{needs(resource)}, and no rack has more than {amount(capacity[:, resource].max())}"
        for resource in np.flatnonzero(too_small.all(axis=0))
    ]
    if not reasons:
        together = listed([needs(resource) for resource in np.flatnonzero(too_small.any(axis=0))])
        reasons = [f"{together}, and no rack has all of that"]
    return f"VM {pod.columns.vm_ids[vm]} fits no rack: it needs {'; it needs '.join(reasons)}."


def lack_of_open_room(rules: PlacementRules) -> list[str]:
    """Return a sentence on each resource of which the rules leave too little in all."""
    pod, c = rules.narrowed_pod, rules.pod.columns
    short = _short_in_total(pod, pod.columns.capacity) & ~_short_in_total(pod, c.capacity)
    closed = [c.rack_ids[rack] for rack in np.flatnonzero(rules.closed_racks)]
    racks = f"without {listed(closed)} the racks have" if closed else "the rules leave them"
    needed, left = c.demand.sum(axis=0), pod.columns.capacity.sum(axis=0)
    return [
        f"The VMs need {amount(needed[k])} of {RESOURCE_NAMES[k]} in all, and {racks} "
        f"{amount(left[k])}: {amount(needed[k] - left[k], digits=6)} too little."
        for k in np.flatnonzero(short)
    ]
