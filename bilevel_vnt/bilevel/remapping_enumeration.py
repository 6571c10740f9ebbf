"""The bilevel optimum of a small pod, by trying selections and replies in NumPy.

Selections go by size. Only those with a reply that could beat the best plan are kept, and of those
only the ones where no single move gives a cooler reply. The rest get every reply. It needs no
solver and no compiler, so it is done before either would have loaded.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.data.columns import Flags, Floats, Ints, sum_by
from bilevel_vnt.data.evaluation import rack_loads
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import all_pairings, hot_ports_by_partner, with_best_pairing
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.data.tolerances import just_below, tied_with, tolerated

MAX_RACKS_TO_ENUMERATE = 10  # 945 pairings
_MAX_CELLS = 20_000_000  # in one array


class _TooLargeError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Replies:
    """Placements, each for the selection with this number."""

    selection: Ints
    rack_of: Ints  # replies × VMs
    latency: Floats


class RemappingEnumeration:
    def __init__(self, pod: Instance, clock: Clock, work: float, *, pessimistic: bool) -> None:
        """`work` is counted in cells of arrays, about a hundred million a second."""
        c = self.columns = pod.columns
        self.pod, self.clock, self.work, self.pessimistic = pod, clock, work, pessimistic
        self.racks, self.test = np.arange(len(c.rack_ids)), HotspotTest(pod)
        self.room = tolerated(c.capacity) - rack_loads(pod, c.home)
        self.pays = (self.racks != c.partner[c.home, None]) * c.size[:, None]  # VMs × racks
        self._best: tuple[LeaderRank, Ints] | None = None

    def run(self) -> Result | None:
        """The optimum with its ties, or the proof that there is none. None if the work runs out."""
        try:
            for size in range(len(self.columns.home) + 1):
                limit = math.inf
                if self._best is not None:
                    latency, larger = self._best[0].objective, size > self._best[0].migrations
                    if larger and latency == 0:
                        break
                    limit = just_below(latency) if larger else tied_with(latency)
                self._try(self._selections(size), limit)
        except _TooLargeError:
            return None
        if self._best is None:
            return Result(leader_bound=math.inf)
        (latency, _, hotspots, _), rack_of = self._best
        remapping = with_best_pairing(self.pod, rack_of)
        return Result(remapping, latency, hotspots, ties_proven=True, matched=True)

    def _selections(self, size: int) -> Ints:
        """Every set of so many VMs without which all racks fit, a row each."""
        c, overloaded = self.columns, np.flatnonzero((self.room < 0).any(axis=1))
        rank = np.where(np.isin(c.home, overloaded), c.home, len(self.racks))
        order = np.argsort(rank, kind="stable")
        rank, relief = (
            rank[order],
            (c.home[order, None] == overloaded)[..., None] * c.demand[order, None],
        )
        chosen, room = np.full((1, 1), -1), self.room[None, overloaded]
        for left in range(size, -1, -1):
            short = np.asarray((room < 0).any(axis=2))
            possible = short.sum(axis=1) <= left
            chosen, room, short = chosen[possible], room[possible], short[possible]
            if left == 0:
                break
            # The VMs come rack by rack, so the next may not lie beyond a rack that is still short.
            first_short = np.where(short, overloaded, len(self.racks)).min(
                axis=1, initial=len(self.racks)
            )
            self._spend(len(chosen) * len(order) * (1 + len(overloaded)))
            later = np.arange(len(order) - left + 1) > chosen[:, -1:]
            row, vm = np.nonzero(later & (rank[: later.shape[1]] <= first_short[:, None]))
            chosen, room = np.column_stack([chosen[row], vm]), room[row] + relief[vm]
        return order[chosen[:, 1:]]

    def _try(self, selections: Ints, limit: float) -> None:
        fast = self._replies(selections, limit)
        if len(fast.selection) == 0:
            return
        hotspots = self._hotspots(fast.rack_of)
        if limit < math.inf:
            coolest = _first_of_each(fast.selection, hotspots)
            selections = selections[fast.selection[coolest]]
            stable = self._withstand_single_moves(
                selections, fast.rack_of[coolest], hotspots[coolest]
            )
            fast = self._replies(selections[stable], math.inf)
            hotspots = self._hotspots(fast.rack_of)
        tie = -fast.latency if self.pessimistic else fast.latency
        replies = _first_of_each(fast.selection, hotspots, tie)
        lowest = tied_with(fast.latency[replies].min(initial=math.inf))
        for reply in replies[fast.latency[replies] <= lowest].tolist():
            figures = float(fast.latency[reply]), selections.shape[1], int(hotspots[reply])
            rank = LeaderRank(*figures, reply_proven=True)
            if self._best is None or rank.beats(self._best[0]):
                self._best = rank, fast.rack_of[reply]

    def _replies(self, selections: Ints, limit: float) -> _Replies:
        """Every placement of every selection that fits, and keeps a limit on the latency."""
        c, count = self.columns, len(selections)
        self._spend(count * self.room.size)
        selection, room = np.arange(count), np.tile(self.room, (count, 1, 1))
        for vm in selections.T:
            room[selection, c.home[vm]] += c.demand[vm]
        targets, data = np.zeros((count, 0), np.int64), np.zeros((count, len(self.racks), 2))
        for slot in range(selections.shape[1] if count else 0):
            vm, rows = selections[selection, slot], np.arange(len(selection))
            home, pays = c.home[vm], self.pays[vm]
            sending = (data[rows, home, 0, None] + pays) / c.migration_out[home, None]
            time = np.maximum(sending, (data[:, :, 1] + pays) / c.migration_in)
            fits = (room >= c.demand[vm, None]).all(axis=2) & (self.racks != home[:, None])
            row, rack = np.nonzero(fits & (time <= limit))
            self._spend(2 * len(row) * self.room.size)
            selection, room, data, vm = selection[row], room[row], data[row], vm[row]
            targets, rows = np.column_stack([targets[row], rack]), np.arange(len(row))
            room[rows, rack] -= c.demand[vm]
            data[rows, c.home[vm], 0] += self.pays[vm, rack]
            data[rows, rack, 1] += self.pays[vm, rack]
        self._spend(len(selection) * len(c.home))
        rack_of = np.tile(c.home, (len(selection), 1))
        if count:
            np.put_along_axis(rack_of, selections[selection], targets, axis=1)
        times = data / np.column_stack([c.migration_out, c.migration_in])
        return _Replies(selection, rack_of, times.max(axis=(1, 2)))

    def _withstand_single_moves(self, selections: Ints, rack_of: Ints, hotspots: Ints) -> Flags:
        c = self.columns
        room = tolerated(c.capacity) - self._loads(rack_of)
        stable = np.ones(len(selections), dtype=bool)
        for vm in selections.T:
            fits = (room >= c.demand[vm, None]).all(axis=2) & (self.racks != c.home[vm, None])
            row, rack = np.nonzero(fits & stable[:, None])
            moved = rack_of[row]
            moved[np.arange(len(row)), vm[row]] = rack
            stable[row[self._hotspots(moved) < hotspots[row]]] = False
        return stable

    def _loads(self, rack_of: Ints) -> Floats:
        """Replies × racks × RESOURCES."""
        self._spend(rack_of.size * len(self.racks))
        return (rack_of[:, None, :] == self.racks[:, None]) @ self.columns.demand

    def _hotspots(self, rack_of: Ints) -> Ints:
        """Of each placement, under its best circuits."""
        c, count, racks = self.columns, len(rack_of), len(self.racks)
        pairings = _pairing_matrix(tuple(c.optical.tolist()))
        self._spend(count * (3 * len(c.source) + 4 * racks**2 + len(pairings)))
        start, end = rack_of[:, c.source], rack_of[:, c.target]
        cells = (start * racks + end) * count + np.arange(count)[:, None]
        flows = (c.bandwidth * (start != end)).ravel()
        traffic = sum_by(cells.ravel(), flows, racks * racks * count).reshape(racks, racks, count)
        ports = hot_ports_by_partner(self.test, traffic).reshape(racks * racks, count)
        it = self.test.hot_racks(self._loads(rack_of)).sum(axis=1)
        return it + (pairings @ ports.astype(np.float32)).min(axis=0).astype(np.int64)

    def _spend(self, cells: int) -> None:
        self.work -= cells
        if self.work < 0 or cells > _MAX_CELLS or self.clock.expired:
            raise _TooLargeError


def _first_of_each(groups: Ints, *keys: Any) -> Ints:
    """For each group, the position with the lowest keys in turn."""
    order = np.lexsort((*reversed(keys), groups))
    return order[np.unique(groups[order], return_index=True)[1]]


@cache
def _pairing_matrix(optical: tuple[bool, ...]) -> Any:
    """A row for each pairing, with a 1 at each (rack, partner)."""
    racks = len(optical)
    return np.eye(racks, dtype=np.float32)[all_pairings(optical)].reshape(-1, racks * racks)
