"""Where a pod's status is decided: a result is valued, checked and held to its bounds."""

import math
from dataclasses import replace

from bilevel_vnt._runtime.clock import interrupted
from bilevel_vnt.bilevel.methods import Traits
from bilevel_vnt.bilevel.result import Result, Valuation
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.assembly import describe, import_notes
from bilevel_vnt.data.checking import find_faults
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import PodPlan, Status
from bilevel_vnt.data.tolerances import reaches, same_latency
from bilevel_vnt.driver.strategy import Strategy
from bilevel_vnt.errors import BrokenRuleError, SolverError

_RESOLUTION = 1e-7
_TOO_FINE = (
    "The latency is under a ten-millionth of the largest VM's time, which is too fine for a MILP "
    "solver to prove."
)


def finish(task: Task, strategy: Strategy, result: Result) -> PodPlan:
    name, changed = result.delegate or strategy.name, task.changes is not None
    if result.remapping is None:
        result = _within_resolution(task, result)
        plan = describe(task.pod, None, name)
        plan.status = Status.INFEASIBLE if result.infeasible else Status.UNKNOWN
        if math.isfinite(result.leader_bound) and not changed:
            plan.leader_bound = max(0.0, result.leader_bound)
    else:
        try:
            valuation = task.evaluator.value(result.remapping, result)
        except BrokenRuleError as error:
            raise SolverError(f"strategy {name} returned a plan that breaks {error}") from error
        plan = describe(task.pod, valuation.remapping, name)
        if faults := find_faults(task.pod, plan, capacities=not changed):
            raise SolverError(f"strategy {name} returned a wrong plan: {'; '.join(faults[:5])}")
        if task.used_backend and _is_below_resolution(task.pod, plan):
            notes = [*result.notes, _TOO_FINE]
            result = replace(result, leader_bound=-math.inf, ties_proven=False, notes=notes)
        result = _within_resolution(task, result)
        _record_proofs(task, plan, valuation, result, strategy.proves)
        task.load_into_model(valuation.remapping, valuation.choice)
    plan.model_changed = changed
    plan.models, plan.rules = task.names_of_changes
    plan.notes = [
        *import_notes(task.pod),
        *task.model_notes,
        *task.notes,
        *result.notes,
        *plan.notes,
    ]
    plan.details = result.details
    return plan


def why_unknown(task: Task, tried: str) -> list[str]:
    """Return a note on what stopped the strategy, and on what else to try."""
    if interrupted():
        return ["Ctrl-C came before a plan was found."]
    traits = Traits(task)
    remedies = {
        "a longer time limit": traits.time_limited,
        "a time limit, which gives it more work": not traits.time_limited and tried == "auto",
        "strategy exact": tried not in ("auto", "exact") and traits.buildable_model,
        "strategy search": tried not in ("auto", "exact", "search"),
        "another seed": True,
    }
    why = "ran out of time" if task.clock.expired else "gave up"
    advice = ", or ".join([remedy for remedy, helps in remedies.items() if helps][:2])
    return [f"Strategy {tried} {why} before it found a plan or ruled one out; try {advice}."]


def _within_resolution(task: Task, result: Result) -> Result:
    """Without its proofs, if the model has numbers that no solver can tell apart."""
    if not task.unresolvable:
        return result
    more = f" and {len(task.unresolvable) - 3} more" if task.unresolvable[3:] else ""
    note = (
        f"Nothing is proven: the numbers in {', '.join(task.unresolvable[:3])}{more} are too far "
        "apart for a solver. Use a smaller big-M or weight, or give the variables bounds."
    )
    unproven = replace(result, leader_bound=-math.inf, follower_bound=-math.inf, ties_proven=False)
    return replace(unproven, notes=[*result.notes, note])


def _is_below_resolution(pod: Instance, plan: PodPlan) -> bool:
    """Whether a solver's tolerance on one large VM outweighs the whole latency."""
    c = pod.columns
    slowest = c.size.max(initial=0.0) / c.channels.bandwidth.min()
    return 0 < (plan.latency or 0) < _RESOLUTION * slowest


def _record_proofs(
    task: Task, plan: PodPlan, valuation: Valuation, result: Result, may_prove: bool
) -> None:
    def reported(bound: float, value: float, sign: float, offset: float = 0.0) -> float | None:
        if not math.isfinite(bound):
            return None
        met = reaches(bound - offset + 4 * math.ulp(offset) * bool(offset), value - offset)
        return sign * (value if met else bound) + 0.0

    plan.leader_objective = valuation.leader_sign * valuation.leader + 0.0
    plan.follower_objective = valuation.follower_sign * valuation.follower + 0.0
    plan.leader_bound = reported(result.leader_bound, valuation.leader, valuation.leader_sign)
    plan.follower_bound = reported(
        result.follower_bound,
        valuation.follower,
        valuation.follower_sign,
        valuation.follower_offset,
    )
    plan.reply_proven = plan.follower_bound == plan.follower_objective
    # A plan below a true bound owes its value to a reply that the tie rule would not give.
    at_bound = same_latency(result.leader_bound, valuation.leader)
    # At the bound, an optimist has no better tie left to give.
    plan.tie_settled = plan.reply_proven and (
        result.tie_settled or (at_bound and not task.pessimistic)
    )
    is_best = result.ties_proven if task.options.recipe.one_level else plan.tie_settled and at_bound
    if may_prove and is_best:
        plan.status = Status.OPTIMAL
        plan.ties_proven = result.ties_proven
    plan.leader_minimises_latency = valuation.is_latency
    plan.follower_minimises_hotspots = valuation.is_hotspots
    plan.variables, plan.notes = valuation.variables, valuation.notes
    plan.follower_variables = valuation.follower_variables
    if task.pessimistic and not plan.tie_settled:
        plan.notes.append("The follower's tie is not settled: the pessimistic reply may be worse.")
