"""Rules that Pyomo keeps as plain attributes of a block, where they bind nothing."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import Component, ComponentBase
from pyomo.core.expr.logical_expr import BooleanExpression
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.kernel.base import ICategorizedObject

from bilevel_vnt.errors import ModelError
from bilevel_vnt.model.logic import BLOCKS

_PYOMOS_OWN = frozenset(vars(pyo.ConcreteModel()))
_RULES = pyo.Constraint, pyo.LogicalConstraint


def require_no_loose_rules(model: pyo.ConcreteModel) -> None:
    levels = model, model.follower

    @cache
    def in_use() -> set[int]:
        rows = (r for b in levels for r in b.component_data_objects(_RULES, descend_into=BLOCKS))
        return {id(row.expr) for row in rows}

    for block in (b for level in levels for b in level.block_data_objects(active=True)):
        for name, attribute in vars(block).items():
            for value in () if name in _PYOMOS_OWN else _contents(attribute, set()):
                is_relation = isinstance(value, RelationalExpression | BooleanExpression)
                if is_relation and id(value) not in in_use():
                    verb = "is" if value is attribute else "holds"
                    raise ModelError(
                        f"{name} {verb} a bare relation; write pyo.Constraint(expr=...), "
                        "or add each one to a pyo.ConstraintList"
                    )
                if isinstance(value, ICategorizedObject):
                    raise ModelError(f"{name} comes from pyomo.kernel; use pyomo.environ")
                if isinstance(value, Component) and _was_never_added(value):
                    raise ModelError(
                        f"{name} holds a {value.ctype.__name__} that is not on the model; "
                        "use a pyo.ConstraintList, an indexed component, or add_component"
                    )


def _was_never_added(component: Component) -> bool:
    return component.parent_block() is None and not component.is_constructed()


def _contents(value: Any, seen: set[int]) -> Iterator[Any]:
    """The value itself, or all that it holds at any depth."""
    if isinstance(value, ComponentBase | ICategorizedObject):
        yield value
    elif id(value) not in seen:
        seen.add(id(value))
        for item in _items(value):
            yield from _contents(item, seen)
        yield value


def _items(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    holds_objects = getattr(type(value), "__array__", None) and getattr(value, "dtype", 0) == "O"
    return list(np.asarray(value).flat) if holds_objects else []
