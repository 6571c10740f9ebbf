"""Adding columns and big-M rows to a problem, with each M taken from the columns' ranges."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.milp import Linear, Milp, Row

NOISE = 1e-12  # relative to a sum's largest weight
_FINEST_STEP = 1e-5  # likewise. A solver would not notice a smaller step.


class Sum:
    """Σ weight · column + constant."""

    def __init__(self, terms: dict[int, float] | None = None, constant: float = 0.0) -> None:
        self.terms, self.constant = terms or {}, constant

    @classmethod
    def of(cls, linear: Linear) -> "Sum":
        columns = np.flatnonzero(linear.weights).tolist()
        return cls({column: float(linear.weights[column]) for column in columns}, linear.constant)

    @classmethod
    def total(cls, parts: Iterable["Sum"], constant: float = 0.0) -> "Sum":
        terms = defaultdict[int, float](float)
        for part in parts:
            constant += part.constant
            for column, weight in part.terms.items():
                terms[column] += weight
        return cls({column: weight for column, weight in terms.items() if weight}, constant)

    def __add__(self, other: "Sum | float") -> "Sum":
        return Sum.total([self, other]) if isinstance(other, Sum) else Sum.total([self], other)

    def __sub__(self, other: "Sum | float") -> "Sum":
        return self + -1.0 * other

    def __rsub__(self, other: float) -> "Sum":
        return -1.0 * self + other

    def __rmul__(self, factor: float) -> "Sum":
        return Sum({c: factor * weight for c, weight in self.terms.items()}, factor * self.constant)


class RowBuilder:
    """`ranges` holds bounds that the first columns keep in every solution that matters."""

    def __init__(self, milp: Milp, ranges: tuple[Floats, Floats]) -> None:
        self._milp, self._rows, known = milp, list[Row](), len(ranges[0])
        self._lower: list[float] = [*ranges[0].tolist(), *milp.lower[known:].tolist()]
        self._upper: list[float] = [*ranges[1].tolist(), *milp.upper[known:].tolist()]
        self._whole: list[bool] = milp.integer.tolist()

    def built(self) -> Milp:
        first = self._milp.width
        wider, _ = self._milp.with_columns(len(self._upper) - first)
        upper = np.append(self._milp.upper, self._upper[first:])
        return replace(wider, upper=upper, integer=np.array(self._whole)).with_rows(self._rows)

    def variable(self, upper: float = 1.0, *, whole: bool = True) -> Sum:
        """Return a new variable from 0 to `upper`. A real one gets a column from 0 to 1."""
        self._lower.append(0.0)
        self._upper.append(math.ceil(upper) if whole else 1.0)
        self._whole.append(whole)
        return Sum({len(self._whole) - 1: 1.0 if whole else upper})

    def least(self, row: Sum) -> float:
        return -self.most(-1.0 * row)

    def most(self, row: Sum) -> float:
        ends = (w * (self._upper if w > 0 else self._lower)[c] for c, w in row.terms.items() if w)
        return row.constant + sum(ends)

    def at_most_zero(self, row: Sum, unless: Iterable[Sum] = ()) -> None:
        """Keep the sum at most 0, unless one of these flags is 1. Without an M, it adds no row."""
        most, flags = self.most(row), list(unless)
        if most <= 0 or (flags and most == math.inf):
            return
        row = row - most * Sum.total(flags) if flags else row
        weights = np.array(list(row.terms.values()))
        size = np.abs(weights).max(initial=0.0) or 1.0
        weights, limit = weights / size, -row.constant / size
        slack = LOAD_TOLERANCE * bool(limit % 1 or (weights % 1).any())
        self._rows.append(Row(list(row.terms), weights, upper=limit + slack))

    def flag_if_positive(self, row: Sum) -> Sum:
        """Return a binary that may be 1 if the sum is above 0. At 0 too, if the sum has no step."""
        flag = self.variable()
        self.at_most_zero(self.least_positive(row) - row, unless=[1.0 - flag])
        return flag

    def least_positive(self, row: Sum) -> float:
        """Return a little under the least value above 0 that the sum can take, or 0 if unknown."""
        step = self.step(row)
        return step and (row.constant % step or step) * (1 - 1e-6)

    def step(self, row: Sum) -> float:
        """Return the most by which all values of the sum are apart; 0 if that is too little."""
        weights = [abs(weight) for weight in row.terms.values()]
        largest = step = max(weights, default=0.0)
        if largest == 0 or not all(self._whole[column] for column in row.terms):
            return 0.0
        for weight in weights:  # Euclid's algorithm
            while weight > _FINEST_STEP * largest:
                step, weight = weight, abs(math.remainder(step, weight))
        step = largest / round(largest / step)
        return step * all(abs(math.remainder(w, step)) <= NOISE * largest for w in weights)
