"""Lower bounds from the data alone. They hold while the model keeps Eqs. 7 and 13–16."""

import math

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, sum_by
from bilevel_vnt.data.evaluation import rack_loads, rack_traffic
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import best_pairing, hot_ports_by_partner
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated

_HALVINGS = 26  # enough to meet a latency within its tolerance


def latency_bound(rules: PlacementRules, upper: float) -> float:
    """Return a latency that no remapping beats, looked for between 0 and `upper`.

    Moves between partners are free, so take two partners as one. What they hold beyond their joint
    capacity must leave electrically. In a given time, each can shed at most a fractional knapsack
    of those VMs that it could send in that time.
    """
    pod = rules.narrowed_pod
    c, racks = pod.columns, np.arange(len(pod.columns.rack_ids))
    pair = np.where(c.partner == NOBODY, racks, np.minimum(racks, c.partner))
    surplus = rack_loads(pod, c.home) - tolerated(c.capacity)
    excess = np.column_stack([sum_by(pair, column, len(racks)) for column in surplus.T])
    vms, resources = np.nonzero(
        (excess[pair[c.home]] > 0) & (c.demand > 0) & ~rules.pinned[:, None]
    )
    floor = min(_time_of_forced_moves(rules), upper)
    if len(vms) == 0 or upper <= 0:
        return max(floor, 0.0)
    relief, time = c.demand[vms, resources], c.size[vms] / c.migration_out[c.home[vms]]
    knapsack = c.home[vms] * excess.shape[1] + resources
    order = np.lexsort((time / relief, knapsack))
    relief, time, knapsack = relief[order], time[order], knapsack[order]
    duty = (pair[c.home[vms]] * excess.shape[1] + resources)[order]
    first = np.searchsorted(knapsack, knapsack)

    def may_suffice(limit: float) -> bool:
        taken = np.where(time <= limit, time, 0.0)
        before = np.cumsum(taken) - taken
        left = limit - (before - before[first])
        share = np.where(time <= limit, np.clip(left / np.maximum(time, 1e-300), 0.0, 1.0), 0.0)
        shed = sum_by(duty, relief * np.where(time > 0, share, 1.0), excess.size)
        return bool((shed * (1 + 1e-9) >= excess.ravel()).all())

    low, high = 0.0, upper
    with np.errstate(over="ignore"):
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if may_suffice(middle) else (middle, high)
    return max(low, floor)


def _time_of_forced_moves(rules: PlacementRules) -> float:
    """Return the time to send the VMs that may neither stay nor go to the old partner."""
    c = rules.pod.columns
    partner = c.partner[c.home]
    paid = ~rules.may_stay & (
        (partner == NOBODY) | ~rules.allowed[np.arange(len(partner)), partner]
    )
    return float((sum_by(c.home[paid], c.size[paid], len(c.rack_ids)) / c.migration_out).max())


def hotspot_bound(pod: Instance, picked: Flags) -> int:
    """Return the hot-spots that the VMs which stay cause by themselves, under the best circuits."""
    staying = np.where(picked, NOBODY, pod.columns.home)
    partner, racks = best_pairing(pod, staying), np.arange(len(pod.columns.rack_ids))
    ports = hot_ports_by_partner(HotspotTest(pod), rack_traffic(pod, staying))
    ports = ports[racks, np.where(partner == NOBODY, racks, partner)]
    it = HotspotTest(pod).hot_racks(rack_loads(pod, staying))
    return int(ports.sum() + it.sum())


def latency_floor(rules: PlacementRules, picked: Flags) -> float:
    """Return a latency that no reply to these VMs beats. Free moves must fit the partner."""
    pod, c = rules.narrowed_pod, rules.narrowed_pod.columns
    room = tolerated(c.capacity) - rack_loads(pod, np.where(picked, NOBODY, c.home))
    room += 1e-12 * c.capacity  # for the rounding of that difference
    floor = 0.0
    for rack in np.unique(c.home[picked]).tolist():
        vms, partner = np.flatnonzero(picked & (c.home == rack)), c.partner[rack]
        fits = np.asarray((c.demand[vms, None] <= room).all(axis=2)) & rules.allowed[vms]
        fits[:, rack] = False
        may_be_free = np.zeros(len(vms), dtype=bool) if partner == NOBODY else fits[:, partner]
        free = vms[may_be_free]
        for_free = min(
            _most_size(c.size[free], demand, room[partner, resource])
            for resource, demand in enumerate(c.demand[free].T)
        )
        floor = max(floor, (c.size[vms].sum() - for_free) / c.migration_out[rack])
        for vm, racks in zip(vms[~may_be_free], fits[~may_be_free], strict=True):
            floor = max(floor, (c.size[vm] / c.migration_in[racks]).min(initial=math.inf))
    return floor


def _most_size(size: Floats, demand: Floats, room: float) -> float:
    """Return the most data that fits into the room, if VMs could be split."""
    weightless = demand == 0
    order = np.flatnonzero(~weightless)[np.argsort(-size[~weightless] / demand[~weightless])]
    before = np.cumsum(demand[order]) - demand[order]
    share = np.clip((room - before) / demand[order], 0.0, 1.0)
    return float(size[weightless].sum() + size[order] @ share)
