"""Checking a plan against its instance, with nothing but the data."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from bilevel_vnt.data.arrays import NOBODY
from bilevel_vnt.data.assembly import weakest_status
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import Evaluation, Remapping, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.plan import Plan, PodPlan
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.errors import near_miss


def find_faults(instance: Instance, plan: Plan | PodPlan, *, capacities: bool = True) -> list[str]:
    """What is wrong with a plan, or with one pod's plan for that pod.

    A changed model may have lifted the capacities and the ports; it is then the judge of them.
    """
    fields = ("latency", "hotspots", "migrations", "circuits")
    faults = [
        f"status is {plan.status}, but {name} is {'null' if value is None else 'not null'}"
        for name, value in ((name, getattr(plan, name)) for name in fields)
        if (value is None) == plan.status.has_remapping
    ]
    if faults or not plan.status.has_remapping:
        return faults
    if faults := remapping_faults(instance, plan):
        return faults
    remapping = remapping_of(instance, plan)
    if capacities and (faults := port_faults(instance, remapping.pairing)):
        return faults
    after = evaluate(instance, remapping)
    if capacities:
        faults += overloads(instance, after)
    if not same_latency(plan.latency or 0.0, after.latency):
        faults.append(f"latency is given as {plan.latency:.9g}, but is {after.latency:.9g}")
    if plan.hotspots != after.hotspots:
        faults.append(f"hotspots is given as {plan.hotspots}, but is {after.hotspots}")
    return faults


def remapping_faults(instance: Instance, plan: Plan | PodPlan) -> list[str]:
    """Why its moves and circuits are no remapping of this instance, whatever its limits."""
    return [*_migration_faults(instance, plan), *circuit_faults(instance, plan.circuits or [])]


def pod_faults(instance: Instance, plan: Plan, *, capacities: bool = False) -> Iterator[str]:
    """What is wrong with the parts under `pods`. They need not add up to an edited whole."""
    if not plan.pods:
        return
    given, true = Counter(part.pod for part in plan.pods), Counter(instance.pods.keys())
    if given != true:
        yield from (f"pods: {pod!r} is missing" for pod in true - given)
        yield from (f"pods: {pod!r} is repeated, or not in the instance" for pod in given - true)
        return
    for part in plan.pods:
        faults = find_faults(instance.pods[part.pod], part, capacities=capacities)
        yield from (f"pod {part.pod!r}: {fault}" for fault in faults)


def status_faults(plan: Plan) -> list[str]:
    if not plan.pods or (of_pods := weakest_status(plan.pods)) is plan.status:
        return []
    return [f"status is {plan.status}, but that of its pods is {of_pods}"]


def remapped_pods(instance: Instance, plan: Plan) -> dict[str, Plan | PodPlan]:
    """The pods that have a remapping, each with the part of the plan that holds it."""
    if plan.status.has_remapping:
        return dict.fromkeys(instance.pods, plan)
    return {part.pod: part for part in plan.pods if part.status.has_remapping}


def remapping_of(instance: Instance, plan: Plan | PodPlan) -> Remapping:
    """The arrays of a plan without faults. Given one pod, the plan's other pods are left out."""
    c = instance.columns
    rack_of = c.home.copy()
    for move in plan.migrations or []:
        if move.source in c.rack_index:
            rack_of[c.vm_index[move.vm]] = c.rack_index[move.target]
    pairs = [
        (c.rack_index[rack], c.rack_index[other])
        for rack, other in plan.circuits or []
        if rack in c.rack_index
    ]
    return Remapping(rack_of, Pairing.of(pairs, len(c.rack_ids)))


def lacking_ports(instance: Instance, pairing: Pairing) -> list[str]:
    """Return a line for each rack that is in more circuits than it has ports."""
    c, counts = instance.columns, pairing.counts
    return [
        f"circuits: rack {c.rack_ids[rack]!r} appears {counts[rack]} times, and its "
        f"optical_ports is {c.ports[rack]}"
        if c.ports[rack]
        else f"circuits: rack {c.rack_ids[rack]!r} is not optical"
        for rack in np.flatnonzero(counts > c.ports)
    ]


def port_faults(instance: Instance, pairing: Pairing) -> list[str]:
    """Return how the circuits break Eq. 8."""
    c, faults = instance.columns, lacking_ports(instance, pairing)
    alone = Counter(c.rack_pods[rack] for rack in np.flatnonzero(c.optical & (pairing.counts == 0)))
    return faults + [
        f"circuits: {number} racks of pod {pod!r} have no partner"
        for pod, number in alone.items()
        if number > 1 and c.pods[pod].pairs_all_racks
    ]


def overloads(instance: Instance, after: Evaluation) -> list[str]:
    c = instance.columns
    return [
        f"rack {c.rack_ids[rack]!r}: {RESOURCES[resource]} load {after.load[rack, resource]:.12g} "
        f"is above the capacity {c.capacity[rack, resource]:.12g}"
        for rack, resource in np.argwhere(after.overloaded)
    ]


def _migration_faults(instance: Instance, plan: Plan | PodPlan) -> Iterator[str]:
    c, seen = instance.columns, set()
    for move in plan.migrations or []:
        where = f"migration of {move.vm!r}"
        if move.vm not in c.vm_index:
            yield f"{where}: no such VM"
            continue
        home = c.home[c.vm_index[move.vm]]
        if move.vm in seen:
            yield f"{where}: listed more than once"
        seen.add(move.vm)
        if move.source != c.rack_ids[home]:
            yield f"{where}: it is on {c.rack_ids[home]!r}, not on {move.source!r}"
        target = c.rack_index.get(move.target, NOBODY)
        if target == NOBODY:
            yield f"{where}: no rack {move.target!r}{near_miss(move.target, c.rack_ids)}"
        elif target == home:
            yield f"{where}: it does not leave {move.target!r}"
        elif c.rack_pods[target] != c.rack_pods[home]:
            yield f"{where}: {move.target!r} is in another pod"


def circuit_faults(instance: Instance, circuits: list[tuple[str, str]]) -> Iterator[str]:
    pod_of = dict(zip(instance.columns.rack_ids, instance.columns.rack_pods, strict=True))
    for rack in dict.fromkeys(rack for circuit in circuits for rack in circuit):
        if rack not in pod_of:
            yield f"circuits: no rack {rack!r}{near_miss(rack, pod_of)}"
    for (rack, other), times in Counter(tuple(sorted(circuit)) for circuit in circuits).items():
        if rack == other:
            yield f"circuits: rack {rack!r} appears 2 times in one circuit"
        elif times > 1:
            yield f"circuits: the one between {rack!r} and {other!r} appears {times} times"
        elif rack in pod_of and other in pod_of and pod_of[rack] != pod_of[other]:
            yield f"circuits: {rack!r} and {other!r} are in different pods"
