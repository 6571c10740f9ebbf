"""Limits on how much of a group a rack or zone holds, kept as arrays until somebody looks.

Such a rule has a row for each group and rack. As Pyomo objects, those of a large pod would take
longer to write and to read than the pod takes to solve.
"""

import math
import weakref
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.base.indexed_component import normalize_index

from bilevel_vnt.data.arrays import Floats, Ints, sum_by
from bilevel_vnt.errors import ModelError, near_miss
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.recipe import is_our_model

Amount = float | Mapping[Any, float] | None


class PlacementLimits(IndexedConstraint):
    """A family of constraints on sums of `place`, which stay cheap on a pod of any size.

    Put it on either level, and call `limit`. Its rows are ordinary Pyomo constraints, and it takes
    others by assignment, as a `pyo.Constraint(pyo.Any)` does.

    Examples:
        >>> model = bv.build_model(bv.load("instances/shop.json"))
        >>> model.follower.apart = bv.PlacementLimits()
        >>> model.follower.apart.limit("shop", ["web", "db"], at_most=1)
        >>> print(model.follower.apart["shop", "r1"].expr)
        follower.place[web,r1] + follower.place[db,r1]  <=  1
    """

    def __init__(self, *, doc: str | None = None) -> None:
        self._rows: dict[Any, Any] = {}  # those that exist in Pyomo
        self._folded: list[Limit] = []  # the limits whose rows do not yet
        self._zones_taken: dict[tuple[Any, ...], set[Any]] = {}  # by those, for each index
        super().__init__(pyo.Any, doc=doc)

    def limit(
        self,
        index: Hashable,
        vms: Iterable[str] | Mapping[str, float],
        *,
        at_most: Amount = None,
        at_least: Amount = None,
        exactly: Amount = None,
        zones: Iterable[str] | Mapping[Any, Iterable[str]] | None = None,
    ) -> None:
        """Limit Σ weight · place[vm, rack] in each zone, by a row with the index `(*index, zone)`.

        Give one of the three limits, as a number or as a number by zone. A zone in which no
        placement could break it gets no row.

        Args:
            index: The start of each row's index.
            vms: The VMs, or each with its weight.
            at_most: The most in a zone.
            at_least: The least in a zone.
            exactly: The amount in a zone.
            zones: The racks by zone, or a list of racks that are a zone each; by default, all.
        """
        model = self.parent_block()
        while model is not None and not is_our_model(model):
            model = model.parent_block()
        if model is None:
            raise ModelError("put the PlacementLimits on a model before you call limit")
        amounts = [amount for amount in (at_most, at_least, exactly) if amount is not None]
        if len(amounts) != 1:
            raise ModelError(f"{self.name}: give one of at_most, at_least and exactly")
        data: PodData = model._as_built.data
        weights = dict(vms) if isinstance(vms, Mapping) else dict.fromkeys(self._list(vms), 1)
        names, zone, rack = self._zones(data, zones)
        limit = Limit(
            self,
            _as_tuple(index),
            names,
            model.follower.place,
            data,
            self._positions(weights, data.pod.columns.vm_index, "VM"),
            self._numbers(list(weights.values()), len(weights)),
            zone,
            rack,
            self._numbers(amounts[0], len(names), names),
            is_floor=at_most is None,
            is_ceiling=at_least is None,
        )
        for vm in filter(data.settled.__contains__, weights):
            model.follower.place[vm, data.home[vm]]  # the mention of a settled VM holds it there
        taken = self._zones_taken.setdefault(limit.index, set())
        own = [names[zone] for zone in limit.binding_zones.tolist()]
        if not taken.isdisjoint(own) or (self._rows and limit.has_index_in(self._rows)):
            raise ModelError(f"{self.name} already has rows for {index!r}; choose another index")
        taken.update(own)
        self._folded += [limit] * bool(own)

    def _active_rows(self) -> Iterator[Any]:
        """Yield the active rows. Those that are as `limit` made them come together, as a Run."""
        rows = (row for row in self._rows.values() if row.active)
        for limit, run in groupby(rows, lambda row: getattr(row, "limit", None)):
            own = list(run)
            yield from [Run(limit, np.array([row.zone for row in own]))] if limit else own
        yield from (Run(limit, limit.binding_zones) for limit in self._folded)

    @property
    def _data(self) -> dict[Any, Any]:
        """Pyomo's methods reach the rows through this, which brings them all into being."""
        for limit in self._folded:
            for zone in limit.binding_zones.tolist():
                row = limit.row(zone)
                if self._rows.setdefault(row.index(), row) is not row:
                    raise ModelError(f"{row.name} is given twice; choose another index")
        self._folded, self._zones_taken = [], {}
        return self._rows

    @_data.setter
    def _data(self, rows: dict[Any, Any]) -> None:
        self._rows, self._folded, self._zones_taken = rows, [], {}

    @contextmanager
    def _without_the_folded(self) -> Iterator[None]:
        kept, self._folded = (self._folded, self._zones_taken), []
        try:
            yield
        finally:
            self._folded, self._zones_taken = kept

    def __setitem__(self, index: Any, expression: Any) -> Any:
        *start, last = _as_tuple(index)
        plain = all(isinstance(part, str | Real) for part in (*start, last))
        is_other = plain and last not in self._zones_taken.get(tuple(start), ())
        with self._without_the_folded() if is_other else nullcontext():
            return super().__setitem__(index, expression)

    def _create_objects_for_deepcopy(self, memo: Any, components: Any) -> Any:
        if id(self) in memo:
            return memo[id(self)]
        with self._without_the_folded():
            return super()._create_objects_for_deepcopy(memo, components)

    def _zones(self, data: PodData, zones: Any) -> tuple[Sequence[Any], Ints, Ints]:
        """Return the zones' names, and the zone and the rack of each pair."""
        if zones is None:
            return data.racks, np.arange(len(data.racks)), np.arange(len(data.racks))
        if not isinstance(zones, Mapping):
            zones = {rack: [rack] for rack in self._list(zones)}
        members = [self._list(racks) for racks in zones.values()]
        racks = [rack for own in members for rack in own]
        zone = np.repeat(np.arange(len(members)), [len(own) for own in members])
        return list(zones), zone, self._positions(racks, data.pod.columns.rack_index, "rack")

    def _list(self, ids: Iterable[str]) -> list[str]:
        if isinstance(ids, str):
            raise ModelError(f"{self.name}: give a list of ids, such as [{ids!r}]")
        return list(dict.fromkeys(ids))

    def _positions(self, ids: Iterable[str], known: Mapping[str, int], noun: str) -> Ints:
        try:
            return np.array([known[name] for name in ids], dtype=np.int64)
        except KeyError as error:
            name = error.args[0]
            raise ModelError(
                f"{self.name}: there is no {noun} {name!r} in this pod{near_miss(name, known)}"
            ) from None

    def _numbers(self, given: Any, count: int, names: Iterable[Any] = ()) -> Floats:
        """Return so many numbers, from one for all, a list, or a mapping by these names."""
        if isinstance(given, Mapping):
            if missing := [name for name in names if name not in given]:
                raise ModelError(f"{self.name}: there is no limit for {missing[0]!r}")
            given = [given[name] for name in names]
        for number in given if isinstance(given, list) and len(given) == count else [given]:
            if not (isinstance(number, Real) and math.isfinite(number)):
                raise ModelError(
                    f"{self.name}: weights and limits must be finite numbers, not {number}; "
                    "for a Param or a variable, write an ordinary constraint"
                )
        return np.full(count, given, dtype=float)


@dataclass(frozen=True, eq=False)
class Limit:
    """One call of `limit`, by position. Each `zone` has the `rack` beside it."""

    family: PlacementLimits
    index: tuple[Any, ...]
    zone_names: Sequence[Any]
    place: pyo.Var
    data: PodData
    vms: Ints
    weights: Floats
    zone: Ints
    rack: Ints
    amount: Floats  # by zone
    is_floor: bool
    is_ceiling: bool
    _rows: dict[int, "LimitRow"] = field(default_factory=dict)

    def row(self, zone: int) -> "LimitRow":
        """Return a zone's row, which is the same object each time."""
        if zone not in self._rows:
            row = self._rows[zone] = LimitRow.__new__(LimitRow)
            row.__setstate__([self.family, self._index_of(zone), True, self, zone, None])
        return self._rows[zone]

    def has_index_in(self, rows: Mapping[Any, Any]) -> bool:
        return any(self._index_of(zone) in rows for zone in self.binding_zones.tolist())

    def _index_of(self, zone: int) -> Any:
        name = self.zone_names[zone]
        plain = self.index and type(name) is str
        return (*self.index, name) if plain else normalize_index((*self.index, name))

    def terms(self, zones: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """Return each term's number among these zones, and its VM, rack and weight."""
        number = np.full(len(self.amount), -1)
        number[zones] = np.arange(len(zones))
        row, rack = number[self.zone], self.rack
        row, rack = row[row >= 0], rack[row >= 0]
        at_home = rack[:, None] == self.data.pod.columns.home[self.vms]
        pair, member = np.nonzero((at_home | self.data.is_movable[self.vms]) & (self.weights != 0))
        return row[pair], self.vms[member], rack[pair], self.weights[member]

    @cached_property
    def binding_zones(self) -> Ints:
        """Those in which some placement breaks the limit."""
        movable, count = self.data.is_movable[self.vms], len(self.amount)
        homes = self.data.pod.columns.home[self.vms[~movable]]
        on_racks = sum_by(homes, self.weights[~movable], len(self.data.racks))
        settled = sum_by(self.zone, on_racks[self.rack], count)
        has_racks = np.bincount(self.zone, minlength=count) > 0
        most = settled + has_racks * self.weights[movable].clip(min=0).sum()
        least = settled + has_racks * self.weights[movable].clip(max=0).sum()
        return np.flatnonzero(
            self.is_ceiling & (most > self.amount) | self.is_floor & (least < self.amount)
        )

    def expression(self, zone: int) -> Any:
        c, (_, vms, racks, weights) = self.data.pod.columns, self.terms(np.array([zone]))
        if len(vms) == 0:
            return pyo.Constraint.Infeasible  # or else it would not be among the binding zones
        total = sum(
            _plain(weight) * self.place[c.vm_ids[vm], c.rack_ids[rack]]
            for vm, rack, weight in zip(vms, racks, weights, strict=True)
        )
        amount = _plain(self.amount[zone])
        if self.is_floor and self.is_ceiling:
            return total == amount
        return total <= amount if self.is_ceiling else total >= amount


class Run(NamedTuple):
    """The rows of some zones of one limit."""

    limit: Limit
    zones: Ints


class LimitRow(ConstraintData):
    """One zone's row. It has its `limit` until it is given another expression."""

    __slots__ = ("limit", "zone")

    def __getattr__(self, name: str) -> Any:
        if name != "_expr":  # which is unset until now
            raise AttributeError(name)
        super().set_value(self.limit.expression(self.zone))
        return self._expr

    def index(self) -> Any:
        return self._index  # Pyomo's would look it up in the family

    def set_value(self, expr: Any) -> None:
        super().set_value(expr)
        self.limit: Any = None

    def __getstate__(self) -> list[Any]:
        own = self._expr if self.limit is None else None
        return [self.parent_component(), self._index, self._active, self.limit, self.zone, own]

    def __setstate__(self: Any, state: list[Any]) -> None:
        family, self._index, self._active, self.limit, self.zone, own = state
        self._component = None if family is None else weakref.ref(family)
        if self.limit is None:
            self._expr = own


def _as_tuple(index: Any) -> tuple[Any, ...]:
    flat = normalize_index(index)
    return flat if isinstance(flat, tuple) else (flat,)


def _plain(number: float) -> float:
    """Return it as it was probably written, for printing."""
    return int(number) if number % 1 == 0 else float(number)


def active_rows(family: Any) -> Iterator[Any]:
    """Yield the active rows of any constraint, with those of each limit as one Run."""
    if isinstance(family, PlacementLimits):
        return family._active_rows()
    return (row for row in family._data.values() if row.active)
