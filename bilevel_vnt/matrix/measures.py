"""The loads, times and traffic of many placements at once. No change to the model alters them."""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.matrix.changes import Changes, Kind

Placements = Any
"""A column for each: every VM's rack, and then each linking variable's rise above its bound."""

ONE = 0  # the measure that is always 1


class Measures:
    """Numbers the measures of a placement, and computes them.

    All are linear in the placement but `electrical` and `traffic`, which have a term for each link.
    """

    def __init__(self, changes: Changes) -> None:
        self.columns = c = changes.relaxed_pod.columns
        self.racks, self.vms = len(c.rack_ids), len(c.vm_ids)
        self.cells = self.racks * self.vms + 3 * len(c.source)  # the work for one placement
        racks = self.racks
        places = changes.kind == Kind.PLACE
        self._vm, self._rack = changes.first[places], changes.second[places]
        self._lowest = changes.milp.lower[changes.linking]
        self.count = 1

        def numbers(*shape: int) -> Ints:
            first, self.count = self.count, self.count + int(np.prod(shape))
            return np.arange(first, self.count).reshape(shape)

        self.choice, self.place = numbers(len(self._lowest)), numbers(len(self._vm))
        self.load, self.time = numbers(racks, 4), numbers(c.channels.free)  # by channel
        self.linear = self.count  # how many are
        self.electrical = numbers(2, racks)  # out and in, if the rack had no circuit
        self.traffic = numbers(racks, racks)

        vm, rack = np.indices((self.vms, racks))
        self._times = np.zeros((racks, c.channels.free + 1, self.vms))  # if the VM is on the rack
        for channel in c.channels.used_by(c.home[vm], rack):
            self._times[rack, channel, vm] = c.size[vm] / c.channels.bandwidth[channel]
        self._times = self._times[:, :-1]

        self.least, self.most = np.zeros(self.count), np.ones(self.count)
        self.least[ONE], self.least[self.choice] = 1.0, self._lowest
        self.most[self.choice] = changes.milp.upper[changes.linking]
        self.most[self.load] = c.demand.sum(axis=0)
        self.most[self.time] = self._times.max(axis=0).sum(axis=1)
        self.most[self.linear :] = c.bandwidth.sum()

    def of(self, placements: Placements) -> Floats:
        """Return measures × placements. A VM whose rack is NOBODY adds to no linear measure."""
        values = np.zeros((self.count, placements.shape[1]))
        self.fill(values, placements, np.ones(self.count, dtype=bool))
        return values

    def fill(self, values: Floats, placements: Placements, wanted: Flags) -> None:
        """Write at least the wanted measures into the first rows of `values`."""
        rack_of, values[ONE] = placements[: self.vms], 1.0
        values[self.choice] = placements[self.vms :] + self._lowest[:, None]
        if (used := wanted[self.place]).any():
            values[self.place[used]] = rack_of[self._vm[used]] == self._rack[used, None]
        times, is_timed = np.zeros((len(self.time), placements.shape[1])), wanted[self.time].any()
        for rack in range(self.racks):
            there = (rack_of == rack).astype(float)
            values[self.load[rack]] = self.columns.demand.T @ there
            if is_timed:
                times += self._times[rack] @ there
        values[self.time] = times
        if wanted[self.linear :].any():
            traffic = self._traffic(np.maximum(rack_of, 0))
            values[self.traffic[0, 0] : self.count] = traffic.reshape(self.racks**2, -1)
            values[self.electrical[0]] = traffic.sum(axis=1)
            values[self.electrical[1]] = traffic.sum(axis=0)

    def linked_pairs(self) -> Ints:
        """Return a row for each two VMs that have a link."""
        c = self.columns
        ends = np.sort([c.source, c.target], axis=0)[:, c.source != c.target]
        return np.unique(ends, axis=1).T

    def _traffic(self, rack_of: Placements) -> Floats:
        """Return racks × racks × placements, without the traffic inside a rack."""
        c, racks, count = self.columns, self.racks, rack_of.shape[1]
        cells = (rack_of * racks)[c.source].astype(np.int64)
        cells += rack_of[c.target]
        cells *= count
        cells += np.arange(count)
        traffic = sum_by(cells.ravel(), c.bandwidth.repeat(count), racks * racks * count)
        traffic = traffic.reshape(racks, racks, count)
        traffic[np.arange(racks), np.arange(racks)] = 0.0
        return traffic
