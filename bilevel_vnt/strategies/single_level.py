"""The paper's single-level baseline (Eq. 26): minimise α · latency + hot-spots in one step."""

from typing import Annotated

import msgspec

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.baseline import Baseline, BaselineOptions
from bilevel_vnt.heuristics.repair import relief_order
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear


class Options(BaselineOptions):
    alpha: Annotated[
        Annotated[float, msgspec.Meta(ge=0, le=1e12)] | None,
        msgspec.Meta(
            description="α: hot-spots that a unit of latency is worth (default: 3 × racks)"
        ),
    ] = None


def solve(task: Task) -> Result:
    """Where the modeller has replaced an objective, Eq. 26 takes the new one."""
    alpha = task.strategy_options.alpha
    alpha = 3.0 * len(task.pod.columns.rack_ids) if alpha is None else alpha

    def problem(compiled: CompiledModel) -> RoundingProblem:
        leader, follower = compiled.leader_objective, compiled.follower_objective
        weighted = Linear(
            alpha * leader.weights + follower.weights + compiled.follower_offset.weights,
            alpha * leader.constant + follower.constant + compiled.follower_offset.constant,
        )
        return RoundingProblem(
            compiled, compiled.high_point.minimising(weighted), compiled.migrations
        )

    result = Baseline("weighted sum", problem, relief_order).solve(task)
    result.details = {"alpha": alpha} | result.details
    return result
