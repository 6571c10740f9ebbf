"""The MibS branch-and-cut solver. PAO's runner cannot read version 1.2, so we use our own."""

import math
from typing import Annotated, Literal

import msgspec
import numpy as np

from bilevel_vnt.backends.executables import why_missing
from bilevel_vnt.backends.mibs import MibsAnswer, find_mibs, run_mibs
from bilevel_vnt.bilevel.high_point import require_countable
from bilevel_vnt.bilevel.proposals import SOLVER_SHARE, Proposals
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.matrix.bilevel_form import BilevelForm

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
    executable, proposals = find_mibs(task.strategy_options.executable), Proposals(task)
    require_countable(proposals.compiled, "pao-mibs")
    problem = BilevelForm.of(proposals.compiled).for_solving()
    task.report("pao-mibs: MibS is running")
    answer = run_mibs(
        executable,
        problem,
        task.backend.settings,
        task.clock.share(SOLVER_SHARE),
        branch_on_leader=task.strategy_options.branching == "leader",
    )
    if answer.values is not None:
        proposals.check(answer.values)

    bound, doubt = _confirmed(answer, proposals, problem.cost_unit)
    result = proposals.result(proposals.bound() if doubt else bound)
    result.notes += [doubt] if doubt else []
    return result


def _confirmed(answer: MibsAnswer, proposals: Proposals, unit: float) -> tuple[float, str]:
    """MibS's bound, if the true reply to its choice bears it out; or else why there is none."""
    bound, best, task = answer.bound, proposals.best, proposals.task
    if answer.failure:
        return -math.inf, f"Failed: {answer.failure}"
    if bound == math.inf:  # it prints "infeasible" for every ending that it has no words for
        if proposals.check_nearest(np.ones(proposals.compiled.high_point.width)) == math.inf:
            return bound, ""
        return (
            -math.inf,
            "MibS ended without a plan, but that there is none could not be confirmed.",
        )
    if best is not None:
        if math.isclose(bound, best.value, rel_tol=_MIBS_TOLERANCE, abs_tol=_MIBS_TOLERANCE * unit):
            return best.value, ""
        if task.options.gap and -math.inf < bound < best.value:
            return bound, ""
    if bound == -math.inf or task.clock.expired:
        return -math.inf, "MibS was stopped before it had a proof."
    return -math.inf, "The follower's true reply does not bear out what MibS called optimal."
