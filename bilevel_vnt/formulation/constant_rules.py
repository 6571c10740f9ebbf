"""Rules that a restricted model or an empty pod folds to True or False, which Pyomo refuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from bilevel_vnt.surroundings import lock


@contextmanager
def accepting_constant_rules(model: pyo.ConcreteModel, *, binding: bool) -> Iterator[None]:
    """A sum over no movable VM is a number. Unless `binding`, such a rule is taken to hold."""
    with lock:
        original = ConstraintData.set_value

        def set_value(row: Any, expr: Any) -> None:
            if isinstance(expr, bool) and row.model() is model:
                expr = (
                    pyo.Constraint.Infeasible if binding and not expr else pyo.Constraint.Feasible
                )
            original(row, expr)

        ConstraintData.set_value = set_value
        try:
            yield
        finally:
            ConstraintData.set_value = original
