"""Reading what a modeller has changed, be it on an object, by a function or by a file.

No built-in row is built for it, so it costs about as much as the changes themselves.
"""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.quiet import quiet
from bilevel_vnt.data.arrays import Flags, Ints
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.errors import ModelError
from bilevel_vnt.matrix.changes import Bound, Changes, Kind
from bilevel_vnt.matrix.compiled_model import NO_COLUMN
from bilevel_vnt.matrix.compiling import variables_of
from bilevel_vnt.matrix.conditioning import Owners, conditioned, unresolvable_objective
from bilevel_vnt.matrix.follower_offset import split_objective
from bilevel_vnt.matrix.linear_rows import ColumnIndex, RowOwners, read_objective, read_rows
from bilevel_vnt.matrix.milp import Linear, Milp, Row, row_numbers
from bilevel_vnt.matrix.units import longest_time, time_unit
from bilevel_vnt.matrix.variable_bounds import bounds_of, whole_fixed_values
from bilevel_vnt.model.changes import (
    ROUTING_VARIABLES,
    TRAFFIC_VARIABLES,
    built_in_components,
    lifted_rows,
    reconcile,
    users_rows,
)
from bilevel_vnt.model.deferred import as_it_stands
from bilevel_vnt.model.folded_variables import existing_entries

_DECISIONS = ("stays", "place", "circuit", "hot")


class _RoutingInUseError(Exception):
    """A change reaches into the variables that tell which links are electrical."""


@quiet()
@as_it_stands()
def read_changes(model: pyo.ConcreteModel, clock: Clock | None = None) -> Changes:
    """Return all that differs from the built-in model."""
    reconcile(model)
    try:
        return _read(model, clock or Clock(), with_routing=False)
    except _RoutingInUseError:
        return _read(model, clock or Clock(), with_routing=True)


def _read(model: pyo.ConcreteModel, clock: Clock, *, with_routing: bool) -> Changes:
    """Read the changes. `with_routing` takes Eqs. 10–14 as if the user had added them."""
    lifted, routing_altered = lifted_rows(model)
    if with_routing:
        lifted.threshold[:, 2:] = True
    elif routing_altered:
        raise _RoutingInUseError
    leader_rows, follower_rows = users_rows(model, lifted, with_routing=with_routing)
    constraints, columns = leader_rows + follower_rows, _Columns(model, with_routing)
    added = [columns.variables[column] for column in columns.added]

    with whole_fixed_values([*added, *columns.narrowed]):
        leader, leader_sign = read_objective(model, "model", columns)
        follower, follower_sign = read_objective(model.follower, "model.follower", columns)
        origin, rows = read_rows(constraints, columns, clock)
        lower, upper, integer, units = columns.ranges()
        milp = Milp(*rows, lower, upper, integer, units, 0 * units)
        bounds = [*columns.bounds_as_rows(), *columns.held_vms()]
    kind, first, second = columns.meanings
    leader, follower = (_widened(objective, milp.width) for objective in (leader, follower))
    follower_columns = np.arange(milp.width) >= len(model.vms)
    follower_columns[columns.added[: columns.added_by_leader]] = False

    row_owners = RowOwners(constraints, origin)
    of_follower = origin >= len(leader_rows)
    # Eq. 16 is not among the rows. In its place, the last one shows how far the latency may go.
    ceiling = Row([columns.latency], 1.0, lower=longest_time(model.instance))
    owners = Owners(
        np.append(of_follower, True),
        follower_columns,
        np.arange(len(origin) + 1) < len(origin),
        kind == Kind.ADDED,
    )
    milp, uneven = conditioned(
        milp.with_rows([ceiling]),
        owners,
        [leader, follower],
        row_owners,
        columns,
        kind == Kind.LOAD,
    )
    milp = milp.only_rows(owners.user_rows).with_rows([row for _, row in bounds])
    row_owners = row_owners.followed_by([bound for bound, _ in bounds])
    of_follower = np.append(of_follower, follower_columns[[row.columns[0] for _, row in bounds]])
    milp, sides = _as_upper_limits(milp)

    if lifted.ports is not None:
        own_rows = milp.only_rows(of_follower[sides] & ~milp.rows_touching(kind != Kind.CIRCUIT))
        lifted = replace(lifted, ports=_most_partners(own_rows, first, second, lifted.ports))
    own, offset = _split(follower, follower_columns, kind, first, second, model)
    return Changes(
        pod=model.instance,
        milp=milp,
        kind=kind,
        first=first,
        second=second,
        variables=columns.variables,
        constraints=row_owners.only(sides),
        follower_columns=follower_columns,
        follower_rows=of_follower[sides],
        leader_objective=leader,
        follower_objective=own,
        follower_offset=offset,
        leader_sign=leader_sign,
        follower_sign=follower_sign,
        lifted=lifted,
        movable=model._as_built.data.is_movable,
        unresolvable=uneven + unresolvable_objective(own, milp.integer),
    )


class _Columns(ColumnIndex):
    """The columns of Changes. `place` and `circuit` get theirs as they are mentioned."""

    def __init__(self, model: pyo.ConcreteModel, with_routing: bool) -> None:
        super().__init__([])
        f, built = model.follower, model._as_built.components
        self._model, self._built, self._pod = model, built, model.instance.columns
        self.place, self._meanings = f.place, array("q")
        # Each column plus 1, so that the table takes no memory where it is not used.
        self._places = np.zeros((len(self._pod.vm_ids), len(self._pod.rack_ids)), np.int32)
        self._by_meaning: dict[tuple[int, int, int], int] = {}

        stays = existing_entries(model.stays)
        for vm, home in enumerate(self._pod.home.tolist()):
            self._column((Kind.PLACE, vm, home), stays.get(self._pod.vm_ids[vm]))
        for kind, family, names in (
            (Kind.HOT, f.hot, HOTSPOT_KINDS),
            (Kind.LOAD, f.load, RESOURCES),
        ):
            for r, rack in enumerate(self._pod.rack_ids):
                for k, name in enumerate(names):
                    self._column((kind, r, k), family[rack, name])
        self.latency = self._column((Kind.LATENCY, 0, 0), f.latency)

        routing = [built[name] for name in ROUTING_VARIABLES if name in built]
        self._routing = set() if with_routing else set(map(id, routing))
        if not with_routing and any(map(_is_narrowed, _entries(routing))):
            raise _RoutingInUseError
        ours = built_in_components(model) - set(map(id, routing * with_routing))
        of_leader = variables_of(model, ours)
        added = (of_leader | variables_of(f, ours)).values()
        self.added = [self._column((Kind.ADDED, n, 0), v) for n, v in enumerate(added)]
        self.added_by_leader = len(of_leader)

        decisions = _entries([built[name] for name in _DECISIONS if name in built])
        self.narrowed = [*{id(v): v for v in decisions if _is_narrowed(v)}.values(), f.latency]
        self.symbols = {id(variable) for variable in self.narrowed}
        for variable in self.narrowed:
            if id(variable) not in self:
                self.add(variable, variable)

    def add(self, variable: Any, owner: Any) -> int:
        family, c = variable.parent_component(), self._pod
        if id(family) in self._routing:
            raise _RoutingInUseError
        if family is self.place:
            vm, rack = variable._index
            return self._column((Kind.PLACE, c.vm_index[vm], c.rack_index[rack]), variable)
        if family is self._built.get("paired") or family is self._built.get("circuit"):
            rack, other = sorted(c.rack_index[rack] for rack in variable.index())
            return self._column((Kind.CIRCUIT, rack, other), variable)
        return super().add(variable, owner)

    def of_places(self, vms: Ints, racks: Ints) -> Ints:
        count = self._places.shape[1]
        new = np.sort((vms * count + racks)[self._places[vms, racks] == 0])
        new = new[np.diff(new, prepend=-1) > 0]
        self._places.flat[new] = len(self.variables) + 1 + np.arange(len(new))
        self.variables += [None] * len(new)
        meanings = np.column_stack([np.full(len(new), Kind.PLACE), *np.divmod(new, count)])
        self._meanings.frombytes(meanings.astype(np.int64).tobytes())
        return self._places[vms, racks].astype(np.int64) - 1

    @property
    def meanings(self) -> Ints:
        """Three rows: each column's Kind, and its two indices."""
        return np.array(self._meanings, dtype=np.int64).reshape(-1, 3).T.copy()

    def _column(self, meaning: tuple[int, int, int], variable: Any) -> int:
        new = len(self.variables)
        if meaning[0] == Kind.PLACE:
            column = (self._places.item(meaning[1:]) or new + 1) - 1
            self._places[meaning[1:]] = column + 1
        else:
            column = self._by_meaning.setdefault(meaning, new)
        if column == new:
            self.variables.append(variable)
            self._meanings.extend(meaning)
        if variable is not None:
            self[id(variable)] = column
        return column

    def ranges(self) -> tuple[Any, ...]:
        """Return each column's bounds, whether it is an integer, and its unit."""
        kind, _, resource = self.meanings
        lower, upper, units = np.zeros(len(kind)), np.ones(len(kind)), np.ones(len(kind))
        loads, demand, integer = kind == Kind.LOAD, self._pod.demand, kind != Kind.LOAD
        typical = [np.median(own[own > 0]) if own.any() else 1.0 for own in demand.T]
        upper[loads] = demand.sum(axis=0)[resource[loads]]
        units[loads] = np.exp2(np.round(np.log2(typical)))[resource[loads]]
        added = [self.variables[column] for column in self.added]
        lower[self.added], upper[self.added], integer[self.added] = bounds_of(added)
        whole = bool(bounds_of([self.variables[self.latency]])[2][0])
        upper[self.latency], integer[self.latency] = np.inf, whole
        units[self.latency] = 1.0 if whole else time_unit(self._model.instance)
        return lower, upper, integer, units

    def bounds_as_rows(self) -> Iterator[tuple[Bound, Row]]:
        """Yield the bounds that the user has set on built-in variables."""
        for variable, low, high, whole in zip(
            self.narrowed, *bounds_of(self.narrowed), strict=True
        ):
            column = self[id(variable)]
            most = np.inf if column == self.latency else 1.0
            if most == 1 and not (whole and low >= 0 and high <= 1):
                raise ModelError(f"{variable.name} must stay a binary variable")
            if low > 0 or high < most:
                sides = low if low > 0 else -np.inf, high if high < most else np.inf
                bound = Bound(f"the bounds of {variable.name}", variable)
                yield bound, Row([column], 1.0, sides[0], np.inf)
                yield bound, Row([column], 1.0, -np.inf, sides[1])

    def held_vms(self) -> Iterator[tuple[Bound, Row]]:
        for vm in np.flatnonzero(~self._model._as_built.data.is_movable).tolist():
            yield Bound(f"settled[{self._pod.vm_ids[vm]}]"), Row([vm], 1.0, lower=1.0)


def _entries(variables: list[pyo.Var]) -> Iterator[Any]:
    for variable in variables:
        yield from existing_entries(variable).values()


def _is_narrowed(variable: Any) -> bool:
    """Tell whether a built-in variable is fixed, or has another domain or other bounds."""
    is_traffic = variable.parent_component()._name in TRAFFIC_VARIABLES
    domain, bounds = (pyo.NonNegativeReals, (0, None)) if is_traffic else (pyo.Binary, (0, 1))
    if variable.fixed or variable.domain is not domain:
        return True
    return not (variable._lb is variable._ub is None) and variable.bounds != bounds  # which is slow


def _most_partners(on_circuits: Milp, first: Ints, second: Ints, most: Ints) -> Ints:
    """Lower each rack's most partners by the rows that limit the sum of all its circuits."""
    for row in map(on_circuits.row, range(len(on_circuits.row_upper))):
        if len(row.columns) and (row.coefficients > 0).all():
            named = np.bincount(np.append(first[row.columns], second[row.columns]), None, len(most))
            fitting = int(np.clip(row.upper / row.coefficients.min() + 1e-6, 0, len(most)))
            most = np.where(named == len(most) - 1, np.minimum(most, fitting), most)
    return most


def _widened(objective: Linear, width: int) -> Linear:
    weights = np.pad(objective.weights, (0, width - len(objective.weights)))
    return Linear(weights + 0.0, objective.constant)


def _as_upper_limits(milp: Milp) -> tuple[Milp, Ints]:
    """Return a row A · x ≤ limit for each finite side, and the row that each one comes from.

    Where a limit is 0, the tolerance is relative to the smallest term.
    """
    origin, side = np.nonzero(np.isfinite(np.column_stack([milp.row_upper, milp.row_lower])))
    milp, sign = milp.only_rows(origin), 1.0 - 2.0 * side
    matrix, smallest = milp.matrix, np.full(len(origin), np.inf)
    row = row_numbers(matrix)
    np.minimum.at(smallest, row, np.abs(matrix.data) * milp.magnitude[matrix.indices])
    parts = matrix.data * sign[row], matrix.indices, matrix.indptr
    return replace(
        milp,
        matrix=sparse.csr_array(parts, shape=matrix.shape),
        row_lower=np.full(len(origin), -np.inf),
        row_upper=np.where(side == 0, milp.row_upper, -milp.row_lower),
        row_size=np.where(milp.row_size > 0, milp.row_size, np.nan_to_num(smallest, posinf=0.0)),
    ), origin


def _split(
    objective: Linear, follower_columns: Flags, kind: Ints, vm: Ints, rack: Ints, model: Any
) -> tuple[Linear, Linear]:
    """Return what the follower can change of its objective, and the offset."""
    c, columns = model.instance.columns, np.flatnonzero(kind == Kind.PLACE)
    vms = np.unique(vm[columns[objective.weights[columns] != 0]])
    columns = columns[np.isin(vm[columns], vms)]
    place = np.full((len(vms), len(c.rack_ids)), NO_COLUMN)
    place[np.searchsorted(vms, vm[columns]), rack[columns]] = columns
    return split_objective(objective, follower_columns, vms, place, c.home[vms])
