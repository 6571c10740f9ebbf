"""Pyomo's expressions and constraints as rows of numbers."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrays import Floats, Ints
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.milp import Linear, finite_size
from bilevel_vnt.matrix.variable_bounds import EVALUATION_ERRORS, unevaluable
from bilevel_vnt.model.placement_limits import Run

_ROUNDING = 1e-13
_TERMS_BETWEEN_LOOKS = 20_000  # at the clock
_NUMBERS = (float, int)
# The rows' lengths, their terms' columns and weights, and their limits, constants and numbers.
_Rows = tuple[Ints, Ints, Floats, Floats]


class ColumnIndex(dict[int, int]):
    """The column of each variable, by its `id`.

    A named expression that has a column counts as a variable. A fixed variable counts as a
    constant, unless its `id` is in `symbols`.
    """

    place: Any = None  # the variable for whose entries `of_places` finds columns

    def __init__(self, variables: Iterable[Any], *, open_to_others: bool = False) -> None:
        self.variables, self._open, self.symbols = list(variables), open_to_others, set[int]()
        super().__init__((id(variable), column) for column, variable in enumerate(self.variables))

    def add(self, variable: Any, owner: Any) -> int:
        """Give a column to a variable that `owner` mentions, and that has none yet."""
        if not self._open:
            raise ModelError(f"{owner.name} uses {variable.name}, which is not in this model")
        self[id(variable)] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1

    def of_places(self, vms: Ints, racks: Ints) -> Ints:
        """Return the columns of these entries of `place`, which need not exist in Pyomo."""
        raise NotImplementedError


class Terms:
    """One linear expression: its `weights` by column, and its `constant`."""

    __slots__ = ("_columns", "_known", "_owner", "constant", "size_of_constants", "weights")

    def __init__(self, owner: Any, columns: ColumnIndex, known: dict[int, int] | None = None):
        """Start an empty row. `owner` is named in errors, and `known` gives columns a value."""
        self._owner, self._columns, self._known = owner, columns, known
        self.weights: dict[int, float] = {}
        self.constant = self.size_of_constants = 0.0

    def of(self, expression: Any) -> "Terms":
        try:
            self._add(expression, 1.0)
        except EVALUATION_ERRORS as error:
            raise unevaluable(self._owner, error) from error
        return self

    def _add(self, node: Any, factor: float) -> None:
        kind = node.__class__
        if kind in _NUMBERS or not getattr(node, "is_potentially_variable", bool)():
            self._add_constant(factor * (node if kind in _NUMBERS else pyo.value(node)))
        elif node.is_variable_type():
            self._add_variable(node, factor)
        elif isinstance(node, SumExpression):
            for term in node.args:
                if term.__class__ is MonomialTermExpression and term.args[0].__class__ in _NUMBERS:
                    self._add_variable(term.args[1], factor * term.args[0])
                else:
                    self._add(term, factor)
        elif isinstance(node, NegationExpression):
            self._add(node.args[0], -factor)
        elif id(node) in self._columns:
            column = self._columns[id(node)]
            self.weights[column] = self.weights.get(column, 0.0) + factor
        elif node.is_named_expression_type() and node.args[0] is not None:
            self._add(node.args[0], factor)
        elif not self._add_multiple(node, factor):
            self._add_by_pyomo(node, factor)

    def _add_multiple(self, node: Any, factor: float) -> bool:
        """Add an expression times or over a constant. False if the node is no such thing."""
        if not isinstance(node, ProductExpression | DivisionExpression):
            return False
        divides = isinstance(node, DivisionExpression)
        for other, number in [node.args] if divides else [node.args[::-1], node.args]:
            if not getattr(number, "is_potentially_variable", bool)():
                value = pyo.value(number)
                if value or divides:
                    self._add(other, factor / value if divides else factor * value)
                return True
        return False

    def _add_by_pyomo(self, node: Any, factor: float) -> None:
        form = generate_standard_repn(node, quadratic=False)
        if form.nonlinear_expr is not None:
            raise ModelError(
                f"{self._owner.name} is not linear, in the term {str(form.nonlinear_expr)[:200]}; "
                "write a product of binaries with a new variable and linear constraints"
            )
        self._add_constant(factor * form.constant)
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            self._add_variable(variable, factor * weight)

    def _add_variable(self, variable: Any, weight: float) -> None:
        if variable.fixed and id(variable) not in self._columns.symbols:
            return self._add_constant(weight * pyo.value(variable))
        if (column := self._columns.get(id(variable))) is None:
            column = self._columns.add(variable, self._owner)
        if self._known is not None and column in self._known:
            return self._add_constant(weight * self._known[column])
        self.weights[column] = self.weights.get(column, 0.0) + weight
        return None

    def _add_constant(self, amount: float) -> None:
        self.constant += amount
        self.size_of_constants += abs(amount)


class RowOwners(Sequence[Any]):
    """The constraint of each row. One from a Run is made only when it is asked for."""

    def __init__(self, constraints: list[Any], origin: Ints, position: Ints | None = None) -> None:
        """`origin` is as `read_rows` gives it, and `position` counts within each constraint."""
        self.constraints, self._origin = constraints, origin
        if position is None:
            position = np.arange(len(origin)) - np.searchsorted(origin, origin)
        self._position = position

    def only(self, rows: Ints) -> "RowOwners":
        return RowOwners(self.constraints, self._origin[rows], self._position[rows])

    def followed_by(self, more: list[Any]) -> "RowOwners":
        numbers = len(self.constraints) + np.arange(len(more))
        origin, position = np.append(self._origin, numbers), np.append(self._position, 0 * numbers)
        return RowOwners(self.constraints + more, origin, position)

    def __len__(self) -> int:
        return len(self._origin)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return self.only(np.arange(len(self))[row])
        owner = self.constraints[self._origin[row]]
        if type(owner) is Run:
            return owner.limit.row(int(owner.zones[self._position[row]]))
        return owner


def read_rows(
    constraints: Sequence[Any], columns: ColumnIndex, clock: Clock
) -> tuple[Ints, tuple[sparse.csr_array, Floats, Floats, Floats]]:
    """Return each row's number in `constraints`, and the matrix, limits and sizes for a Milp.

    A range becomes two rows, since each side has a tolerance of its own. A Run has one a zone.
    """
    parts, written, terms = [], list[int](), 0
    for number, constraint in enumerate(constraints):
        if type(constraint) is Run:
            parts.append(_rows_of_run(constraint, number, columns))
            if (terms := terms + len(parts[-1][1])) >= _TERMS_BETWEEN_LOOKS:
                clock.require()
        else:
            written.append(number)
    parts.append(_written_rows(constraints, written, columns, clock))

    lengths, indices, data, limits = map(np.concatenate, zip(*parts, strict=True))
    shape, starts = (len(limits), len(columns.variables)), np.append(0, lengths.cumsum())
    matrix = sparse.csr_array((data, indices.astype(np.int32), starts.astype(np.int32)), shape)
    if parts[1:]:
        order = np.argsort(limits[:, -1], kind="stable")
        matrix, limits = matrix[order], limits[order]
    matrix.eliminate_zeros()
    lower, upper, constants, origin = limits.T
    if len(faulty := origin[~np.isfinite(abs(matrix).sum(axis=1) + constants)]):
        raise ModelError(f"{constraints[int(faulty[0])].name} has a number that is not finite")
    size = finite_size(lower, upper)
    return origin.astype(np.int64), (matrix, lower - constants, upper - constants, size)


def _written_rows(
    constraints: Sequence[Any], numbers: list[int], columns: ColumnIndex, clock: Clock
) -> _Rows:
    """Read these constraints from their expressions."""
    indices: list[int] = []
    data: list[float] = []
    lengths, limits = list[int](), list[tuple[float, ...]]()
    next_look = _TERMS_BETWEEN_LOOKS
    for number in numbers:
        if len(indices) >= next_look:
            next_look = len(indices) + _TERMS_BETWEEN_LOOKS
            clock.require()
        low, body, high = sides_of(constraints[number])
        terms = Terms(constraints[number], columns).of(body)
        constant = terms.constant
        if constant % 1 and 0 in (low, high):
            smallest = min(map(abs, terms.weights.values()), default=0.0)
            if abs(constant) < _ROUNDING * max(terms.size_of_constants, smallest):
                constant = 0.0  # both sides cancel, as 0.1 + 0.2 and 0.3 do
        is_range = -math.inf < low < high < math.inf
        for sides in ((low, math.inf), (-math.inf, high)) if is_range else ((low, high),):
            indices += terms.weights.keys()
            data += terms.weights.values()
            lengths.append(len(terms.weights))
            limits.append((*sides, constant, number))
    table = np.array(limits, dtype=float).reshape(-1, 4)
    return np.array(lengths, np.int64), np.array(indices, np.int64), np.array(data, float), table


def _rows_of_run(run: Run, number: int, columns: ColumnIndex) -> _Rows:
    """Read a limit's rows from its arrays, without their expressions."""
    limit, zones = run
    if limit.place is not columns.place:
        raise ModelError(f"{limit.family.name} uses {limit.place.name}, which is not in this model")
    row, vms, racks, weights = limit.terms(zones)
    table = np.empty((len(zones), 4))
    table[:, 0] = limit.amount[zones] if limit.is_floor else -math.inf
    table[:, 1] = limit.amount[zones] if limit.is_ceiling else math.inf
    table[:, 2:] = 0.0, number
    return np.bincount(row, minlength=len(zones)), columns.of_places(vms, racks), weights, table


def sides_of(constraint: Any) -> tuple[float, Any, float]:
    """Return its lower limit, its body and its upper limit. An absent limit is infinite."""
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    except EVALUATION_ERRORS as error:
        raise unevaluable(constraint, error) from error
    return -math.inf if low is None else low, body, math.inf if high is None else high


def read_objective(level: pyo.Block, name: str, columns: ColumnIndex) -> tuple[Linear, float]:
    """Return a level's objective in minimising form, and −1 if it was maximised or else 1."""
    active = list(level.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        names = ", ".join(objective.name for objective in active) or "none"
        raise ModelError(
            f"{name} needs exactly one active objective, and has: {names}; "
            f"to replace it, call {name}.objective.deactivate() and add yours"
        )
    terms = Terms(active[0], columns).of(active[0].expr)
    sign = 1.0 if active[0].is_minimizing() else -1.0
    weights = np.zeros(len(columns.variables))
    weights[list(terms.weights)] = list(terms.weights.values())
    if not np.isfinite(weights.sum() + terms.constant):
        raise ModelError(f"{active[0].name} has a number that is not finite")
    return Linear(sign * weights, sign * terms.constant), sign
