"""The paper's CPU-Balance baseline, reconstructed: minimise the largest CPU utilisation."""

import numpy as np

from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import sum_by
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.heuristics.baseline import Baseline, BaselineOptions
from bilevel_vnt.heuristics.neighbourhood import busiest_first
from bilevel_vnt.heuristics.rounding.problem import RoundingProblem
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Linear, Row


class Options(BaselineOptions):
    pass


def solve(task: Task) -> Result:
    return Baseline("peak CPU utilisation", _problem, busiest_first).solve(task)


def _problem(compiled: CompiledModel) -> RoundingProblem:
    """One more column: peak ≥ CPU load ÷ capacity, on every rack that has any capacity."""
    _require_own_objectives(compiled)
    c, movable = compiled.pod.columns, compiled.movable
    milp, (peak,) = compiled.high_point.with_columns(1, np.inf, integer=False)
    settled = sum_by(c.home[~movable], c.cpu[~movable], len(c.rack_ids))
    busy = movable & (c.cpu > 0)
    rows = [
        Row(
            np.append(compiled.place[busy, rack], peak),
            np.append(c.cpu[busy] / capacity, -1.0),
            upper=-settled[rack] / capacity,
        )
        for rack, capacity in enumerate(c.capacity[:, 0])
        if capacity > 0
    ]
    lowest_peak = Linear(1.0 * (np.arange(milp.width) == peak))
    return RoundingProblem(
        compiled, milp.with_rows(rows).minimising(lowest_peak), compiled.migrations
    )


def _require_own_objectives(compiled: CompiledModel) -> None:
    for level, built_in in (
        ("leader", compiled.minimises_latency),
        ("follower", compiled.minimises_hotspots),
    ):
        if not built_in:
            raise UnsupportedError(
                f"strategy cpu-balance minimises the peak CPU utilisation, so it cannot follow the "
                f"{level}'s replaced objective; these can: auto, exact, enumerate, search, approx, "
                "single-level"
            )
