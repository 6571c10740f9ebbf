"""Local search on the paper's problem: the leader anneals, and the follower contests each record.

If a reply is not the follower's best, its latency may be too low. So a plan that seems to be a
record meets ever stronger followers: a short annealing, a long one, and then CP-SAT.
"""

import math

from bilevel_vnt._runtime.clock import uncharged
from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.bounds import hotspot_bound, latency_bound
from bilevel_vnt.bilevel.follower.sat_oracle import SatOracle, SatReply
from bilevel_vnt.bilevel.pair_bound import pair_bound
from bilevel_vnt.bilevel.remapping_enumeration import MAX_RACKS_TO_ENUMERATE
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with
from bilevel_vnt.heuristics.local_search.annealer import Annealer, Snapshot, compile_kernels
from bilevel_vnt.heuristics.local_search.exhaustive_search import ExhaustiveSearch
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams


class LocalSearch:
    """It can be resumed. Without `prove`, it is quicker but claims little about its reply."""

    def __init__(
        self, task: Task, *, prove: bool = False, params: LocalSearchParams = LocalSearchParams()
    ) -> None:
        self.task, self.prove, self.params = task, prove, params
        with uncharged():
            task.report("loading the search; the first run compiles it")
            compile_kernels()
        self.rules = PlacementRules.none(task.pod) if task.rules.contradictory else task.rules
        self.annealer = Annealer(self.rules, task.seed, task.clock, params)
        self.best: Snapshot | None = None
        self.bound = 0.0
        self.exhausted = False  # no plan is better, not even in the leader's ties
        self._latencies: list[float] = []  # after each stage
        self._hotspot_bound = 0.0  # for the selection of `best`, where that is not proven
        self._proof_work = 0.0
        few_racks = self.annealer.racks <= MAX_RACKS_TO_ENUMERATE
        self._exhaustive = ExhaustiveSearch(self.annealer) if few_racks and prove else None

    @property
    def at_bound(self) -> bool:
        return self.best is not None and reaches(self.bound, self.best.latency)

    def run(self, effort: int, *, use_all_time: bool = False) -> Result:
        """`effort` is in stages. Without `use_all_time`, the clock can only cut the work short."""
        task, params, annealer = self.task, self.params, self.annealer
        seconds = task.clock.remaining
        task.report(ProgressText("searching", 0.0))
        slices = params.packing_slices_with_time if use_all_time else params.packing_slices + effort
        given = self._given_start()
        if not (given or annealer.construct(params.construction_attempts) or annealer.pack(slices)):
            return self.result()
        self._first_stage(given)
        if self.best is not None and not (self.prove or use_all_time or task.arrays_suffice):
            # Rules make each unit of work dearer, so the quick search bounds its growth.
            annealer.most_counted = max(self.best.migrations, annealer.racks)

        idle = 0
        while idle < params.patience and not (task.clock.expired or self.exhausted):
            work = self._proof_work / params.proof_work_per_stage
            done = max(len(self._latencies), work) / effort
            done = 1 - task.clock.remaining / seconds if use_all_time else done
            if done >= 1:
                break
            assert self.best is not None
            text = f"search: latency {self.best.latency:.6g}, at least {self.bound:.6g}"
            task.report(ProgressText(text, done))
            improved = self.stage(polishing=done > 1 - params.polishing_share)
            idle = idle + 1 if self.at_bound and not improved else 0
        return self.result()

    def stage(self, *, polishing: bool = False) -> bool:
        """One more stage, for a search that has a plan. True if the plan improved."""
        annealer, params, before = self.annealer, self.params, self.best
        polishing |= self.at_bound
        annealer.use(params.polishing_kernel if polishing else params.kernel)
        for _ in range(params.rounds_per_stage):
            assert self.best is not None
            if self.task.clock.expired:
                break
            if polishing or annealer.random.random() < params.return_to_best_share:
                annealer.go_to(self.best)
            if annealer.anneal_selection(self.best, params.long_round, ties=polishing):
                self._contest(self.best, ties=polishing)
        self._end_stage()
        return self.best is not before

    def best_reply(self, remapping: Remapping) -> Remapping | None:
        """The follower's best reply to the same VMs, if it can be proven. It may become `best`."""
        self.annealer.load(remapping)
        reply = self._proven(self.annealer.settled_reply(), self.params.proof_work)
        if reply.proven and reply.replaces(self.best):
            self.best = reply
        return self.annealer.remapping(reply) if reply.proven else None

    def result(self) -> Result:
        best, pod = self.best, self.task.pod
        if best is None:
            return Result(notes=["Search found no placement that fits; strategy exact can decide."])
        remapping = self.annealer.remapping(best)
        fewest = max(self._hotspot_bound, hotspot_bound(pod, remapping.picked(pod)))
        traces = []
        if len(self._latencies) > 1:
            series = {
                "best plan": self._latencies,
                "lower bound": [self.bound] * len(self._latencies),
            }
            traces.append(trace("Search", "stage", "latency", series))
        return Result(
            remapping,
            leader_bound=self.bound,
            follower_bound=best.hotspots if best.proven else fewest,
            ties_proven=self.exhausted,
            matched=True,
            details={"stages": len(self._latencies), "traces": traces},
        )

    def _given_start(self) -> Snapshot | None:
        """The user's plan, repaired if it has to be."""
        if self.task.start is None:
            return None
        self.annealer.load(self.task.start)
        return self.annealer.settled_reply(3) if self.annealer.repair() else None

    def _first_stage(self, given: Snapshot | None) -> None:
        annealer, params, clock = self.annealer, self.params, self.task.clock
        records = [annealer.anneal_reply(1)]
        for _ in range(params.first_rounds):
            if not clock.expired and annealer.anneal_selection(records[-1], 1, ties=True):
                found = annealer.anneal_reply(0.5)
                records = [record for record in records if record.selection != found.selection]
                if not records or found.beats(records[-1]):
                    records.append(found)
        for record in records[::-1][: params.confirmations]:
            if self.best is None or (record.beats(self.best) and not clock.expired):
                annealer.go_to(record)
                found = annealer.settled_reply(3)
                self.best = found if found.replaces(self.best) else self.best
        assert self.best is not None
        if self.prove:
            self.task.report(ProgressText("search: proving the follower's reply", 0.0))
            work = math.inf if clock.limited else params.first_proof_work
            self.best, self._proof_work = self._proven(self.best, work), 0.0
            self.prove = self.best.proven  # if this reply is too hard, the others will be too
        if given is not None:
            given = self._proven(given, params.first_proof_work) if self.prove else given
            if given.proven == self.prove and given.replaces(self.best):
                self.best, self._hotspot_bound = given, 0.0
        self.bound = latency_bound(self.rules, self.best.latency)
        if self.prove:
            budget = Budget(clock.share(0.2), params.bound_work)
            self.bound = pair_bound(self.rules, self.bound, self.best.latency, budget)
        annealer.go_to(self.best)
        self._end_stage()

    def _contest(self, best: Snapshot, *, ties: bool) -> None:
        """Keep the current plan if it still beats the best one after the follower's attempts."""

        def is_record(plan: Snapshot) -> bool:
            return plan.beats(best) if ties else plan.latency < just_below(best.latency)

        found = self.annealer.anneal_reply(self.params.long_round / 2)
        if is_record(found) or found.selection == best.selection:
            found = self.annealer.settled_reply(self.params.long_round)
            if self.prove and is_record(found):
                found = self._proven(found, self.params.proof_work, tied_with(best.latency))
            # A reply that the clock cut short may be fast only because it is poor.
            trusted = found.proven if self.prove else not self.task.clock.expired
            if trusted and found.replaces(best):
                self.best, self._hotspot_bound = found, 0.0

    def _proven(self, plan: Snapshot, work: float, cutoff: float = math.inf) -> Snapshot:
        """The best reply that CP-SAT finds. Annealing goes on from it, and so learns from it."""
        annealer, budget = self.annealer, Budget(self.task.clock, work)
        start = annealer.remapping(plan)
        oracle = SatOracle.of(self.rules, start, budget)
        reply = oracle.coolest(start)
        if reply.hotspots < plan.hotspots:  # single moves make it faster, which spares solves
            annealer.load(reply.remapping)
            settled = annealer.remapping(annealer.settled_reply())
            reply = SatReply.of(self.task.pod, settled, reply.hotspot_bound)
        if reply.coolest:
            reply = oracle.fastest(reply, cutoff)
        self._proof_work += budget.spent
        if plan is self.best:
            self._hotspot_bound = reply.hotspot_bound
        return annealer.load(reply.remapping, proven=reply.tie_proven)

    def _end_stage(self) -> None:
        """On a few racks, exhaustive search gets a turn. It mostly settles the leader's ties."""
        if self._exhaustive is not None:
            current, params = self.annealer.snapshot(), self.params
            work = params.exhaustive_work_at_bound if self.at_bound else params.exhaustive_work
            self.exhausted = self._exhaustive.run(work, self.bound, self.best)
            self.best = self._exhaustive.best or self.best
            self.annealer.go_to(current)
        assert self.best is not None
        self.bound = self.best.latency if self.exhausted else self.bound
        self._latencies.append(self.best.latency)
