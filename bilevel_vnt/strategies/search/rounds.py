"""Search on an unchanged model: the leader walks, and the follower challenges what it finds.

A reply that is not the follower's best can flatter the leader. So a plan becomes a record only
after a challenge, and the answer only after a harder one and an exact matching.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bilevel_vnt.clock import Clock, uncharged
from bilevel_vnt.instance.columns import Ints
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import Remapping, same_latency
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.strategies.search import exhaustive, follower, leader, packing
from bilevel_vnt.strategies.search.moves import assign
from bilevel_vnt.strategies.search.state import empty_state, state_of_nothing

_ROUNDS_IN_STAGE = 24
_ROUND_WORK = 200_000  # about a millisecond
SLICE = 20_000_000  # work between two looks at the clock
_MAX_PICKED_TO_PROVE = 16
_CONFIRMATIONS = 3
_RESTARTS = 0.25
_RETURNS_TO_BEST = 0.3


@dataclass(frozen=True, eq=False)
class Found:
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

    def beats(self, other: "Found | None") -> bool:
        if other is None:
            return True
        if same_latency(self.latency, other.latency):
            return self.figures[1:] < other.figures[1:]
        return self.latency < other.latency

    def replaces(self, other: "Found | None") -> bool:
        """Between two replies to one selection it is the follower who chooses."""
        if other is not None and self.selection == other.selection:
            return (self.hotspots, self.latency) < (other.hotspots, other.latency)
        return self.beats(other)


@cache
def compile_kernels(racks: int) -> None:
    """Compile the loops that such a pod needs, or load them from disk, by running them idle."""
    state, none, record = state_of_nothing(), np.zeros(0, np.int64), (0.0, 0, 0)
    pairings = np.zeros((0, 0), np.int64)
    assign(state, none, none)
    follower.settle(state)
    follower.challenge(state, 0, 0)
    leader.make_fit(state, 1.0, 0, 0)
    leader.walk(state, record, 1.0, 0, 0)
    if racks <= exhaustive.MAX_RACKS:
        exhaustive.prove_reply(state, pairings, 0)
        exhaustive.sweep(state, pairings, record, none, none, 0)


class Rounds:
    def __init__(self, pod: Instance, seed: int, clock: Clock) -> None:
        self.pod, self.clock, self.random = pod, clock, np.random.default_rng(seed)
        self.state, self.order = empty_state(pod)
        self.racks = len(pod.columns.rack_ids)
        self.best: Found | None = None
        self.latencies: list[float] = []
        c = pod.columns
        times = c.size / c.migration_out[c.home]
        self.typical_time = float(np.median(times[times > 0])) if times.any() else 1.0
        self.start = c.home[self.order], best_pairing(pod, c.home)

    @property
    def remapping(self) -> Remapping:
        assert self.best is not None
        return Remapping(self._in_pod_order(self.best.rack_of), self.best.partner)

    def begin(self, attempts: int) -> bool:
        """Find a first plan. One attempt is made even when the time is up."""
        evictions = 200 + 4 * len(self.order)
        while attempts > 0:
            assign(self.state, *self.start)
            if leader.make_fit(self.state, self.typical_time, evictions, self._seed()):
                follower.settle(self.state)
                return True
            attempts = 0 if self.clock.expired else attempts - 1
        return False

    def pack(self, slices: int) -> bool:
        """The slow way to a first plan, for when `begin` has failed."""
        with uncharged():
            packing.pack(state_of_nothing(), 0, 0)  # few pods need it, so it is compiled late
        assign(self.state, *self.start)
        while slices > 0 and not self.clock.expired:
            if packing.pack(self.state, SLICE, self._seed()):
                follower.settle(self.state)
                return True
            slices -= 1
        return False

    def stage(self, intensity: float = 1.0) -> bool:
        """Some rounds, and then a confirmation of their records. True if `best` improved."""
        work = self._round_work(intensity)
        records = [] if self.best is not None else [self._challenged(work)]
        for _ in range(_ROUNDS_IN_STAGE):
            if self.clock.expired:
                break
            self._sometimes_restart()
            record = records[-1] if records else self.best
            assert record is not None
            unit = record.latency or self.typical_time / 2
            if leader.walk(self.state, record.figures, unit, min(work, SLICE), self._seed()):
                found = self._challenged(work // 2)
                records = [r for r in records if r.selection != found.selection]
                if found.beats(records[-1] if records else self.best):
                    records.append(found)

        before, current = self.best, self.look()
        for record in records[::-1][:_CONFIRMATIONS]:
            if self.best is None or (record.beats(self.best) and not self.clock.expired):
                current = self._confirmed(record, 3 * work)
                self.best = current if current.replaces(self.best) else self.best
        assert self.best is not None
        self.latencies.append(self.best.latency)
        if self.random.random() < _RETURNS_TO_BEST:
            current = self.best
        assign(self.state, current.rack_of, current.partner)
        return self.best is not before

    def prove_reply(self, remapping: Remapping, work: int) -> Remapping | None:
        """The follower's best reply to the same VMs, if that can be proven. The walk goes there."""
        assign(self.state, remapping.rack_of[self.order], remapping.partner)
        follower.settle(self.state)
        if not exhaustive.prove_reply(self.state, exhaustive.all_pairings(self.racks), work):
            return None
        found = self.matched(replace(self.look(), proven=True))
        self.best = found if found.replaces(self.best) else self.best
        return Remapping(self._in_pod_order(found.rack_of), found.partner)

    def reply(self, remapping: Remapping) -> Remapping:
        """As cool a reply to the same VMs as a record's confirmation would find."""
        assign(self.state, remapping.rack_of[self.order], remapping.partner)
        follower.settle(self.state)
        found = self._confirmed(self.look(), 3 * self._round_work(1.0))
        return Remapping(self._in_pod_order(found.rack_of), found.partner)

    def _round_work(self, intensity: float) -> int:
        return int(_ROUND_WORK * max(1.0, self.tally("picked") / 50) ** 2 * intensity)

    def _sometimes_restart(self) -> None:
        """A small selection is soon stuck, and soon rebuilt."""
        if self.random.random() < _RESTARTS * min(1.0, 4 / max(1, self.tally("picked"))) ** 2:
            current = self.look()
            if not self.begin(1):
                assign(self.state, current.rack_of, current.partner)

    def _challenged(self, work: int) -> Found:
        provable = self.racks <= exhaustive.MAX_RACKS
        if provable and self.tally("picked") <= _MAX_PICKED_TO_PROVE:
            pairings = exhaustive.all_pairings(self.racks)
            if exhaustive.prove_reply(self.state, pairings, min(2 * work, SLICE)):
                return replace(self.look(), proven=True)
            follower.settle(self.state)
        for done in range(0, work, SLICE):
            if not self.clock.expired:
                follower.challenge(self.state, min(work - done, SLICE), self._seed())
        return self.look()

    def _confirmed(self, record: Found, work: int) -> Found:
        if not record.proven:
            assign(self.state, record.rack_of, record.partner)
            record = self._challenged(work)
        return self.matched(record)

    def matched(self, found: Found) -> Found:
        """Alternate exact matching and single moves until neither changes anything."""
        rack_of, changed = found.rack_of, True
        while changed:
            partner = best_pairing(self.pod, self._in_pod_order(rack_of))
            assign(self.state, rack_of, partner)
            changed = not found.proven and follower.settle(self.state)
            rack_of = self.state.vms["rack"].copy()
        return replace(self.look(), partner=partner, proven=found.proven)

    def look(self) -> Found:
        racks = self.state.racks
        times = racks["sent"] * racks["send_time"], racks["received"] * racks["receive_time"]
        counts = self.tally("picked"), self.tally("hotspots"), self.tally("fingerprint")
        latency = float(np.maximum(*times).max())
        return Found(self.state.vms["rack"].copy(), racks["partner"].copy(), latency, *counts)

    def _in_pod_order(self, rack_of: Ints) -> Ints:
        reordered = np.empty_like(rack_of)
        reordered[self.order] = rack_of
        return reordered

    def tally(self, name: str) -> int:
        return int(self.state.tallies[name][0])

    def _seed(self) -> int:
        return int(self.random.integers(2**31))
