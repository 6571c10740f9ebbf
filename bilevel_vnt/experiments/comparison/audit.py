"""What the follower would really reply to a plan's selection, whatever its strategy claims."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.bilevel.evaluators import evaluator_for
from bilevel_vnt.bilevel.follower_reply import FollowerOracle
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.checking import remapping_of
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan, PodPlan
from bilevel_vnt.data.tolerances import reaches
from bilevel_vnt.errors import SolverError, UnsupportedError
from bilevel_vnt.model.recipe import Recipe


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


def audit(
    instance: Instance, model: Any, solve_options: SolveOptions, plan: Plan, seconds: float
) -> list[Audit]:
    """One audit for each pod, by HiGHS and within `seconds` in all."""
    recipe = solve_options.recipe if model is not None or solve_options.recipe.changes else Recipe()
    clock, audits = Clock(seconds), []
    for position, (pod, pod_plan) in enumerate(zip(instance.pods.values(), plan.pods, strict=True)):
        # A pod takes a few times its share if it must: some audited pods are worth more than none.
        share = clock.share(min(1.0, 4 / (len(plan.pods) - position)))
        task = Task(pod, SolveOptions(recipe, solve_options.ties), share, model=model)
        try:
            audits.append(_audit_pod(task, pod_plan) if pod_plan.status.has_remapping else Audit())
        except (OutOfTimeError, SolverError, UnsupportedError):
            audits.append(Audit())
    return audits


def _audit_pod(task: Task, plan: PodPlan) -> Audit:
    pod = task.pod
    picked = remapping_of(pod, plan).picked(pod)
    assert plan.hotspots is not None and plan.follower_objective is not None
    if not picked.any() and (unmoved := evaluator_for(task).unmoved()) is not None:
        excess = plan.hotspots - unmoved.follower_bound
        return Audit(excess, excess, 0.0, 1.0)

    task.clock.require()
    oracle = FollowerOracle.of(task, picked)
    compiled = oracle.compiled
    choice = compiled.selecting(compiled.high_point, picked).lower
    for column in compiled.added_linking:
        choice[column] = plan.variables.get(compiled.variables[column].name, 0.0)
    given = compiled.follower_sign * plan.follower_objective

    answer = oracle.evaluate(choice)
    own = answer.follower
    if own.infeasible:
        raise SolverError("the follower has no reply to a selection that has a plan")
    floor = max(own.bound, 0.0) if compiled.minimises_hotspots else own.bound
    found = Audit(_excess(given, own.objective), _excess(given, floor), None, compiled.leader_sign)
    if not answer.conclusive:
        return found
    return replace(found, true_cost=math.inf if answer.reply is None else answer.reply.value)


def _excess(value: float, other: float) -> float:
    return 0.0 if reaches(other, value) else value - other
