"""The paper's Eq. 26, rounded by Algorithm 5 as printed."""

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.as_published.algorithms import require_the_papers_model, round_baseline
from bilevel_vnt.heuristics.as_published.relaxation import Relaxation
from bilevel_vnt.heuristics.baseline import Alpha, chosen_alpha
from bilevel_vnt.heuristics.neighbourhood import relief_order
from bilevel_vnt.heuristics.rounding.problem import DrawOptions


class Options(DrawOptions):
    alpha: Alpha = None


def solve(task: Task) -> Result:
    require_the_papers_model(task, "single-level")
    alpha = chosen_alpha(task)

    def relax(relaxation: Relaxation) -> Solution:
        terms = (relaxation.add_latency(), alpha), (relaxation.add_hotspots(), 1.0)
        return task.backend.solve(relaxation.minimising(*terms), task.clock)

    return round_baseline(task, relax, lambda a: alpha * a.latency + a.hotspots, relief_order)
