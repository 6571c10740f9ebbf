"""Running one of PAO's solvers on our clock, with a function of ours as its subsolver."""

import sys
from collections.abc import Callable
from itertools import count
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.errors import SolverError
from bilevel_vnt.model.library_patches import pao

_CALLS_BETWEEN_CHECKS = 2000

Subsolver = Callable[[Any], bool]


class Done(BaseException):
    """A subsolver raises it to end the run. PAO cannot cope with a model that has no point."""


class _CutShort(BaseException):
    """Not an Exception, so that no handler in Pyomo can swallow it."""


class PaoRun:
    """PAO has no time limit, and can spend minutes on writing out a model.

    So it runs under a trace function, which raises an exception once the clock has run out.
    The subsolver is never cut short: it gets a Pyomo block, heeds the clock itself, loads its
    point into the block, and says whether it found one.
    """

    def __init__(self, clock: Clock, subsolver: Subsolver) -> None:
        self._clock, self._subsolver = clock, subsolver
        self._calls = count(1)
        self._outer_trace = sys.gettrace()  # a debugger's, or that of a coverage tool

    def run(self, solver: str, mpr: Any, **options: Any) -> None:
        """Raises OutOfTimeError if the clock runs out while PAO is at work."""
        options["nlp_solver" if solver == "REG" else "mip_solver"] = self
        try:
            with quiet():
                try:
                    sys.settrace(self._check_clock)
                    pao.Solver(f"pao.mpr.{solver}").solve(mpr, **options)
                finally:
                    sys.settrace(self._outer_trace)
        except Done:
            return
        except _CutShort:
            raise OutOfTimeError from None
        except (RuntimeError, AssertionError) as error:
            raise SolverError(f"PAO's {solver} failed: {error}") from error

    def solve(self, block: Any, **_: Any) -> SolverResults:
        """What PAO calls, as it would a Pyomo solver."""
        sys.settrace(self._outer_trace)
        self._clock.require()
        found = self._subsolver(block)
        sys.settrace(self._check_clock)
        results, ends = SolverResults(), pyo.TerminationCondition
        results.solver.termination_condition = ends.optimal if found else ends.infeasible
        return results

    def _check_clock(self, *_: object) -> None:
        """Python calls it on entering any function. Returning None spares the single lines."""
        if next(self._calls) % _CALLS_BETWEEN_CHECKS == 0 and self._clock.expired:
            raise _CutShort
