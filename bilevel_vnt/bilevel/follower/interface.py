"""The one way to ask for the follower's reply. Only it knows the solver and the tie rule."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, uncharged
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.evaluator import Choice
from bilevel_vnt.bilevel.follower.sat_oracle import Polish, SatOracle
from bilevel_vnt.bilevel.follower.sat_problem import SatProblem
from bilevel_vnt.bilevel.reply import Answer, Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.size_limits import LIMITS

if TYPE_CHECKING:
    from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle

_SECONDS_PER_PLACE = 5e-6  # a low estimate, to give up on a model that cannot be stated in time
_NODES = 200  # of a MILP whose work is limited
_MILP_SHARE = 0.5  # of the time left, for such a MILP
_ROWS_PER_WORK = 2_000  # what a MILP counts as, in CP-SAT's units


class Follower:
    """CP-SAT answers whatever it can state exactly, and a MILP the rest.

    `on_the_model` always takes the back end. It is for strategies that work on the model's rows.
    """

    def __init__(self, task: Task, *, on_the_model: bool = False) -> None:
        changes = task.changes
        # A MILP cannot tell a pessimist's worst reply from one that inflates such a variable.
        if changes is not None and task.pessimistic:
            on_the_model &= not changes.leader_objective.weights[changes.added].any()
        self.task, self.on_the_model = task, on_the_model

    def answer(
        self,
        picked: Flags,
        choice: Choice = None,
        *,
        start: Remapping | None = None,
        cutoff: float = math.inf,
        budget: Budget | None = None,
        polish: Polish | None = None,
    ) -> Answer:
        """Return the follower's best reply when these VMs migrate, and what is proven about it.

        Args:
            picked: The VMs that migrate.
            choice: The leader's added variables. If None, they take promising values.
            start: A reply to begin with. It need not keep the rules.
            cutoff: The leader's value above which a reply is of no use.
            budget: By default the task's clock, with no limit on the work.
            polish: A heuristic that may improve the replies on the way.
        """
        task, budget = self.task, budget or Budget(self.task.clock)
        try:
            if choice is not None or task.changes is None or len(task.changes.linking) == 0:
                return self._answer(picked, choice or {}, start, cutoff, budget, polish)
            if start is not None and (known := task.evaluator.reply(start)) is not None:
                choice = known.choice
            else:
                oracle = self._milp_oracle(picked, budget)
                if (point := oracle.promising_choice(picked)).values is None:
                    return Answer(conclusive=point.infeasible)
                choice = oracle.compiled.choice_in(point.values)
            answer = self._answer(picked, choice, start, cutoff, budget, polish)
            return replace(answer, conclusive=False)  # another choice might do better
        except OutOfTimeError:
            return Answer(task.evaluator.reply(start, choice) if start else None)

    def keeping_circuits(self, reply: Reply) -> Reply:
        """Return a reply that is as good for both levels, and changes the fewest circuits."""
        with suppress(OutOfTimeError):
            picked = reply.remapping.picked(self.task.pod)
            return self._milp_oracle(picked, Budget(self.task.clock, 1.0)).keeping_circuits(reply)
        return reply

    def _answer(
        self,
        picked: Flags,
        choice: dict[str, float],
        start: Remapping | None,
        cutoff: float,
        budget: Budget,
        polish: Polish | None,
    ) -> Answer:
        task, evaluator = self.task, self.task.evaluator
        if not self.on_the_model and task.rules.complete and not picked.any():
            reply = evaluator.reply(evaluator.with_circuits(task.pod.columns.home))
            bound = math.inf if reply is None else reply.cost
            return Answer(reply and replace(reply, bound=bound, proven=True), True, reply, bound)
        budget.clock.require()
        if answer := self._by_flavours(picked, start, budget):
            return answer
        budget.clock.require(_SECONDS_PER_PLACE * picked.sum() * len(task.pod.columns.rack_ids))
        if not self.on_the_model and (problem := self._sat_problem(picked, choice)) is not None:
            oracle = SatOracle(problem, evaluator, choice, budget, polish)
            return oracle.answer(start, cutoff, pessimistic=task.pessimistic)
        rows, unlimited = task.estimated_rows(picked), budget.work == math.inf
        if rows > (LIMITS.buildable_rows if unlimited else LIMITS.solvable_rows):
            raise OutOfTimeError
        answer = self._milp_oracle(picked, budget).answer(picked, choice, start, cutoff)
        budget.spent += rows / _ROWS_PER_WORK
        return answer

    def _by_flavours(self, picked: Flags, start: Remapping | None, budget: Budget) -> Answer | None:
        """Answer in counts of VMs where the follower pays for variables of its own."""
        task, changes = self.task, self.task.changes
        if changes is None or task.pessimistic or self.on_the_model:
            return None
        if not changes.follower_objective.weights[changes.added].any():
            return None
        from bilevel_vnt.bilevel.follower.flavour_oracle import answer_by_flavours

        return answer_by_flavours(task, picked, start, budget)

    def _sat_problem(self, picked: Flags, choice: dict[str, float]) -> SatProblem | None:
        task = self.task
        if task.changes is None or task.rules.complete:
            return SatProblem.of_rules(task.rules, picked)
        with uncharged():
            from bilevel_vnt.bilevel.follower.sat_changes import NotInBooleansError, sat_problem

        with suppress(NotInBooleansError):
            parts = task.changes, task.rules, task.other_rows, picked, choice
            return sat_problem(*parts, pessimistic=task.pessimistic)
        return None

    def _milp_oracle(self, picked: Flags, budget: Budget) -> "MilpOracle":
        with uncharged():
            from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle

        task, limited = self.task, budget.work < math.inf
        clock: Clock = budget.clock.share(_MILP_SHARE) if limited else budget.clock
        compiled, nodes = task.source.compiled(picked, clock), _NODES if limited else None
        return MilpOracle(compiled, task.backend, clock, nodes, pessimistic=task.pessimistic)
