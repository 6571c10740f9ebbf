"""Any other MILP solver that Pyomo knows, such as Gurobi, CPLEX or Xpress."""

import math
import signal
from functools import cache
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.backends.answers import proven, trial_problem, unproven
from bilevel_vnt.backends.base import INFEASIBLE, Backend, BackendSettings, Request, Solution
from bilevel_vnt.backends.catalogue import entry_for
from bilevel_vnt.errors import SolverError, UnsupportedError
from bilevel_vnt.matrix.milp import Milp

_END = pyo.TerminationCondition
_STOPS = (_END.maxTimeLimit, _END.maxIterations, _END.maxEvaluations)
_WITHOUT_FAULT = (_END.optimal, _END.feasible, *_STOPS)
_CPLEX_ABORTED = (13, 113, 114)
_GUROBI_STOPS = (10, 15, 16, 17)  # on solutions, the bound, work and memory
_XPRESS_STOPPED = 1
_CLOSED = 1e-8  # a bound this near the objective proves it


def known_solvers() -> list[str]:
    return sorted(name for name in pyo.SolverFactory if not name.startswith(("_", "bilevel_vnt")))


class ThroughPyomo(Backend):
    """A new solver object for each run, since one that is reused can go stale."""

    def __init__(self, name: str, settings: BackendSettings) -> None:
        super().__init__(settings)
        self.name, self.entry = name, entry_for(name)
        self.interface = _working_interface(name)

    def options(self, request: Request) -> dict[str, Any]:
        settings, clock, spelling = self.settings, request.clock, self.entry.spelling
        ours = {
            "time_limit": clock.remaining if clock.limited else None,
            "gap": float(settings.gap or 0),
            "threads": settings.threads,
            "seed": settings.seed,
        }
        given = {spelling[k]: v for k, v in ours.items() if v is not None and k in spelling}
        return given | self.entry.precision | dict(settings.native)

    def run(self, request: Request) -> Solution:
        milp, options = request.milp, self.options(request)
        if "highs" in self.name and self.settings.threads:
            highspy.Highs.resetGlobalScheduler(
                True
            )  # its one pool of threads may have another size
        try:
            end, values, bound = _solve(self.interface, milp, options, tee=self.settings.log)
        except Exception as error:  # every solver has error classes of its own
            raise SolverError(f"{self.name} failed: {_first_line(error)}") from error
        if end == _END.userInterrupt and not request.clock.expired:
            signal.raise_signal(signal.SIGINT)  # the solver kept Ctrl-C to itself
        if not request.clock.expired:
            if end == _END.infeasible:
                return INFEASIBLE
            if end in (_END.unbounded, _END.infeasibleOrUnbounded):
                return self.unbounded_or_infeasible(request)
            if end not in _WITHOUT_FAULT and values is None:
                raise SolverError(f"{self.name} failed: {end}")
        if end == _END.optimal and values is not None:
            # Unless we set its gap to zero, `optimal` means only that it is within a gap.
            exact = "gap" in self.entry.spelling and not self.settings.gap
            if exact or not milp.integer.any() or bound >= milp.cost @ values - _CLOSED:
                return proven(self.name, milp, values)
        return unproven(milp, values, bound if milp.integer.any() else -math.inf)


@cache
def _working_interface(name: str) -> str:
    """Pyomo's name for the solver, or for its Python interface, once it has passed a trial."""
    problem = f"it is not installed; {entry_for(name).how_to_get}"
    for interface in filter(known_solvers().__contains__, (f"{name}_direct", name)):
        try:
            with quiet():
                if not pyo.SolverFactory(interface).available(exception_flag=False):
                    continue
            end, values, _ = _solve(interface, trial_problem(), {})
        except Exception as error:
            problem = f"it failed on a trial problem: {_first_line(error)}"
            continue
        if end == _END.optimal and values is not None and abs(values.sum() - 1) < 1e-6:
            return interface
        problem = "it does not solve problems with integer variables"
    raise UnsupportedError(f"back end {name} cannot be used: {problem}")


def _solve(
    interface: str, milp: Milp, options: dict[str, Any], *, tee: bool = False
) -> tuple[Any, Any, float]:
    """How it ended, the best point or None, and the solver's bound."""
    model = _as_pyomo(milp)
    with quiet():
        solver = pyo.SolverFactory(interface)
        for option, value in options.items():
            solver.options[option] = value
        if interface.endswith("_persistent"):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False, tee=tee)
        values = None
        if len(results.solution) and results.solution(0).variable:
            results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses an early stop's point
            model.solutions.load_from(results)
            idle = np.clip(0.0, milp.lower, milp.upper)  # for a column that is in no row
            values = np.array([x.value for x in model.x.values()], dtype=float)
            values = np.where(np.isnan(values), idle, values)
    bound = results.problem.lower_bound
    is_number = isinstance(bound, int | float) and abs(bound) < 1e19
    return _ending(interface, solver, results), values, bound if is_number else -math.inf


def _ending(interface: str, solver: Any, results: Any) -> Any:
    """Return how the solve ended. Pyomo reports Ctrl-C and most native limits as errors."""
    model: Any = getattr(solver, "_solver_model", None)
    by_user, at_limit = "terminated by the user" in str(results.solver.termination_message), False
    if interface in ("cplex_direct", "cplex_persistent"):
        by_user = model.solution.get_status() in _CPLEX_ABORTED
        at_limit = "limit" in model.solution.get_status_string()
    elif interface in ("gurobi_direct", "gurobi_persistent"):
        at_limit = model.Status in _GUROBI_STOPS
    elif interface in ("xpress_direct", "xpress_persistent"):
        at_limit = model.attributes.solvestatus == _XPRESS_STOPPED
    if by_user:
        return _END.userInterrupt
    return _END.maxEvaluations if at_limit else results.solver.termination_condition


def _as_pyomo(milp: Milp) -> pyo.ConcreteModel:
    def finite(limit: Any) -> float | None:
        return float(limit) if math.isfinite(limit) else None

    def total(columns: Any, weights: Any) -> Any:
        return LinearExpression(
            constant=0, linear_coefs=weights.tolist(), linear_vars=[x[c] for c in columns]
        )

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(milp.width),
        domain=lambda _, column: pyo.Integers if milp.integer[column] else pyo.Reals,
        bounds=lambda _, column: (finite(milp.lower[column]), finite(milp.upper[column])),
    )
    x = list(model.x.values())
    model.objective = pyo.Objective(expr=total(range(milp.width), milp.cost))
    model.rows = pyo.ConstraintList()
    for row in map(milp.row, range(milp.matrix.shape[0])):
        body = total(row.columns, row.coefficients)
        if row.lower == row.upper:
            model.rows.add(body == float(row.upper))
        else:
            model.rows.add((finite(row.lower), body, finite(row.upper)))
    return model


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
