"""Reading a Pyomo model, with whatever its user did to it, into a CompiledModel."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.data.columns import Flags, Floats, Ints
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.big_m import tightened, unresolvable_rows
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.follower_offset import split_objective
from bilevel_vnt.matrix.milp import Linear, Milp, finite_size
from bilevel_vnt.matrix.units import time_unit, with_inferred_units
from bilevel_vnt.matrix.variable_bounds import (
    EVALUATION_ERRORS,
    bounds_of,
    unevaluable,
    whole_fixed_values,
)
from bilevel_vnt.model.changes import built_in_components, reconcile
from bilevel_vnt.model.folded_variables import existing_entries
from bilevel_vnt.model.logic import BLOCKS

_ROUNDING = 1e-13
_WEIGHTS_APART = 1e7  # beyond this, the tolerance on one weight is as large as another


@quiet()
def compile_model(model: pyo.ConcreteModel, clock: Clock | None = None) -> CompiledModel:
    reconcile(model)
    f, pod, c = model.follower, model.instance, model.instance.columns
    leader_variables = variables_of(model)
    variables = list((leader_variables | variables_of(f)).values())
    column_of = _Columns(variables)
    leader_rows = list(model.component_data_objects(pyo.Constraint, active=True))
    constraints = leader_rows + list(f.component_data_objects(pyo.Constraint, active=True))

    with whole_fixed_values(variables):
        leader_objective, leader_sign = _objective(model, "model", column_of)
        objective, follower_sign = _objective(f, "model.follower", column_of)
        rows = _rows(constraints, column_of, clock or Clock())
        lower, upper, integer = bounds_of(variables)
    ones, latency = np.ones(len(variables)), column_of[id(f.latency)]
    milp = Milp(*rows, lower, upper, integer, ones, 0 * ones)
    built_in = built_in_components(model)
    user_columns, user_rows = ~_belong_to(variables, built_in), ~_belong_to(constraints, built_in)
    follower_columns = np.arange(len(variables)) >= len(leader_variables)
    follower_rows = np.arange(len(constraints)) >= len(leader_rows)

    if user_rows.any():
        # A leader's variable that the follower sees changes the reply, and so must keep its range.
        unseen = follower_columns.copy()
        unseen[~follower_columns] = (abs(milp.matrix[follower_rows]).sum(axis=0) == 0)[~unseen]
        weights = np.array([leader_objective.weights, objective.weights])
        may_fall, may_rise = (
            unseen & (weights >= 0).all(axis=0),
            unseen & (weights <= 0).all(axis=0),
        )
        milp = tightened(
            milp, user_rows, may_fall, may_rise, partial(_limits, constraints, column_of)
        )
    magnitude = ones.copy()
    magnitude[latency] = 1.0 if integer[latency] else time_unit(pod)
    milp = replace(
        milp, magnitude=with_inferred_units(milp.matrix, magnitude, user_columns & ~integer)
    )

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
    follower_objective, offset = split_objective(objective, follower_columns, stays, place, c.home)
    unresolvable = [
        constraints[row].name for row in unresolvable_rows(milp, user_rows, user_columns)
    ]
    sizes = np.abs(follower_objective.weights[integer & (follower_objective.weights != 0)])
    if sizes.max(initial=0.0) > _WEIGHTS_APART * sizes.min(initial=np.inf):
        unresolvable.append("the follower's objective")
    return CompiledModel(
        model=model,
        pod=pod,
        high_point=milp.minimising(leader_objective),
        variables=variables,
        constraints=constraints,
        follower_columns=follower_columns,
        follower_rows=follower_rows,
        user_columns=user_columns,
        user_rows=user_rows,
        leader_objective=leader_objective,
        follower_objective=follower_objective,
        follower_offset=offset,
        leader_sign=leader_sign,
        follower_sign=follower_sign,
        movable=np.array([vm in model.movable for vm in c.vm_ids], dtype=bool),
        stays=stays,
        place=place,
        circuit=columns(f.circuit, c.rack_index, c.rack_index),
        hot=columns(f.hot, c.rack_index, {kind: k for k, kind in enumerate(HOTSPOT_KINDS)}),
        latency=latency,
        unresolvable=unresolvable,
    )


def compile_plain(
    model: pyo.Block, clock: Clock, *, part_of_a_model: bool = False
) -> tuple[Milp, list[Any]]:
    """A linear Pyomo block with one objective, and the variable of each column.

    `part_of_a_model` admits the variables of other blocks, which those that PAO makes use.
    """
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    columns = _Columns(variables_of(model).values(), open_to_others=part_of_a_model)
    objective, _ = _objective(model, "model", columns)
    rows = _rows(constraints, columns, clock)
    ones = np.ones(len(columns.variables))
    milp = Milp(*rows, *bounds_of(columns.variables), ones, 0 * ones)
    return milp.minimising(objective), columns.variables


class _Columns(dict[int, int]):
    """The column of each variable, by its `id`."""

    def __init__(self, variables: Iterable[Any], *, open_to_others: bool = False) -> None:
        self.variables, self._open = list(variables), open_to_others
        super().__init__((id(variable), column) for column, variable in enumerate(self.variables))

    def of(self, variables: Sequence[Any], owner: Any) -> list[int]:
        for stray in (variable for variable in variables if id(variable) not in self):
            if not self._open:
                raise ModelError(f"{owner.name} uses {stray.name}, which is not in this model")
            self[id(stray)] = len(self.variables)
            self.variables.append(stray)
        return [self[id(variable)] for variable in variables]


def variables_of(level: pyo.Block) -> dict[int, Any]:
    """A variable belongs to the level that declares it, whether or not its block is active."""
    return {
        id(entry): entry
        for variable in level.component_objects(pyo.Var, descend_into=BLOCKS)
        if not variable.is_reference()
        for entry in existing_entries(variable).values()
    }


def _belong_to(entries: list[Any], components: set[int]) -> Flags:
    return np.array([id(entry.parent_component()) in components for entry in entries], dtype=bool)


def _terms(owner: Any, expression: Any, column_of: _Columns) -> tuple[list[int], Any, float]:
    try:
        form = generate_standard_repn(expression, quadratic=False)
    except EVALUATION_ERRORS as error:
        raise unevaluable(owner, error) from error
    if form.nonlinear_expr is not None:
        raise ModelError(
            f"{owner.name} is not linear, in the term {str(form.nonlinear_expr)[:200]}; "
            "write a product of binaries with a new variable and linear constraints"
        )
    return column_of.of(form.linear_vars, owner), form.linear_coefs, form.constant


def _rows(
    constraints: list[Any], column_of: _Columns, clock: Clock
) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
    indices: list[int] = []
    data: list[float] = []
    starts, limits = [0], []
    for constraint in _watching(clock, constraints):
        try:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        except EVALUATION_ERRORS as error:
            raise unevaluable(constraint, error) from error
        columns, coefficients, constant = _terms(constraint, body, column_of)
        indices += columns
        data += coefficients
        starts.append(len(indices))
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if constant % 1 and 0 in (low, high):
            scale = max(_size_of_constants(body), min(map(abs, coefficients), default=0.0))
            if abs(constant) < _ROUNDING * scale:
                constant = 0.0  # both sides cancel, as 0.1 + 0.2 and 0.3 do
        limits.append((low, high, constant))
    shape = len(constraints), len(column_of)
    matrix = sparse.csr_array((np.array(data, float), np.array(indices, np.int32), starts), shape)
    matrix.eliminate_zeros()
    lower, upper, constants = np.array(limits, dtype=float).reshape(-1, 3).T
    for row in np.flatnonzero(~np.isfinite(abs(matrix).sum(axis=1) + constants))[:1]:
        raise ModelError(f"{constraints[row].name} has a number that is not finite")
    return matrix, lower - constants, upper - constants, finite_size(lower, upper)


def _limits(
    constraints: list[Any], column_of: _Columns, row: int, values: Mapping[int, int]
) -> tuple[float, float]:
    """From the expression, since 60.3 + M * (1 - z) loses its digits when it is multiplied out."""
    low, body, high = constraints[row].to_bounded_expression(evaluate_bounds=True)
    known = {id(column_of.variables[column]): value for column, value in values.items()}
    body = replace_expressions(body, known, remove_named_expressions=True)
    constant = _terms(constraints[row], body, column_of)[2]
    return (
        -math.inf if low is None else low - constant,
        math.inf if high is None else high - constant,
    )


def _size_of_constants(expression: Any) -> float:
    """The constant of a linear expression, if none of its terms cancelled another."""
    if not hasattr(expression, "is_expression_type"):
        return abs(float(expression))
    if isinstance(expression, DivisionExpression):
        return _size_of_constants(expression.arg(0)) / abs(pyo.value(expression.arg(1)))
    if isinstance(expression, ProductExpression):
        return math.prod(map(_size_of_constants, expression.args))
    adds = isinstance(expression, SumExpression | NegationExpression)
    if adds or expression.is_named_expression_type():
        return sum(map(_size_of_constants, expression.args))
    return abs(pyo.value(expression)) if expression.is_fixed() else 0.0


def _watching(clock: Clock, items: list[Any]) -> Iterator[Any]:
    for start in range(0, len(items), 5000):
        if start:
            clock.require()
        yield from items[start : start + 5000]


def _objective(level: pyo.Block, name: str, column_of: _Columns) -> tuple[Linear, float]:
    active = list(level.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        names = ", ".join(objective.name for objective in active) or "none"
        raise ModelError(
            f"{name} needs exactly one active objective, and has: {names}; "
            f"to replace it, call {name}.objective.deactivate() and add yours"
        )
    columns, coefficients, constant = _terms(active[0], active[0].expr, column_of)
    sign = 1.0 if active[0].is_minimizing() else -1.0
    weights = np.zeros(len(column_of))
    weights[columns] = coefficients
    if not np.isfinite(weights.sum() + constant):
        raise ModelError(f"{active[0].name} has a number that is not finite")
    return Linear(sign * weights, sign * constant), sign
