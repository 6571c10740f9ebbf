"""Reading a whole Pyomo model, with whatever its user did to it, into a CompiledModel."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.conditioning import Owners, conditioned, unresolvable_objective
from bilevel_vnt.matrix.follower_offset import split_objective
from bilevel_vnt.matrix.linear_rows import ColumnIndex, read_objective, read_rows
from bilevel_vnt.matrix.milp import Milp
from bilevel_vnt.matrix.units import time_unit, traffic_unit
from bilevel_vnt.matrix.variable_bounds import bounds_of, whole_fixed_values
from bilevel_vnt.model.changes import TRAFFIC_VARIABLES, built_in_components, reconcile
from bilevel_vnt.model.deferred import as_it_stands
from bilevel_vnt.model.folded_variables import existing_entries
from bilevel_vnt.model.logic import BLOCKS


@quiet()
def compile_model(model: pyo.ConcreteModel, clock: Clock | None = None) -> CompiledModel:
    """Build whatever is deferred, and return every active row and every variable as matrices."""
    reconcile(model)
    if model._as_built.deferred:
        model._as_built.build_all(clock or Clock())
        reconcile(model)
    f, pod, c = model.follower, model.instance, model.instance.columns
    leader_variables = variables_of(model)
    variables = list((leader_variables | variables_of(f)).values())
    variables.sort(key=lambda variable: variable is f.latency)  # PCCG is quicker with it last
    column_of = ColumnIndex(variables)
    leader_rows = list(model.component_data_objects(pyo.Constraint, active=True))
    constraints = leader_rows + list(f.component_data_objects(pyo.Constraint, active=True))

    with whole_fixed_values(variables):
        leader_objective, leader_sign = read_objective(model, "model", column_of)
        objective, follower_sign = read_objective(f, "model.follower", column_of)
        origin, rows = read_rows(constraints, column_of, clock or Clock())
        lower, upper, integer = bounds_of(variables)
    constraints = [constraints[number] for number in origin.tolist()]
    magnitude, latency = np.ones(len(variables)), column_of[id(f.latency)]
    magnitude[latency] = 1.0 if integer[latency] else time_unit(pod)
    built_in, built = built_in_components(model), model._as_built
    traffic = {id(built.components[name]) for name in TRAFFIC_VARIABLES if name in built.components}
    magnitude[_belong_to(variables, traffic)] = traffic_unit(pod)
    owners = Owners(
        follower_rows=origin >= len(leader_rows),
        follower_columns=np.arange(len(variables)) >= len(leader_variables),
        user_rows=~_belong_to(constraints, built_in),
        user_columns=~_belong_to(variables, built_in),
    )
    milp = Milp(*rows, lower, upper, integer, magnitude, 0 * magnitude)
    milp = milp.in_row_units(_row_units(model, constraints))
    milp, uneven = conditioned(milp, owners, [leader_objective, objective], constraints, column_of)

    def columns(variable: pyo.Var, *axes: dict[str, int]) -> Ints:
        table = np.full([len(axis) for axis in axes], NO_COLUMN, dtype=np.int64)
        for index, entry in existing_entries(variable).items():
            ids = index if len(axes) > 1 else (index,)
            column = column_of[id(entry)]
            if not (integer[column] and lower[column] >= 0 and upper[column] <= 1):
                raise ModelError(f"{entry.name} must stay a binary variable")
            table[tuple(axis[name] for axis, name in zip(axes, ids, strict=True))] = column
        return table

    stays, place = columns(model.stays, c.vm_index), columns(f.place, c.vm_index, c.rack_index)
    own, offset = split_objective(objective, owners.follower_columns, stays, place, c.home)
    return CompiledModel(
        model=model,
        pod=pod,
        high_point=milp.minimising(leader_objective),
        variables=variables,
        constraints=constraints,
        **vars(owners),
        leader_objective=leader_objective,
        follower_objective=own,
        follower_offset=offset,
        leader_sign=leader_sign,
        follower_sign=follower_sign,
        movable=model._as_built.data.is_movable,
        stays=stays,
        place=place,
        circuit=columns(f.circuit, c.rack_index, c.rack_index),
        hot=columns(f.hot, c.rack_index, {kind: k for k, kind in enumerate(HOTSPOT_KINDS)}),
        latency=latency,
        unresolvable=uneven + unresolvable_objective(own, integer),
    )


def compile_plain(
    model: pyo.Block, clock: Clock, *, part_of_a_model: bool = False
) -> tuple[Milp, list[Any]]:
    """Return a linear Pyomo block with one objective as a Milp, and the variable of each column.

    `part_of_a_model` admits the variables of other blocks, which those that PAO makes use.
    """
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    columns = ColumnIndex(variables_of(model).values(), open_to_others=part_of_a_model)
    objective, _ = read_objective(model, "model", columns)
    _, rows = read_rows(constraints, columns, clock)
    ones = np.ones(len(columns.variables))
    milp = Milp(*rows, *bounds_of(columns.variables), ones, 0 * ones)
    return milp.minimising(objective), columns.variables


@as_it_stands()
def variables_of(level: pyo.Block, without: set[int] | None = None) -> dict[int, Any]:
    """Return, by `id`, the variables that a level declares, whether or not their block is active.

    `without` holds the `id` of each component to leave out.
    """
    return {
        id(entry): entry
        for variable in level.component_objects(pyo.Var, descend_into=BLOCKS)
        if not variable.is_reference() and id(variable) not in (without or ())
        for entry in existing_entries(variable).values()
    }


def _row_units(model: pyo.ConcreteModel, constraints: list[Any]) -> Floats:
    """Return the unit of each built-in row, and 1 for the user's."""
    built = model._as_built
    family_of = {id(built.components[name]): name for name in built.rows}
    families = (family_of.get(id(row.parent_component()), "") for row in constraints)
    rows = zip(families, constraints, strict=True)
    return np.array([built.data.row_unit(family, row._index) for family, row in rows])


def _belong_to(entries: list[Any], components: set[int]) -> Flags:
    return np.array([id(entry.parent_component()) in components for entry in entries], dtype=bool)
