"""The one way to ask for the follower's reply. Only it knows the solver and the tie rule."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, uncharged
from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.evaluator import Choice
from bilevel_vnt.bilevel.follower.sat_oracle import Polish, SatOracle
from bilevel_vnt.bilevel.follower.sat_problem import SatProblem
from bilevel_vnt.bilevel.methods import Method, Traits, applicable
from bilevel_vnt.bilevel.reply import Answer, Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.evaluation import Remapping

if TYPE_CHECKING:
    from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle

_SECONDS_PER_PLACE = 5e-6  # a low estimate, to give up on a model that cannot be stated in time
_NODES = 200  # of a MILP whose work is limited
_MILP_SHARE = 0.5  # of the time left, for such a MILP
_ROWS_PER_WORK = 2_000  # what a MILP counts as, in CP-SAT's units


class Question(NamedTuple):
    """The arguments of `Follower.answer`."""

    picked: Flags
    choice: dict[str, float]
    start: Remapping | None
    cutoff: float
    budget: Budget
    polish: Polish | None
    start_is_best: bool = False


class Follower:
    """The first method of the table FOLLOWER that can state the problem answers it.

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
        start_is_best: bool = False,
    ) -> Answer:
        """Return the follower's best reply when these VMs migrate, and what is proven about it.

        Args:
            picked: The VMs that migrate.
            choice: The leader's added variables. If None, they take promising values.
            start: A reply to begin with. It need not keep the rules.
            cutoff: The leader's value above which a reply is of no use.
            budget: By default the task's clock, with no limit on the work.
            polish: A heuristic that may improve the replies on the way.
            start_is_best: Its cost is proven already, so a MILP need only settle the ties.
        """
        task, budget = self.task, budget or Budget(self.task.clock)
        try:
            if choice is not None or task.changes is None or len(task.changes.linking) == 0:
                rest = start, cutoff, budget, polish, start_is_best
                return self._answer(Question(picked, choice or {}, *rest))
            if start is not None and (known := task.evaluator.reply(start)) is not None:
                choice = known.choice
            else:
                oracle = _milp_oracle(task, picked, budget)
                if (point := oracle.promising_choice(picked)).values is None:
                    return Answer(conclusive=point.infeasible)
                choice = oracle.compiled.choice_in(point.values)
            answer = self._answer(Question(picked, choice, start, cutoff, budget, polish))
            return replace(answer, conclusive=False)  # another choice might do better
        except OutOfTimeError:
            return Answer(task.evaluator.reply(start, choice) if start else None)

    def keeping_circuits(self, reply: Reply) -> Reply:
        """Return a reply that is as good for both levels, and changes the fewest circuits."""
        with suppress(OutOfTimeError):
            picked = reply.remapping.picked(self.task.pod)
            return _milp_oracle(self.task, picked, Budget(self.task.clock, 1.0)).keeping_circuits(
                reply
            )
        return reply

    def _answer(self, question: Question) -> Answer:
        table = ON_THE_MODEL if self.on_the_model else FOLLOWER
        for method in applicable(table, Traits(self.task, question.picked)):
            if (answer := method.run(self.task, question)) is not None:
                return answer
        raise OutOfTimeError


def _by_matching(task: Task, _: Question) -> Answer:
    reply = task.evaluator.reply(task.evaluator.with_circuits(task.pod.columns.home))
    bound = math.inf if reply is None else reply.cost
    return Answer(reply and replace(reply, bound=bound, proven=True), True, reply, bound)


def _by_flavours(task: Task, question: Question) -> Answer | None:
    from bilevel_vnt.bilevel.follower.flavour_oracle import answer_by_flavours

    question.budget.clock.require()
    return answer_by_flavours(task, question.picked, question.start, question.budget)


def _by_cp_sat(task: Task, question: Question) -> Answer | None:
    """Answer unless a change cannot be stated exactly in Booleans."""
    picked, choice, start, cutoff, budget, polish, _ = question
    budget.clock.require(_SECONDS_PER_PLACE * picked.sum() * len(task.pod.columns.rack_ids))
    if task.changes is None or task.rules.complete:
        problem = SatProblem.of_rules(task.rules, picked)
    else:
        with uncharged():
            from bilevel_vnt.bilevel.follower.sat_changes import NotInBooleansError, sat_problem

        try:
            parts = task.changes, task.rules, task.other_rows, picked, choice
            problem = sat_problem(*parts, pessimistic=task.pessimistic)
        except NotInBooleansError:
            return None
    oracle = SatOracle(problem, task.evaluator, choice, budget, polish)
    return oracle.answer(start, cutoff, pessimistic=task.pessimistic)


def _by_milp(task: Task, question: Question) -> Answer | None:
    picked, choice, start, cutoff, budget, _, start_is_best = question
    budget.clock.require()
    traits = Traits(task, picked)
    if budget.work < math.inf and not traits.solvable_model:
        return None
    oracle = _milp_oracle(task, picked, budget)
    answer = oracle.answer(picked, choice, start, cutoff, start_is_best=start_is_best)
    budget.spent += traits.rows / _ROWS_PER_WORK
    return answer


def _milp_oracle(task: Task, picked: Flags, budget: Budget) -> "MilpOracle":
    with uncharged():
        from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle

    limited = budget.work < math.inf
    clock: Clock = budget.clock.share(_MILP_SHARE) if limited else budget.clock
    compiled, nodes = task.source.compiled(picked, clock), _NODES if limited else None
    return MilpOracle(compiled, task.backend, clock, nodes, pessimistic=task.pessimistic)


_Table = Sequence[Method[Callable[[Task, Question], Answer | None]]]

ON_THE_MODEL: _Table = (Method("MILP", _by_milp, lambda t: t.buildable_model),)
FOLLOWER: _Table = (
    Method(
        "matching",
        _by_matching,
        lambda t: t.nothing_moves and t.one_port and t.placement_rules_only,
    ),
    Method("flavours", _by_flavours, lambda t: t.follower_pays_for_added and not t.pessimistic),
    Method("CP-SAT", _by_cp_sat),
    *ON_THE_MODEL,
)
