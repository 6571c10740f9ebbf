"""`check`: is a plan right for an instance, and for a changed model?"""

from typing import Any

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.checking import (
    find_faults,
    pod_faults,
    remapped_pods,
    remapping_of,
    status_faults,
)
from bilevel_vnt.data.claim_checking import claim_faults
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan, Status, require_plan
from bilevel_vnt.data.schedule_checking import schedule_faults
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.overrides import RECORDED_AS, as_planned
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model
from bilevel_vnt.scheduling.under_rules import rules_for_moving


def recipe_for(plan: Plan, formulation: str | None, customize: Customize, model: Any) -> Recipe:
    """Model files get the formulation that the plan was made with, unless another is given."""
    made_with = plan.options.get("formulation") if customize and model is None else None
    return Recipe.of(formulation or made_with, customize, model)


def planned_instance(instance: Instance, plan: Plan, model: Any) -> Instance:
    """Return the instance under the plan's `--set`. A model must have been built from that."""
    planned = as_planned(instance, plan)
    if model is not None and planned is not instance:
        raise InputError(
            f"the plan was made with --set {', '.join(plan.options[RECORDED_AS])}; "
            "build the model from instance.replace(...) with the same values"
        )
    return planned


def check(
    problem: Any, plan: Plan, *, customize: Customize = (), formulation: str | None = None
) -> list[str]:
    """List what is wrong with a plan: nothing, if it is right.

    It checks the constraints, the figures and the schedules. Without changes to the model it uses
    neither Pyomo nor a solver. It does not test a claim to be optimal.

    Args:
        problem: An instance, or a model from `build_model`.
        plan: A plan from `solve`, `rebalance` or `load_plan`.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: By default the plan's.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> plan = bv.solve(shop)
        >>> bv.check(shop, plan)
        []
    """
    instance, model = instance_and_model(problem, formulation)
    require_plan(plan)
    instance = planned_instance(instance, plan, model)
    recipe = recipe_for(plan, formulation, customize, model)
    changed = model is not None or bool(recipe.changes)
    faults = find_faults(instance, plan, capacities=not changed)
    if plan.status.has_remapping:
        faults = faults or list(pod_faults(instance, plan))
    else:
        faults = faults or list(pod_faults(instance, plan, capacities=not changed))
        faults = faults or status_faults(plan)
    if plan.status is Status.INFEASIBLE and not changed and not plan.options.get("models"):
        fits = evaluate(instance, current_state(instance)).fits
        faults += ["status is infeasible, but every rack fits as it is"] if fits else []
    faults = faults or list(claim_faults(instance, plan))
    if faults or not changed:
        return faults

    for name, source in remapped_pods(instance, plan).items():
        pod = instance.pods[name]
        task, remapping = (
            Task(pod, SolveOptions(recipe), Clock(), model=model),
            remapping_of(pod, source),
        )
        broken = [f"the plan breaks {rule}" for rule in task.evaluator.broken_rules(remapping)]
        for part in (part for part in plan.pods if part.pod == name and not broken):
            picked = remapping_of(pod, part).picked(pod)
            broken += schedule_faults(pod, part, *rules_for_moving(task, picked))
        faults += [f"pod {name!r}: {fault}" for fault in broken]
    return faults
