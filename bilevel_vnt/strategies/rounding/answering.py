"""Line 10 of Algorithm 2: the follower's reply to one selection, by rounding."""

from dataclasses import dataclass, field

from bilevel_vnt.clock import Clock, stopping_on
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Flags, Floats
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.strategies.completion import in_turn
from bilevel_vnt.strategies.families import (
    BRANCHING_ROWS,
    CHEAP_ROWS,
    lean_program,
    lifting,
    without_costly_routing,
)
from bilevel_vnt.strategies.replies import Follower, Reply, no_worse, reaches
from bilevel_vnt.strategies.rounding.problem import Problem
from bilevel_vnt.strategies.rounding.rounder import NODES, Rounded, Rounder
from bilevel_vnt.strategies.task import Task


@dataclass(frozen=True, eq=False)
class Answer:
    reply: Reply | None = None
    rounded: Rounded = field(default_factory=Rounded)


def answer(
    task: Task, picked: Flags, start: Remapping | None = None, rival: Remapping | None = None
) -> Answer:
    """The draws see the follower's rows alone. The leader's rows then accept the best, or not."""
    program = lean_program(task, picked)
    choice = _leader_choice(task, program, picked)
    if choice is None:
        return Answer()
    own = program.choosing(lifting(program.high_point, ~program.follower_rows), choice)
    problem = Problem(program, own.minimising(program.follower_objective), program.leader_objective)
    rounded = Rounder(task, problem, task.options).run(start, rival)
    if rounded.values is None:
        return Answer(None, rounded)

    values = _with_leader_rows(task, program, rounded) if task.changed else rounded.values
    rows = len(program.constraints)
    in_doubt = _leader_watches_reply(program) and not reaches(rounded.bound, rounded.objective)
    if (values is None and rows <= BRANCHING_ROWS) or (in_doubt and rows <= CHEAP_ROWS):
        # Another reply that is as good may keep the leader's rows, or a better one break them.
        rounded.used_milp = True
        follower = Follower(program, task.backend, task.clock)
        verdict = follower.reply_to(choice, start=rounded.values, nodes=NODES)
        if verdict.reply is not None:
            values = verdict.reply.values
            rounded.objective = program.follower_objective.at(values)
            rounded.bound = max(rounded.bound, verdict.reply.follower_bound)
        elif verdict.conclusive:
            values = None
    reply = None if values is None else Reply(program, values, rounded.bound, proven=False)
    return Answer(reply, rounded)


def _leader_choice(task: Task, program: Program, picked: Flags) -> Floats | None:
    """Values for all of the leader's columns that the follower sees; None if none are allowed."""
    milp = program.selecting(program.high_point, picked)
    if (picked & ~program.movable).any() or (milp.lower > milp.upper).any():
        return None
    if task.changed:
        lean = without_costly_routing(program, milp)
        if task.backend.solve(lean.relaxed(), task.clock).infeasible:
            return None
        if program.user_columns[program.linking].any():
            return task.backend.solve(lean, task.clock, nodes=NODES).values
    return milp.lower


def _with_leader_rows(task: Task, program: Program, rounded: Rounded) -> Floats | None:
    """The same remapping, at no loss to the follower, with the rows of both levels kept."""
    assert rounded.values is not None
    remapping = program.remapping(rounded.values)
    milp = program.placing(program.choosing(program.high_point, rounded.values), remapping.rack_of)
    milp = program.pairing(milp, remapping.partner)
    milp = milp.with_rows([no_worse(program.follower_objective, rounded.objective)])
    aims = [program.leader_objective, program.hotspots]
    with stopping_on(lambda: False):  # a reply that was found in time must not be lost
        return in_turn(program, milp, aims, task.exact_backend, Clock())


def _leader_watches_reply(program: Program) -> bool:
    on_reply = program.high_point.rows_touching(program.follower_columns)
    return bool((on_reply & ~program.follower_rows).any())
