"""Running one of PAO's solvers on our clock, with a function of ours as its subsolver."""

import contextvars
import ctypes
import threading
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverResults

from bilevel_vnt.clock import Clock, OutOfTimeError
from bilevel_vnt.errors import SolverError
from bilevel_vnt.formulation.pao_adapter import pao
from bilevel_vnt.formulation.quiet import quiet

_POLL_SECONDS = 0.05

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
