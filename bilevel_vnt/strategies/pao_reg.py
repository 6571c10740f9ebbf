"""PAO's REG: both levels relaxed, and the follower's KKT conditions as a nonlinear problem."""

from typing import Annotated, Any

import msgspec

from bilevel_vnt.backends.executables import why_missing
from bilevel_vnt.backends.nonlinear import find_nlp_solver, solve_nlp
from bilevel_vnt.bilevel.relaxed_follower import RelaxedFollower
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task


class Options(msgspec.Struct):
    executable: Annotated[
        str | None, msgspec.Meta(description="the NLP solver; by default ipopt, or else pounce")
    ] = None
    rho: Annotated[
        float, msgspec.Meta(gt=0, le=1e9, description="how far complementarity may be from zero")
    ] = 1e-4
    iterations: Annotated[
        int, msgspec.Meta(ge=1, le=10**9, description="the most iterations of the NLP solver")
    ] = 1000


def missing() -> str | None:
    return why_missing(lambda: find_nlp_solver(None))


def solve(task: Task) -> Result:
    options, program = task.strategy_options, find_nlp_solver(task.strategy_options.executable)
    relaxed = RelaxedFollower(task, "REG", leader_too=True)

    def subsolve(model: Any) -> bool:
        if complaint := solve_nlp(program, model, relaxed.clock, iterations=options.iterations):
            relaxed.notes.append(f"REG did not converge ({complaint}), so its last point is used.")
        return True

    relaxed.run(subsolve, rho=options.rho)
    return relaxed.result()
