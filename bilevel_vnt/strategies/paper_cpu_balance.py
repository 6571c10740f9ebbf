"""CPU-Balance as `cpu-balance` reconstructs it, rounded by Algorithm 5 as printed.

Its objective leaves ties and circuits open. Left to chance they would make it a straw man, so it
moves the fewest VMs that it can, and takes the best circuits.
"""

from dataclasses import replace

import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Evaluation
from bilevel_vnt.heuristics.as_published.algorithms import require_the_papers_model, round_baseline
from bilevel_vnt.heuristics.as_published.relaxation import Relaxation
from bilevel_vnt.heuristics.neighbourhood import busiest_first
from bilevel_vnt.heuristics.rounding.problem import DrawOptions

_SLACK = 1e-6  # the second LP may exceed the optimum of the first by a solver's tolerance


class Options(DrawOptions):
    pass


def solve(task: Task) -> Result:
    require_the_papers_model(task, "cpu-balance")
    capacity = task.pod.columns.capacity[:, 0]

    def relax(relaxation: Relaxation) -> Solution:
        peak = relaxation.add_peak_cpu()
        lowest = task.backend.solve(relaxation.minimising((peak, 1.0)), task.clock)
        if lowest.values is None:
            return lowest
        staying = relaxation.minimising((relaxation.stays, -1.0))
        tied = task.backend.solve(
            staying.bounded(peak, upper=lowest.objective + _SLACK), task.clock
        )
        return lowest if tied.values is None else replace(lowest, values=tied.values)

    def peak_cpu(after: Evaluation) -> float:
        return float((after.load[:, 0] / np.where(capacity > 0, capacity, 1.0)).max())

    return replace(round_baseline(task, relax, peak_cpu, busiest_first), circuits_stand=False)
