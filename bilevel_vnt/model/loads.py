"""The racks' loads, as expressions that are written out only when somebody looks inside.

A load has a term for every VM. A rule can use it by its name, which costs nothing.
"""

import weakref
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData

from bilevel_vnt.model.pod_data import PodData


class Load(ExpressionData):
    """The load of one resource on one rack: Σ demand[vm] · place[vm, rack]."""

    __slots__ = ()

    def __init__(self, family: pyo.Expression, index: tuple[str, str]) -> None:
        self.__setstate__([family, index])

    def __getattr__(self, name: str) -> Any:
        if name not in ExpressionData.__slots__:  # which hold the sum, and are unset until now
            raise AttributeError(name)
        (rack, resource), f = self.index(), self.parent_block()
        data: PodData = self.parent_component().pod_data
        placed = sum(data.demand[vm, resource] * f.place[vm, rack] for vm in data.movable)
        super().set_value(data.settled_load[rack, resource] + placed)
        return getattr(self, name)

    def set_value(self, expr: Any) -> None:
        self.parent_component().edited.append(self.name)
        super().set_value(expr)

    def __getstate__(self) -> list[Any]:
        return [self.parent_component(), self._index]

    def __setstate__(self, state: list[Any]) -> None:
        family, self._index = state  # type: ignore[misc]
        self._component = None if family is None else weakref.ref(family)  # type: ignore[misc]


def add_loads(f: pyo.Block, data: PodData, doc: str) -> None:
    model = f.parent_block()
    f.load = pyo.Expression(model.racks, model.resources, initialize={}, doc=doc)
    f.load.pod_data = data
    f.load.edited = []  # the names of the entries that a user has set
    f.load._data = {index: Load(f.load, index) for index in f.load.index_set()}
