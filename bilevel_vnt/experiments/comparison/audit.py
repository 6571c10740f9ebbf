"""What the follower would really reply to a plan's selection, whatever its strategy claims."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bilevel_vnt.clock import Clock, OutOfTimeError
from bilevel_vnt.errors import SolverError, UnsupportedError
from bilevel_vnt.formulation.recipe import Recipe
from bilevel_vnt.instance.instance import Instance
from bilevel_vnt.plan.checking import remapping_of
from bilevel_vnt.plan.evaluation import Remapping, evaluate, same_latency
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.plan.plan import Plan, PodPlan
from bilevel_vnt.strategies.order import Order
from bilevel_vnt.strategies.replies import Follower
from bilevel_vnt.strategies.task import Task


@dataclass(frozen=True)
class Audit:
    """One pod's reply is worse than the follower's best by `at_least`, and by `at_most`.

    `true_cost` is the leader's objective, in minimising form, under the reply that the follower
    would give: infinite if the leader's rules allow none of its best, None if it is not known.
    """

    at_least: float = 0.0
    at_most: float = math.inf
    true_cost: float | None = None
    leader_sign: float | None = None


def audit(instance: Instance, model: Any, order: Order, plan: Plan, seconds: float) -> list[Audit]:
    """One audit for each pod, by HiGHS and within `seconds` in all."""
    recipe = order.recipe if model is not None or order.recipe.changes else Recipe()
    clock, audits = Clock(seconds), []
    for position, (pod, pod_plan) in enumerate(zip(instance.pods.values(), plan.pods, strict=True)):
        # A pod takes a few times its share if it must: some audited pods are worth more than none.
        share = clock.share(min(1.0, 4 / (len(plan.pods) - position)))
        task = Task(pod, Order(recipe, order.ties), share, model=model)
        try:
            audits.append(_audit_pod(task, pod_plan) if pod_plan.status.has_remapping else Audit())
        except (OutOfTimeError, SolverError, UnsupportedError):
            audits.append(Audit())
    return audits


def _audit_pod(task: Task, plan: PodPlan) -> Audit:
    pod = task.pod
    picked = remapping_of(pod, plan).rack_of != pod.columns.home
    assert plan.hotspots is not None and plan.follower_objective is not None
    if not (task.changed or picked.any()):
        best = evaluate(pod, Remapping(pod.columns.home, best_pairing(pod, pod.columns.home)))
        return Audit(plan.hotspots - best.hotspots, plan.hotspots - best.hotspots, 0.0, 1.0)

    task.clock.require()
    follower = Follower.of(task, picked)
    program = follower.program
    choice = program.selecting(program.high_point, picked).lower
    for column in program.linking[program.user_columns[program.linking]]:
        choice[column] = plan.variables.get(program.variables[column].name, 0.0)
    given = program.follower_sign * plan.follower_objective

    own = task.backend.solve(program.choosing(program.follower_problem, choice), task.clock)
    if own.infeasible:
        raise SolverError("the follower has no reply to a selection that has a plan")
    floor = max(own.bound, 0.0) if program.minimises_hotspots else own.bound
    found = Audit(_excess(given, own.objective), _excess(given, floor), None, program.leader_sign)
    if not own.optimal:
        return found
    verdict = follower.reply_to(choice, start=own.values)
    if not verdict.conclusive:
        return found
    return replace(found, true_cost=math.inf if verdict.reply is None else verdict.reply.value)


def _excess(value: float, other: float) -> float:
    return 0.0 if other >= value or same_latency(value, other) else value - other
