"""MibS 1.2, run as the program `mibs`."""

import math
import re
from dataclasses import dataclass

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.base import BackendSettings
from bilevel_vnt.backends.executables import as_flags, find_program, run_program, scratch_folder
from bilevel_vnt.backends.model_files import aux_by_index, write_milp
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.matrix.bilevel_form import BilevelForm

_HOW_TO_GET = (
    "build MibS 1.2 from https://github.com/coin-or/MibS (branch stable/1.2) and put it on PATH, "
    "or name it with --option executable=PATH"
)
_SOLVED, _INFEASIBLE = "Alps0208I", "Alps0202I"  # it exits with 0 whatever happened
_POINT = re.compile(r"^Upper-level objective value: (\S+)\n\n((?:UL\[.*\n)*)LL\[", re.M)
_SECONDS_TO_SPARE = 30.0


@dataclass(frozen=True, eq=False)
class MibsAnswer:
    """The leader's part of the best point, and a bound in the user's units. Neither is checked."""

    values: Floats | None
    bound: float = -math.inf
    failure: str | None = None


def find_mibs(executable: str) -> str:
    return find_program(executable, _HOW_TO_GET)


def _options(settings: BackendSettings, clock: Clock, branch_on_leader: bool) -> dict[str, object]:
    given: dict[str, object] = {
        "Alps_instance": "model.mps",
        "MibS_auxiliaryInfoFile": "model.aux",
        "Alps_msgLevel": 6,  # prints each point as it is found, so that none is lost to a stop
        "Blis_optimalRelGap": settings.gap or 0,
        "Blis_integerTol": 1e-7,
        "MibS_branchStrategy": int(branch_on_leader),
        "MibS_maxThreadsLL": settings.threads or 1,
    }
    if clock.limited:
        # We stop it first, since a follower's solve that timed out has passed for a proof.
        given["Alps_timeLimit"] = clock.remaining + _SECONDS_TO_SPARE
    return given


def run_mibs(
    program: str,
    problem: BilevelForm,
    settings: BackendSettings,
    clock: Clock,
    *,
    branch_on_leader: bool,
) -> MibsAnswer:
    with scratch_folder() as folder:
        write_milp(folder / "model.mps", problem.milp)
        (folder / "model.aux").write_text(aux_by_index(problem))
        command = [program, *as_flags(_options(settings, clock, branch_on_leader))]
        ending = run_program(command, folder, clock, log=settings.log)

    log = ending.log
    if _INFEASIBLE in log:
        return MibsAnswer(None, math.inf)
    quality = re.search(r"^Alps0260I Best solution found had quality (\S+)", log, re.M)
    _, marker, final = log.rpartition("First stage (upper level) variable values:")
    if _SOLVED in log and quality and marker and "Second stage" in final:
        best, gap = float(quality[1]), settings.gap or 0
        # Its gap is relative to 1 + |bound|.
        bound = (best - gap * (1 + abs(best)) / (1 - gap)) * problem.cost_unit
        return MibsAnswer(_values(problem, r"^x(\d+) = (\S+)$", final), bound)
    points = [(float(value), text) for value, text in _POINT.findall(log)]
    values = _values(problem, r"UL\[(\d+)\]: (\S+)", min(points)[1]) if points else None
    return MibsAnswer(values, failure=None if ending.stopped else str(ending.failure("MibS")))


def _values(problem: BilevelForm, pattern: str, text: str) -> Floats:
    """MibS prints only what is not zero."""
    values = np.zeros(problem.milp.width)
    for column, value in re.findall(pattern, text, re.M):
        values[int(column)] = float(value)
    return problem.to_compiled(values)
