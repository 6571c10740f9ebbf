"""The MILPs that PAO makes, as problems for our back ends."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError
from bilevel_vnt.backends.base import Solution
from bilevel_vnt.matrix.compiling import compile_plain
from bilevel_vnt.matrix.milp import finite_size

_ROUNDING = 1e-7  # in a row that PAO has made constant


class Subproblem:
    """`milp` is a Pyomo block's active rows and objective."""

    def __init__(self, block: Any, clock: Clock) -> None:
        milp, self._variables = compile_plain(block, clock, part_of_a_model=True)
        constant = np.diff(milp.matrix.indptr) == 0
        holds = (milp.row_lower <= _ROUNDING) & (milp.row_upper >= -_ROUNDING)
        sizes = finite_size(milp.row_lower, milp.row_upper)
        self.milp = replace(milp, row_size=sizes, offset=0.0).only_rows(~(constant & holds))

    def columns(self, variables: Iterable[Any]) -> list[int]:
        column_of = {id(variable): column for column, variable in enumerate(self._variables)}
        return [column_of[id(variable)] for variable in variables]

    def load(self, solution: Solution) -> bool:
        """Put the point into the block. False if there provably is none."""
        if solution.infeasible:
            return False
        if solution.values is None:
            raise OutOfTimeError
        for variable, value in zip(self._variables, solution.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return True
