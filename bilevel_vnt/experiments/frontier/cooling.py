"""Remappings for a large pod, from the arrays: cool one hot-spot after another, cheapest first."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_vnt.clock import Clock
from bilevel_vnt.instance.columns import NOBODY, Floats, Ints, group_by, sum_by
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import (
    Remapping,
    electrical_limits,
    evaluate,
    it_limits,
    tolerated,
)
from bilevel_vnt.plan.pairing import best_pairing

# Of the latency allowed, from one round to the next. Fine steps follow a gain, if time allows.
_FINE_GROWTH, _COARSE_GROWTH = 1.08, 1.4
_ROUNDS_FOR_FINE_STEPS = 10


def cooler_remappings(
    pod: Instance, start: Remapping, clock: Clock, allowed: float = 0.0
) -> Iterator[Remapping]:
    """Each has fewer hot-spots than the one before. Only the capacities are respected.

    The first may take the latency `allowed`, or that of the start if it is higher.
    """
    c, state = pod.columns, _Cooling(pod, start)
    allowed = max(allowed, state.latency)
    quickest_move = c.size[c.size > 0].min(initial=math.inf) / c.migration_out.max()
    while allowed < math.inf and not clock.expired:
        before, time_left, fine = state.hotspots, clock.remaining, False
        costs = {spot: state.time_to_cool(*spot) for spot in state.hot_spots()}
        for spot in sorted(costs, key=costs.__getitem__):
            if costs[spot] <= allowed and not clock.expired:
                state.try_cooling(*spot, allowed)
        if state.hotspots < before:
            remapping = Remapping(state.rack_of.copy(), best_pairing(pod, state.rack_of))
            state.reset(remapping)
            spent = time_left - clock.remaining if clock.limited else 0.0
            fine = clock.remaining > _ROUNDS_FOR_FINE_STEPS * spent
            yield remapping
        needed = [cost for cost in costs.values() if cost < math.inf]
        if not needed or allowed > 2 * max(*needed, state.latency, quickest_move):
            return
        growth = _FINE_GROWTH if fine else _COARSE_GROWTH
        allowed = max(growth * allowed, min(needed), quickest_move)


class _Cooling:
    """A remapping under change. Its circuits stay as they are; a lone rack is its own partner."""

    def __init__(self, pod: Instance, remapping: Remapping) -> None:
        self.pod, self.c, self.racks = pod, pod.columns, np.arange(len(pod.columns.rack_ids))
        self.it_limit = tolerated(it_limits(pod))
        self.port_limit = tolerated(electrical_limits(pod))[:, None]
        ends = self.c.source, self.c.target
        self.links_by_end = [group_by(end, len(self.c.vm_ids))[0] for end in ends]
        self.reset(remapping)

    def reset(self, remapping: Remapping) -> None:
        after = evaluate(self.pod, remapping)
        self.rack_of = remapping.rack_of.copy()
        self.partner = np.where(remapping.partner == NOBODY, self.racks, remapping.partner)
        self.load, self.electrical, self.time = after.load, after.electrical, after.time
        self._per_vm = self._electrical_by_vm()

    @property
    def latency(self) -> float:
        return float(self.time.max())

    @property
    def hotspots(self) -> int:
        return int(self._heat(self.load, self.electrical).sum())

    def hot_spots(self) -> list[tuple[int, int]]:
        """Pairs of a rack and the position of a kind in HOTSPOT_KINDS."""
        it = (self.load[:, :2] > self.it_limit).any(axis=1)
        hot = np.column_stack([it, self.electrical > self.port_limit])
        return [(rack, kind) for rack, kind in np.argwhere(hot).tolist()]

    def time_to_cool(self, rack: int, kind: int) -> float:
        """The rack's sending time once enough has left, or infinity if nothing is enough."""
        vms = self._to_evict(rack, kind)
        if vms is None:
            return math.inf
        sent = self.c.size[vms][self.c.home[vms] == rack].sum()
        return float(self.time[rack, 0] + sent / self.c.migration_out[rack])

    def try_cooling(self, rack: int, kind: int, allowed: float) -> None:
        """Move VMs off the rack within the latency allowed, and undo it if that gains nothing."""
        before = self.hotspots
        saved = self.rack_of.copy(), self.load.copy(), self.electrical.copy(), self.time.copy()
        vms = self._to_evict(rack, kind)
        if (
            vms is not None
            and all(self._move(vm, allowed) for vm in vms)
            and self.hotspots < before
        ):
            self._per_vm = self._electrical_by_vm()
        else:
            self.rack_of, self.load, self.electrical, self.time = saved

    def _heat(self, load: Floats, electrical: Floats) -> Ints:
        it = (load[:, :2] > self.it_limit).any(axis=1)
        return it + (electrical > self.port_limit).sum(axis=1)

    def _electrical_by_vm(self) -> Floats:
        """VMs × (out, in): by how much a VM's leaving lowers the traffic at its rack's ports."""
        c, count = self.c, len(self.c.vm_ids)
        start, end = self.rack_of[c.source], self.rack_of[c.target]
        switched = c.bandwidth * ((start != end) & (self.partner[start] != end))
        inside = c.bandwidth * ((start == end) & (c.source != c.target))
        sides = (c.source, c.target), (c.target, c.source)
        return np.column_stack(
            [sum_by(near, switched, count) - sum_by(far, inside, count) for near, far in sides]
        )

    def _to_evict(self, rack: int, kind: int) -> Ints | None:
        """VMs whose leaving should cool the spot: most relief for the least data first."""
        vms = np.flatnonzero(self.rack_of == rack)
        if kind == 0:
            relief, excess = self.c.demand[vms, :2], self.load[rack, :2] - self.it_limit[rack]
        else:
            relief = self._per_vm[vms, kind - 1, None]
            excess = self.electrical[rack, kind - 1] - self.port_limit[rack]
        relief, excess = relief[:, excess > 0], excess[excess > 0]
        data = self.c.size[vms] * (self.c.home[vms] == rack)
        data = data + 1e-6 * (data.max(initial=0.0) or 1.0)
        chosen: list[int] = []
        while (excess > 0).any():
            over = excess > 0
            worth = np.minimum(relief[:, over] / excess[over], 1.0).sum(axis=1) / data
            worth[chosen] = 0.0
            if worth.max(initial=0.0) <= 0:
                return None
            chosen.append(int(worth.argmax()))
            excess = excess - relief[chosen[-1]]
        return vms[chosen]

    def _move(self, vm: int, allowed: float) -> bool:
        """To the rack with room where it heats the least, and then takes the least time."""
        c, here, home = self.c, self.rack_of[vm], self.c.home[vm]
        flows = self._flows(vm)
        self._account(vm, here, flows, -1.0)

        load = self.load + c.demand[vm]
        own_ports = self.electrical + self._far_from(flows)
        now = self._heat(self.load, self.electrical)
        peers = self._heat(self.load, self.electrical + flows[:, ::-1]) - now
        spared = peers + peers[self.partner] * (self.partner != self.racks)
        heat = self._heat(load, own_ports) - now - spared
        sending = self.time[home, 0] + c.size[vm] / c.migration_out[home]
        time = np.maximum(sending, self.time[:, 1] + c.size[vm] / c.migration_in)
        time[(self.racks == home) | (self.racks == c.partner[home])] = 0.0
        possible = (load <= c.capacity).all(axis=1) & (time <= allowed) & (self.racks != here)
        if not possible.any():
            return False
        order = np.lexsort((self.time[:, 1], time, heat, ~possible))
        self._account(vm, order[0], flows, 1.0)
        self.rack_of[vm] = order[0]
        return True

    def _flows(self, vm: int) -> Floats:
        """Racks × (to, from): the VM's traffic with other VMs on each rack."""
        c, columns = self.c, []
        for by_vm, other_end in zip(self.links_by_end, (c.target, c.source), strict=True):
            links = by_vm[vm][other_end[by_vm[vm]] != vm]
            peers = self.rack_of[other_end[links]]
            columns.append(sum_by(peers, c.bandwidth[links], len(self.racks)))
        return np.column_stack(columns)

    def _far_from(self, flows: Floats) -> Floats:
        """For each rack, the part of the flows that is neither with it nor with its partner."""
        paired = (self.partner != self.racks)[:, None]
        return flows.sum(axis=0) - flows - flows[self.partner] * paired

    def _account(self, vm: int, rack: int, flows: Floats, sign: float) -> None:
        c, home = self.c, self.c.home[vm]
        far = flows * ((self.racks != rack) & (self.racks != self.partner[rack]))[:, None]
        self.load[rack] += sign * c.demand[vm]
        self.electrical += sign * far[:, ::-1]
        self.electrical[rack] += sign * far.sum(axis=0)
        if rack not in (home, c.partner[home]):
            self.time[home, 0] += sign * c.size[vm] / c.migration_out[home]
            self.time[rack, 1] += sign * c.size[vm] / c.migration_in[rack]
