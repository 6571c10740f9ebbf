"""PAO's FA: the relaxed follower's KKT conditions as a MILP (Fortuny-Amat and McCarl)."""

import math
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.backends.pao.subproblem import Subproblem
from bilevel_vnt.bilevel.relaxed_follower import RelaxedFollower
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.matrix.milp import Linear

_BIGMS = (1e2, 1e4)  # a small one is much quicker, and may leave no solution
_SECONDS_WITHOUT_LIMIT = 30.0  # a proof can take hours, and is only of the relaxed problem
_ZERO = 1e-9


class Options(msgspec.Struct):
    bigm: Annotated[
        Annotated[float, msgspec.Meta(gt=0, le=1e9)] | None,
        msgspec.Meta(description="the bound on the follower's duals (default: 100, then 10000)"),
    ] = None


def solve(task: Task) -> Result:
    relaxed = RelaxedFollower(task, "FA", leader_too=False)
    if relaxed.proposals.has_no_plan():
        return Result(leader_bound=math.inf)
    if task.options.time_limit is None:
        relaxed.clock = relaxed.clock.share(at_most=_SECONDS_WITHOUT_LIMIT)

    def subsolve(model: Any) -> bool:
        problem = Subproblem(model, relaxed.clock)
        first = _first_point(relaxed, model, problem)
        found = task.backend.solve(problem.milp, relaxed.clock, start=first.values)
        if not found.conclusive:
            relaxed.notes.append("FA stopped short of the relaxed problem's optimum.")
        return problem.load(first if first.objective < found.objective else found)

    for bigm in [task.strategy_options.bigm] if task.strategy_options.bigm else _BIGMS:
        if relaxed.run(subsolve, bigm=bigm) or relaxed.clock.expired:
            break
    else:
        relaxed.notes.append(f"FA's relaxed problem has no solution with bigm = {bigm:g}.")
    result = relaxed.result()
    result.details = {"bigm": bigm}
    return result


def _first_point(relaxed: RelaxedFollower, model: Any, problem: Subproblem) -> Solution:
    """Solvers are slow to find any point of a KKT model, so we start them with one.

    Take the choice that is best without the conditions, then the relaxed follower's optimum for
    it. The columns that this uses settle which side of each condition holds.
    """
    backend, clock, milp = relaxed.task.backend, relaxed.clock, problem.milp
    leaders = problem.columns(() if model.U.xZ is None else model.U.xZ.values())
    followers = np.array(problem.columns(model.L[0].xR.values()))
    loose = replace(milp, integer=np.isin(np.arange(milp.width), leaders))
    if (choice := backend.solve(loose, clock.share(0.25)).values) is None:
        return Solution()
    milp, cost = milp.fixing(leaders, choice[leaders]), np.zeros(milp.width)
    cost[followers] = relaxed.form.follower_cost
    if (reply := backend.solve(milp.relaxed().minimising(Linear(cost)), clock).values) is None:
        return Solution()
    used = reply[followers] > _ZERO
    milp = milp.bounded(followers[used], lower=reply[followers[used]] / 2)
    return backend.solve(milp.fixing(followers[~used], 0.0), clock.share(0.25))
