"""Annealing in stages: the leader looks for faster selections, and the follower for cooler replies.

If a reply is not the follower's best, its latency may be too low. So the follower anneals on each
new best plan, and again for longer, with an exact matching, before that plan is kept.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt.data.columns import Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.matching import best_pairing
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.heuristics.local_search import (
    branch_and_bound,
    follower_annealing,
    leader_annealing,
    packing,
)
from bilevel_vnt.heuristics.local_search.moves import assign
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.state import empty_state, state_of_nothing


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A plan in the state's order of VMs."""

    rack_of: Ints
    partner: Ints
    latency: float
    migrations: int
    hotspots: int
    selection: int  # its fingerprint
    proven: bool = False  # the reply is the follower's best

    @property
    def figures(self) -> tuple[float, int, int]:
        return self.latency, self.migrations, self.hotspots

    def beats(self, other: "Snapshot | None") -> bool:
        return other is None or LeaderRank(*self.figures).beats(LeaderRank(*other.figures))

    def replaces(self, other: "Snapshot | None") -> bool:
        """Between two replies to one selection it is the follower who chooses."""
        if other is not None and self.selection == other.selection:
            return (self.hotspots, self.latency) < (other.hotspots, other.latency)
        return self.beats(other)


@cache
def compile_kernels(provable: bool) -> None:
    """Compile the loops, or load them from disk, by running them idle."""
    state, none, record = state_of_nothing(), np.zeros(0, np.int64), (0.0, 0, 0)
    pairings = np.zeros((0, 0), np.int64)
    assign(state, none, none)
    follower_annealing.descend(state)
    follower_annealing.anneal_reply(state, 0, 0)
    leader_annealing.evict_until_fitting(state, 1.0, 0, 0)
    leader_annealing.anneal_selection(state, record, 1.0, 0, 0)
    if provable:
        branch_and_bound.prove_reply(state, pairings, 0)
        branch_and_bound.enumerate_selections(state, pairings, record, none, none, 0)


class Annealer:
    """The compiled state of one pod, and the best plan that it has held."""

    def __init__(self, pod: Instance, seed: int, clock: Clock, params: LocalSearchParams) -> None:
        self.params = params
        self.pod, self.clock, self.random = pod, clock, np.random.default_rng(seed)
        self.state, self.order = empty_state(pod, params.kernel)
        self.racks = len(pod.columns.rack_ids)
        self.provable = self.racks <= params.max_racks_to_prove
        self.best: Snapshot | None = None
        self.latencies: list[float] = []
        c = pod.columns
        times = c.size / c.migration_out[c.home]
        self.typical_time = float(np.median(times[times > 0])) if times.any() else 1.0
        self.start = c.home[self.order], best_pairing(pod, c.home)

    @property
    def remapping(self) -> Remapping:
        assert self.best is not None
        return Remapping(self._in_pod_order(self.best.rack_of), self.best.partner)

    def construct(self, attempts: int) -> bool:
        """Find a first plan. One attempt is made even when the time is up."""
        evictions = 200 + 4 * len(self.order)
        while attempts > 0:
            assign(self.state, *self.start)
            if leader_annealing.evict_until_fitting(
                self.state, self.typical_time, evictions, self._seed()
            ):
                follower_annealing.descend(self.state)
                return True
            attempts = 0 if self.clock.expired else attempts - 1
        return False

    def pack(self, slices: int) -> bool:
        """The slow way to a first plan, for when `construct` has failed."""
        with uncharged():
            packing.pack(state_of_nothing(), 0, 0)  # few pods need it, so it is compiled late
        assign(self.state, *self.start)
        while slices > 0 and not self.clock.expired:
            if packing.pack(self.state, self.params.slice_work, self._seed()):
                follower_annealing.descend(self.state)
                return True
            slices -= 1
        return False

    def stage(self, intensity: float = 1.0) -> bool:
        """Some rounds, and then a confirmation of their records. True if `best` improved."""
        work = self._round_work(intensity)
        records = [] if self.best is not None else [self._with_better_reply(work)]
        for _ in range(self.params.rounds_per_stage):
            if self.clock.expired:
                break
            self._sometimes_restart()
            record = records[-1] if records else self.best
            assert record is not None
            unit = record.latency or self.typical_time / 2
            if leader_annealing.anneal_selection(
                self.state, record.figures, unit, min(work, self.params.slice_work), self._seed()
            ):
                found = self._with_better_reply(work // 2)
                records = [r for r in records if r.selection != found.selection]
                if found.beats(records[-1] if records else self.best):
                    records.append(found)

        before, current = self.best, self.snapshot()
        for record in records[::-1][: self.params.confirmations]:
            if self.best is None or (record.beats(self.best) and not self.clock.expired):
                current = self._confirmed(record, 3 * work)
                self.best = current if current.replaces(self.best) else self.best
        assert self.best is not None
        self.latencies.append(self.best.latency)
        if self.random.random() < self.params.return_to_best_share:
            current = self.best
        assign(self.state, current.rack_of, current.partner)
        return self.best is not before

    def prove_reply(self, remapping: Remapping, work: int) -> Remapping | None:
        """The follower's best reply to the same VMs, if that can be proven."""
        assign(self.state, remapping.rack_of[self.order], remapping.partner)
        follower_annealing.descend(self.state)
        if not branch_and_bound.prove_reply(
            self.state, branch_and_bound.all_pairings(self.racks), work
        ):
            return None
        found = self.matched(replace(self.snapshot(), proven=True))
        self.best = found if found.replaces(self.best) else self.best
        return Remapping(self._in_pod_order(found.rack_of), found.partner)

    def reply(self, remapping: Remapping) -> Remapping:
        """As cool a reply to the same VMs as a record's confirmation would find."""
        assign(self.state, remapping.rack_of[self.order], remapping.partner)
        follower_annealing.descend(self.state)
        found = self._confirmed(self.snapshot(), 3 * self._round_work(1.0))
        return Remapping(self._in_pod_order(found.rack_of), found.partner)

    def _round_work(self, intensity: float) -> int:
        growth = max(1.0, self.counter("picked") / self.params.plain_migrations) ** 2
        return int(self.params.round_work * growth * intensity)

    def _sometimes_restart(self) -> None:
        """A small selection is soon stuck, and soon rebuilt."""
        smallness = min(1.0, self.params.restart_migrations / max(1, self.counter("picked")))
        if self.random.random() < self.params.restart_share * smallness**2:
            current = self.snapshot()
            if not self.construct(1):
                assign(self.state, current.rack_of, current.partner)

    def _with_better_reply(self, work: int) -> Snapshot:
        if self.provable and self.counter("picked") <= self.params.max_migrations_to_prove:
            pairings = branch_and_bound.all_pairings(self.racks)
            if branch_and_bound.prove_reply(
                self.state, pairings, min(2 * work, self.params.slice_work)
            ):
                return replace(self.snapshot(), proven=True)
            follower_annealing.descend(self.state)
        for done in range(0, work, self.params.slice_work):
            if not self.clock.expired:
                follower_annealing.anneal_reply(
                    self.state, min(work - done, self.params.slice_work), self._seed()
                )
        return self.snapshot()

    def _confirmed(self, record: Snapshot, work: int) -> Snapshot:
        if not record.proven:
            assign(self.state, record.rack_of, record.partner)
            record = self._with_better_reply(work)
        return self.matched(record)

    def matched(self, found: Snapshot) -> Snapshot:
        """Alternate exact matching and single moves until neither changes anything."""
        rack_of, changed = found.rack_of, True
        while changed:
            partner = best_pairing(self.pod, self._in_pod_order(rack_of))
            assign(self.state, rack_of, partner)
            changed = not found.proven and follower_annealing.descend(self.state)
            rack_of = self.state.vms["rack"].copy()
        return replace(self.snapshot(), partner=partner, proven=found.proven)

    def snapshot(self) -> Snapshot:
        racks = self.state.racks
        times = racks["sent"] * racks["send_time"], racks["received"] * racks["receive_time"]
        counts = self.counter("picked"), self.counter("hotspots"), self.counter("fingerprint")
        latency = float(np.maximum(*times).max())
        return Snapshot(self.state.vms["rack"].copy(), racks["partner"].copy(), latency, *counts)

    def _in_pod_order(self, rack_of: Ints) -> Ints:
        reordered = np.empty_like(rack_of)
        reordered[self.order] = rack_of
        return reordered

    def counter(self, name: str) -> int:
        return int(self.state.counters[name][0])

    def _seed(self) -> int:
        return int(self.random.integers(2**31))
