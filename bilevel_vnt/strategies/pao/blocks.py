"""The MILPs that PAO makes, as problems for our back ends."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bilevel_vnt.backends.base import Solution
from bilevel_vnt.clock import Clock, OutOfTimeError
from bilevel_vnt.formulation.milp import Milp, Row

_ROUNDING = 1e-7  # in a row that PAO has made constant


class BlockProblem:
    """`milp` is a Pyomo block's active rows and objective."""

    def __init__(self, block: Any, clock: Clock) -> None:
        self._variables: list[Any] = []
        self._column_of: dict[int, int] = {}
        self.columns(block.component_data_objects(pyo.Var))  # PAO reads even those in no row
        rows = []
        for constraint in block.component_data_objects(pyo.Constraint, active=True):
            clock.require()
            form = generate_standard_repn(constraint.body, quadratic=False)
            low, high = (limit - form.constant for limit in _limits(constraint.lb, constraint.ub))
            if form.linear_vars or low > _ROUNDING or high < -_ROUNDING:
                rows.append(Row(self.columns(form.linear_vars), form.linear_coefs, low, high))
        objective = next(block.component_data_objects(pyo.Objective, active=True))
        form = generate_standard_repn(objective.expr, quadratic=False)
        priced = self.columns(form.linear_vars)

        width, none = len(self._variables), np.zeros(0)
        lower, upper = np.array([_limits(*variable.bounds) for variable in self._variables]).T
        integer = np.array([variable.is_integer() for variable in self._variables])
        cost = np.zeros(width)
        cost[priced] = np.multiply(form.linear_coefs, 1 if objective.is_minimizing() else -1)
        empty = sparse.csr_array((0, width))
        bare = Milp(empty, none, none, none, lower, upper, integer, np.ones(width), cost)
        self.milp = bare.with_rows(rows)

    def columns(self, variables: Iterable[Any]) -> list[int]:
        """A variable gets its column when it is first named."""
        found = []
        for variable in variables:
            if id(variable) not in self._column_of:
                self._column_of[id(variable)] = len(self._variables)
                self._variables.append(variable)
            found.append(self._column_of[id(variable)])
        return found

    def load(self, solution: Solution) -> bool:
        """Put the point into the block. False if there provably is none."""
        if solution.infeasible:
            return False
        if solution.values is None:
            raise OutOfTimeError
        for variable, value in zip(self._variables, solution.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return True


def _limits(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)
