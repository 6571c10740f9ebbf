"""Going through a pod's selections, smallest first, in slices between the stages of annealing."""

import math

import numpy as np

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt.data.columns import Ints
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import all_pairings, with_best_pairing
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, reaches, tolerated
from bilevel_vnt.heuristics.local_search.annealer import Annealer, Snapshot
from bilevel_vnt.heuristics.local_search.branch_and_bound import (
    BETTER,
    NOT_BETTER,
    enumerate_selections,
)
from bilevel_vnt.heuristics.local_search.state import state_of_nothing


class ExhaustiveSearch:
    """It goes further than RemappingEnumeration, since it is compiled and knows a bound."""

    def __init__(self, annealer: Annealer) -> None:
        self.annealer, self.need = annealer, _fewest_evictions(annealer.pod)
        self.best: Snapshot | None = None  # of the plans whose reply is proven
        self.chosen = np.zeros(0, np.int64)  # the next selection
        self.stuck = False  # that one alone takes more than a slice
        with uncharged():
            none, pairings = np.zeros(0, np.int64), np.zeros((0, 0), np.int64)
            enumerate_selections(state_of_nothing(), pairings, (0.0, 0, 0), none, none, 0)

    def run(self, work: float, bound: float, incumbent: Snapshot | None) -> bool:
        """Go on for so much work. True once no selection is left that could beat `self.best`."""
        annealer = self.annealer
        if incumbent is not None and incumbent.proven and incumbent.beats(self.best):
            self.best = incumbent
        end = annealer.counter("work") + work
        while not self._is_done(bound):
            if self.stuck or annealer.counter("work") >= end or annealer.clock.expired:
                return False
            self._advance(int(min(work, annealer.params.slice_work)))
        return True

    def _advance(self, work: int) -> None:
        annealer, first = self.annealer, self.chosen.copy()
        figures = (math.inf, 0, 0) if self.best is None else self.best.figures
        outcome = enumerate_selections(
            annealer.state,
            all_pairings(tuple(annealer.pod.columns.optical.tolist())),
            figures,
            self.chosen,
            self.need,
            work,
        )
        if outcome == BETTER:
            rack_of = annealer.remapping(annealer.snapshot()).rack_of
            self.best = annealer.load(with_best_pairing(annealer.pod, rack_of), proven=True)
        elif outcome == NOT_BETTER:
            self.chosen = np.zeros(len(first) + 1, np.int64)
        else:
            self.stuck = work == annealer.params.slice_work and np.array_equal(first, self.chosen)

    def _is_done(self, bound: float) -> bool:
        if self.best is not None and reaches(bound, self.best.latency):
            return len(self.chosen) > self.best.migrations
        return len(self.chosen) > len(self.annealer.order)


def _fewest_evictions(pod: Instance) -> Ints:
    """Return how many VMs each rack must lose, if it keeps its smallest in each resource."""
    c, counts = pod.columns, []
    for rack, capacity in enumerate(tolerated(c.capacity) * (1 + LOAD_TOLERANCE)):
        smallest_first = np.sort(c.demand[c.home == rack], axis=0).cumsum(axis=0)
        counts.append((smallest_first > capacity).any(axis=1).sum())
    return np.array(counts, np.int64)
