"""`check`: is a plan right for an instance, and for a changed model?"""

from collections.abc import Mapping
from typing import Any

from bilevel_vnt.clock import Clock
from bilevel_vnt.formulation.recipe import Customize, Recipe, instance_and_model
from bilevel_vnt.plan.checking import find_faults, pod_faults, remapping_of, status_faults
from bilevel_vnt.plan.evaluation import current_state, evaluate
from bilevel_vnt.plan.plan import Plan, PodPlan, Status, require_plan
from bilevel_vnt.strategies.order import Order
from bilevel_vnt.strategies.task import Task


def check(
    problem: Any, plan: Plan, *, customize: Customize = (), formulation: str | None = None
) -> list[str]:
    """What is wrong with a plan for an instance or a model: an empty list if nothing is.

    It checks the constraints and the figures, not a claim to be optimal. Without changes to the
    model it uses neither Pyomo nor a solver.
    """
    instance, model = instance_and_model(problem, formulation)
    require_plan(plan)
    built_as = getattr(model, "formulation", None) or plan.options.get("formulation", "compact")
    recipe = Recipe.of(formulation or (built_as if customize or model else "compact"), customize)
    changed = model is not None or bool(recipe.changes)
    faults = find_faults(instance, plan, capacities=not changed)
    in_use: Mapping[str, Plan | PodPlan]  # where each pod's remapping stands
    if plan.status.has_remapping:
        in_use = dict.fromkeys(instance.pods, plan)
        faults = faults or list(pod_faults(instance, plan))
    else:
        in_use = {part.pod: part for part in plan.pods if part.status.has_remapping}
        faults = faults or list(pod_faults(instance, plan, capacities=not changed))
        faults = faults or status_faults(plan)
    if plan.status is Status.INFEASIBLE and not changed and not plan.options.get("models"):
        fits = evaluate(instance, current_state(instance)).fits
        faults += ["status is infeasible, but every rack fits as it is"] if fits else []
    if faults or not changed:
        return faults

    from bilevel_vnt.strategies.completion import broken_rules, complete

    for name, source in in_use.items():
        pod = instance.pods[name]
        task = Task(pod, Order(recipe), Clock(), model=model)
        remapping = remapping_of(pod, source)
        program = task.program(remapping.rack_of != pod.columns.home)
        if complete(program, remapping, task.backend, task.clock) is None:
            broken = broken_rules(program, remapping, task.backend)
            faults += [f"pod {name!r}: the plan breaks {rule}" for rule in broken]
    return faults
