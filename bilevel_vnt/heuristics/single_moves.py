"""Moving one VM at a time under fixed circuits. Local search has a compiled copy in `moves.py`."""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, group_by, sum_by
from bilevel_vnt.data.evaluation import Remapping, evaluate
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
        after = evaluate(self.pod, remapping)
        self.rack_of, self.partner = remapping.rack_of.copy(), remapping.partner
        self.load, self.electrical, self.time = after.load, after.electrical, after.time
        self.far = (self.racks[:, None] != self.racks) & (self.partner[:, None] != self.racks)

    @property
    def hot(self) -> Flags:
        return self.test.hot(self.load, self.electrical)

    def electrical_after(self, vm: int) -> Floats:
        """Return the traffic, as racks × (out, in) × the rack that the VM would move to."""
        sent, received = (self.far * flow[:, None] for flow in self._flows(vm))
        own = np.stack([received, sent], axis=1)
        own[self.racks, :, self.racks] = np.column_stack([sent.sum(axis=0), received.sum(axis=0)])
        return own + (self.electrical - own[:, :, self.rack_of[vm]])[:, :, None]

    def move(self, vm: int, rack: int) -> None:
        c, flows, home = self.columns, self._flows(vm), self.columns.home[vm]
        for end, sign in ((self.rack_of[vm], -1.0), (rack, 1.0)):
            electrical = sign * flows * self.far[end]
            self.load[end] += sign * c.demand[vm]
            self.electrical += electrical[::-1].T
            self.electrical[end] += electrical.sum(axis=1)
            if end not in (home, c.partner[home]):
                self.time[home, 0] += sign * c.size[vm] / c.migration_out[home]
                self.time[end, 1] += sign * c.size[vm] / c.migration_in[end]
        self.rack_of[vm] = rack

    def _flows(self, vm: int) -> Floats:
        """(to, from) × racks: the VM's traffic with the other VMs on each rack."""
        c, flows = self.columns, []
        for links, peer in zip(self._links, (c.target, c.source), strict=True):
            own = links[vm]
            flows.append(sum_by(self.rack_of[peer[own]], c.bandwidth[own], len(self.racks)))
        return np.array(flows)
