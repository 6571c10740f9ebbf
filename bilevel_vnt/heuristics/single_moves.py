"""Moving one VM at a time under fixed circuits. Local search has a compiled copy in `moves.py`."""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, group_by, sum_by
from bilevel_vnt.data.evaluation import Remapping, evaluate, rack_traffic
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance


class MoveEvaluator:
    """A remapping's loads, traffic and migration times, kept up to date as VMs move."""

    def __init__(self, pod: Instance, remapping: Remapping) -> None:
        c = self.columns = pod.columns
        self.pod, self.racks, self.test = pod, np.arange(len(c.rack_ids)), HotspotTest(pod)
        owners = (np.where(c.source == c.target, len(c.home), end) for end in (c.source, c.target))
        self._links = [group_by(owner, len(c.home) + 1)[0] for owner in owners]
        self.reset(remapping)

    def reset(self, remapping: Remapping) -> None:
        after, c = evaluate(self.pod, remapping), self.columns
        self.rack_of, self.pairing = remapping.rack_of.copy(), remapping.pairing
        self.load, self.electrical, self.time = after.load, after.electrical, after.time
        self.traffic = rack_traffic(self.pod, self.rack_of)
        bandwidth = c.bandwidth_between(self.racks[:, None], self.racks)
        self.carries = np.where(self.pairing.matrix, bandwidth, 0.0)  # racks × racks, at most
        np.fill_diagonal(self.carries, np.inf)

    @property
    def hot(self) -> Flags:
        return self.test.hot(self.load, self.electrical)

    def electrical_after(self, vm: int) -> Floats:
        """Return the traffic, as racks × (out, in) × the rack that the VM would move to."""
        own = self._electrical_of(vm)
        return own + (self.electrical - own[:, :, self.rack_of[vm]])[:, :, None]

    def time_of(self, vm: int, rack: int) -> Floats:
        """Return what the VM adds to each channel's time, if it ends up on the rack."""
        c = self.columns
        return c.channels.times(c.home[[vm]], np.array([rack]), c.size[[vm]])

    def move(self, vm: int, rack: int) -> None:
        self.electrical, (sent, received) = (
            self.electrical_after(vm)[:, :, rack].copy(),
            self._flows(vm),
        )
        for end, sign in ((self.rack_of[vm], -1.0), (rack, 1.0)):
            self.load[end] += sign * self.columns.demand[vm]
            self.time += sign * self.time_of(vm, end)
            self.traffic[end] += sign * sent
            self.traffic[:, end] += sign * received
        self.rack_of[vm] = rack

    def _electrical_of(self, vm: int) -> Floats:
        """Return what the VM adds to the electrical traffic, in the shape of `electrical_after`."""
        own, here = np.zeros((len(self.racks), 2, len(self.racks))), self.rack_of[vm]
        flows = self._flows(vm)
        for side, traffic in enumerate((self.traffic.T, self.traffic)):  # by the peers' rack
            peers = np.flatnonzero(flows[side])
            others = traffic[peers]
            others[:, here] -= flows[side, peers]
            others[peers == here] -= flows[1 - side]
            spare = np.maximum(self.carries[peers] - others.clip(0), 0.0)
            added = np.maximum(flows[side, peers, None] - spare, 0.0)
            own[peers, 1 - side] += added
            own[self.racks, side, self.racks] += added.sum(axis=0)
        return own

    def _flows(self, vm: int) -> Floats:
        """(to, from) × racks: the VM's traffic with the other VMs on each rack."""
        c, flows = self.columns, []
        for links, peer in zip(self._links, (c.target, c.source), strict=True):
            own = links[vm]
            flows.append(sum_by(self.rack_of[peer[own]], c.bandwidth[own], len(self.racks)))
        return np.array(flows)
