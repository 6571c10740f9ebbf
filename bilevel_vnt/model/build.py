"""Assembling the model of one pod from its constraint families."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.columns import RESOURCES, Flags
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError, UnsupportedError, near_miss
from bilevel_vnt.model import compact, follower, leader, paper
from bilevel_vnt.model.blocks import BilevelModel, Follower
from bilevel_vnt.model.changes import remember_as_built
from bilevel_vnt.model.library_patches import accepting_constant_rules
from bilevel_vnt.model.logic import make_linear
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.recipe import Customize, Recipe

_FORMULATIONS: dict[str, Any] = {"compact": compact, "paper": paper}
MAX_ROWS = 4_000_000  # about 6 GB as Pyomo objects
SECONDS_PER_ROW = 2e-5  # a low estimate, to give up early on a model that cannot be ready in time


def build_model(
    instance: Instance,
    *,
    formulation: str = "compact",
    customize: Customize = (),
    pod: str | None = None,
    movable: Iterable[str] | None = None,
) -> pyo.ConcreteModel:
    """The bilevel Pyomo model of one pod, to edit and pass to `solve`.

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
    return assemble(own_pod, Recipe.of(formulation, customize), flags, Clock())


def assemble(
    pod: Instance,
    recipe: Recipe,
    movable: Flags | None,
    clock: Clock,
    *,
    whole_leader: bool = False,
    routing: bool = True,
) -> pyo.ConcreteModel:
    """`whole_leader` folds the follower alone: a cheap way to read the leader's rules."""
    data = PodData(pod, movable, routing=routing)
    _require_buildable(data, recipe.formulation, clock)
    model = empty_model(pod, recipe.formulation, data.movable)

    leader_data = PodData(pod, None) if whole_leader else data
    leader.define_selection(model, leader_data)
    leader.define_remaining_capacity(model, leader_data)

    model.follower = f = Follower(fixed=[model.stays])
    follower.define_follower_objective(f)
    follower.define_placement(f, data)
    follower.define_capacity(f, data)
    for define in _FORMULATIONS[recipe.formulation].STEPS:
        clock.require()
        define(f, data)
    follower.define_latency(f, data)
    leader.define_leader_objective(model)

    remember_as_built(model)
    if data.is_movable.size and data.is_movable.all():
        recipe.apply(model)
    else:
        with accepting_constant_rules(model, binding=not whole_leader):
            recipe.apply(model)
    make_linear(model)
    return model


def empty_model(pod: Instance, formulation: str, movable: list[str]) -> pyo.ConcreteModel:
    """The data and the sets."""
    model = BilevelModel(name="remapping")
    model.instance, model.formulation = pod, formulation
    model.notes = []  # a model file's sentences for the plan
    model.held_while_moving = []  # the attributes of further resources, for the schedule
    model.attributes_read = set()
    model.racks = pyo.Set(initialize=pod.columns.rack_ids, dimen=1)
    model.vms = pyo.Set(initialize=pod.columns.vm_ids, dimen=1)
    model.movable = pyo.Set(initialize=movable, dimen=1, doc="The VMs that may migrate")
    model.resources = pyo.Set(initialize=RESOURCES)
    return model


def estimated_rows(
    pod: Instance, formulation: str, movable: Flags | None = None, *, routing: bool = True
) -> int:
    return _FORMULATIONS[formulation].estimated_rows(PodData(pod, movable, routing=routing))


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


def _require_buildable(data: PodData, formulation: str, clock: Clock) -> None:
    rows = _FORMULATIONS[formulation].estimated_rows(data)
    if rows > MAX_ROWS:
        instead = "the compact formulation" if formulation == "paper" else "strategy search"
        raise UnsupportedError(
            f"the {formulation} model of pod {data.pod.columns.rack_pods[0]!r} with "
            f"{len(data.movable):,} movable VMs would have about {rows:,} rows, and the limit is "
            f"{MAX_ROWS:,}; use {instead}"
        )
    clock.require(rows * SECONDS_PER_ROW)
