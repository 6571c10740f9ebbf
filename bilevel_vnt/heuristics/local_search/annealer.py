"""The compiled loops behind one Python object, which holds a pod's state."""

from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt.data.columns import Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import best_pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.heuristics.local_search import (
    evictions,
    follower_annealing,
    leader_annealing,
    packing,
)
from bilevel_vnt.heuristics.local_search.moves import assign
from bilevel_vnt.heuristics.local_search.params import KernelParams, LocalSearchParams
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
    proven: bool = False  # the reply is the follower's best, its tie included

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
def compile_kernels() -> None:
    """Compile the loops, or load them from disk, by running them idle."""
    state, none, record = state_of_nothing(), np.zeros(0, np.int64), (0.0, 0, 0)
    assign(state, none, none)
    follower_annealing.descend(state)
    follower_annealing.anneal_reply(state, 0, 0)
    evictions.evict_until_fitting(state, 1.0, 0, 0)
    leader_annealing.anneal_selection(state, record, 1.0, 0, 0)


class Annealer:
    most_counted: float = np.inf  # a larger selection gets the work of one of this size

    def __init__(
        self, rules: PlacementRules, seed: int, clock: Clock, params: LocalSearchParams
    ) -> None:
        self.params, pod = params, rules.narrowed_pod
        self.pod, self.clock, self.random = pod, clock, np.random.default_rng(seed)
        self.state, self.order = empty_state(rules, params.first_kernel)
        self.racks = len(pod.columns.rack_ids)
        c = pod.columns
        times = c.size / c.migration_out[c.home]
        self.typical_time = float(np.median(times[times > 0])) if times.any() else 1.0
        self.start = c.home[self.order], best_pairing(pod, c.home)

    def use(self, kernel: KernelParams) -> None:
        self.state.params[0] = astuple(kernel)

    def go_to(self, plan: Snapshot) -> None:
        assign(self.state, plan.rack_of, plan.partner)

    def load(self, remapping: Remapping, *, proven: bool = False) -> Snapshot:
        assign(self.state, remapping.rack_of[self.order], remapping.partner)
        return replace(self.snapshot(), partner=remapping.partner, proven=proven)

    def remapping(self, plan: Snapshot) -> Remapping:
        return Remapping(self._in_pod_order(plan.rack_of), plan.partner)

    def construct(self, attempts: int) -> bool:
        """Find a first plan. One attempt is made even when the time is up."""
        while attempts > 0:
            assign(self.state, *self.start)
            if self.repair():
                return True
            attempts = 0 if self.clock.expired else attempts - 1
        return False

    def repair(self) -> bool:
        """Evict until the current state is a plan, if it can be made one that way."""
        most = self.params.construction_evictions + self.params.evictions_per_vm * len(self.order)
        if not evictions.evict_until_fitting(self.state, self.typical_time, most, self.seed()):
            return False
        follower_annealing.descend(self.state)
        return True

    def pack(self, slices: int) -> bool:
        """The slow way to a first plan, for when `construct` has failed."""
        with uncharged():
            packing.pack(state_of_nothing(), 0, 0)  # few pods need it, so it is compiled late
        assign(self.state, *self.start)
        while slices > 0 and not self.clock.expired:
            if packing.pack(self.state, self.params.slice_work, self.seed()):
                if self.counter("broken") == 0:
                    follower_annealing.descend(self.state)
                    return True
                if self.repair():
                    return True
            slices -= 1
        return False

    def anneal_selection(self, record: Snapshot, length: float, *, ties: bool) -> bool:
        """One round. True if it ends on a plan that seems to beat the record, or to win a tie."""
        smallness = min(1.0, self.params.restart_migrations / max(1, self.counter("picked")))
        if self.random.random() < self.params.restart_share * smallness**2:
            current = self.snapshot()  # a small selection is soon stuck, and soon rebuilt
            if not self.construct(1):
                self.go_to(current)
        figures = record.figures if ties else (record.latency, 0, 0)
        unit = record.latency or self.typical_time / 2
        work = min(self._work(length), self.params.slice_work)
        return leader_annealing.anneal_selection(self.state, figures, unit, work, self.seed())

    def anneal_reply(self, length: float) -> Snapshot:
        """Let the follower look for a cooler reply to the current selection."""
        work, most = self._work(length), self.params.slice_work
        for done in range(0, work, most):
            if not self.clock.expired:
                follower_annealing.anneal_reply(self.state, min(work - done, most), self.seed())
        return self.snapshot()

    def settled_reply(self, length: float = 0.0) -> Snapshot:
        """Anneal the reply, then alternate matching and single moves until neither improves it."""
        rack_of, changed = self.anneal_reply(length).rack_of, True
        while changed:
            partner = best_pairing(self.pod, self._in_pod_order(rack_of))
            assign(self.state, rack_of, partner)
            changed = follower_annealing.descend(self.state)
            rack_of = self.state.vms["rack"].copy()
        return replace(self.snapshot(), partner=partner)

    def reply(self, remapping: Remapping) -> Remapping:
        """A cool reply to the same VMs."""
        self.load(remapping)
        follower_annealing.descend(self.state)
        return self.remapping(self.settled_reply(3))

    def _work(self, length: float) -> int:
        picked = min(self.counter("picked"), self.most_counted)
        growth = max(1.0, picked / self.params.plain_migrations) ** 2
        return int(self.params.round_work * growth * length)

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

    def seed(self) -> int:
        return int(self.random.integers(2**31))
