"""Ipopt, or another solver with its command line, run on a Pyomo model."""

from typing import Any

from pyomo.opt import ReaderFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.backends.executables import find_program, run_program, scratch_folder
from bilevel_vnt.errors import UnsupportedError

_HOW_TO_GET = (
    "get Ipopt with `conda install -c conda-forge ipopt`, or POUNCE, a port of it, with "
    "`pip install pounce-solver`; if it is not on PATH, name it with --option executable=PATH"
)


def find_nlp_solver(executable: str | None) -> str:
    """By default `ipopt`, and failing that `pounce`."""
    try:
        return find_program(executable or "ipopt", _HOW_TO_GET)
    except UnsupportedError as error:
        if executable:
            raise
        try:
            return find_program("pounce", _HOW_TO_GET)
        except UnsupportedError:
            raise error from None


def solve_nlp(program: str, model: Any, clock: Clock, *, iterations: int) -> str | None:
    """Load the solver's last point into the model, and return its complaint if it has one."""
    with scratch_folder() as folder:
        with (folder / "model.nl").open("w", newline="") as file:
            written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        command = [program, "model.nl", "-AMPL", f"max_iter={iterations}"]
        if clock.limited:
            # It must stop by itself to leave a point, and it counts only the time that it runs.
            command.append(f"max_cpu_time={max(clock.remaining / 2, 0.01)}")
        ending = run_program(command, folder, clock)
        if ending.stopped and ending.exit_code != 0:
            raise OutOfTimeError
        try:
            results = ReaderFactory("sol")(str(folder / "model.sol"))
            point = results.solution(0).variable
            values = [point[f"v{number}"]["Value"] for number in range(len(written.variables))]
        except (OSError, ValueError, LookupError) as error:
            raise ending.failure(program) from error
    for variable, value in zip(written.variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
    converged = results.solver.termination_condition == "optimal"
    return None if converged else str(results.solver.message).replace("\\x3a", ":").strip()
