"""The channels that migrating data passes through, and the time that it takes (Eq. 16)."""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Floats, Ints, sum_by
from bilevel_vnt.data.pairing import Pairing


class Channels:
    """A move between old partners uses their circuit. Any other leaves and enters electrically.

    Channel 2r leads out of rack r, and 2r + 1 into it. Then come both directions of each old
    circuit of finite bandwidth. The last channel, `free`, takes no time.
    """

    def __init__(self, sending: Floats, receiving: Floats, old: Pairing, optical: Floats) -> None:
        """Take each rack's bandwidths: out, in, and of its circuits."""
        racks, exists = np.arange(len(sending)), old.partners != NOBODY
        circuits = np.minimum(optical[:, None], optical[old.partners])
        rack, port = np.nonzero(exists & np.isfinite(circuits))
        electrical = np.column_stack([sending, receiving]).ravel()
        self.old, self.free = old, len(electrical) + len(rack)
        self.bandwidth = np.concatenate([electrical, circuits[rack, port], [np.inf]])
        self.rack = np.append(racks.repeat(2), rack)  # where each is, or where its circuit starts
        self.partner = np.append(np.full(len(electrical), NOBODY), old.partners[rack, port])
        self.timed_circuits = np.column_stack([rack, old.partners[rack, port]])
        self.by_port = np.where(exists, circuits, 0.0)  # racks × ports: the old circuits' bandwidth
        self._of_port = np.full(exists.shape, self.free)
        self._of_port[rack, port] = len(electrical) + np.arange(len(rack))

    def used_by(self, source: Any, target: Any) -> tuple[Ints, Ints]:
        """Return the two channels of each move. The second is `free` unless it is electrical."""
        port = self.old.port(source, target)
        electrical = (port == NOBODY) & (source != target)
        optical = np.where(port == NOBODY, self.free, self._of_port[source, port])
        return np.where(electrical, 2 * source, optical), np.where(
            electrical, 2 * target + 1, self.free
        )

    def data(self, source: Any, target: Any, size: Any) -> Floats:
        """Return what these moves send through each channel."""
        first, second = self.used_by(source, target)
        return sum_by(first, size, self.free + 1) + sum_by(second, size, self.free + 1)

    def times(self, source: Any, target: Any, size: Any) -> Floats:
        """Return how long each channel is busy with these moves. The longest is their latency."""
        return self.data(source, target, size) / self.bandwidth

    def pace(self, source: Any, target: Any) -> Floats:
        """Return the time that each move would take alone, for a unit of data."""
        first, second = self.used_by(source, target)
        return 1 / np.minimum(self.bandwidth[first], self.bandwidth[second])

    def direction(self, channel: int) -> str:
        return "circuit" if self.partner[channel] != NOBODY else ("out", "in")[channel % 2]
