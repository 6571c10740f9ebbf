"""Lower bounds from the data alone. They hold while the model keeps Eqs. 7 and 13–16."""

import math

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints, sum_by
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import cool_pairing, port_relief
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import tolerated

_HALVINGS = 26  # enough to meet a latency within its tolerance


def latency_bound(rules: PlacementRules, upper: float) -> float:
    """Return a latency that no remapping beats, looked for between 0 and `upper`."""
    c = rules.narrowed_pod.columns
    is_free = c.channels.pace(*c.circuits.T) == 0
    joined = [c.pairing] + [Pairing.of(c.circuits[is_free], len(c.rack_ids))] * (not is_free.all())
    bounds = (_time_to_shed(rules, pairing.groups(), upper) for pairing in joined)
    return max(min(_time_of_forced_moves(rules), upper), *bounds)


def _time_to_shed(rules: PlacementRules, group: Ints, upper: float) -> float:
    """Return a bound from groups of racks, within which moves are taken to be free.

    What a group holds beyond its joint capacity must leave it. In a given time, each rack can shed
    at most a fractional knapsack of those VMs that it could send in that time.
    """
    pod, c = rules.narrowed_pod, rules.narrowed_pod.columns
    surplus = rack_loads(pod, c.home) - tolerated(c.capacity)
    excess = np.column_stack([sum_by(group, column, len(group)) for column in surplus.T])
    vms, resources = np.nonzero(
        (excess[group[c.home]] > 0) & (c.demand > 0) & ~rules.pinned[:, None]
    )
    if len(vms) == 0 or upper <= 0:
        return 0.0
    circuits = np.where(group[c.pairing.partners] == group[:, None], 0.0, c.channels.by_port)
    outlets = np.column_stack([c.migration_out, circuits])[c.home[vms]]
    relief, time = c.demand[vms, resources], c.size[vms] / outlets.sum(axis=1)
    knapsack = c.home[vms] * excess.shape[1] + resources
    order = np.lexsort((time / relief, knapsack))
    relief, time, knapsack = relief[order], time[order], knapsack[order]
    alone = (c.size[vms] / outlets.max(axis=1))[order]
    duty = (group[c.home[vms]] * excess.shape[1] + resources)[order]
    first = np.searchsorted(knapsack, knapsack)

    def may_suffice(limit: float) -> bool:
        taken = np.where(alone <= limit, time, 0.0)
        before = np.cumsum(taken) - taken
        left = limit - (before - before[first])
        share = np.where(alone <= limit, np.clip(left / np.maximum(time, 1e-300), 0.0, 1.0), 0.0)
        shed = sum_by(duty, relief * np.where(time > 0, share, 1.0), excess.size)
        return bool((shed * (1 + 1e-9) >= excess.ravel()).all())

    low, high = 0.0, upper
    with np.errstate(over="ignore"):
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if may_suffice(middle) else (middle, high)
    return low


def _time_of_forced_moves(rules: PlacementRules) -> float:
    """Return the time to send the VMs that may neither stay nor move for free."""
    c = rules.narrowed_pod.columns
    vms = np.flatnonzero(~rules.may_stay)
    partners, is_free = c.pairing.partners[c.home[vms]], np.isinf(c.channels.by_port[c.home[vms]])
    paid = vms[~(rules.allowed[vms[:, None], partners] & is_free).any(axis=1)]
    return float((sum_by(c.home[paid], c.size[paid], len(c.rack_ids)) / _paid_bandwidth(c)).max())


def _paid_bandwidth(c: Columns) -> Floats:
    """Return the bandwidth of all ways out of each rack, but for its free circuits."""
    return c.migration_out + np.nan_to_num(c.channels.by_port, posinf=0.0).sum(axis=1)


def hotspot_bound(pod: Instance, picked: Flags) -> int:
    """Return hot-spots that the VMs which stay cause by themselves, whatever the circuits."""
    staying = np.where(picked, NOBODY, pod.columns.home)
    relief, is_exact = port_relief(pod, staying), pod.columns.pairs_all_racks
    ports = relief.hot(cool_pairing(pod, staying).matrix) if is_exact else relief.hopeless
    return int(ports.sum() + HotspotTest(pod).hot_racks(rack_loads(pod, staying)).sum())


def latency_floor(rules: PlacementRules, picked: Flags) -> float:
    """Return a latency that no reply to these VMs beats. Free moves must fit the partners."""
    pod, c = rules.narrowed_pod, rules.narrowed_pod.columns
    room = tolerated(c.capacity) - rack_loads(pod, np.where(picked, NOBODY, c.home))
    room += 1e-12 * c.capacity  # for the rounding of that difference
    floor, bandwidth = 0.0, _paid_bandwidth(c)
    for rack in np.unique(c.home[picked]).tolist():
        vms, pace = (
            np.flatnonzero(picked & (c.home == rack)),
            c.channels.pace(rack, np.arange(len(room))),
        )
        fits = np.asarray((c.demand[vms, None] <= room).all(axis=2)) & rules.allowed[vms]
        fits[:, rack] = False
        free = [partner for partner in c.pairing.partners_of(rack) if pace[partner] == 0]
        may_be_free = vms[fits[:, free].any(axis=1)]
        for_free = min(
            _most_size(c.size[may_be_free], demand, room[free, resource].clip(0).sum())
            for resource, demand in enumerate(c.demand[may_be_free].T)
        )
        quickest = np.where(fits, c.size[vms, None] * pace, math.inf).min(axis=1)
        floor = max(floor, (c.size[vms].sum() - for_free) / bandwidth[rack], quickest.max())
    return floor


def _most_size(size: Floats, demand: Floats, room: float) -> float:
    """Return the most data that fits into the room, if VMs could be split."""
    weightless = demand == 0
    order = np.flatnonzero(~weightless)[np.argsort(-size[~weightless] / demand[~weightless])]
    before = np.cumsum(demand[order]) - demand[order]
    share = np.clip((room - before) / demand[order], 0.0, 1.0)
    return float(size[weightless].sum() + size[order] @ share)
