"""What the baselines share: one objective over the rows of both levels, rounded or solved."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
import numpy as np

from bilevel_vnt.bilevel.follower.milp_oracle import reply_at
from bilevel_vnt.bilevel.lexicographic import minimise_in_order
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import UnboundedError
from bilevel_vnt.heuristics.lagrangian.knapsacks import Knapsacks
from bilevel_vnt.heuristics.lagrangian.selections import select
from bilevel_vnt.heuristics.lean_model import compile_lean, lean_traits
from bilevel_vnt.heuristics.neighbourhood import widened
from bilevel_vnt.heuristics.repair import nearest_allowed
from bilevel_vnt.heuristics.rounding.problem import RoundingOptions, RoundingParams, RoundingProblem
from bilevel_vnt.heuristics.rounding.randomized_rounding import RandomizedRounding, RoundingResult
from bilevel_vnt.matrix.compiled_model import CompiledModel


@dataclass(frozen=True)
class BaselineParams:
    milp_seconds: float = 60.0
    """For each pod, where the user gave no time limit."""
    extra_rows: int = 60_000
    """By how much the VMs that are free to move may enlarge the model."""


_PARAMS = BaselineParams()


Alpha = Annotated[
    Annotated[float, msgspec.Meta(ge=0, le=1e12)] | None,
    msgspec.Meta(description="α: hot-spots that a unit of latency is worth (default: 3 × racks)"),
]


def chosen_alpha(task: Task) -> float:
    alpha = task.strategy_options.alpha
    return 3.0 * len(task.pod.columns.rack_ids) if alpha is None else alpha


class BaselineOptions(RoundingOptions):
    method: Annotated[
        Literal["rounding", "milp"],
        msgspec.Meta(description="rounding, as in the paper, or milp for the exact optimum"),
    ] = "rounding"
    max_movable: Annotated[
        Annotated[int, msgspec.Meta(ge=0)] | None,
        msgspec.Meta(description="VMs free to move beyond those that must (default: by pod size)"),
    ] = None


@dataclass(frozen=True)
class Baseline:
    aim: str  # the objective, in words
    problem: Callable[[CompiledModel], RoundingProblem]
    queue: Callable[[Instance, Flags], Ints]  # all VMs, the most useful first, given the evicted

    def solve(self, task: Task) -> Result:
        evicted = np.zeros(len(task.pod.columns.home), dtype=bool)
        movable = self._movable(task, evicted)
        if not movable.all():
            leader = task.source.compiled_leader(task.clock)
            evicted = select(Knapsacks(leader), 0.0, 0.0, task.clock).picked
            movable = self._movable(task, evicted)
        compiled, found = self._minimise(task, movable)
        if found.values is None and not (found.infeasible and movable.all()):
            repair = nearest_allowed(task, evicted)
            if repair.remapping is None:
                return Result(leader_bound=math.inf if repair.infeasible else -math.inf)
            movable = self._movable(task, repair.remapping.picked(task.pod))
            compiled, found = self._minimise(task, movable, repair.remapping)
        if found.values is None:
            return Result(
                leader_bound=math.inf if found.infeasible and movable.all() else -math.inf
            )

        values = found.values[: len(compiled.variables)]
        result = reply_at(compiled, values).as_result()
        result.details = {
            "objective": found.objective,
            "objective_bound": min(found.bound, found.objective)
            if found.bound > -math.inf
            else None,
            "movable": int(movable.sum()),
            **found.details(),
            "traces": [found.trace("Randomized rounding", self.aim)],
        }
        if not movable.all():
            result.notes.append(
                f"Only {movable.sum():,} of {len(movable):,} VMs were free to move; "
                "the option max_movable sets how many."
            )
        if task.strategy_options.method == "milp" and found.gap > 0:
            result.notes.append(f"The MILP stopped before it proved the lowest {self.aim}.")
        return result

    def _movable(self, task: Task, evicted: Flags) -> Flags:
        """Return the evicted VMs, and as many more as the option or the model's size allows."""
        options = task.strategy_options
        traits = Traits if options.method == "milp" else lean_traits
        queue, most = self.queue(task.pod, evicted), traits(task, evicted).rows + _PARAMS.extra_rows
        return widened(
            evicted, queue, options.max_movable, fits=lambda vms: traits(task, vms).rows <= most
        )

    def _minimise(
        self, task: Task, movable: Flags, start: Remapping | None = None
    ) -> tuple[CompiledModel, RoundingResult]:
        exact = task.strategy_options.method == "milp"
        task.report(f"minimising the {self.aim}, with {movable.sum():,} VMs free to move")
        compiled = task.compiled(movable) if exact else compile_lean(task, movable)
        problem = self.problem(compiled)
        found = RandomizedRounding(task, problem, task.strategy_options).run(start)
        if exact and not found.infeasible:
            with suppress(UnboundedError):  # one level may be unbounded where two are not
                _branch_and_bound(task, problem, found)
        return compiled, found


def _branch_and_bound(task: Task, problem: RoundingProblem, found: RoundingResult) -> None:
    """Improve on the rounding, and then break the tie."""
    clock = task.clock if task.clock.limited else task.clock.share(at_most=_PARAMS.milp_seconds)
    milp, compiled, start = problem.milp, problem.compiled, None
    if found.values is not None:
        drawn = compiled.remapping(found.values)
        fixed = compiled.fixed_to(milp, drawn)
        start = task.backend.solve(fixed, clock).values
    aims, nodes = [problem.objective, problem.tie], [None, RoundingParams.nodes]
    solved = minimise_in_order(milp, aims, task.backend, clock, start=start, nodes=nodes)
    found.used_milp, found.bound = True, max(found.bound, solved.bound)
    if solved.values is not None:
        found.values, found.objective = solved.values, problem.objective.at(solved.values)
