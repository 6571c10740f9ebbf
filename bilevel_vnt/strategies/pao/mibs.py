"""The MibS branch-and-cut solver. PAO's runner cannot read version 1.2, so we use our own."""

import math
from typing import Annotated, Literal

import msgspec

from bilevel_vnt.backends.bilevel import Bilevel
from bilevel_vnt.backends.mibs import find_mibs, run_mibs
from bilevel_vnt.backends.programs import why_missing
from bilevel_vnt.strategies.choices import open_choices
from bilevel_vnt.strategies.pao.referee import SOLVER_SHARE, Referee
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

_MIBS_TOLERANCE = 1e-5


class Options(msgspec.Struct):
    executable: Annotated[str, msgspec.Meta(description="MibS: a name on PATH, or a path")] = "mibs"
    branching: Annotated[
        Literal["leader", "fractional"],
        msgspec.Meta(
            description="on the leader's variables, or (as MibS does) on any fractional one"
        ),
    ] = "leader"


def missing() -> str | None:
    return why_missing(lambda: find_mibs(Options().executable))


def solve(task: Task) -> Result:
    executable, referee = find_mibs(task.options.executable), Referee(task)
    open_choices(referee.program, "pao-mibs")
    problem = Bilevel.of(referee.program).for_solving()
    task.report("pao-mibs: MibS is running")
    outcome = run_mibs(
        executable,
        problem,
        task.backend.settings,
        task.clock.share(SOLVER_SHARE),
        branch_on_leader=task.options.branching == "leader",
    )
    if outcome.values is not None:
        referee.hear(outcome.values)

    best, bound, notes = referee.best, outcome.bound, []
    if best is not None and math.isclose(
        bound, best.value, rel_tol=_MIBS_TOLERANCE, abs_tol=_MIBS_TOLERANCE * problem.cost_unit
    ):
        bound = best.value
    elif math.isfinite(bound) and not task.order.gap and not task.clock.expired:
        notes.append("The follower's true reply does not bear out what MibS called optimal.")
        bound = referee.bound()
    elif bound == -math.inf:
        failure = outcome.failure
        notes.append(f"Failed: {failure}" if failure else "The time ran out before MibS was done.")
        bound = referee.bound()
    result = referee.result(bound)
    result.notes += notes
    return result
