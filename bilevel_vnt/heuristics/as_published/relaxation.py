"""Lines 1–3 of Algorithm 5: the LP of Eqs. 6–16 and 24.

Repair: as printed it has 3 × links × racks² columns. At an optimum, Eqs. 10–12 and 24 come to
z = max(0, P[v, r] + P[u, s] − 1 − L[r, s]). We state that, for the racks that v and u can take.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import rack_loads, rack_traffic
from bilevel_vnt.data.hotspots import electrical_limits, it_limits
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.matrix.milp import Linear, Milp, finite_size


@dataclass(frozen=True)
class RelaxationParams:
    most_routes: int = 15_000
    """Of z. Above this, links between two moving VMs are left out, which only lowers the bound."""


def routes(pod: Instance, movable: Flags) -> int:
    """Return an upper bound on the number of columns z."""
    c = pod.columns
    moving_ends = movable[c.source].astype(int) + movable[c.target]
    return int((len(c.rack_ids) ** moving_ends[moving_ends > 0]).sum())


def big_w(pod: Instance) -> float:
    """Return the least valid W, which gives the best bound. The paper asks for a large one."""
    c = pod.columns
    most = np.minimum(c.capacity, c.demand.sum(axis=0))
    above = most - np.column_stack([it_limits(pod), *[electrical_limits(pod)] * 2])
    return float(above.max(initial=0.0)) or 1.0


class Relaxation:
    """Starts with Eqs. 6–9. `place` is movable VMs × racks, and `circuit` racks × racks."""

    def __init__(self, pod: Instance, movable: Flags, *, must_leave: bool) -> None:
        c, racks = pod.columns, len(pod.columns.rack_ids)
        self.pod, self.movable, self.vms = pod, movable, np.flatnonzero(movable)
        self._settled = np.where(movable, NOBODY, c.home)
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self._limits: list[Floats] = []
        self._entries: list[list[Any]] = []

        at_home = c.home[self.vms, None] == np.arange(racks)
        self.place = self._columns(upper=~(at_home & must_leave))  # Eq. 5
        self.stays = self.place[at_home]
        self._add(self._rows(np.ones(len(self.vms)), equal=True)[:, None], self.place, 1.0)  # Eq. 6
        for resource in range(4):
            self._load_rows(resource, c.capacity[:, resource])  # Eq. 7

        self.possible = np.outer(c.optical, c.optical) & ~np.eye(racks, dtype=bool)
        first, second = np.triu_indices(racks)
        self.circuit = np.zeros((racks, racks), dtype=np.int64)
        pairs = self._columns(upper=self.possible[first, second])
        self.circuit[first, second] = self.circuit[second, first] = pairs  # Eq. 9
        # Repair: Eq. 8 has no solution for an odd number of racks, so one may stay unpaired.
        one_partner = self._rows(c.optical.astype(float), equal=c.optical.sum() % 2 == 0)
        self._add(one_partner[:, None], self.circuit, 1.0)

    def add_hotspots(self) -> Ints:
        """Add Eqs. 10–15 and 24, and return the columns g."""
        pod, w = self.pod, big_w(self.pod)
        hot = self._columns(upper=np.ones((len(self.circuit), 3)))
        for resource, limit in enumerate(it_limits(pod).T):
            self._add(self._load_rows(resource, limit), hot[:, 0], -w)

        settled, limit = rack_traffic(pod, self._settled), tolerated(electrical_limits(pod))
        uplinks, downlinks = (self._rows(limit - flow.sum(axis=1)) for flow in (settled, settled.T))
        for rows, flow, kind in ((uplinks, settled, 1), (downlinks, settled.T, 2)):
            self._add(rows[:, None], self.circuit, -flow)
            self._add(rows, hot[:, kind], -w)
        start, end, bandwidth, switched = self._add_routes()
        self._add(uplinks[start], switched, bandwidth)
        self._add(downlinks[end], switched, bandwidth)
        return hot.ravel()

    def add_latency(self) -> Ints:
        """Add Eq. 16, and return the column T."""
        c, racks = self.pod.columns, np.arange(len(self.circuit))
        home = c.home[self.vms, None]
        data = c.size[self.vms, None] * ((home != racks) & ~c.pairing.joins(home, racks))
        latency = self._columns(upper=np.full(1, np.inf))
        for rack, bandwidth in ((home, c.migration_out), (racks, c.migration_in)):
            rows = self._rows(np.zeros(len(racks)))
            self._add(rows[rack], self.place, data / bandwidth[rack])
            self._add(rows, latency, -1.0)
        return latency

    def add_peak_cpu(self) -> Ints:
        """Add and return a column that is at least each rack's CPU utilisation."""
        peak, capacity = self._columns(upper=np.full(1, np.inf)), self.pod.columns.capacity[:, 0]
        self._add(self._load_rows(0, np.zeros(len(capacity))), peak, -capacity)
        return peak

    def minimising(self, *terms: tuple[Ints, float]) -> Milp:
        """Return the MILP that minimises these terms, each some columns and their weight."""
        upper, row_lower, row_upper = map(np.concatenate, (self._upper, self._lower, self._limits))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(row_upper), len(upper)))
        matrix.eliminate_zeros()
        zeros, size = np.zeros(len(upper)), finite_size(row_lower, row_upper)
        cost = zeros.copy()
        for weighted, weight in terms:
            cost[weighted] += weight
        lp = Milp(matrix, row_lower, row_upper, size, zeros, upper, zeros > 0, zeros + 1, zeros)
        return lp.minimising(Linear(cost))

    def _add_routes(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Add each z of a link with a moving end. Return its racks, bandwidth and column."""
        c, racks = self.pod.columns, len(self.circuit)
        counted = (self.movable[c.source] | self.movable[c.target]) & (c.source != c.target)
        if routes(self.pod, self.movable) > RelaxationParams.most_routes:
            counted &= self.movable[c.source] != self.movable[c.target]
        position = np.cumsum(self.movable) - 1
        anywhere, nothing = np.arange(racks), np.zeros(0, dtype=np.int64)
        parts = [(nothing, nothing, np.zeros(0), nothing)]
        for link in np.flatnonzero(counted):
            ends = c.source[link], c.target[link]
            start, end = np.meshgrid(*(anywhere if self.movable[v] else c.home[v] for v in ends))
            start, end = start[start != end], end[start != end]
            moving = [
                (vm, at) for vm, at in zip(ends, (start, end), strict=True) if self.movable[vm]
            ]
            switched = self._columns(upper=np.ones(len(start)))
            rows = self._rows(np.full(len(start), len(moving) - 1.0))
            for vm, rack in moving:
                self._add(rows, self.place[position[vm], rack], 1.0)
            self._add(rows, self.circuit[start, end], -1.0)
            self._add(rows, switched, -1.0)
            parts.append((start, end, np.full(len(start), c.bandwidth[link]), switched))
        start, end, bandwidth, switched = map(np.concatenate, zip(*parts, strict=True))
        return start, end, bandwidth, switched

    def _load_rows(self, resource: int, limit: Floats) -> Ints:
        rows = self._rows(tolerated(limit) - rack_loads(self.pod, self._settled)[:, resource])
        self._add(rows, self.place, self.pod.columns.demand[self.vms, resource, None])
        return rows

    def _columns(self, upper: Any) -> Ints:
        first = sum(map(len, self._upper))
        self._upper.append(upper.ravel().astype(float))
        return first + np.arange(upper.size).reshape(upper.shape)

    def _rows(self, limit: Floats, *, equal: bool = False) -> Ints:
        first = sum(map(len, self._limits))
        self._limits.append(limit)
        self._lower.append(limit if equal else np.full(len(limit), -np.inf))
        return first + np.arange(len(limit))

    def _add(self, rows: Any, columns: Any, values: Any) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])
