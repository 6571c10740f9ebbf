"""The bilevel optimum of a small pod, by trying selections and replies in NumPy.

Selections go by size. Only those with a reply that could beat the best plan are kept, and of those
only the ones where no single move gives a cheaper reply. The rest get every reply. It needs no
solver and no compiler, so it is done before either would have loaded.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_vnt.bilevel.batch_judge import BatchJudge, Verdicts
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, rack_loads
from bilevel_vnt.data.matching import all_pairings
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with, tolerated, up_to_rounding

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
    def __init__(self, task: Task, judge: BatchJudge, work: float) -> None:
        """Set the limit on the `work`, in cells of arrays, about a hundred million a second."""
        self.task, self.judge, self.work = task, judge, work
        pod = task.rules.narrowed_pod
        c, self.racks = pod.columns, judge.racks
        # Rounding must not leave a rack without capacity short once all its VMs are gone.
        self.columns, self.room = c, tolerated(c.capacity) - rack_loads(pod, c.home) * (1 - 1e-13)
        self.pays = (self.racks != c.partner[c.home, None]) * c.size[:, None]  # VMs × racks
        self._best: tuple[LeaderRank, float, Ints, int] | None = None  # cost, placement, pairing

    def run(self) -> Result | None:
        """Return the optimum, or the proof that there is none. None if the work runs out."""
        rests = [self.judge.least_rest(size) for size in range(len(self.columns.home) + 1)]
        try:
            for size, rest in enumerate(rests):
                limit = math.inf
                if self._best is not None:
                    value = self._best[0].objective
                    if reaches(min(rests[size:]), value):
                        break
                    limit = just_below(value) - rest
                weight = self.judge.latency_weight
                if limit >= 0:
                    self._try(self._selections(size), limit / weight if weight else math.inf)
        except _TooLargeError:
            return None
        if self._best is None:
            return Result(leader_bound=math.inf)
        rank, cost, rack_of, pairing = self._best
        partner = all_pairings(tuple(self.columns.optical.tolist()))[pairing]
        remapping = Remapping(rack_of, np.where(partner == self.racks, NOBODY, partner))
        reply = self.task.evaluator.reply(remapping)
        offset = 0.0 if reply is None else reply.offset
        return Result(remapping, rank.objective, cost + offset, ties_proven=True, tie_settled=True)

    def _selections(self, size: int) -> Ints:
        """Return every set of so many VMs without which all racks fit, a row each."""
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
        selections, rules = order[chosen[:, 1:]], self.task.rules
        forced = (~rules.may_stay)[selections].sum(axis=1) == (~rules.may_stay).sum()
        return selections[forced & ~rules.pinned[selections].any(axis=1)]

    def _try(self, selections: Ints, limit: float) -> None:
        fast = self._replies(selections, limit)
        if len(fast.selection) == 0:
            return
        verdicts = self._judged(fast.rack_of, fast.latency)
        if limit < math.inf:
            cheapest = _first_of_each(fast.selection, verdicts.cost)
            cheapest = cheapest[np.isfinite(verdicts.cost[cheapest])]
            selections = selections[fast.selection[cheapest]]
            stable = self._withstand_single_moves(
                selections, fast.rack_of[cheapest], verdicts.cost[cheapest]
            )
            fast = self._replies(selections[stable], math.inf)
            verdicts = self._judged(fast.rack_of, fast.latency)

        least = np.full(len(selections), math.inf)
        np.minimum.at(least, fast.selection, verdicts.cost)
        tied = verdicts.cost <= up_to_rounding(least[fast.selection])
        best = np.flatnonzero(tied & (verdicts.value < math.inf))
        tie = -verdicts.value[best] if self.task.pessimistic else verdicts.value[best]
        replies = best[_first_of_each(fast.selection[best], tie, verdicts.hotspots[best])]
        lowest = tied_with(verdicts.value[replies].min(initial=math.inf))
        for reply in replies[verdicts.value[replies] <= lowest].tolist():
            cost, value, hotspots, pairing = (figure[reply].item() for figure in verdicts)
            rank = LeaderRank(value, selections.shape[1], hotspots, reply_proven=True)
            if self._best is None or rank.beats(self._best[0]):
                self._best = rank, cost, fast.rack_of[reply], pairing

    def _replies(self, selections: Ints, limit: float) -> _Replies:
        """Return every placement of each selection that fits, and keeps a limit on the latency."""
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
            row, rack = np.nonzero(fits & (time <= limit) & self.task.rules.allowed[vm])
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

    def _withstand_single_moves(self, selections: Ints, rack_of: Ints, cost: Floats) -> Flags:
        c = self.columns
        room = tolerated(c.capacity) - self.judge.loads(rack_of)
        stable = np.ones(len(selections), dtype=bool)
        for vm in selections.T:
            fits = (room >= c.demand[vm, None]).all(axis=2) & (self.racks != c.home[vm, None])
            row, rack = np.nonzero(fits & stable[:, None])
            moved = rack_of[row]
            moved[np.arange(len(row)), vm[row]] = rack
            stable[row[up_to_rounding(self._judged(moved).cost) < cost[row]]] = False
        return stable

    def _judged(self, rack_of: Ints, latency: Floats | None = None) -> Verdicts:
        self._spend(len(rack_of) * self.judge.cells)
        return self.judge.judge(rack_of, latency)

    def _spend(self, cells: int) -> None:
        self.work -= cells
        if self.work < 0 or cells > _MAX_CELLS or self.task.clock.expired:
            raise _TooLargeError


def _first_of_each(groups: Ints, *keys: Any) -> Ints:
    """Return, for each group, the position with the lowest keys in turn."""
    order = np.lexsort((*reversed(keys), groups))
    return order[np.unique(groups[order], return_index=True)[1]]
