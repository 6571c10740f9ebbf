"""What a modeller has done to the built-in rows, and the changes that cannot be honoured."""

from numbers import Real
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.library_patches import SubModel
from bilevel_vnt.model.loose_rules import require_no_loose_rules

# Without these a solution would not be a plan: a VM on two racks, or a rack in two circuits.
STRUCTURAL = ("picked_leave", "one_rack", "one_partner", "all_but_one", "symmetry")
_WATCHED = (*STRUCTURAL, "capacity", "sending_time", "receiving_time")
_WATCHED_IN_LEADER = ("remaining_it", "remaining_io")
_DECISIONS = ("place", "circuit", "hot", "latency", "load")
_SETS = {
    "movable": "use build_model(instance, movable=[...]), or hold a VM with model.stays[vm].fix(1)",
    "vms": "change the instance instead",
    "racks": "change the instance instead, or drain the rack by a rule",
}
_UNDERSTOOD = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Param, pyo.Block, pyo.Suffix),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
)


class _AsBuilt:
    """Kept on the model, so that a clone gets its own."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        f = model.follower
        families = [f.component(name) for name in _WATCHED]
        families += [model.component(name) for name in _WATCHED_IN_LEADER]
        self.rows = {
            family.local_name: {index: (row, row.expr) for index, row in family.items()}
            for family in families
            if family is not None
        }
        loads = f.component("load"), model.component("remaining_load")
        self.loads = [(e, e.arg(0)) for load in loads if load is not None for e in load.values()]
        self.sets = {name: set(model.component(name)) for name in _SETS}
        self.components = [c for block in (model, f) for c in block.component_map().values()]
        self.decisions = {name: f.component(name) for name in _DECISIONS} | {"stays": model.stays}


def remember_as_built(model: pyo.ConcreteModel) -> None:
    model._as_built = _AsBuilt(model)


def row_is_intact(model: pyo.ConcreteModel, family: str, index: Any) -> bool:
    """Whether a row of Eqs. 2, 3, 5–9 or 16 is still there, active and unedited."""
    row, expression = model._as_built.rows[family][index]
    attached = row.parent_component() is not None and row.parent_block() is not None
    return attached and row.active and row.expr is expression


def constraint_is_intact(model: pyo.ConcreteModel, family: str) -> bool:
    return all(row_is_intact(model, family, i) for i in model._as_built.rows.get(family, ()))


def built_in_components(model: pyo.ConcreteModel) -> set[int]:
    """The `id` of every component that the builders made."""
    return {id(component) for component in model._as_built.components}


def reconcile(model: pyo.ConcreteModel) -> None:
    """Refuse what no strategy could honour, and keep the big-Ms valid for the rest."""
    f = model.component("follower")
    if f is None or not f.active:
        raise ModelError("model.follower was removed or deactivated; a plan needs it")
    for name, variable in model._as_built.decisions.items():
        if variable is not None and variable.parent_block() is None:
            kind = variable.ctype.__name__.replace("Var", "variable").lower()
            raise ModelError(f"the {kind} {name} was removed or replaced; a plan needs it")
    for name, members in model._as_built.sets.items():
        if model.component(name) is None or set(model.component(name)) != members:
            raise ModelError(f"model.{name} cannot change once the model is built; {_SETS[name]}")
    for name in STRUCTURAL:
        if not constraint_is_intact(model, name):
            raise ModelError(
                f"follower.{name} defines what a plan is, and cannot be deactivated or edited"
            )
    for load, expression in model._as_built.loads:
        if not _is_same(load.arg(0), expression):  # the big-Ms and the figures use the instance's
            raise ModelError(
                f"{load.name} was edited, but loads follow the instance; change the instance, "
                "or add a constraint such as load + overhead <= capacity"
            )
    require_no_loose_rules(model)
    require_understood(model, model.follower)
    require_understood(model.follower, None)
    if f.component("capacity_holds") is not None:
        for index in f.capacity_holds:
            f.capacity_holds[index] = int(row_is_intact(model, "capacity", index))


def _is_same(now: Any, built: Any) -> bool:
    """A plain number keeps its value through pickling, but not its identity."""
    return now is built or (isinstance(now, Real) and isinstance(built, Real) and now == built)


def require_understood(level: pyo.Block, lower_level: Any) -> None:
    for component in level.component_objects(active=True, descend_into=True):
        if component is lower_level or component.ctype in _UNDERSTOOD:
            continue
        if not any(getattr(entry, "active", True) for entry in component.values()):
            continue  # what a transformation has left behind
        kind = "a second SubModel" if component.ctype is SubModel else component.ctype.__name__
        raise ModelError(f"{component.name} is {kind}; only linear constraints are supported")
