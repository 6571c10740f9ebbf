"""`pyo.SolverFactory("bilevel_vnt")`: `solve`, behind the interface that Pyomo users know."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

import bilevel_vnt as bv
from bilevel_vnt.errors import InputError

NAME = "bilevel_vnt"
_ARGUMENTS_OF_SOLVE = (
    *("strategy", "backend", "backend_options", "customize", "ties", "time_limit"),
    *("gap", "threads", "seed", "start"),
)


def register(_: object) -> None:
    SolverFactory.register(NAME, doc="Bilevel remapping of virtual networks")(PyomoSolver)


class PyomoSolver:
    """An option is an argument of `solve`, or else an option of the chosen strategy."""

    name = NAME

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self.plan: bv.Plan | None = None  # of the latest solve

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in bv.__version__.split(".") if part.isdigit())

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        warmstart: bool = False,
        **others: Any,
    ) -> SolverResults:
        """Solve, and load the plan's values into the model or else into `results.solution`.

        `tee` prints progress and the MILP log. `warmstart` starts from the variables' values.
        """
        from bilevel_vnt.model.recipe import is_our_model

        if (name := next((name for name, value in others.items() if value), None)) is not None:
            raise InputError(f"solver {NAME} cannot be given {name}={others[name]!r}")
        if not is_our_model(model):
            raise InputError(f"solver {NAME} takes a model from bilevel_vnt.build_model")
        own = {**self.options, **(options or {})}
        arguments = {name: own.pop(name) for name in _ARGUMENTS_OF_SOLVE if name in own}
        arguments |= {} if timelimit is None else {"time_limit": timelimit}
        if warmstart:
            if "start" in arguments:
                raise InputError("give either warmstart=True or the option start, not both")
            arguments["start"] = _plan_in(model)
        solved = model if load_solutions else model.clone()
        self.plan = bv.solve(
            solved, **arguments, options=own, log=tee, progress=print if tee else None
        )
        if tee:
            print(self.plan)
        results = _results(model, self.plan)
        if not load_solutions and self.plan.status.has_remapping:
            solved.solutions.store_to(results)
        return results


def _plan_in(model: Any) -> "bv.Plan | None":
    """Return the plan that the variables' values describe, if they have any."""
    from bilevel_vnt.data.assembly import combine, describe
    from bilevel_vnt.data.evaluation import Remapping
    from bilevel_vnt.data.matching import fitted
    from bilevel_vnt.model.plan_values import remapping_in

    if (found := remapping_in(model)) is None:
        return None
    pod = model.instance
    whole = Remapping(found.rack_of, fitted(pod.columns, found.pairing))
    return combine(pod.name, NAME, [describe(pod, whole, NAME)], 0.0)


def _results(model: Any, plan: "bv.Plan") -> SolverResults:
    from pyomo.environ import Objective

    (pod,), results = plan.pods, SolverResults()
    limit = plan.options["time_limit"]
    ending = TerminationCondition(plan.status.value)
    if ending in (TerminationCondition.feasible, TerminationCondition.unknown):
        if plan.interrupted:
            ending = TerminationCondition.userInterrupt
        elif limit is not None and plan.seconds >= limit:
            ending = TerminationCondition.maxTimeLimit
    results.solver.name, results.solver.wallclock_time = NAME, plan.seconds
    results.solver.status = SolverStatus.ok if plan.status.has_remapping else SolverStatus.warning
    results.solver.termination_condition = ending
    results.solver.termination_message = " ".join([f"The plan is {plan.status}.", *pod.notes])

    objective = next(model.component_data_objects(Objective, active=True), None)
    results.problem.name = plan.instance
    sides = ["lower_bound", "upper_bound"]
    if objective is not None:
        results.problem.sense = objective.sense
        sides = sides if objective.is_minimizing() else sides[::-1]
    for side, value in zip(sides, (pod.leader_bound, pod.leader_objective), strict=True):
        if value is not None:
            setattr(results.problem, side, value)
    return results
