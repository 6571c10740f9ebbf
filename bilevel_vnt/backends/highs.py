"""HiGHS, called in memory through highspy."""

import math
from typing import Any

import highspy
import numpy as np

from bilevel_vnt.backends.base import INFEASIBLE, Backend, Request, Solution
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.milp import Milp

_STATUS = highspy.HighsModelStatus
_STOPPED_EARLY = (
    _STATUS.kTimeLimit,
    _STATUS.kInterrupt,
    _STATUS.kSolutionLimit,
    _STATUS.kIterationLimit,
    _STATUS.kMemoryLimit,
)
_FEASIBLE_POINT = 2
_SMALL_PROBLEM = 3000  # non-zeros
_SMALL_WITHOUT_AIM = 50_000  # non-zeros, where any point will do
_LARGE_LP = 20_000  # rows; the interior point method is then up to ten times as fast
# On small problems these cost more than the whole search.
_SLOW_STARTERS = (
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
    "mip_allow_cut_separation_at_nodes",
    "mip_detect_symmetry",
)


class Highs(Backend):
    name = "highs"

    def options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {
            "output_flag": self.settings.log,
            "time_limit": request.clock.remaining,
            "mip_rel_gap": float(self.settings.gap or 0),
            "mip_abs_gap": 1e-8,
            "mip_feasibility_tolerance": 1e-7,
            "random_seed": self.settings.seed or 0,
            "threads": self.settings.threads or 1,  # the cores go to pods; idle threads spin
        }
        if request.nodes is not None:
            options["mip_max_nodes"] = request.nodes
        size, has_aim = request.milp.matrix.nnz, request.milp.cost.any()
        if size < (_SMALL_PROBLEM if has_aim else _SMALL_WITHOUT_AIM):
            options |= dict.fromkeys(_SLOW_STARTERS, False) | {"mip_pscost_minreliable": 0}
            options |= {} if has_aim else {"mip_heuristic_effort": 0.0, "mip_pool_soft_limit": 1}
        if size < _SMALL_PROBLEM:
            options["presolve"] = "off"  # near its tolerance it loses solutions, even the best
        if request.milp.matrix.shape[0] > _LARGE_LP and not request.milp.integer.any():
            options["solver"] = "ipm"
        return options | dict(self.settings.native)

    def run(self, request: Request) -> Solution:
        solver = self._attempt(request, self.options(request))
        if solver.getModelStatus() in (_STATUS.kSolveError, _STATUS.kUnknown):
            solver = self._attempt(request, self.options(request) | {"presolve": "off"})
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == _STATUS.kInfeasible:
            return INFEASIBLE
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            return self.unbounded_or_infeasible(request)
        if status != _STATUS.kOptimal and status not in _STOPPED_EARLY:
            raise SolverError(f"HiGHS failed: {solver.modelStatusToString(status)}")

        has_integers = request.milp.integer.any()
        bound = info.mip_dual_bound if has_integers else -math.inf
        if not math.isfinite(bound):
            bound = -math.inf
        if status != _STATUS.kOptimal and info.primal_solution_status != _FEASIBLE_POINT:
            return Solution(bound=bound)
        objective = info.objective_function_value
        if status == _STATUS.kOptimal and not (has_integers and self.settings.gap):
            bound = objective
        return Solution(np.array(solver.getSolution().col_value), objective, bound)

    def _attempt(self, request: Request, options: dict[str, Any]) -> highspy.Highs:
        solver = highspy.Highs()
        for name, value in options.items():
            if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise SolverError(f"HiGHS refused the option {name} = {value}")
        if solver.passModel(as_highs_lp(request.milp)) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; its numbers may be too far apart")
        if request.start is not None:
            start = highspy.HighsSolution()
            start.col_value = request.start
            solver.setSolution(start)

        def stop_when_due(event: Any) -> None:
            # Running any Python here also gives the Ctrl-C handler its turn.
            if request.clock.expired:
                event.interrupt()

        if request.milp.integer.any():
            solver.cbMipInterrupt.subscribe(stop_when_due)
        else:
            solver.cbSimplexInterrupt.subscribe(stop_when_due)
            solver.cbIpmInterrupt.subscribe(stop_when_due)
        # HiGHS keeps its pool of threads, and refuses to run if asked for another size.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            solver.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        return solver


def as_highs_lp(milp: Milp) -> highspy.HighsLp:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = milp.matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = milp.cost, milp.lower, milp.upper
    lp.row_lower_, lp.row_upper_ = milp.row_lower, milp.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = milp.matrix.indptr, milp.matrix.indices
    lp.a_matrix_.value_ = milp.matrix.data
    if milp.integer.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[whole] for whole in milp.integer.tolist()]
    return lp
