"""The MibS branch-and-cut solver. PAO's runner cannot read version 1.2, so we use our own."""

import math
from typing import Annotated, Literal

import msgspec

from bilevel_vnt.backends.bilevel import Bilevel
from bilevel_vnt.backends.mibs import Outcome, find_mibs, run_mibs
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

    bound, doubt = _confirmed(outcome, referee, problem.cost_unit)
    result = referee.result(referee.bound() if doubt else bound)
    result.notes += [doubt] if doubt else []
    return result


def _confirmed(outcome: Outcome, referee: Referee, unit: float) -> tuple[float, str]:
    """MibS's bound, if the true reply to its choice bears it out; or else why there is none."""
    bound, best, task = outcome.bound, referee.best, referee.task
    if outcome.failure:
        return -math.inf, f"Failed: {outcome.failure}"
    if bound == math.inf:
        return bound, ""
    if best is not None:
        if math.isclose(bound, best.value, rel_tol=_MIBS_TOLERANCE, abs_tol=_MIBS_TOLERANCE * unit):
            return best.value, ""
        if task.order.gap and -math.inf < bound < best.value:
            return bound, ""
    if bound == -math.inf or task.clock.expired:
        return -math.inf, "MibS was stopped before it had a proof."
    return -math.inf, "The follower's true reply does not bear out what MibS called optimal."
