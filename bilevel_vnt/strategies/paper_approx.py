"""The paper's Algorithms 2–5 as printed, with none of the improvements of `approx`."""

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.as_published.algorithms import approximate, require_the_papers_model
from bilevel_vnt.heuristics.lagrangian.selections import Candidates, SelectionGap
from bilevel_vnt.heuristics.rounding.problem import DrawOptions


class Options(DrawOptions):
    candidates: Candidates = 7
    selection_gap: SelectionGap = 0.1


def solve(task: Task) -> Result:
    require_the_papers_model(task, "approx")
    return approximate(task)
