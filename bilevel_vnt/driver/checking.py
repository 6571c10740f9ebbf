"""`check`: is a plan right for an instance, and for a changed model?"""

from typing import Any

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.evaluators import evaluator_for
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.checking import (
    find_faults,
    pod_faults,
    remapped_pods,
    remapping_of,
    status_faults,
)
from bilevel_vnt.data.evaluation import current_state, evaluate
from bilevel_vnt.data.plan import Plan, Status, require_plan
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model


def recipe_for(plan: Plan, formulation: str | None, customize: Customize, model: Any) -> Recipe:
    """Model files get the formulation that the plan was made with, unless another is given."""
    made_with = plan.options.get("formulation") if customize and model is None else None
    return Recipe.of(formulation or made_with, customize, model)


def check(
    problem: Any, plan: Plan, *, customize: Customize = (), formulation: str | None = None
) -> list[str]:
    """What is wrong with a plan for an instance or a model: an empty list if nothing is.

    It checks the constraints and the figures. Without changes to the model it uses neither Pyomo
    nor a solver. `check_reply` tells whether the reply is the follower's best.
    """
    instance, model = instance_and_model(problem, formulation)
    require_plan(plan)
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
    if faults or not changed:
        return faults

    for name, source in remapped_pods(instance, plan).items():
        pod = instance.pods[name]
        evaluator = evaluator_for(Task(pod, SolveOptions(recipe), Clock(), model=model))
        broken = evaluator.broken_rules(remapping_of(pod, source))
        faults += [f"pod {name!r}: the plan breaks {rule}" for rule in broken]
    return faults
