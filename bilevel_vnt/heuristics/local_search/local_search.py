"""Local search: the leader anneals, and the follower contests each record.

If a reply is not the follower's best, its value may be too low. So a plan that seems to be a record
meets ever stronger followers: a short annealing, a long one, and then the exact one.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from bilevel_vnt._runtime.clock import OutOfTimeError, Overtime, uncharged
from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.bounds import hotspot_bound, latency_bound, latency_floor
from bilevel_vnt.bilevel.evaluator import Choice
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.pair_bound import pair_bound
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.result import Result, trace
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.tolerances import just_below, reaches, tied_with
from bilevel_vnt.heuristics.local_search.annealer import Annealer, Snapshot
from bilevel_vnt.heuristics.local_search.compilation import search_gets_ready, search_is_ready
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.stand_in import stand_in_reply

if TYPE_CHECKING:
    from bilevel_vnt.heuristics.local_search.choice_search import ChoiceSearch


class LocalSearch:
    """It can be resumed. Without `prove`, it is quicker but claims little about its reply.

    If the time limit leaves no room to compile it, a simpler method stands in, and `best` is None.
    """

    def __init__(
        self,
        task: Task,
        *,
        prove: bool = False,
        params: LocalSearchParams = LocalSearchParams(),
    ) -> None:
        self.task, self.prove, self.params = task, prove, params
        self.annealer, self.follower = Annealer(task, params), Follower(task)
        self.annealer.reply_effort **= 1 + prove  # a poor reply costs a proof that leads nowhere
        self._rules = self.annealer.rules  # those that hold under every choice
        self._stand_in: Reply | None = None
        self.best: Snapshot | None = None
        self.bound = -math.inf
        self._values: list[float] = []  # after each stage
        self._proof_work, self._was_conclusive = 0.0, False
        self._turns = deque(["choice", "selection", "both"])  # what the next stages change

    @property
    def at_bound(self) -> bool:
        return self.best is not None and reaches(self.bound, self.best.value)

    def run(self, effort: int, *, use_all_time: bool = False) -> Result:
        """Search for `effort` stages. Without `use_all_time`, the clock can only cut that short."""
        task, params, annealer = self.task, self.params, self.annealer
        if not (search_is_ready(task) or self._stand_in_until_ready()):
            return self.result()
        seconds = task.clock.remaining
        task.report(ProgressText("searching", 0.0))
        slices = params.packing_slices_with_time if use_all_time else params.packing_slices + effort
        given = self._given_start()
        if given or annealer.construct(params.construction_attempts) or annealer.pack(slices):
            self._first_stage(given)
        if self._stand_in is not None:
            self._keep(self._adopted(self._stand_in))
        if self.best is None and self._choices is not None:
            self._try_choice(self._choices.first_plan(current_state(task.pod)))
        if self.best is None and task.changes is not None:
            self._fix(None)
            self._repair()
        if self.best is None:
            return self.result()
        self._find_bound(self.best.latency)
        self.annealer.go_to(self.best)
        self._end_stage()
        if not (self.prove or use_all_time or task.changes is None):
            # Rules make each unit of work dearer, so the quick search bounds its growth.
            self.annealer.most_counted = max(self.best.migrations, annealer.racks)

        idle = 0
        while idle < params.patience and not task.clock.expired:
            work = self._proof_work / params.proof_work_per_stage
            done = max(len(self._values), work) / effort
            done = 1 - task.clock.remaining / seconds if use_all_time else done
            if done >= 1:
                break
            value, bound = (task.evaluator.leader_sign * x for x in (self.best.value, self.bound))
            side = "least" if task.evaluator.leader_sign > 0 else "most"
            task.report(
                ProgressText(f"search: {self._aim} {value:.6g}, at {side} {bound:.6g}", done)
            )
            improved = self.stage(polishing=done > 1 - params.polishing_share)
            idle = idle + 1 if self.at_bound and not improved else 0
        self._prune()
        return self.result()

    def stage(self, *, polishing: bool = False) -> bool:
        """Run one more stage, for a search that has a plan. True if the plan improved.

        If the leader has a choice of added variables, stages of three kinds take turns. A kind goes
        on for as long as it improves the plan.
        """
        before, polishing = self.best, polishing or self.at_bound
        assert before is not None
        if self._choices is None or before.reply is None:
            self._anneal(polishing)
        elif self._turns[0] == "choice" and not polishing:
            self._try_choice(self._choices.improve(before.reply))
        else:
            self._fix(None if self._turns[0] == "both" and not polishing else before.reply.choice)
            self._anneal(polishing)
        if self.best is None or self.best.value >= just_below(before.value):
            self._turns.rotate(-1)
        self._end_stage()
        return self.best is not before

    def reply(self) -> Reply | None:
        """Return the best plan, with what is known of the follower's optimum for its VMs."""
        if (best := self.best) is None:
            return self._stand_in
        task, remapping = self.task, self.annealer.remapping(best)
        figures = best.latency, best.hotspots, best.migrations, best.hotspots
        reply = best.reply or Reply(remapping, *figures)
        if best.proven or not (task.changes is None or task.changes.keeps_the_hotspots):
            return replace(reply, bound=reply.cost, proven=True) if best.proven else reply
        picked = remapping.picked(task.pod)
        bound = max(reply.bound, hotspot_bound(task.pod, picked))
        fastest = bound >= reply.cost and task.rules.complete and not task.pessimistic
        fastest = fastest and reaches(latency_floor(task.rules, picked), reply.value)
        return replace(reply, bound=bound, proven=fastest)

    def result(self) -> Result:
        if (reply := self.reply()) is None:
            if self.bound == math.inf or self.task.clock.expired:
                return Result(leader_bound=self.bound)
            what = (
                "placement that fits" if self.task.changes is None else "plan that keeps the rules"
            )
            return Result(notes=[f"Search found no {what}."])
        result, sign, traces = reply.as_result(self.bound), self.task.evaluator.leader_sign, []
        if len(self._values) > 1:
            series = {
                "best plan": [sign * value for value in self._values],
                "lower bound" if sign > 0 else "upper bound": [sign * self.bound]
                * len(self._values),
            }
            traces.append(trace("Search", "stage", self._aim, series))
        result.notes = self._untouched() if not reaches(self.bound, reply.value) else []
        result.circuits_stand = self.task.changes is None and self.task.pod.columns.pairs_all_racks
        result.details = {"stages": len(self._values), "traces": traces}
        return result

    @property
    def _aim(self) -> str:
        changes = self.task.changes
        return "latency" if changes is None or changes.minimises_latency else "leader's objective"

    def _untouched(self) -> list[str]:
        """Return a note on the leader's added variables that had one value only, if any had."""
        varied = set() if self.best is None or self._choices is None else self._choices.varied
        names = [name for name in _open_choices(self.task) if name not in varied]
        note = f"Search tried one value only for the leader's {some_of(names)}."
        return [f"{note} Others may do better."] if names else []

    @cached_property
    def _choices(self) -> "ChoiceSearch | None":
        if not _open_choices(self.task):
            return None
        from bilevel_vnt.heuristics.local_search.choice_search import ChoiceSearch

        return ChoiceSearch(self.task, self.params)

    def _anneal(self, polishing: bool) -> None:
        annealer, params = self.annealer, self.params
        annealer.use(params.polishing_kernel if polishing else params.kernel)
        for _ in range(params.rounds_per_stage):
            assert self.best is not None
            if self.task.clock.expired:
                break
            if polishing or annealer.random.random() < params.return_to_best_share:
                annealer.go_to(self.best)
            if annealer.anneal_selection(self.best, params.long_round, ties=polishing):
                self._contest(self.best, ties=polishing)

    def _fix(self, choice: Choice) -> None:
        """Go on with these values of the leader's added variables; with None, they are free."""
        old, best = self.annealer, self.best
        if choice == old.choice:
            return
        self.annealer = Annealer(self.task, self.params, choice, old.random)
        self.annealer.most_counted = old.most_counted
        if best is not None and best.reply is not None:
            self.annealer.go_to(best)
            if choice is None or choice == best.reply.choice:
                self.best = self._adopted(best.reply)

    def _try_choice(self, estimate: Reply | None) -> None:
        """Let the follower answer a plan with other values of the leader's added variables."""
        if estimate is None:
            return
        self._fix(estimate.choice)
        self.annealer.load(estimate.remapping)
        plan = self._pruned(self.annealer.settled_reply(3))
        if self.best is None:
            self._keep(self._answered(plan, self.params.proof_work))
        else:
            self._challenge(plan, self.best)

    def _stand_in_until_ready(self) -> bool:
        """Find a plan and a bound without the compiled loops. True if those are ready after all."""
        task = self.task
        self._stand_in = reply = stand_in_reply(task, prove=self.prove)
        if reply is not None:
            self._find_bound(evaluate(task.pod, reply.remapping).latency)
        return search_gets_ready(task)

    def _given_start(self) -> Snapshot | None:
        """Return the user's plan, repaired if it has to be."""
        if self.task.start is None:
            return None
        self.annealer.load(self.task.start)
        return self.annealer.settled_reply(3) if self.annealer.repair() else None

    def _first_stage(self, given: Snapshot | None) -> None:
        """Find a first plan by a quick descent, and let the follower answer it."""
        params, clock = self.params, self.task.clock
        work = max(params.first_proof_work, 10 * clock.remaining if clock.limited else 0.0)
        for _ in range(params.seeking_rounds // params.first_rounds):
            if (plan := self.annealer.descend(params.first_rounds)) is not None:
                self.task.report(ProgressText("search: asking the follower", 0.0))
                plan = plan if self.task.changes is None else self._pruned(plan)
                self._keep(self._answered(plan, work))
                self.prove &= self._was_conclusive  # if this reply is too hard, so are the others
            if self.best is not None or clock.expired:
                break
            self.annealer.use(params.kernel)
        self._proof_work = 0.0
        if given is not None:
            self._keep(self._answered(given, params.first_proof_work))

    def _prune(self) -> None:
        """Leave out the moves that gain nothing, if the follower's reply to the rest agrees."""
        if self._choices is not None and self.best is not None and self.best.reply is not None:
            self._fix(self.best.reply.choice)
        if (best := self.best) is None:
            return
        pruned, task = self._pruned(best), self.task
        if pruned is not best:
            clock = Overtime(task.clock, self.params.pruning_seconds / task.pods)
            self.task = self.follower.task = task.subtask(clock)
            self._keep(self._answered(pruned, self.params.proof_work))
            self.task = self.follower.task = task

    def _pruned(self, plan: Snapshot) -> Snapshot:
        """Return the plan without its needless moves and with a new reply, if that is better."""
        if self.annealer.pruned(plan).migrations == plan.migrations:
            return plan
        pruned = self.annealer.settled_reply(
            1.5 * self.params.long_round
        )  # as thorough as a contest
        return pruned if pruned.beats(plan) else plan

    def _challenge(self, plan: Snapshot, best: Snapshot) -> None:
        """Keep the plan if it beats the best one under the follower's own reply."""
        answered = self._answered(plan, self.params.proof_work, tied_with(best.value))
        if answered is None:
            return
        # A reply that the clock cut short may be fast only because it is poor.
        is_sound = answered.proven if self.prove else not self.task.clock.expired
        if is_sound or self._gains_by_its_choice(answered, best):
            self._keep(answered)
            self.prove &= answered.proven  # if this reply is too hard, so are the next

    def _repair(self) -> None:
        """Let a MILP propose selections, for rules that annealing cannot see or cannot meet."""
        with uncharged():
            from bilevel_vnt.heuristics.repair import allowed_selections

        annealer, task = self.annealer, self.task
        picked = annealer.remapping(annealer.snapshot()).picked(task.pod)
        with suppress(OutOfTimeError):
            for repair in allowed_selections(task, picked, self.params.most_repairs):
                self.bound = math.inf if repair.infeasible else self.bound
                if repair.remapping is not None:
                    plan = annealer.load(repair.remapping)
                    self._keep(self._answered(plan, self.params.first_proof_work))
                if self.best is not None:
                    return

    def _find_bound(self, latency: float) -> None:
        task, rules = self.task, self._rules
        self.bound = latency_bound(rules, latency)
        if self.prove:
            budget = Budget(task.clock.share(0.2), self.params.bound_work)
            self.bound = pair_bound(rules, self.bound, latency, budget)
        if task.changes is not None and not task.rules.complete:
            from bilevel_vnt.bilevel.leader_bound import leader_bound

            clock = task.clock.share(0.2)
            self.bound = leader_bound(task.changes, rules, self.bound, task.exact_backend, clock)

    def _contest(self, best: Snapshot, *, ties: bool) -> None:
        """Keep the current plan if it still beats the best one after the follower's attempts."""

        def is_record(plan: Snapshot) -> bool:
            return plan.beats(best) if ties else plan.value < just_below(best.value)

        found = self.annealer.anneal_reply(self.params.long_round / 2)
        if is_record(found) or found.selection == best.selection:
            found = self.annealer.settled_reply(self.params.long_round)
            if is_record(found) or not self.prove:
                self._challenge(found, best)

    def _keep(self, plan: Snapshot | None) -> None:
        """Make it the best plan if it is better. A proven reply comes first, as a rule."""
        best = self.best
        if plan is not None and best is not None and plan.proven != best.proven:
            proven, other = (plan, best) if plan.proven else (best, plan)
            self.best = other if self._gains_by_its_choice(other, proven) else proven
        elif plan is not None and self.annealer.replaces(plan, best):
            self.best = plan

    def _gains_by_its_choice(self, plan: Snapshot, other: Snapshot) -> bool:
        """Tell whether the plan has a cheaper choice, and would win even with a far worse reply."""
        changes = self.task.changes
        if changes is None or plan.reply is None or other.reply is None:
            return False
        leader = changes.leader_objective
        price, other_price = (
            leader.constant + leader.weights[changes.linking] @ [*reply.choice.values()]
            for reply in (plan.reply, other.reply)
        )
        at_worst = plan.value + self.params.reply_margin * abs(plan.value - price)
        wins = bool(price < other_price and at_worst < other.value)
        return wins and not changes.rules_on_replies.any()

    def _answered(self, plan: Snapshot, work: float, cutoff: float = math.inf) -> Snapshot | None:
        """Return the plan as the model sees it, under `prove` with the follower's own reply.

        None if it has no reply. Annealing goes on from that reply, and so learns from it.
        """
        task, annealer, start = self.task, self.annealer, self.annealer.remapping(plan)
        if not (self.prove or annealer.has_formulas):
            return plan
        reply = shown = None if self.prove else task.evaluator.reply(start, annealer.choice)
        if reply is None:
            picked, budget = start.picked(task.pod), Budget(task.clock, work)
            answer = self.follower.answer(
                picked,
                annealer.choice,
                start=start,
                cutoff=cutoff,
                budget=budget,
                polish=annealer.polish,
            )
            reply, shown = answer.reply, answer.reply or answer.favourite
            self._proof_work += budget.spent
            self._was_conclusive = answer.conclusive or (reply is not None and reply.proven)
        annealer.load(start if shown is None else shown.remapping)
        as_foreseen = reply is not None and reaches(plan.value, reply.value)
        if not as_foreseen and (annealer.has_formulas or task.pessimistic):
            annealer.rule_out(plan)
        return None if reply is None else self._adopted(reply)

    def _adopted(self, reply: Reply) -> Snapshot:
        estimate = self.annealer.load(reply.remapping)
        return replace(estimate, value=reply.value, proven=reply.proven, reply=reply)

    def _end_stage(self) -> None:
        assert self.best is not None
        self._values.append(self.best.value)


def _open_choices(task: Task) -> list[str]:
    """Return the names of the leader's added variables that the follower sees, unless fixed."""
    if (changes := task.changes) is None:
        return []
    is_open = changes.milp.lower < changes.milp.upper
    return [changes.variables[column].name for column in changes.linking if is_open[column]]
