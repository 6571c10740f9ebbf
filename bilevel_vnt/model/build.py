"""Assembling the model of one pod from its constraint families."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock, ignoring_ctrl_c
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.model import compact, follower, leader, paper
from bilevel_vnt.model.attributes import remember_attributes
from bilevel_vnt.model.blocks import BilevelModel, Follower
from bilevel_vnt.model.deferred import AsBuilt, as_it_stands
from bilevel_vnt.model.library_patches import accepting_constant_rules
from bilevel_vnt.model.logic import make_linear
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.recipe import Customize, Recipe
from bilevel_vnt.model.solutions import BilevelSolutions

FORMULATION_MODULES: dict[str, Any] = {"compact": compact, "paper": paper}


def build_model(
    instance: Instance,
    *,
    formulation: str = "compact",
    customize: Customize = (),
    pod: str | None = None,
    movable: Iterable[str] | None = None,
) -> pyo.ConcreteModel:
    """The bilevel Pyomo model of one pod, to edit and pass to `solve`.

    It takes a pod of any size. On a large one, each constraint family is built when you first name
    it, so a rule costs only the variables that it mentions.

    Args:
        instance: The datacenter, from `load`.
        formulation: "compact" (the default) or "paper".
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        pod: Which pod, if the instance has several.
        movable: The VMs that may migrate. The others become constants, which rules may still
            mention.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = bv.build_model(bv.load("instances/shop.json"))
        >>> model.budget = pyo.Constraint(expr=model.migrations <= 1)
        >>> len(bv.solve(model).migrations)
        1
    """
    if isinstance(movable, str):
        raise InputError(f"movable takes a list of VMs, such as [{movable!r}]")
    own_pod = one_pod(instance, pod)
    flags = None if movable is None else own_pod.columns.vm_flags(movable)
    recipe = Recipe.of(formulation, customize)
    model = assemble(own_pod, recipe, flags)
    remember_attributes(model, model.attributes_read | recipe.attributes_of_auto)
    return model


def assemble(
    pod: Instance,
    recipe: Recipe,
    movable: Flags | None,
    *,
    whole_leader: bool = False,
    routing: bool = True,
    clock: Clock | None = None,
) -> pyo.ConcreteModel:
    """Return the model with the user's changes. `whole_leader` folds only the follower."""
    data = PodData(pod, recipe.formulation, movable, routing=routing)
    model = _empty_model(data)
    built = model._as_built

    with as_it_stands():
        if whole_leader:
            leader_data = PodData(pod, recipe.formulation, None)
            leader.define_selection(model, leader_data)
            leader.define_remaining_capacity(model, leader_data)
        else:
            leader.define_selection(model, data)
            built.defer(model, leader.define_remaining_capacity)

        model.follower = f = Follower(fixed=[model.stays])
        follower.define_decisions(f, data)
        follower.define_follower_objective(f)
        built.defer(
            f,
            *(follower.define_placement, follower.define_capacity),
            *(*FORMULATION_MODULES[recipe.formulation].STEPS, follower.define_latency),
            follower.define_circuit_time,
        )
        leader.define_leader_objective(model)
        for block in (model, f):
            built.remember(block, [name for name in block.component_map() if name != "settled"])

    if data.is_small:
        with ignoring_ctrl_c():
            built.build_all(Clock())
    if recipe.changes:
        apply_changes(model, recipe, clock or Clock())
    return model


def apply_changes(model: pyo.ConcreteModel, recipe: Recipe, clock: Clock) -> None:
    """Run the user's functions and files on the model, and turn its logic into rows."""
    with accepting_constant_rules(model):
        recipe.apply(model, clock)
    model._as_built.models += recipe.for_pod(model.instance).names
    make_linear(model, clock)


def _empty_model(data: PodData) -> pyo.ConcreteModel:
    """Return a model with the data and the sets."""
    model, c = BilevelModel(name="remapping"), data.pod.columns
    model._as_built = AsBuilt(data)
    model.instance, model.formulation = data.pod, data.formulation
    model.notes = []  # a model file's sentences for the plan
    model.held_while_moving = []  # the attributes of further resources, for the schedule
    model.while_moving = StepRules()
    model.attributes_read = set()
    model.solutions = BilevelSolutions(model)
    model.racks = pyo.Set(initialize=c.rack_ids, dimen=1)
    model.vms = pyo.Set(initialize=c.vm_ids, dimen=1)
    model.movable = pyo.Set(initialize=data.movable, dimen=1, doc="The VMs that may migrate")
    model.resources = pyo.Set(initialize=RESOURCES)
    return model


def one_pod(instance: Instance, pod: str | None) -> Instance:
    if not isinstance(instance, Instance):
        raise InputError(f"expected an Instance, as `load` returns, not {type(instance).__name__}")
    pods = instance.pods
    if pod is None and len(pods) > 1:
        raise InputError(
            f"a model covers one pod, and this instance has {len(pods)}: "
            f"pick one with --pod or pod=, such as {next(iter(pods))!r}; solve takes all at once"
        )
    if pod is not None and pod not in pods:
        hint = near_miss(pod, pods) or f"; the first is {next(iter(pods))!r}"
        raise InputError(f"there is no pod {pod!r}{hint}")
    return instance if len(pods) == 1 else pods[str(pod)]
