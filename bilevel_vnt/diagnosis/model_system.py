"""A changed model as a System, in which the user's rules, bounds and fixings are rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Flags
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.diagnosis.conditions import FAMILIES, OWN, Condition, amount
from bilevel_vnt.diagnosis.extra_capacity import FIELD_OF, units
from bilevel_vnt.diagnosis.system import System
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.changes import Bound
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.compiling import compile_model
from bilevel_vnt.matrix.milp import Linear, Milp, Row
from bilevel_vnt.model.changes import row_is_intact

_RESTATED = "capacity_restated_for_diagnosis"
_REMAINING = ("remaining_it", "remaining_it", "remaining_io", "remaining_io")  # by resource
_EDITABLE = (
    *("capacity", "remaining_it", "remaining_io", "one_partner"),
    *("sending_time", "receiving_time", "circuit_time"),
)


@dataclass(frozen=True, eq=False)
class ModelSystem(System):
    compiled: CompiledModel

    @property
    def own_part(self) -> Milp:
        """The rows that more capacity leaves as they are, unless the user's code reads it."""
        return self.milp.only_rows(np.array(self.rows_of(OWN, *_REMAINING), dtype=np.int64))

    @property
    def limits_it_hotspots(self) -> bool:
        """If so, more capacity may also help by raising a threshold."""
        return bool(np.isin(self.own_part.matrix.indices, self.compiled.hot[:, 0]).any())


def binding_capacities(model: Any) -> Flags:
    """Racks × RESOURCES: where Eq. 7 is as it was built."""
    rows = [[row_is_intact(model, "capacity", (r, k)) for k in RESOURCES] for r in model.racks]
    return np.array(rows, dtype=bool)


def both_levels(task: Task) -> ModelSystem:
    model = task.source.model(None)
    _restate_capacity(model)
    return _as_system(model, task.clock)


def leader_alone(task: Task) -> System:
    """The leader's rows on its own variables, which are cheap to build for a pod of any size."""
    compiled = task.source.compiled_leader(task.clock)
    milp = compiled.high_point.minimising(Linear(np.zeros(0)))
    rows = np.flatnonzero(~compiled.follower_rows & ~milp.rows_touching(compiled.follower_columns))
    conditions = {
        new: own for new, old in enumerate(rows.tolist()) if (own := _condition(compiled, old))
    }
    return System(task.pod, milp.only_rows(rows), conditions)


def _restate_capacity(model: Any) -> None:
    """Leave each capacity in one row. With Eq. 7 deactivated, no big-M is taken from it."""
    f, c = model.follower, model.instance.columns
    unit = units(model.instance)[FIELD_OF]
    restated = pyo.Constraint(pyo.Any)
    f.add_component(_RESTATED, restated)
    for rack, resource in np.argwhere(binding_capacities(model)).tolist():
        index = c.rack_ids[rack], RESOURCES[resource]
        scale = float(unit[resource])
        restated[index] = f.load[index] / scale <= float(c.capacity[rack, resource]) / scale
        f.capacity[index].deactivate()
        if row_is_intact(model, _REMAINING[resource], index):
            model.component(_REMAINING[resource])[index].deactivate()


def _as_system(model: Any, clock: Clock) -> ModelSystem:
    """Edits the model, which must be a copy."""
    compiled = compile_model(model, clock)
    narrowed = {
        column: variable
        for column, variable in enumerate(compiled.variables)
        if variable.fixed or variable.bounds != variable.domain.bounds()
    }
    lower, upper = compiled.high_point.lower, compiled.high_point.upper
    bounds = [Row([column], 1.0, lower[column], upper[column]) for column in narrowed]
    descriptions = [_bounds_of(variable) for variable in narrowed.values()]
    if narrowed:
        for variable in narrowed.values():
            variable.unfix()
            variable.bounds = (None, None)
        try:
            compiled = compile_model(model, clock)
        except ModelError:  # a fixed variable served as a factor, so it has to stay a constant
            bounds, descriptions = [], []

    conditions = {
        row: condition
        for row in range(len(compiled.constraints))
        if (condition := _condition(compiled, row)) is not None
    }
    conditions |= dict(enumerate(descriptions, len(compiled.constraints)))
    milp = compiled.high_point.with_rows(bounds).minimising(Linear(np.zeros(0)))
    return ModelSystem(model.instance, milp, conditions, compiled)


def _condition(compiled: CompiledModel, row: int) -> Condition | None:
    constraint = compiled.constraints[row]
    if isinstance(constraint, Bound):
        held = Condition("settled", constraint.name.removeprefix("settled[").removesuffix("]"))
        return held if constraint.variable is None else _bounds_of(constraint.variable)
    family, index = constraint.parent_component().local_name, constraint.index()
    if family == _RESTATED:
        return Condition("capacity", *index)
    if compiled.user_rows[row]:
        return _own(constraint, "Your rule")
    if family not in FAMILIES:
        return None
    if family in _EDITABLE and not row_is_intact(compiled.model, family, index):
        return _own(constraint, "Your version of")
    subject, *rest = index if isinstance(index, tuple) else (index or "",)
    is_resource = family not in ("settled", "circuit_time") and rest and rest[0] in RESOURCES
    return Condition(family, subject, rest[0] if is_resource else "")


def _own(constraint: Any, kind: str) -> Condition:
    name = constraint.parent_component().name
    index = constraint.name.removeprefix(name)
    return Condition(OWN, index, opening=f"{kind} {name} must hold{' at' if index else ''}")


def _bounds_of(variable: Any) -> Condition:
    # The compact formulation stores a circuit under another name than users write.
    name = variable.name.replace("follower.paired[", "follower.circuit[")
    if variable.fixed:
        return Condition(OWN, f"{name} at {amount(variable.value)}", opening="Your model fixes")
    sides = zip(("≥", "≤"), variable.bounds, variable.domain.bounds(), strict=True)
    limits = [f"{sign} {amount(bound)}" for sign, bound, natural in sides if bound != natural]
    return Condition(OWN, f"{name} {' and '.join(limits)}", opening="Your model requires")
