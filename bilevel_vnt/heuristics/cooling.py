"""Cooler and cooler remappings of a large pod: cure one hot-spot after another, cheapest first."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Floats, Ints, sum_by
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.heuristics.single_moves import MoveEvaluator


@dataclass(frozen=True)
class CoolingParams:
    coarse_growth: float = 1.4
    """Of the latency allowed, from one round to the next."""
    fine_growth: float = 1.08
    """The same after a round that gained,"""
    rounds_for_fine_steps: int = 10
    """if the time would allow so many more rounds."""
    spots_in_a_look: int = 24


_PARAMS = CoolingParams()
Rules = Callable[[Ints, float], bool]  # whether a placement with this latency is allowed


def _no_rules(_: Ints, __: float) -> bool:
    return True


def cooler_remappings(
    pod: Instance, start: Remapping, clock: Clock, allowed: float = 0.0, *, keeps: Rules = _no_rules
) -> Iterator[Remapping]:
    """Yield remappings with ever fewer hot-spots. They keep the capacities, and satisfy `keeps`.

    The first may take the latency `allowed`, or that of the start if it is higher.
    """
    c, state = pod.columns, _Cooling(pod, start)
    allowed = max(allowed, state.latency)
    quickest_move = c.size[c.size > 0].min(initial=math.inf) / c.migration_out.max()
    while allowed < math.inf and not clock.expired:
        before, time_left, fine = state.hotspots, clock.remaining, False
        spots = [(rack, kind) for rack, kind in np.argwhere(state.hot).tolist()]
        costs = {spot: state.time_to_cool(*spot) for spot in spots}
        for spot in sorted(costs, key=costs.__getitem__):
            if costs[spot] <= allowed and not clock.expired:
                state.try_cooling(*spot, allowed, keeps)
        if state.hotspots < before:
            remapping = with_cool_pairing(pod, state.rack_of.copy(), state.pairing)
            state.reset(remapping)
            spent = time_left - clock.remaining if clock.limited else 0.0
            fine = clock.remaining > _PARAMS.rounds_for_fine_steps * spent
            yield remapping
        needed = [cost for cost in costs.values() if cost < math.inf]
        if not needed or allowed > 2 * max(*needed, state.latency, quickest_move):
            return
        growth = _PARAMS.fine_growth if fine else _PARAMS.coarse_growth
        allowed = max(growth * allowed, min(needed), quickest_move)


def can_be_cooled(pod: Instance, remapping: Remapping) -> bool:
    """Tell whether a quick look finds moves, however slow, that leave fewer hot-spots."""
    state = _Cooling(pod, remapping)
    before, spots = state.hotspots, np.argwhere(state.hot)
    for rack, kind in spots[:: 1 + len(spots) // _PARAMS.spots_in_a_look].tolist():
        state.try_cooling(rack, kind, math.inf)
        if state.hotspots < before:
            return True
    return False


class _Cooling(MoveEvaluator):
    def reset(self, remapping: Remapping) -> None:
        super().reset(remapping)
        self._per_vm = self._electrical_by_vm()

    @property
    def latency(self) -> float:
        return float(self.time.max())

    @property
    def hotspots(self) -> int:
        return int(self.hot.sum())

    def time_to_cool(self, rack: int, kind: int) -> float:
        """Return the rack's sending time once enough has left; infinity if nothing is enough."""
        vms = self._to_evict(rack, kind)
        if vms is None:
            return math.inf
        sent = self.columns.size[vms][self.columns.home[vms] == rack].sum()
        return float(self.time[2 * rack] + sent / self.columns.migration_out[rack])

    def try_cooling(self, rack: int, kind: int, allowed: float, keeps: Rules = _no_rules) -> None:
        """Move VMs off the rack within the latency allowed, and undo it if that gains nothing."""
        before = self.hotspots
        saved = deepcopy((self.rack_of, self.load, self.electrical, self.time, self.traffic))
        vms = self._to_evict(rack, kind)
        if (
            vms is not None
            and all(self._relocate(vm, allowed) for vm in vms)
            and self.hotspots < before
            and keeps(self.rack_of, self.latency)
        ):
            self._per_vm = self._electrical_by_vm()
        else:
            self.rack_of, self.load, self.electrical, self.time, self.traffic = saved

    def _electrical_by_vm(self) -> Floats:
        """Return VMs × (out, in): how much a VM's leaving relieves its rack's ports."""
        c, count = self.columns, len(self.columns.vm_ids)
        start, end = self.rack_of[c.source], self.rack_of[c.target]
        switched = c.bandwidth * (self.traffic > self.carries)[start, end]
        inside = c.bandwidth * ((start == end) & (c.source != c.target))
        sides = (c.source, c.target), (c.target, c.source)
        return np.column_stack(
            [sum_by(near, switched, count) - sum_by(far, inside, count) for near, far in sides]
        )

    def _to_evict(self, rack: int, kind: int) -> Ints | None:
        """Return VMs whose leaving should cool the spot: most relief for the least data first."""
        vms = np.flatnonzero(self.rack_of == rack)
        if kind == 0:
            relief, excess = (
                self.columns.demand[vms, :2],
                self.load[rack, :2] - self.test.it_limit[rack],
            )
        else:
            relief = self._per_vm[vms, kind - 1, None]
            excess = self.electrical[rack, kind - 1] - self.test.port_limit[rack, None]
        relief, excess = relief[:, excess > 0], excess[excess > 0]
        data = self.columns.size[vms] * (self.columns.home[vms] == rack)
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

    def _relocate(self, vm: int, allowed: float) -> bool:
        """Move the VM to the rack with room where it heats the least, then the quickest."""
        c, here, home = self.columns, self.rack_of[vm], self.columns.home[vm]
        load, times = self.load + c.demand[vm], self.time - self.time_of(vm, here)
        heat = self.test.hot_ports(self.electrical_after(vm)).sum(axis=(0, 1))
        heat += self.test.hot_racks(load) & ~self.test.hot_racks(self.load)
        first, second = c.channels.used_by(home, self.racks)
        longer = times + c.size[vm] / c.channels.bandwidth
        time = np.maximum(longer[first], longer[second])
        possible = (load <= c.capacity).all(axis=1) & (time <= allowed) & (self.racks != here)
        if possible.any():
            self.move(vm, np.lexsort((times[1::2][: len(time)], time, heat, ~possible))[0])
        return bool(possible.any())
