"""SCIP, called in this process through PySCIPOpt."""

import math
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.backends.answers import proven, unproven
from bilevel_vnt.backends.base import INFEASIBLE, Backend, BackendSettings, Request, Solution
from bilevel_vnt.backends.executables import scratch_folder
from bilevel_vnt.backends.model_files import numbered, write_milp
from bilevel_vnt.errors import SolverError, import_extra


class Scip(Backend):
    name = "scip"

    def __init__(self, settings: BackendSettings) -> None:
        super().__init__(settings)
        self.scip: Any = import_extra("pyscipopt", "scip")

    def options(self, request: Request) -> dict[str, Any]:
        return {
            "limits/time": min(request.clock.remaining, 1e20),
            "limits/gap": float(self.settings.gap or 0),
            "limits/totalnodes": -1 if request.nodes is None else request.nodes,
            "randomization/randomseedshift": self.settings.seed or 0,
            "numerics/feastol": 1e-7,
            "misc/catchctrlc": False,  # it would keep the signal from every other clock
            **self.settings.native,
        }

    def prepare(self, request: Request) -> tuple[Any, list[Any]]:
        """SCIP's model, ready to solve, and its variables in our order."""
        model = self.scip.Model()
        model.hideOutput(not self.settings.log)
        with scratch_folder() as folder:  # far quicker than adding rows one by one
            write_milp(folder / "model.mps", request.milp)
            model.readProblem(str(folder / "model.mps"))
        by_name = {variable.name: variable for variable in model.getVars()}
        variables = [by_name[name] for name in numbered("x", request.milp.width)]
        if request.start is not None:
            start = model.createSol()
            for variable, value in zip(variables, request.start.tolist(), strict=True):
                model.setSolVal(start, variable, value)
            model.addSol(start)
        for name, value in self.options(request).items():
            try:
                model.setParam(name, value)
            except (KeyError, ValueError, TypeError) as error:
                raise SolverError(f"SCIP refused the option {name} = {value}") from error
        self._watch(model, request.clock)
        return model, variables

    def run(self, request: Request) -> Solution:
        model, variables = self.prepare(request)
        try:
            model.optimize()
            return self._answer(request, model, variables)
        except Exception as error:
            if type(error) is not Exception:  # PySCIPOpt has no error class of its own
                raise
            raise SolverError(f"SCIP failed: {error}") from error
        finally:
            model.freeProb()

    def _answer(self, request: Request, model: Any, variables: list[Any]) -> Solution:
        status, values = model.getStatus(), None
        if status == "infeasible":
            return INFEASIBLE
        if status in ("unbounded", "inforunbd"):
            return self.unbounded_or_infeasible(request)
        if model.getNSols():
            best = model.getBestSol()
            values = np.array([model.getSolVal(best, variable) for variable in variables])
        if status == "optimal" and values is not None:
            return proven("SCIP", request.milp, values)
        if not status.endswith(("limit", "interrupt")):
            raise SolverError(f"SCIP failed: {status}")
        bound = model.getDualbound()
        return unproven(request.milp, values, -math.inf if model.isInfinity(abs(bound)) else bound)

    def _watch(self, model: Any, clock: Clock) -> None:
        def stop_when_due(model: Any, _: Any) -> None:
            # Running any Python here also gives the Ctrl-C handler its turn.
            if clock.expired:
                model.interruptSolve()

        kinds = self.scip.SCIP_EVENTTYPE
        events = [kinds.PRESOLVEROUND, kinds.LPEVENT, kinds.NODEFOCUSED, kinds.ROWADDEDSEPA]
        model.attachEventHandlerCallback(stop_when_due, events)
