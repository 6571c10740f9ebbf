"""From a remapping's arrays to the records of a plan, and from pods' plans to the instance's."""

from typing import Any

import numpy as np

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import Evaluation, Remapping, current_state, evaluate
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS, electrical_limits, it_limits
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import (
    Before,
    Bottleneck,
    HotSpot,
    Migration,
    Plan,
    PodPlan,
    RackLoad,
    Status,
)

_WORST_FIRST = (Status.INFEASIBLE, Status.UNKNOWN, Status.FEASIBLE, Status.OPTIMAL)


def describe(pod: Instance, remapping: Remapping | None, strategy: str) -> PodPlan:
    """The pod's plan with every figure that follows from the data, and nothing yet proven."""
    c = pod.columns
    before = evaluate(pod, current_state(pod))
    plan = PodPlan(
        pod=c.rack_pods[0],
        strategy=strategy,
        status=Status.UNKNOWN,
        before=Before(before.hotspots, _overloaded_racks(pod, before)),
    )
    if remapping is None:
        plan.racks = list(map(RackLoad, c.rack_ids, *_loads(pod, before)))
        return plan
    after = evaluate(pod, remapping)
    plan.racks = list(map(RackLoad, c.rack_ids, *_loads(pod, before), *_loads(pod, after)))
    plan.status = Status.FEASIBLE
    plan.latency, plan.hotspots = after.latency, after.hotspots
    plan.migrations = [
        Migration(c.vm_ids[vm], c.rack_ids[c.home[vm]], c.rack_ids[remapping.rack_of[vm]])
        for vm in np.flatnonzero(remapping.rack_of != c.home)
    ]
    plan.circuits = [(c.rack_ids[a], c.rack_ids[b]) for a, b in remapping.pairing.pairs]
    plan.free_migrations = after.free_migrations
    plan.overloaded_racks = _overloaded_racks(pod, after)
    plan.hot = _hot_spots(pod, after)
    plan.bottleneck = _bottleneck(pod, after)
    return plan


def weakest_status(pods: list[PodPlan]) -> Status:
    return min((pod.status for pod in pods), key=_WORST_FIRST.index)


def combine(instance: str, strategy: str, pods: list[PodPlan], seconds: float) -> Plan:
    """The largest latency of the pods, the sum of their hot-spots, and the weakest status."""
    status = weakest_status(pods)
    plan = Plan(
        instance=instance,
        strategy=strategy,
        status=status,
        latency=None,
        hotspots=None,
        migrations=None,
        circuits=None,
        seconds=seconds,
        pods=pods,
    )
    if status.has_remapping:
        plan.latency = max(pod.latency or 0.0 for pod in pods)
        plan.hotspots = sum(pod.hotspots or 0 for pod in pods)
        plan.migrations = [move for pod in pods for move in pod.migrations or []]
        plan.circuits = [circuit for pod in pods for circuit in pod.circuits or []]
        plan.reply_proven = all(pod.reply_proven for pod in pods)
        settled = [pod.tie_settled for pod in pods]
        plan.tie_settled = None if None in settled else all(settled)
        plan.duration = longest_duration(pods)
    return plan


def longest_duration(pods: list[PodPlan]) -> float | None:
    durations = [pod.schedule.duration for pod in pods if pod.schedule]
    known = [duration for duration in durations if duration is not None]
    return max(known) if len(known) == len(pods) > 0 else None


def import_notes(instance: Instance) -> list[str]:
    """Return what an import said that it left out or assumed."""
    notes = instance.attributes.get("import_notes") or []
    return [str(note) for note in (notes if isinstance(notes, list) else [notes])]


def _loads(pod: Instance, state: Evaluation) -> list[list[Any]]:
    """Return each rack's CPU, memory and utilisation."""
    load, capacity = state.load[:, :2], pod.columns.capacity[:, :2]
    with np.errstate(all="ignore"):
        fullest = np.where(load > 0, load / capacity, 0.0).max(axis=1)
    return [*load.T.tolist(), [share if share < np.inf else None for share in fullest.tolist()]]


def _overloaded_racks(pod: Instance, state: Evaluation) -> list[str]:
    return [pod.columns.rack_ids[rack] for rack in np.flatnonzero(state.overloaded.any(axis=1))]


def _hot_spots(pod: Instance, after: Evaluation) -> list[HotSpot]:
    it, electrical = it_limits(pod), electrical_limits(pod)
    spots = []
    for rack, kind in np.argwhere(after.hot).tolist():
        if kind == 0:
            (cpu, memory), (cpu_limit, memory_limit) = after.load[rack, :2], it[rack]
            worst = int(cpu <= cpu_limit or memory * cpu_limit > cpu * memory_limit)
            resource, load, limit = RESOURCES[worst], after.load[rack, worst], it[rack, worst]
        else:
            resource, load, limit = "eps", after.electrical[rack, kind - 1], electrical[rack]
        name = pod.columns.rack_ids[rack]
        spots.append(HotSpot(name, HOTSPOT_KINDS[kind], resource, float(load), float(limit)))
    return spots


def _bottleneck(pod: Instance, after: Evaluation) -> Bottleneck | None:
    return named_channel(pod, after, int(after.time.argmax())) if after.latency else None


def named_channel(pod: Instance, after: Evaluation, channel: int) -> Bottleneck:
    ids, channels = pod.columns.rack_ids, pod.columns.channels
    direction, partner = channels.direction(channel), channels.partner[channel]
    figures = float(after.transfer[channel]), float(channels.bandwidth[channel])
    other = ids[partner] if direction == "circuit" else None
    return Bottleneck(ids[channels.rack[channel]], direction, *figures, other)
