"""Going through a pod's selections, smallest first, in slices between the stages of annealing."""

import math
from dataclasses import replace

import numpy as np

from bilevel_vnt.data.columns import Ints
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, same_latency, tolerated
from bilevel_vnt.heuristics.local_search import branch_and_bound
from bilevel_vnt.heuristics.local_search.annealer import Annealer, Snapshot
from bilevel_vnt.heuristics.local_search.moves import assign


class SelectionEnumeration:
    def __init__(self, annealer: Annealer) -> None:
        self.annealer, self.need = annealer, _fewest_evictions(annealer.pod)
        self.record: Snapshot | None = None  # the best plan whose reply is proven
        self.chosen = np.zeros(0, np.int64)  # the next selection
        self.stuck = False  # that one alone takes more than a slice

    def run(self, work: float, bound: float = 0.0) -> bool:
        """Go on for so much work. True once no selection is left that could beat the best plan."""
        annealer = self.annealer
        current, end = annealer.snapshot(), annealer.counter("work") + work
        if annealer.best is not None and annealer.best.proven and annealer.best.beats(self.record):
            self.record = annealer.best
        while not self._is_done(bound):
            if self.stuck or annealer.counter("work") >= end or annealer.clock.expired:
                if self.record is not None and self.record.beats(annealer.best):
                    current = annealer.best = annealer.matched(self.record)
                assign(annealer.state, current.rack_of, current.partner)
                return False
            self._advance(int(min(work, annealer.params.slice_work)))
        annealer.best = None if self.record is None else annealer.matched(self.record)
        return True

    def _advance(self, work: int) -> None:
        annealer, first = self.annealer, self.chosen.copy()
        pairings = branch_and_bound.all_pairings(annealer.racks)
        figures = (math.inf, 0, 0) if self.record is None else self.record.figures
        outcome = branch_and_bound.enumerate_selections(
            annealer.state, pairings, figures, self.chosen, self.need, work
        )
        if outcome == branch_and_bound.BETTER:
            self.record = replace(annealer.snapshot(), proven=True)
        elif outcome == branch_and_bound.NOT_BETTER:
            self.chosen = np.zeros(len(first) + 1, np.int64)
        else:
            self.stuck = work == annealer.params.slice_work and np.array_equal(first, self.chosen)

    def _is_done(self, bound: float) -> bool:
        if self.record is not None and same_latency(self.record.latency, bound):
            return len(self.chosen) > self.record.migrations
        return len(self.chosen) > len(self.annealer.order)


def _fewest_evictions(pod: Instance) -> Ints:
    """For each rack: it keeps at most as many VMs as fit of its smallest, in any resource."""
    c, counts = pod.columns, []
    for rack, capacity in enumerate(tolerated(c.capacity) * (1 + LOAD_TOLERANCE)):
        smallest_first = np.sort(c.demand[c.home == rack], axis=0).cumsum(axis=0)
        counts.append((smallest_first > capacity).any(axis=1).sum())
    return np.array(counts, np.int64)
