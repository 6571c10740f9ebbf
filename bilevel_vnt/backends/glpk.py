"""GLPK, run as the program `glpsol`."""

import math
import re
from pathlib import Path

import numpy as np

from bilevel_vnt.backends.answers import proven, unproven
from bilevel_vnt.backends.base import INFEASIBLE, Backend, BackendSettings, Request, Solution
from bilevel_vnt.backends.catalogue import CATALOGUE
from bilevel_vnt.backends.executables import find_program, run_program, scratch_folder
from bilevel_vnt.backends.model_files import write_milp
from bilevel_vnt.data.arrays import Floats

_LONGEST_LIMIT = 2_000_000  # seconds; GLPK counts milliseconds in 32 bits
_SECONDS_TO_END = 0.1
_PROVEN = re.compile(r"^s (mip \d+ \d+ o|bas \d+ \d+ f f) ", re.M)
_STOPPED = re.compile(r"SEARCH TERMINATED|TIME LIMIT EXCEEDED")
_NO_POINT = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
_NO_FLOOR = re.compile(r"HAS (UNBOUNDED|NO DUAL FEASIBLE)")


class Glpk(Backend):
    name = "glpk"

    def __init__(self, settings: BackendSettings) -> None:
        super().__init__(settings)
        self.program = find_program("glpsol", CATALOGUE["glpk"].how_to_get)

    def options(self, request: Request) -> list[object]:
        options: list[object] = [
            *("--nopresol", "--nointopt"),  # they drop a row that tightens a bound by under 1e-3
            "--first",  # branch in the order of our columns, where the decisions come first
            *("--mipgap", self.settings.gap or 0),
        ]
        if request.clock.limited:
            # It prints its last bound only if it stops by itself, and takes whole seconds alone.
            seconds = max(1, math.floor(request.clock.remaining - _SECONDS_TO_END))
            options += ["--tmlim", min(seconds, _LONGEST_LIMIT)]
        for name, value in self.settings.native.items():  # `cuts=true` stands for --cuts
            options += [] if value is False else [f"--{name}", *[value] * (value is not True)]
        return options

    def run(self, request: Request) -> Solution:
        milp = request.milp
        with scratch_folder() as folder:
            write_milp(folder / "model.mps", milp)
            # It dies on Ctrl-C without a word, so it saves each point as it finds it.
            files = ["--freemps", "model.mps", "--write", "final.txt", "--save", "point*.txt"]
            command = [self.program, *files, *self.options(request)]
            ending = run_program(command, folder, request.clock, log=self.settings.log)
            report = _latest_report(folder)

        values = _values(report)
        if not ending.stopped:
            if values is not None and _PROVEN.search(report):
                return proven("GLPK", milp, values)
            if _NO_POINT.search(ending.log):
                return INFEASIBLE
            if _NO_FLOOR.search(ending.log):
                return self.unbounded_or_infeasible(request)
            if not _STOPPED.search(ending.log):
                raise ending.failure("GLPK")
        return unproven(milp, values, _bound(ending.log))


def _latest_report(folder: Path) -> str:
    """The last solution file that was written to its end."""
    points = sorted(folder.glob("point*.txt"), key=lambda file: (len(file.name), file.name))
    texts = (file.read_text() for file in reversed([*points, *folder.glob("final.txt")]))
    return next((text for text in texts if text.endswith("e o f\n")), "")


def _values(report: str) -> Floats | None:
    """A column's line is `j 1 VALUE` for a MILP, and `j 1 STATE VALUE DUAL` for an LP."""
    found = re.findall(r"^j \d+ (?:[a-z] )?(\S+)", report, re.M)
    return np.array(found, dtype=float) if found else None


def _bound(log: str) -> float:
    """The log rounds it to ten digits."""
    found = re.findall(r"^\+ *\d+: .* >= +(-?\d\.\d+e[-+]\d+) ", log, re.M)
    return float(found[-1]) - 1e-9 * abs(float(found[-1])) if found else -math.inf
