"""PAO's FA: the relaxed follower's KKT conditions as a MILP (Fortuny-Amat and McCarl)."""

from typing import Annotated, Any

import msgspec

from bilevel_vnt.clock import Clock
from bilevel_vnt.strategies.pao.relaxed import Relaxed
from bilevel_vnt.strategies.pao.running import solve_block
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task


class Options(msgspec.Struct):
    bigm: Annotated[
        float,
        msgspec.Meta(gt=0, le=1e9, description="the bound on the follower's duals and slacks"),
    ] = 1000.0


def solve(task: Task) -> Result:
    relaxed = Relaxed(task, "FA")

    def subsolve(model: Any, clock: Clock) -> bool:
        solution = solve_block(model, task.backend, clock)
        if solution.values is not None and not solution.optimal:
            relaxed.notes.append("FA stopped short of the relaxed problem's optimum.")
        return solution.values is not None

    return relaxed.run(relaxed.problem.follower_columns, subsolve, bigm=task.options.bigm)
