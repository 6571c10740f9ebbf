"""CBC, run as the program `cbc`."""

import math
import re
from pathlib import Path

import numpy as np

from bilevel_vnt.backends.answers import proven, unproven
from bilevel_vnt.backends.base import INFEASIBLE, Backend, BackendSettings, Request, Solution
from bilevel_vnt.backends.catalogue import CATALOGUE
from bilevel_vnt.backends.executables import as_flags, find_program, run_program, scratch_folder
from bilevel_vnt.backends.model_files import write_milp
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.errors import SolverError

_REPEATABLE = 100  # CBC reads 100 + n as n threads whose search does not depend on timing
_REFUSAL = re.compile(
    r"^.*(match|matches|is illegal|was provided|Possible options) for.*",
    re.M,
)


class Cbc(Backend):
    name = "cbc"

    def __init__(self, settings: BackendSettings) -> None:
        super().__init__(settings)
        self.program = find_program("cbc", CATALOGUE["cbc"].how_to_get)

    def options(self, request: Request) -> dict[str, object]:
        settings = self.settings
        options: dict[str, object] = {
            "ratioGap": settings.gap or 0,
            "increment": 1e-8,  # by default it overlooks a point that is better by under 1e-5
        }
        if request.clock.limited:
            options |= {"timeMode": "elapsed", "seconds": request.clock.remaining}
        if settings.threads is not None and settings.threads > 1:
            options["threads"] = _REPEATABLE + min(settings.threads, _REPEATABLE - 1)
        if settings.seed:  # to CBC, 0 means the time of day
            options |= {"randomCbcSeed": settings.seed, "randomSeed": settings.seed}
        if request.nodes is not None:
            options["maxNodes"] = request.nodes
        return options | dict(settings.native)

    def run(self, request: Request) -> Solution:
        try:  # its preprocessing has called feasible problems infeasible (coin-or/Cbc#466)
            return self._attempt(request, {"preprocess": "off"} | self.options(request))
        except SolverError:
            # Without preprocessing, CBC 2.10 crashes on some problems that it finds infeasible.
            return self._attempt(request, self.options(request) | {"preprocess": "on"})

    def _attempt(self, request: Request, options: dict[str, object]) -> Solution:
        milp = request.milp
        with scratch_folder() as folder:
            write_milp(folder / "model.mps", milp)
            # The text file has the status, but only eight digits of each value.
            steps = ["-solve", "-saveSolution", "values.bin", "-solution", "status.txt"]
            command = [self.program, "model.mps", *as_flags(options), *steps]
            ending = run_program(
                command, folder, request.clock, heeds_ctrl_c=True, log=self.settings.log
            )
            status = _status(folder / "status.txt")
            values = _values(folder / "values.bin", milp.width) if status else None

        if refusal := _REFUSAL.search(ending.log):
            raise SolverError(f"CBC: {refusal[0].strip()}")
        if ending.stopped or status.startswith(("Stopped", "Optimal (within gap")):
            return unproven(milp, values, _bound(ending.log))
        if status == "Optimal" and values is not None:
            return proven("CBC", milp, values)
        if status in ("Infeasible", "Integer infeasible"):
            return INFEASIBLE
        if status == "Unbounded":
            return self.unbounded_or_infeasible(request)
        raise ending.failure("CBC")


def _status(file: Path) -> str:
    return file.read_text().partition(" - objective value")[0] if file.exists() else ""


def _values(file: Path, width: int) -> Floats | None:
    """The file holds doubles, and ends with the columns' values and then their reduced costs."""
    if not file.exists():
        return None
    return np.fromfile(file, dtype=np.float64)[-2 * width : -width]


def _bound(log: str) -> float:
    """The log rounds it to three decimals."""
    found = re.search(r"^Lower bound: +(-?\d{1,15}\.\d+)$", log, re.M)
    return float(found[1]) - 5e-4 if found else -math.inf
