"""What the baselines share: one objective over the rows of both levels, rounded or solved."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
import numpy as np

from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Flags, Ints
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.strategies.approx.knapsacks import Knapsacks
from bilevel_vnt.strategies.approx.selections import select
from bilevel_vnt.strategies.families import lean_program, lean_rows
from bilevel_vnt.strategies.repair import nearest_allowed
from bilevel_vnt.strategies.replies import Reply, no_worse
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.rounding.problem import Problem, RoundingOptions
from bilevel_vnt.strategies.rounding.rounder import NODES, Rounded, Rounder
from bilevel_vnt.strategies.task import Task

MILP_SECONDS = 60.0  # for each pod, where the user gave no time limit
_MAX_ROWS = 60_000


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
    problem: Callable[[Program], Problem]
    queue: Callable[[Instance, Flags], Ints]  # all VMs, the most useful first, given the evicted

    def solve(self, task: Task) -> Result:
        evicted = np.zeros(len(task.pod.columns.home), dtype=bool)
        movable = self._movable(task, evicted)
        if not movable.all():
            leader = task.source.leader_program(task.clock)
            evicted = select(Knapsacks(leader), 0.0, 0.0, task.clock).picked
            movable = self._movable(task, evicted)
        program, found = self._minimise(task, movable)
        if found.values is None and not (found.infeasible and movable.all()):
            repair = nearest_allowed(task, evicted)
            if repair.program is None or repair.values is None:
                return Result(leader_bound=math.inf if repair.infeasible else -math.inf)
            movable = self._movable(task, repair.program.picked(repair.values))
            program, found = self._minimise(task, movable, repair.program.remapping(repair.values))
        if found.values is None:
            return Result(
                leader_bound=math.inf if found.infeasible and movable.all() else -math.inf
            )

        values = found.values[: len(program.variables)]
        result = Reply(program, values, -math.inf, proven=False).as_result()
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
        if task.options.method == "milp" and found.gap > 0:
            result.notes.append(f"The MILP stopped before it proved the lowest {self.aim}.")
        return result

    def _movable(self, task: Task, evicted: Flags) -> Flags:
        """The evicted VMs, and as many more as the option or the model's size allows."""
        queue = self.queue(task.pod, evicted)
        queue, most = queue[~evicted[queue]], task.options.max_movable
        rows_with = task.source.estimated_rows if task.options.method == "milp" else None

        def first(count: int) -> Flags:
            movable = evicted.copy()
            movable[queue[:count]] = True
            return movable

        def rows(count: int) -> int:
            return rows_with(first(count)) if rows_with else lean_rows(task, first(count))

        if most is None:
            budget = rows(0) + _MAX_ROWS
            most = bisect_right(range(1, len(queue) + 1), budget, key=rows)
        return first(most)

    def _minimise(
        self, task: Task, movable: Flags, start: Remapping | None = None
    ) -> tuple[Program, Rounded]:
        exact = task.options.method == "milp"
        task.report(f"minimising the {self.aim}, with {movable.sum():,} VMs free to move")
        program = task.program(movable) if exact else lean_program(task, movable)
        problem = self.problem(program)
        found = Rounder(task, problem, task.options).run(start)
        if exact and not found.infeasible:
            _branch_and_bound(task, problem, found)
        return program, found


def _branch_and_bound(task: Task, problem: Problem, found: Rounded) -> None:
    """Improve on the rounding, and then break the tie."""
    clock = task.clock if task.clock.limited else task.clock.share(at_most=MILP_SECONDS)
    milp, program, start = problem.milp, problem.program, None
    if found.values is not None:
        drawn = program.remapping(found.values)
        fixed = program.pairing(program.placing(milp, drawn.rack_of), drawn.partner)
        start = task.backend.solve(fixed, clock).values
    solved = task.backend.solve(milp, clock, start=start)
    found.used_milp, found.bound = True, max(found.bound, solved.bound)
    if solved.values is None or not (solved.optimal or solved.objective < found.objective):
        return
    equals = milp.with_rows([no_worse(problem.objective, solved.objective)]).minimising(problem.tie)
    tied = task.backend.solve(equals, clock, start=solved.values, nodes=NODES).values
    found.values, found.objective = solved.values if tied is None else tied, solved.objective
