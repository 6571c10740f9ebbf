"""The paper's single-level baseline (Eq. 26): minimise α · latency + hot-spots in one step."""

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.baseline import Alpha, Baseline, BaselineOptions, chosen_alpha
from bilevel_vnt.heuristics.neighbourhood import relief_order
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear


class Options(BaselineOptions):
    alpha: Alpha = None


def solve(task: Task) -> Result:
    """Where the modeller has replaced an objective, Eq. 26 takes the new one."""
    alpha = chosen_alpha(task)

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
