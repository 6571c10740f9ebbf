"""Line 10 of Algorithm 2: the follower's reply to one selection, by rounding."""

from dataclasses import dataclass, field, replace

from bilevel_vnt.backends.cp_sat.boolean_model import Budget
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.follower.milp_oracle import reply_at
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.reply import Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.heuristics.lean_model import compile_lean
from bilevel_vnt.heuristics.rounding.problem import RoundingParams, RoundingProblem
from bilevel_vnt.heuristics.rounding.randomized_rounding import RandomizedRounding, RoundingResult
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.row_groups import without_costly_routing


@dataclass(frozen=True, eq=False)
class RoundedReply:
    reply: Reply | None = None
    rounded: RoundingResult = field(default_factory=RoundingResult)


def rounded_reply(task: Task, picked: Flags, start: Remapping | None = None) -> RoundedReply:
    """Draw replies on the follower's rows alone. The leader's rows then accept the best, or not."""
    compiled = compile_lean(task, picked)
    choice = _leader_choice(task, compiled, picked)
    if choice is None:
        return RoundedReply()
    own = compiled.choosing(compiled.high_point.without_rows(~compiled.follower_rows), choice)
    problem = RoundingProblem(
        compiled, own.minimising(compiled.follower_objective), compiled.leader_objective
    )
    rounded = RandomizedRounding(task, problem, task.strategy_options).run(start)
    if rounded.values is None:
        return RoundedReply(None, rounded)

    drawn = reply_at(compiled, rounded.values)
    reply = task.evaluator.reply(drawn.remapping, drawn.choice)
    if reply is not None and not reaches(rounded.objective, reply.cost):
        reply = None  # only by the follower's loss does it keep the leader's rows
    in_doubt = compiled.rules_on_replies.any() and not reaches(rounded.bound, rounded.objective)
    traits = Traits(task, picked)
    if (reply is None and traits.quick_model) or (in_doubt and traits.cheap_model):
        # Another reply that is as good may keep the leader's rows, or a better one break them.
        rounded.used_milp, follower = True, Follower(task, on_the_model=True)
        answer = follower.answer(
            picked, drawn.choice, start=drawn.remapping, budget=Budget(task.clock, 1.0)
        )
        if answer.reply is not None:
            rounded.objective, rounded.bound = answer.reply.cost, max(rounded.bound, answer.bound)
        reply = answer.reply or (None if answer.conclusive else reply)
    return RoundedReply(reply and replace(reply, bound=rounded.bound, proven=False), rounded)


def _leader_choice(task: Task, compiled: CompiledModel, picked: Flags) -> Floats | None:
    """Return values for the leader's columns that the follower sees; None if none are allowed."""
    milp = compiled.selecting(compiled.high_point, picked)
    if (picked & ~compiled.movable).any() or (milp.lower > milp.upper).any():
        return None
    if compiled.user_rows.any() or len(compiled.added_linking):
        lean = without_costly_routing(compiled, milp)
        if task.backend.solve(lean.relaxed(), task.clock).infeasible:
            return None
        if len(compiled.added_linking):
            return task.backend.solve(lean, task.clock, nodes=RoundingParams.nodes).values
    return milp.lower
