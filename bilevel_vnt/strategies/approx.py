"""The paper's Algorithms 2–5, improved: Lagrangian selections, answered by LP and rounding."""

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.approximation import Approximation, ApproximationOptions

Options = ApproximationOptions


def solve(task: Task) -> Result:
    return Approximation(task).run()
