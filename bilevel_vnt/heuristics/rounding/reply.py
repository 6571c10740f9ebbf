"""Line 10 of Algorithm 2: the follower's reply to one selection, by rounding."""

from dataclasses import dataclass, field

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.bilevel.completion import solve_lexicographic
from bilevel_vnt.bilevel.follower.milp_oracle import MilpOracle, Reply
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.columns import Flags, Floats
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.heuristics.lean_model import compile_lean
from bilevel_vnt.heuristics.rounding.problem import RoundingParams, RoundingProblem
from bilevel_vnt.heuristics.rounding.randomized_rounding import RandomizedRounding, RoundingResult
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.row_groups import (
    BRANCHING_ROWS,
    CHEAP_ROWS,
    without_costly_routing,
)


@dataclass(frozen=True, eq=False)
class RoundedReply:
    reply: Reply | None = None
    rounded: RoundingResult = field(default_factory=RoundingResult)


def rounded_reply(
    task: Task, picked: Flags, start: Remapping | None = None, rival: Remapping | None = None
) -> RoundedReply:
    """The draws see the follower's rows alone. The leader's rows then accept the best, or not."""
    compiled = compile_lean(task, picked)
    changed = not task.arrays_suffice
    choice = _leader_choice(task, compiled, picked, changed)
    if choice is None:
        return RoundedReply()
    own = compiled.choosing(compiled.high_point.without_rows(~compiled.follower_rows), choice)
    problem = RoundingProblem(
        compiled, own.minimising(compiled.follower_objective), compiled.leader_objective
    )
    rounded = RandomizedRounding(task, problem, task.strategy_options).run(start, rival)
    if rounded.values is None:
        return RoundedReply(None, rounded)

    values = _with_leader_rows(task, compiled, rounded) if changed else rounded.values
    rows = len(compiled.constraints)
    in_doubt = compiled.rules_on_replies.any() and not reaches(rounded.bound, rounded.objective)
    if (values is None and rows <= BRANCHING_ROWS) or (in_doubt and rows <= CHEAP_ROWS):
        # Another reply that is as good may keep the leader's rows, or a better one break them.
        rounded.used_milp = True
        oracle = MilpOracle(compiled, task.backend, task.clock)
        answer = oracle.evaluate(choice, start=rounded.values, nodes=RoundingParams.nodes)
        if answer.reply is not None:
            values = answer.reply.values
            rounded.objective = compiled.follower_objective.at(values)
            rounded.bound = max(rounded.bound, answer.reply.follower_bound)
        elif answer.conclusive:
            values = None
    reply = None if values is None else Reply(compiled, values, rounded.bound, proven=False)
    return RoundedReply(reply, rounded)


def _leader_choice(
    task: Task, compiled: CompiledModel, picked: Flags, changed: bool
) -> Floats | None:
    """Values for all of the leader's columns that the follower sees; None if none are allowed."""
    milp = compiled.selecting(compiled.high_point, picked)
    if (picked & ~compiled.movable).any() or (milp.lower > milp.upper).any():
        return None
    if changed:
        lean = without_costly_routing(compiled, milp)
        if task.backend.solve(lean.relaxed(), task.clock).infeasible:
            return None
        if len(compiled.added_linking):
            return task.backend.solve(lean, task.clock, nodes=RoundingParams.nodes).values
    return milp.lower


def _with_leader_rows(
    task: Task, compiled: CompiledModel, rounded: RoundingResult
) -> Floats | None:
    """The same remapping, at no loss to the follower, with the rows of both levels kept."""
    assert rounded.values is not None
    milp = compiled.choosing(compiled.high_point, rounded.values)
    milp = compiled.fixed_to(milp, compiled.remapping(rounded.values))
    milp = milp.with_rows([compiled.follower_objective.no_worse_than(rounded.objective)])
    aims = [compiled.leader_objective, compiled.hotspots]
    with ignoring_ctrl_c():  # a reply that was found in time must not be lost
        return solve_lexicographic(compiled, milp, aims, task.exact_backend, Clock())
