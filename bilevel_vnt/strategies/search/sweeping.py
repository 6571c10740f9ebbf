"""Going through a pod's selections, smallest first, in slices between the stages of the walk."""

import math
from dataclasses import replace

import numpy as np

from bilevel_vnt.instance.columns import Ints
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import LOAD_TOLERANCE, same_latency, tolerated
from bilevel_vnt.strategies.search import exhaustive
from bilevel_vnt.strategies.search.moves import assign
from bilevel_vnt.strategies.search.rounds import SLICE, Found, Rounds


class Sweep:
    def __init__(self, rounds: Rounds) -> None:
        self.rounds, self.need = rounds, _fewest_evictions(rounds.pod)
        self.record: Found | None = None  # the best plan whose reply is proven
        self.chosen = np.zeros(0, np.int64)  # the next selection
        self.stuck = False  # that one alone takes more than a slice

    def run(self, work: float, bound: float = 0.0) -> bool:
        """Go on for so much work. True once no selection is left that could beat the best plan."""
        rounds = self.rounds
        current, end = rounds.look(), rounds.tally("work") + work
        if rounds.best is not None and rounds.best.proven and rounds.best.beats(self.record):
            self.record = rounds.best
        while not self._is_done(bound):
            if self.stuck or rounds.tally("work") >= end or rounds.clock.expired:
                if self.record is not None and self.record.beats(rounds.best):
                    current = rounds.best = rounds.matched(self.record)
                assign(rounds.state, current.rack_of, current.partner)
                return False
            self._advance(int(min(work, SLICE)))
        rounds.best = None if self.record is None else rounds.matched(self.record)
        return True

    def _advance(self, work: int) -> None:
        rounds, first = self.rounds, self.chosen.copy()
        pairings = exhaustive.all_pairings(rounds.racks)
        figures = (math.inf, 0, 0) if self.record is None else self.record.figures
        outcome = exhaustive.sweep(rounds.state, pairings, figures, self.chosen, self.need, work)
        if outcome == exhaustive.BETTER:
            self.record = replace(rounds.look(), proven=True)
        elif outcome == exhaustive.NOT_BETTER:
            self.chosen = np.zeros(len(first) + 1, np.int64)
        else:
            self.stuck = work == SLICE and np.array_equal(first, self.chosen)

    def _is_done(self, bound: float) -> bool:
        if self.record is not None and same_latency(self.record.latency, bound):
            return len(self.chosen) > self.record.migrations
        return len(self.chosen) > len(self.rounds.order)


def _fewest_evictions(pod: Instance) -> Ints:
    """For each rack: it keeps at most as many VMs as fit of its smallest, in any resource."""
    c, counts = pod.columns, []
    for rack, capacity in enumerate(tolerated(c.capacity) * (1 + LOAD_TOLERANCE)):
        smallest_first = np.sort(c.demand[c.home == rack], axis=0).cumsum(axis=0)
        counts.append((smallest_first > capacity).any(axis=1).sum())
    return np.array(counts, np.int64)
