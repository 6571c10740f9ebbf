"""The paper's single-level baseline (Eq. 26): minimise α · latency + hot-spots in one step."""

from typing import Annotated

import msgspec

from bilevel_vnt.formulation.milp import Linear
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.strategies.baselines import Baseline, BaselineOptions
from bilevel_vnt.strategies.repair import by_promise
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.rounding.problem import Problem
from bilevel_vnt.strategies.task import Task


class Options(BaselineOptions):
    alpha: Annotated[
        Annotated[float, msgspec.Meta(ge=0, le=1e12)] | None,
        msgspec.Meta(
            description="α: hot-spots that a unit of latency is worth (default: 3 × racks)"
        ),
    ] = None


def solve(task: Task) -> Result:
    """Where the modeller has replaced an objective, Eq. 26 takes the new one."""
    alpha = task.options.alpha
    alpha = 3.0 * len(task.pod.columns.rack_ids) if alpha is None else alpha

    def problem(program: Program) -> Problem:
        leader, follower = program.leader_objective, program.follower_objective
        weighted = Linear(
            alpha * leader.weights + follower.weights, alpha * leader.constant + follower.constant
        )
        return Problem(program, program.high_point.minimising(weighted), program.migrations)

    result = Baseline("weighted sum", problem, by_promise).solve(task)
    result.details = {"alpha": alpha} | result.details
    return result
