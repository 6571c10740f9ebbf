"""From a strategy's result to a pod's plan: tidy the circuits, check it, and give it a status."""

import math
from dataclasses import dataclass, field, replace

from bilevel_vnt.clock import Clock, OutOfTimeError, stopping_on
from bilevel_vnt.errors import SolverError
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.assembly import describe
from bilevel_vnt.plan.checking import find_faults
from bilevel_vnt.plan.evaluation import Remapping, evaluate, same_latency
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.plan.plan import PodPlan, Status
from bilevel_vnt.strategies.registry import Strategy
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task

_REPAIRING_NODES = 200
_REPAIRING_GRACE = 1.0  # seconds past the limit
_RESOLUTION = 1e-7
_TOO_FINE = (
    "The latency is under a ten-millionth of the largest VM's time, which is too fine for a MILP "
    "solver to prove."
)


@dataclass(eq=False)
class _Judged:
    """A remapping and its objectives, in minimising form."""

    remapping: Remapping
    leader: float
    follower: float
    leader_sign: float = 1.0
    follower_sign: float = 1.0
    is_latency: bool = True
    is_hotspots: bool = True
    variables: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def finish(task: Task, strategy: Strategy, result: Result) -> PodPlan:
    name = result.delegate or strategy.name
    if result.remapping is None:
        plan = describe(task.pod, None, name)
        plan.status = Status.INFEASIBLE if result.infeasible else Status.UNKNOWN
        if math.isfinite(result.leader_bound) and not task.changed:
            plan.leader_bound = max(0.0, result.leader_bound)
    else:
        remapping = result.remapping
        if not (task.changed or result.matched):
            remapping = Remapping(remapping.rack_of, best_pairing(task.pod, remapping.rack_of))
        judged = _judge(task, name, remapping, result.choice)
        plan = describe(task.pod, judged.remapping, name)
        if faults := find_faults(task.pod, plan, capacities=not task.changed):
            raise SolverError(f"strategy {name} returned a wrong plan: {'; '.join(faults[:5])}")
        if task.used_backend and _is_below_resolution(task.pod, plan):
            result = replace(result, leader_bound=-math.inf, notes=[*result.notes, _TOO_FINE])
        _record_proofs(plan, judged, result, strategy.proves)
    plan.model_changed = task.changed
    plan.notes = [*task.model_notes, *result.notes, *plan.notes]
    plan.details = result.details
    return plan


def _is_below_resolution(pod: Instance, plan: PodPlan) -> bool:
    """Whether a solver's tolerance on one large VM outweighs the whole latency."""
    c = pod.columns
    slowest = c.size.max(initial=0.0) / min(c.migration_out.min(), c.migration_in.min())
    return 0 < (plan.latency or 0) < _RESOLUTION * slowest


def _judge(task: Task, name: str, remapping: Remapping, choice: dict[str, float]) -> _Judged:
    if not task.changed and task.user_model is None:
        after = evaluate(task.pod, remapping)
        return _Judged(remapping, after.latency, after.hotspots)
    grace = Clock(task.clock.remaining + _REPAIRING_GRACE)
    with stopping_on(lambda: False):  # a plan is checked even after Ctrl-C
        try:
            return _judge_by_model(task.handed_on(Clock()), name, remapping, choice, grace)
        except OutOfTimeError as error:
            raise SolverError("the plan could not be checked against the model") from error


def _judge_by_model(
    task: Task, name: str, remapping: Remapping, choice: dict[str, float], grace: Clock
) -> _Judged:
    from bilevel_vnt.strategies import completion
    from bilevel_vnt.strategies.replies import no_worse

    program, backend = task.program(remapping.rack_of != task.pod.columns.home), task.exact_backend
    values = completion.complete(program, remapping, backend, task.clock, choice)
    if values is None:
        broken = ", ".join(completion.broken_rules(program, remapping, backend)[:5])
        raise SolverError(f"strategy {name} returned a plan that breaks {broken}")

    leader, follower = program.leader_objective, program.follower_objective
    if task.changed:
        aims = [follower] if program.minimises_hotspots else [follower, program.hotspots]
        others = completion.fixed_to(program, remapping, choice, circuits=False).with_rows(
            [no_worse(objective, objective.at(values)) for objective in (leader, follower)]
        )
        aims.append(-program.kept_circuits)
        found = completion.in_turn(program, others, aims, backend, grace, _REPAIRING_NODES)
        if found is not None:
            found = completion.complete(
                program, program.remapping(found), backend, task.clock, choice
            )
        if found is not None and same_latency(leader.at(found), leader.at(values)):
            values = min(found, values, key=lambda v: [round(aim.at(v), 9) for aim in aims])
            remapping = program.remapping(values)

    if task.user_model is not None:
        program.load_into(task.user_model, values)
    judged = _Judged(remapping, leader.at(values), follower.at(values))
    judged.leader_sign, judged.follower_sign = program.leader_sign, program.follower_sign
    judged.variables = program.added_by_leader(values)
    after = evaluate(task.pod, remapping)
    counted, true = round(program.hotspots.at(values)), after.hotspots
    judged.is_latency = program.minimises_latency and same_latency(judged.leader, after.latency)
    judged.is_hotspots = program.minimises_hotspots and counted == true
    if judged.is_latency:
        judged.leader = after.latency
    if counted != true:
        judged.notes.append(f"The changed model counts {counted} hot-spots; there are {true}.")
    return judged


def _record_proofs(plan: PodPlan, judged: _Judged, result: Result, may_prove: bool) -> None:
    def reported(bound: float, value: float, sign: float) -> float | None:
        if not math.isfinite(bound):
            return None
        return sign * (value if bound > value or same_latency(bound, value) else bound) + 0.0

    plan.leader_objective = judged.leader_sign * judged.leader + 0.0
    plan.follower_objective = judged.follower_sign * judged.follower + 0.0
    plan.leader_bound = reported(result.leader_bound, judged.leader, judged.leader_sign)
    plan.follower_bound = reported(result.follower_bound, judged.follower, judged.follower_sign)
    plan.reply_proven = plan.follower_bound == plan.follower_objective
    # A plan below a true bound owes its value to a reply that the tie rule would not give.
    at_bound = math.isfinite(result.leader_bound) and same_latency(
        result.leader_bound, judged.leader
    )
    if may_prove and plan.reply_proven and at_bound and result.keeps_tie_rule:
        plan.status = Status.OPTIMAL
        plan.ties_proven = result.ties_proven
    plan.leader_minimises_latency = judged.is_latency
    plan.follower_minimises_hotspots = judged.is_hotspots
    plan.variables, plan.notes = judged.variables, judged.notes
    if not result.keeps_tie_rule:
        plan.notes.append("The follower's tie is not settled: the pessimistic reply may be worse.")
