"""Running one of PAO's solvers on our clock, with our back end as its MILP solver."""

import contextvars
import ctypes
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bilevel_vnt.backends.base import INFEASIBLE, Backend, Solution
from bilevel_vnt.clock import Clock, OutOfTimeError
from bilevel_vnt.errors import SolverError
from bilevel_vnt.formulation.milp import Milp, Row
from bilevel_vnt.formulation.pao_adapter import pao
from bilevel_vnt.formulation.quiet import quiet

_POLL_SECONDS = 0.05
_ROUNDING = 1e-7  # in a row that PAO has made constant

Subsolver = Callable[[Any], bool]


class Done(BaseException):
    """A subsolver raises it to end the run. PAO cannot cope with a model that has no point."""


class _CutShort(BaseException):
    """Not an Exception, so that no handler in Pyomo can swallow it."""


class PaoRun:
    """PAO has no time limit, and can spend minutes on writing out a model.

    So a thread watches the clock, and raises an exception in PAO's code when it runs out.
    The subsolver is never cut short: it gets a Pyomo block, heeds the clock itself, loads its
    point into the block, and says whether it found one.
    """

    def __init__(self, clock: Clock, subsolver: Subsolver) -> None:
        self._clock, self._subsolver = clock, subsolver
        self._in_subsolver = False

    def run(self, solver: str, mpr: Any, **options: Any) -> None:
        """Raises OutOfTimeError if the clock runs out while PAO is at work."""
        done = threading.Event()
        watching = self._watch, threading.get_ident(), done
        watcher = threading.Thread(target=contextvars.copy_context().run, args=watching)
        options["nlp_solver" if solver == "REG" else "mip_solver"] = self
        try:
            with quiet():
                try:
                    watcher.start()
                    pao.Solver(f"pao.mpr.{solver}").solve(mpr, **options)
                finally:
                    done.set()
                    watcher.join()
        except Done:
            return
        except _CutShort:
            raise OutOfTimeError from None
        except (RuntimeError, AssertionError) as error:
            raise SolverError(f"PAO's {solver} failed: {error}") from error

    def solve(self, block: Any, **_: Any) -> SolverResults:
        """What PAO calls, as it would a Pyomo solver."""
        self._in_subsolver = True
        try:
            self._clock.require()
            found = self._subsolver(block)
        finally:
            self._in_subsolver = False
        results, ends = SolverResults(), pyo.TerminationCondition
        results.solver.termination_condition = ends.optimal if found else ends.infeasible
        return results

    def _watch(self, thread: int, done: threading.Event) -> None:
        while not done.wait(_POLL_SECONDS):
            if self._clock.expired and not self._in_subsolver:
                target, error = ctypes.c_ulong(thread), ctypes.py_object(_CutShort)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(target, error)
                return


def solve_block(block: Any, backend: Backend, clock: Clock) -> Solution:
    """Solve one of PAO's MILPs, and load the point if there is one."""
    variables = list(block.component_data_objects(pyo.Var, descend_into=True, active=None))
    column_of = {id(variable): column for column, variable in enumerate(variables)}

    def terms(expression: Any) -> tuple[list[int], Any, float]:
        form = generate_standard_repn(expression, quadratic=False)
        for variable in form.linear_vars:  # those of a transformed disjunct are in no plain block
            if column_of.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
        return [column_of[id(v)] for v in form.linear_vars], form.linear_coefs, form.constant

    rows = []
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        clock.require()
        columns, coefficients, constant = terms(constraint.body)
        low, high = _limits(constraint.lb, constraint.ub)
        if columns:
            rows.append(Row(columns, coefficients, low - constant, high - constant))
        elif not low - _ROUNDING <= constant <= high + _ROUNDING:
            return INFEASIBLE
    objective = next(block.component_data_objects(pyo.Objective, active=True))
    columns, coefficients, _ = terms(objective.expr)

    width, none = len(variables), np.zeros(0)
    lower, upper = np.array([_limits(*variable.bounds) for variable in variables]).T
    integer = np.array([variable.is_integer() for variable in variables])
    cost = np.zeros(width)
    cost[columns] = np.multiply(coefficients, 1 if objective.is_minimizing() else -1)
    empty = sparse.csr_array((0, width))
    milp = Milp(empty, none, none, none, lower, upper, integer, np.ones(width), cost)

    solution = backend.solve(milp.with_rows(rows), clock)
    if solution.values is not None:
        for variable, value in zip(variables, solution.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    elif not solution.infeasible:
        raise OutOfTimeError
    return solution


def _limits(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)
