"""The compiled loops behind one Python object, which holds a pod's state."""

import math
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bilevel_vnt.bilevel.evaluator import Choice
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import cool_pairing, fitted
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.ranking import LeaderRank
from bilevel_vnt.heuristics.local_search import (
    evictions,
    follower_annealing,
    formulas,
    leader_annealing,
    packing,
    pruning,
)
from bilevel_vnt.heuristics.local_search.moves import assign
from bilevel_vnt.heuristics.local_search.params import KernelParams, LocalSearchParams
from bilevel_vnt.heuristics.local_search.state import empty_state

if TYPE_CHECKING:
    from bilevel_vnt.matrix.changes import Changes

_REFUTED = -(2**62)  # as a remembered cost, which no reply matches


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A plan in the state's order of VMs."""

    rack_of: Ints
    partners: Ints  # racks × ports, as the state has them
    value: float  # the leader's objective; infinite if it breaks a rule
    latency: float
    cost: int  # the follower's objective, in the state's unit
    migrations: int
    hotspots: int
    selection: int  # its fingerprint
    proven: bool = False  # the reply is the follower's best, its tie included
    reply: Reply | None = None  # as the follower or the evaluator gave it, if either has

    @property
    def figures(self) -> tuple[float, int, int]:
        return self.value, self.migrations, self.hotspots

    def beats(self, other: "Snapshot | None") -> bool:
        rank = LeaderRank(*self.figures)
        return self.value < math.inf and (other is None or rank.beats(LeaderRank(*other.figures)))


class Annealer:
    most_counted: float = np.inf  # a larger selection gets the work of one of this size

    def __init__(
        self,
        task: Task,
        params: LocalSearchParams,
        choice: Choice = None,
        random: np.random.Generator | None = None,
    ) -> None:
        """Build the state. Without a `choice`, the leader's added variables follow the plan."""
        changes, rules, other_rows = task.changes, task.rules, task.other_rows
        if changes is not None and choice is not None:
            from bilevel_vnt.matrix.fixed_choice import with_fixed_choice
            from bilevel_vnt.matrix.placement_rows import placement_rules

            changes = with_fixed_choice(changes, choice)
            rules, other_rows = placement_rules(changes)
        rules = PlacementRules.none(task.pod) if rules.contradictory else rules
        self.rules, self.params, self.pod, self.choice = rules, params, rules.narrowed_pod, choice
        self.clock, self.random = task.clock, random or np.random.default_rng(task.seed)
        self.state, self.order = empty_state(rules, params.first_kernel)
        c = task.pod.columns
        self.racks, times = len(c.rack_ids), c.size / c.migration_out[c.home]
        self.typical_time = float(np.median(times[times > 0])) if times.any() else 1.0
        self.tie = self.state.counters["tie"] = -1 if task.pessimistic else 1
        self.reply_effort = self.pod.columns.most_partners  # more ports make a reply harder to find
        self.has_formulas = not task.rules.complete
        if changes is not None and self.has_formulas:
            self._add_formulas(changes, other_rows)
        if choice is not None:  # the same VMs under another choice are another selection
            self.state.counters["fingerprint"] = abs(hash(tuple(choice.values()))) >> 2
        old = self.counter("circuits") > 0  # a rule on circuits mostly asks to keep them
        pairing = fitted(self.pod.columns, c.pairing) if old else cool_pairing(self.pod, c.home)
        self.start = c.home[self.order], self._by_port(pairing)

    def _add_formulas(self, changes: "Changes", rows: Flags) -> None:
        from bilevel_vnt.heuristics.local_search.formula_records import with_formulas

        self.state, self._objective = with_formulas(self.state, self.order, changes, rows)
        self._violation_energy = self.params.violation_energy

    def use(self, kernel: KernelParams) -> None:
        self.state.params[0] = astuple(kernel)

    def go_to(self, plan: Snapshot) -> None:
        assign(self.state, plan.rack_of, plan.partners)

    def load(self, remapping: Remapping, *, proven: bool = False) -> Snapshot:
        # An array that is read-only or of another type would need a kernel of its own.
        parts = remapping.rack_of[self.order], self._by_port(remapping.pairing)
        assign(self.state, *(np.array(part, np.int64) for part in parts))
        return replace(self.snapshot(), proven=proven)

    def remapping(self, plan: Snapshot) -> Remapping:
        return Remapping(self._in_pod_order(plan.rack_of), Pairing.of_table(plan.partners))

    def replaces(self, plan: Snapshot, other: Snapshot | None) -> bool:
        """Tell whether to keep the plan. Between replies to one selection, the follower chooses."""
        if other is None or plan.selection != other.selection:
            return plan.beats(other)
        ours, theirs = (
            (each.cost, each.value == math.inf, self.tie * each.value) for each in (plan, other)
        )
        return ours < theirs

    def rule_out(self, plan: Snapshot) -> None:
        """Let no later step accept this plan's selection."""
        self.state.memory[plan.selection % len(self.state.memory)] = plan.selection, _REFUTED, 0, 0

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
        """Find a first plan by swaps, which is slower than `construct` but fills racks better."""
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

    def descend(self, rounds: int) -> Snapshot | None:
        """Anneal for some short rounds, and return the best plan that a longer reply confirms."""
        params, clock, best = self.params, self.clock, None
        records = [self.anneal_reply(1)]
        for _ in range(rounds):
            record = records[-1] if records[-1].value < math.inf else self.snapshot()
            if not clock.expired and self.anneal_selection(record, 1, ties=True):
                found = self.anneal_reply(0.5)
                records = [record for record in records if record.selection != found.selection]
                if not records or found.beats(records[-1]):
                    records.append(found)
        for record in records[::-1][: params.confirmations]:
            if best is None or (record.beats(best) and not clock.expired):
                self.go_to(record)
                found = self.settled_reply(3)
                best = found if self.replaces(found, best) else best
        return best

    def anneal_selection(self, record: Snapshot, length: float, *, ties: bool) -> bool:
        """Run one round. True if it ends on a plan that seems to beat the record, or win a tie."""
        smallness = min(1.0, self.params.restart_migrations / max(1, self.counter("picked")))
        if self.random.random() < self.params.restart_share * smallness**2:
            current = self.snapshot()  # a small selection is soon stuck, and soon rebuilt
            if not self.construct(1):
                self.go_to(current)
        figures = record.figures if ties else (record.value, 0, 0)
        unit = record.latency or self.typical_time / 2
        unit = self._weigh_the_energy(unit, record.value) if self.has_formulas else unit
        work = min(self._work(length), self.params.slice_work)
        return leader_annealing.anneal_selection(self.state, figures, unit, work, self.seed())

    def _weigh_the_energy(self, unit: float, record: float) -> float:
        """Set what the user's objective and rules add to the energy, and return the latency's unit.

        The trade-off differs from round to round, as the energy only resembles the objective.
        """
        params, objective, counters = self.params, self._objective, self.state.counters
        broken, growth = self.snapshot().value == math.inf, params.violation_growth
        self._violation_energy *= growth if broken else growth**-0.5
        self._violation_energy = min(max(self._violation_energy, params.violation_energy), 1e6)
        if objective.typical_weight or record == math.inf:
            unit = max(unit, self.typical_time / 2) * self.random.uniform(0.8, 1.4)
        share, per_value = float(objective.latency_weight > 0), 0.0
        if objective.typical_weight:
            per_value = most = params.most_term_energy / objective.typical_weight
            if share:
                wanted = self.random.uniform(*params.value_energy) / objective.latency_weight / unit
                share, per_value = min(1.0, most / wanted), min(wanted, most)
        counters["latency_energy"], counters["value_energy"] = share, per_value
        counters["move_energy"] = per_value * max(objective.migration_weight, 0.0)
        counters["violation_energy"] = self._violation_energy
        return unit

    def anneal_reply(self, length: float) -> Snapshot:
        """Let the follower look for a cheaper reply to the current selection."""
        work, most = self._work(length * self.reply_effort), self.params.slice_work
        for done in range(0, work, most):
            if not self.clock.expired:
                follower_annealing.anneal_reply(self.state, min(work - done, most), self.seed())
        return self.snapshot()

    def settled_reply(self, length: float = 0.0) -> Snapshot:
        """Anneal the reply, then re-pair and move single VMs until neither improves it."""
        plan = self.anneal_reply(length)
        for _ in range(follower_annealing.MOST_PASSES):
            now = self.remapping(plan)
            pairing = cool_pairing(self.pod, now.rack_of, now.pairing)
            assign(self.state, plan.rack_of, self._by_port(pairing))
            if self.has_formulas and self.replaces(plan, self.snapshot()):
                self.go_to(plan)  # the model wants other circuits than the coolest
            changed = follower_annealing.descend(self.state)
            plan = self.snapshot()
            if not changed:
                break
        return plan

    def pruned(self, plan: Snapshot, *, one_level: bool = False) -> Snapshot:
        """Return the plan without the moves that can be left out at no loss."""
        self.go_to(plan)
        pruning.drop_needless_moves(self.state, one_level)
        return self.snapshot()

    def polish(self, remapping: Remapping) -> Remapping:
        """Return a reply to the same VMs that no single move improves."""
        self.load(remapping)
        return self.remapping(self.settled_reply())

    def _work(self, length: float) -> int:
        picked = min(self.counter("picked"), self.most_counted)
        growth = max(1.0, picked / self.params.plain_migrations) ** 2
        return int(self.params.round_work * growth * length)

    def snapshot(self) -> Snapshot:
        channels, partners = self.state.channels, self.state.partners.copy()
        counts = self.counter("picked"), self.counter("hotspots"), self.counter("fingerprint")
        cost, value = counts[1], float((channels["data"] * channels["time"]).max())
        cost, value, latency = (
            formulas.measure(self.state) if self.has_formulas else (cost, value, value)
        )
        return Snapshot(self.state.vms["rack"].copy(), partners, value, latency, cost, *counts)

    def _by_port(self, pairing: Pairing) -> Ints:
        c = self.pod.columns
        return (fitted(c, pairing) if (pairing.counts > c.ports).any() else pairing).table(
            c.most_partners
        )

    def _in_pod_order(self, rack_of: Ints) -> Ints:
        reordered = np.empty_like(rack_of)
        reordered[self.order] = rack_of
        return reordered

    def counter(self, name: str) -> int:
        return int(self.state.counters[name][0])

    def seed(self) -> int:
        return int(self.random.integers(2**31))
