"""What FA and REG share: they choose against a relaxed follower, and the true one replies."""

import math
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt.backends.pao.runner import Done, PaoRun, Subsolver
from bilevel_vnt.backends.pao.standard_form import StandardForm
from bilevel_vnt.bilevel.proposals import SOLVER_SHARE, Proposals, require_small
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import tied_with
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.bilevel_form import BilevelForm
from bilevel_vnt.matrix.compiled_model import NO_COLUMN

_WHOLE = 1e-3
_MOST_CONDITIONS = 100_000  # each takes tens of kilobytes in PAO


class RelaxedFollower:
    def __init__(self, task: Task, solver: str, *, leader_too: bool) -> None:
        require_small(task, solver, lambda traits: traits.solvable_model)
        self.task, self.solver, self.proposals = task, solver, Proposals(task)
        self.problem = BilevelForm.of(self.proposals.compiled).for_solving().in_unit_box()
        if (conditions := sum(self.problem.milp.matrix.shape)) > _MOST_CONDITIONS:
            raise SolverError(
                f"{solver} would need {conditions:,} complementarity conditions, and the limit is "
                f"{_MOST_CONDITIONS:,}; use strategy search"
            )
        relaxed = self.problem.follower_columns | leader_too
        self.form = StandardForm(self.problem, relaxed=relaxed, equalities=True)
        self._point: Floats | None = None
        self.clock = task.clock.share(SOLVER_SHARE)
        self.notes: list[str] = []

    def run(self, subsolve: Subsolver, **options: Any) -> bool:
        """Let PAO make its KKT model, and tell whether `subsolve` found and loaded a point."""

        def take_point(model: Any) -> NoReturn:
            self.task.report(f"{self.solver}: solving the relaxed problem")
            if subsolve(model):
                parts = (part for part in (model.U.xR, model.U.xZ) if part is not None)
                values = [variable.value or 0.0 for part in parts for variable in part.values()]
                self._point = self.form.choice(values)
            raise Done

        with suppress(OutOfTimeError):
            PaoRun(self.clock, take_point).run(self.solver, self.form.mpr, **options)
        return self._point is not None

    def result(self) -> Result:
        if self._point is None and self.clock.expired:
            self.notes.append(f"{self.solver} was stopped before it found a selection.")
        bound = self.proposals.bound() if self._point is None else self._reply(self._point)
        self._check_fewer_moves()
        result = self.proposals.result(bound)
        result.notes += [] if result.infeasible else self.notes
        return result

    def _check_fewer_moves(self) -> None:
        """Try the choice without its needless moves. The relaxed problem has no leader's ties."""
        compiled, best = self.proposals.compiled, self.proposals.best
        if best is None:
            milp = compiled.selecting(compiled.high_point, np.zeros_like(compiled.movable))
        else:
            staying = (compiled.stays != NO_COLUMN) & ~best.remapping.picked(compiled.pod)
            milp = compiled.high_point.fixing(compiled.stays[staying], 1.0)
            milp = milp.with_rows([compiled.leader_objective.at_most(tied_with(best.value))])
        fewest = self.task.backend.solve(milp.minimising(compiled.migrations), self.task.clock)
        if fewest.values is not None:
            self.proposals.check(fewest.values)

    def _reply(self, point: Floats) -> float:
        """Answer the point's selection, or the nearest with a plan. Return what is proven."""
        problem, proposals = self.problem, self.proposals
        if (np.abs(point - np.round(point))[problem.milp.integer] < _WHOLE).all():
            proposals.check(problem.to_compiled(point))
            fault = "has no reply from the true follower"
        else:
            fault = "is fractional"
        if proposals.best is not None or self.task.clock.expired:
            return -math.inf
        bound = proposals.check_nearest(problem.to_compiled(point, rounded=False))
        outcome = "no near one has" if proposals.best is None else "this is the nearest that has"
        self.notes.append(f"The selection of {self.solver} {fault}; {outcome} a reply.")
        return bound
