"""The paper's Algorithms 2–5, improved: Lagrangian selections, answered by LP and rounding."""

from typing import Annotated

import msgspec

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.approximation import Approximation
from bilevel_vnt.heuristics.lagrangian.selections import Candidates, SelectionGap
from bilevel_vnt.heuristics.rounding.problem import RoundingOptions


class Options(RoundingOptions):
    candidates: Candidates = 7
    selection_gap: SelectionGap = 0.1
    max_rows: Annotated[
        int, msgspec.Meta(ge=0, description="skip a later candidate whose model is larger")
    ] = 100_000


def solve(task: Task) -> Result:
    return Approximation(task).run()
