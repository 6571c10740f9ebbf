"""Many placements of a small pod at once, each under the circuits that the follower picks."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bilevel_vnt.data.columns import Floats, Ints, sum_by
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import all_pairings, hot_ports_by_partner


class Verdicts(NamedTuple):
    """One entry for each placement. The objectives are infinite where their level's rules fail."""

    cost: Floats  # the follower's objective
    value: Floats  # the leader's
    hotspots: Ints
    pairing: Ints  # a row of `all_pairings`


class BatchJudge:
    """For the paper's model. Its subclass ChangeJudge is for a changed one."""

    latency_weight = 1.0  # in the leader's objective

    def __init__(self, pod: Instance) -> None:
        self.columns, self.test = pod.columns, HotspotTest(pod)
        self.racks = np.arange(len(pod.columns.rack_ids))
        self.pairings = _pairing_matrix(tuple(pod.columns.optical.tolist()))

    @property
    def cells(self) -> int:
        """The work for one placement."""
        c, racks = self.columns, len(self.racks)
        return 3 * len(c.source) + 4 * racks**2 + len(self.pairings) + len(c.home) * racks

    def least_rest(self, migrations: int) -> float:
        """Return a bound on the leader's objective without the latency, for so many migrations."""
        return 0.0

    def judge(self, rack_of: Ints, latency: Floats | None = None) -> Verdicts:
        """Value each placement (a row of `rack_of`). Without `latency`, only for the follower."""
        ports = hot_ports_by_partner(self.test, self.traffic(rack_of)).reshape(
            len(self.racks) ** 2, len(rack_of)
        )
        by_pairing = self.pairings @ ports.astype(np.float32)
        it = self.test.hot_racks(self.loads(rack_of)).sum(axis=1)
        hotspots = it + by_pairing.min(axis=0).astype(np.int64)
        value = np.zeros(len(rack_of)) if latency is None else latency
        return Verdicts(
            1.0 * hotspots,
            value,
            hotspots,
            0 * hotspots if latency is None else by_pairing.argmin(axis=0),
        )

    def loads(self, rack_of: Ints) -> Floats:
        """Return placements × racks × RESOURCES."""
        return (rack_of[:, None, :] == self.racks[:, None]) @ self.columns.demand

    def traffic(self, rack_of: Ints) -> Floats:
        """Return racks × racks × placements."""
        c, count, racks = self.columns, len(rack_of), len(self.racks)
        start, end = rack_of[:, c.source], rack_of[:, c.target]
        cells = (start * racks + end) * count + np.arange(count)[:, None]
        flows = (c.bandwidth * (start != end)).ravel()
        return sum_by(cells.ravel(), flows, racks * racks * count).reshape(racks, racks, count)


@cache
def _pairing_matrix(optical: tuple[bool, ...]) -> Any:
    """Return a row for each pairing, with a 1 at each (rack, partner)."""
    racks = len(optical)
    return np.eye(racks, dtype=np.float32)[all_pairings(optical)].reshape(-1, racks * racks)
