"""What a modeller has done to the built-in rows, and the changes that cannot be honoured."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.lifted_rows import LiftedRows
from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.attributes import require_same_attributes
from bilevel_vnt.model.deferred import AsBuilt, as_it_stands
from bilevel_vnt.model.folded_variables import has_lost_entries
from bilevel_vnt.model.library_patches import SubModel
from bilevel_vnt.model.loose_rules import require_no_loose_rules
from bilevel_vnt.model.placement_limits import active_rows
from bilevel_vnt.model.ports import ports_of

# Without these a solution would not be a plan: a VM on two racks, or a circuit with one end.
STRUCTURAL = ("picked_leave", "one_rack", "symmetry")
PAIRING = ("one_partner", "all_but_one")
# The families that tell which links are electrical, in both formulations.
ROUTING = (
    *("far_if_elsewhere", "crossing_if_far", "routed_if_placed", "routed_only_if_placed"),
    *("optical_needs_circuit", "one_medium", "sent_if_placed", "spill_if_full"),
)
TRAFFIC_VARIABLES = ("sent", "spill")  # the others are binary
ROUTING_VARIABLES = ("far", "crossing", "routed", "optical", "switched", *TRAFFIC_VARIABLES)
_PORTS = ("uplink_hotspot", "downlink_hotspot")
_REMAINING = ("remaining_it", "remaining_it", "remaining_io", "remaining_io")  # by resource
_DECISIONS = ("stays", "place", "paired", "circuit", "hot", "latency", "load")
_SETS = {
    "movable": "use build_model(instance, movable=[...]), or hold a VM with model.stays[vm].fix(1)",
    "vms": "change the instance instead",
    "racks": "change the instance instead, or drain the rack by a rule",
    "resources": "the gallery's rule `resources` adds further ones",
}
_PIECEWISE = ', so give a pyo.Piecewise pw_repn="INC", "CC", "MC" or "DCC"'
_UNDERSTOOD = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Param, pyo.Block, pyo.Suffix),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
)


def row_is_intact(model: pyo.ConcreteModel, family: str, index: Any) -> bool:
    """Tell whether a built-in row is still there, active and unedited. A deferred one is."""
    built: AsBuilt = model._as_built
    if family in built.deferred:
        return True
    component = built.components[family]
    if not (_is_on_its_level(built, family) and component.active and index in component):
        return False
    return component[index].active and component[index].expr is built.rows[family].get(index)


def _is_on_its_level(built: AsBuilt, family: str) -> bool:
    """Tell whether a family is still a constraint of its level, in an active block if in any."""
    component, level = built.components[family], built.level[family]
    block = component.parent_block()
    while block is not None and block is not level and block.ctype is pyo.Block and block.active:
        block = block.parent_block()
    return block is level and component.ctype is pyo.Constraint


def altered_rows(model: pyo.ConcreteModel, family: str) -> Iterator[Any]:
    """Yield the index of each row of a built-in family that was removed, deactivated or edited."""
    for index in model._as_built.rows.get(family, ()):
        if not row_is_intact(model, family, index):
            yield index


def constraint_is_intact(model: pyo.ConcreteModel, family: str) -> bool:
    return not any(True for _ in altered_rows(model, family))


def lifted_rows(model: pyo.ConcreteModel) -> tuple[LiftedRows, bool]:
    """Return the built-in rows that no longer hold as built, and whether one of ROUTING is such."""
    lifted, racks = LiftedRows.none(model.instance), model.instance.columns.rack_index
    for table, family in ((lifted.capacity, "capacity"), (lifted.threshold, "it_hotspot")):
        for rack, resource in altered_rows(model, family):
            table[racks[rack], RESOURCES.index(resource)] = True
    times = "sending_time", "receiving_time"
    for table, families in ((lifted.threshold[:, 2:], _PORTS), (lifted.time, times)):
        for side, family in enumerate(families):
            for index in altered_rows(model, family):
                table[racks[_rack_in(index)], side] = True
    lifted = replace(lifted, circuit_time=not constraint_is_intact(model, "circuit_time"))
    if not all(constraint_is_intact(model, family) for family in PAIRING):
        lifted = replace(lifted, ports=np.full(len(racks), len(racks) - 1))
    made = model._as_built.components
    removed = any(made[name].parent_block() is None for name in ROUTING_VARIABLES if name in made)
    return lifted, removed or not all(constraint_is_intact(model, family) for family in ROUTING)


def users_rows(
    model: pyo.ConcreteModel, lifted: LiftedRows, *, with_routing: bool
) -> tuple[list[Any], list[Any]]:
    """Return the leader's and the follower's active rows that the built-in model does not imply.

    Those are the added and the edited ones, and the built-in ones that go with a lifted row. The
    rows of a placement limit come as one Run.
    """
    built, racks = model._as_built, model.instance.columns.rack_index
    wholly = ROUTING * with_routing + PAIRING * (lifted.ports is not None)
    wholly += ("circuit_time",) * lifted.circuit_time
    for family in wholly + _PORTS * with_routing + _REMAINING * bool(lifted.capacity.any()):
        if family in built.deferred:
            built.build(family)

    def is_implied(family: str, index: Any) -> bool:
        if family in _PORTS and lifted.threshold[racks[_rack_in(index)], 2 + _PORTS.index(family)]:
            return False
        if family in _REMAINING and lifted.capacity[racks[index[0]], RESOURCES.index(index[1])]:
            return False
        return family not in wholly and row_is_intact(model, family, index)

    def rows_of(level: pyo.Block) -> Iterator[Any]:
        for component in level.component_objects(pyo.Constraint, active=True):
            rows = active_rows(component)
            if name := family_of.get(id(component)):
                yield from (row for row in rows if not is_implied(name, row.index()))
            elif id(component) not in ours:
                yield from rows

    ours = built_in_components(model)
    family_of = {id(built.components[name]): name for name in built.rows}
    with as_it_stands():
        return list(rows_of(model)), list(rows_of(model.follower))


def lift(model: pyo.ConcreteModel, lifted: LiftedRows) -> None:
    """Deactivate these rows in an unchanged model, and those that go with them."""
    f, ids = model.follower, model.instance.columns.rack_ids
    for rack, k in np.argwhere(lifted.capacity).tolist():
        f.capacity[ids[rack], RESOURCES[k]].deactivate()
        model.component(_REMAINING[k])[ids[rack], RESOURCES[k]].deactivate()
    for rack, k in np.argwhere(lifted.threshold[:, :2]).tolist():
        f.it_hotspot[ids[rack], RESOURCES[k]].deactivate()
    families = (*_PORTS, "sending_time", "receiving_time")
    for family, racks in zip(families, (*lifted.threshold[:, 2:].T, *lifted.time.T), strict=True):
        for index, row in f.component(family).items() if racks.any() else ():
            if racks[model.instance.columns.rack_index[_rack_in(index)]]:
                row.deactivate()


def _rack_in(index: Any) -> str:
    return index[0] if isinstance(index, tuple) else index


def built_in_components(model: pyo.ConcreteModel) -> set[int]:
    """Return the `id` of every component that the builders have made, less the moved families."""
    built: AsBuilt = model._as_built
    blocks = (model, model.follower) if built.data.settled else ()
    settled = [vars(block).get("settled") for block in blocks]
    moved = {name for name in built.rows if not _is_on_its_level(built, name)}
    kept = [component for name, component in built.components.items() if name not in moved]
    return {id(component) for component in (*kept, *settled)}


@as_it_stands()
def reconcile(model: pyo.ConcreteModel) -> None:
    """Refuse what no strategy could honour, and keep the big-Ms valid for the rest."""
    f = model.component("follower")
    built: AsBuilt = model._as_built
    if f is not built.components["follower"] or not f.active:
        raise ModelError("model.follower was removed or deactivated; a plan needs it")
    _require_variables_in_place(built)
    data = built.data
    for name, members in zip(_SETS, (data.movable, data.home, data.racks, RESOURCES), strict=True):
        now = model.component(name)
        if getattr(now, "ctype", None) is not pyo.Set or set(now) != set(members):
            raise ModelError(f"model.{name} cannot change once the model is built; {_SETS[name]}")
    for name in STRUCTURAL:
        if not constraint_is_intact(model, name):
            raise ModelError(
                f"follower.{name} defines what a plan is, and cannot be deactivated or edited"
            )
    is_folded = (
        data.settled
        and data.formulation == "compact"
        and not constraint_is_intact(model, "one_partner")
    )
    if is_folded and any(port.cooling is not None for port in ports_of(data).values()):
        raise ModelError(
            "follower.one_partner cannot be edited where some VMs are not movable, as the rows on "
            "their traffic count on it; set the racks' optical_ports instead"
        )
    remaining = (entry.name for entry, e in built.expressions if not _is_same(entry.arg(0), e))
    if edited := next(remaining, None) or next(iter(f.load.edited), None):
        raise ModelError(  # the big-Ms and the figures use the instance's
            f"{edited} was edited, but loads follow the instance; change the instance, "
            "or add a constraint such as load + overhead <= capacity"
        )
    require_same_attributes(model)
    model.while_moving.require_known_ids(model.instance)
    require_no_loose_rules(model)
    require_understood(model, model.follower)
    require_understood(model.follower, None)
    if (holds := built.components.get("capacity_holds")) is not None:
        for index in holds:
            holds[index] = int(row_is_intact(model, "capacity", index))


def _require_variables_in_place(built: AsBuilt) -> None:
    for name, component in built.components.items():
        kind = component.ctype.__name__.replace("Var", "variable").lower()
        if vars(built.level[name]).get(name) is not component:
            moved = kind == "variable" and component.parent_block() is not None
            if moved or name in _DECISIONS:
                raise ModelError(f"the {kind} {name} was removed or replaced; a plan needs it")
        if has_lost_entries(component):
            raise ModelError(
                f"an entry of the {kind} {name} was deleted; a plan needs them all. "
                "To rule a choice out, fix its variable or add a constraint"
            )


def _is_same(now: Any, built: Any) -> bool:
    """A plain number keeps its value through pickling, but not its identity."""
    return now is built or (isinstance(now, Real) and isinstance(built, Real) and now == built)


def require_understood(level: pyo.Block, lower_level: Any) -> None:
    for component in level.component_objects(active=True, descend_into=True):
        if component is lower_level or component.ctype in _UNDERSTOOD:
            continue
        if not any(getattr(entry, "active", True) for entry in component.values()):
            continue  # what a transformation has left behind
        if component.ctype is SubModel:
            raise ModelError(
                f"{component.name} is a second follower, and a model has just one; put its "
                "variables and constraints on model.follower, or on a pyo.Block of either level"
            )
        kind = component.ctype.__name__
        hint = _PIECEWISE if component.ctype is pyo.SOSConstraint else ""
        raise ModelError(f"{component.name} is {kind}; only linear constraints are supported{hint}")
