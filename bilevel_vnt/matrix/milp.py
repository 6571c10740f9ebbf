"""A single-level problem as matrices: what a back end is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE, up_to_rounding


class Row(NamedTuple):
    """lower ≤ Σ coefficients · x[columns] ≤ upper."""

    columns: Any
    coefficients: Any
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class Linear:
    """weights · x + constant. Columns past the end of `weights` count for nothing."""

    weights: Floats
    constant: float = 0.0

    def at(self, values: Floats) -> float:
        return float(self.weights @ values[: len(self.weights)] + self.constant)

    def at_most(self, limit: float) -> Row:
        columns = np.flatnonzero(self.weights)
        return Row(columns, self.weights[columns], upper=limit - self.constant)

    def no_worse_than(self, value: float) -> Row:
        """Return `at_most`, with room for rounding unless the function counts whole things."""
        whole = value == round(value) and not (self.weights % 1).any()
        return self.at_most(value if whole else up_to_rounding(value))

    def __neg__(self) -> "Linear":
        return Linear(-self.weights, -self.constant)

    def same_as(self, other: "Linear") -> bool:
        return self.constant == other.constant and np.array_equal(self.weights, other.weights)


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost · x + offset with row_lower ≤ matrix · x ≤ row_upper and lower ≤ x ≤ upper.

    Never changed in place: each method returns a new problem.
    """

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    row_size: Floats  # each row's limit as the modeller wrote it, to which tolerance is relative
    lower: Floats
    upper: Floats
    integer: Flags
    magnitude: Floats  # the unit in which a solver should see each column
    cost: Floats
    offset: float = 0.0

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def binary(self) -> Flags:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def same_as(self, other: "Milp") -> bool:
        vectors = ("row_lower", "row_upper", "lower", "upper", "integer", "cost")
        return all(np.array_equal(getattr(self, v), getattr(other, v)) for v in vectors) and (
            (self.matrix != other.matrix).nnz == 0
        )

    def minimising(self, objective: Linear) -> "Milp":
        cost = np.pad(objective.weights, (0, self.width - len(objective.weights)))
        return replace(self, cost=cost, offset=objective.constant)

    def relaxed(self) -> "Milp":
        return replace(self, integer=np.zeros(self.width, dtype=bool))

    def bounded(self, columns: Any, lower: Any = -np.inf, upper: Any = np.inf) -> "Milp":
        """Narrow bounds, never widen them: a value that the modeller ruled out stays so."""
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(new_lower, columns, lower)
        np.minimum.at(new_upper, columns, upper)
        return replace(self, lower=new_lower, upper=new_upper)

    def fixing(self, columns: Any, values: Any) -> "Milp":
        return self.bounded(columns, values, values)

    def only_rows(self, rows: Flags | Ints) -> "Milp":
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_size=self.row_size[rows],
        )

    def in_row_units(self, units: Floats) -> "Milp":
        """Divide each row by its unit."""
        matrix = self.matrix.copy()
        matrix.data /= units[row_numbers(matrix)]
        limits = {name: getattr(self, name) / units for name in ("row_lower", "row_upper")}
        return replace(self, matrix=matrix, row_size=self.row_size / units, **limits)

    def without_rows(self, rows: Flags) -> "Milp":
        """Lift the limits of these rows. Unlike in `only_rows`, every row keeps its number."""
        dropped = np.pad(rows, (0, len(self.row_lower) - len(rows)))
        return replace(
            self,
            row_lower=np.where(dropped, -np.inf, self.row_lower),
            row_upper=np.where(dropped, np.inf, self.row_upper),
        )

    def add_slack(
        self, rows: Any, slack_of_row: Ints, signs: Any, count: int, magnitude: float = 1.0
    ) -> tuple["Milp", Ints]:
        """Add `count` columns from 0 to some rows, minimise their sum, and say which they are."""
        wider, slacks = self.with_columns(count, np.inf, integer=False, magnitude=magnitude)
        entries = np.broadcast_to(signs, len(rows)), (rows, slacks[slack_of_row])
        matrix = wider.matrix + sparse.csr_array(entries, shape=wider.matrix.shape)
        total = Linear(np.append(np.zeros(self.width), np.ones(count)))
        return replace(wider, matrix=matrix).minimising(total), slacks

    def with_rows(self, rows: Sequence[Row]) -> "Milp":
        if not rows:
            return self
        old = self.matrix
        lengths = [len(row.columns) for row in rows]
        data = [np.broadcast_to(r.coefficients, n) for r, n in zip(rows, lengths, strict=True)]
        parts = (
            np.concatenate([old.data, *data]),
            np.concatenate([old.indices, *(np.asarray(row.columns, np.int32) for row in rows)]),
            np.concatenate([old.indptr, old.nnz + np.cumsum(lengths)]),
        )
        limits = np.array([(row.lower, row.upper) for row in rows], dtype=float)
        return replace(
            self,
            matrix=sparse.csr_array(parts, shape=(old.shape[0] + len(rows), self.width)),
            row_lower=np.append(self.row_lower, limits[:, 0]),
            row_upper=np.append(self.row_upper, limits[:, 1]),
            row_size=np.append(self.row_size, finite_size(limits[:, 0], limits[:, 1])),
        )

    def with_columns(
        self, count: int, upper: float = 1.0, *, integer: bool = True, magnitude: float = 1.0
    ) -> tuple["Milp", Ints]:
        """Add columns from 0 to `upper`, binary by default, and say which they are."""
        old, new = self.matrix, np.ones(count)
        shape = (old.shape[0], self.width + count)
        wider = replace(
            self,
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), shape=shape),
            lower=np.append(self.lower, 0 * new),
            upper=np.append(self.upper, upper * new),
            integer=np.append(self.integer, np.full(count, integer)),
            magnitude=np.append(self.magnitude, magnitude * new),
            cost=np.append(self.cost, 0 * new),
        )
        return wider, np.arange(self.width, self.width + count)

    def row(self, number: int) -> Row:
        span = slice(self.matrix.indptr[number], self.matrix.indptr[number + 1])
        lower, upper = self.row_lower[number], self.row_upper[number]
        return Row(self.matrix.indices[span], self.matrix.data[span], lower, upper)

    def rows_touching(self, columns: Flags) -> Flags:
        return self._magnitudes(columns) > 0

    def violations(self, values: Floats) -> Floats:
        """Return how far each row is above (+) or below (−) its limits; 0 within the tolerance."""
        activity = self.matrix @ values
        terms = self._magnitudes(values)
        slack = LOAD_TOLERANCE * np.where(self.row_size > 0, self.row_size, terms)
        above, below = activity - self.row_upper, self.row_lower - activity
        return np.where(above > slack, above, np.where(below > slack, -below, 0.0))

    def _magnitudes(self, values: Floats | Flags) -> Floats:
        """Return each row's sum of absolute terms."""
        terms = np.abs(self.matrix.data * values[self.matrix.indices])
        return sum_by(row_numbers(self.matrix), terms, len(self.row_lower))


def row_numbers(matrix: sparse.csr_array) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def finite_size(lower: Floats, upper: Floats) -> Floats:
    return np.maximum(*(np.where(np.isfinite(side), np.abs(side), 0.0) for side in (lower, upper)))


def no_good_cut(columns: Ints, values: Floats) -> Row:
    """Return the row that makes one of these binary columns differ from `values`."""
    ones = values > 0.5
    return Row(columns, np.where(ones, -1.0, 1.0), lower=1.0 - ones.sum())
