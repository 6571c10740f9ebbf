"""A problem as a solver should see it: no fixed columns, no idle rows, numbers near one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_vnt.formulation.milp import Milp
from bilevel_vnt.instance.columns import Flags, Floats, sum_by
from bilevel_vnt.plan.evaluation import LOAD_TOLERANCE

_LARGEST_COEFFICIENT = 1024.0


@dataclass(frozen=True, eq=False)
class Scaled:
    milp: Milp
    original: Milp
    free: Flags
    fixed_values: Floats
    cost_unit: float

    @classmethod
    def of(cls, milp: Milp) -> "Scaled | None":
        """None if the bounds alone show that there is no solution."""
        if (milp.lower > milp.upper).any():
            return None
        free = milp.lower < milp.upper
        fixed_values = np.where(free, 0.0, milp.lower)
        magnitude = milp.magnitude[free]
        lower, upper = milp.lower[free] / magnitude, milp.upper[free] / magnitude
        matrix = milp.matrix[:, free]
        matrix.data = matrix.data * magnitude[matrix.indices]

        empty = np.diff(matrix.indptr) == 0
        if milp.violations(fixed_values)[empty].any():
            return None
        used = milp.matrix @ fixed_values
        row_lower, row_upper = milp.row_lower - used, milp.row_upper - used
        least, most = activity_range(matrix, lower, upper)
        rows = ~empty & ((least < row_lower) | (most > row_upper))
        matrix = matrix[rows]

        unit = row_units(matrix)
        matrix.data /= np.repeat(unit, np.diff(matrix.indptr))
        # Where scaling magnifies our tolerance past the solver's, hand it to the solver.
        slack = LOAD_TOLERANCE * milp.row_size[rows] / unit
        slack[slack < 2e-8] = 0.0
        cost = milp.cost[free] * magnitude
        cost_unit = unit_of_cost(cost)
        scaled = Milp(
            matrix=matrix,
            row_lower=row_lower[rows] / unit - slack,
            row_upper=row_upper[rows] / unit + slack,
            row_size=milp.row_size[rows] / unit,
            lower=lower,
            upper=upper,
            integer=milp.integer[free],
            magnitude=np.ones(len(cost)),
            cost=cost / cost_unit,
        )
        return cls(scaled, milp, free, fixed_values, cost_unit)

    def to_solver(self, values: Floats) -> Floats:
        return (values / self.original.magnitude)[self.free]

    def from_solver(self, values: Floats) -> Floats:
        original, full = self.original, self.fixed_values.copy()
        full[self.free] = values * original.magnitude[self.free]
        full[original.integer] = np.round(full[original.integer])
        return np.clip(full, original.lower, original.upper)

    def objective_from_solver(self, value: float) -> float:
        constant = float(self.original.cost @ self.fixed_values) + self.original.offset
        return value * self.cost_unit + constant


def activity_range(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    with np.errstate(invalid="ignore"):  # a stored zero times an infinite bound
        ends = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    return tuple(sum_by(rows, end(*ends), matrix.shape[0]) for end in (np.fmin, np.fmax))


def row_units(matrix: sparse.csr_array) -> Floats:
    """Powers of two, which scale without rounding, near each row's geometric mean."""
    if matrix.shape[0] == 0:
        return np.ones(0)
    sizes, starts = np.abs(matrix.data), matrix.indptr[:-1]
    smallest, largest = np.minimum.reduceat(sizes, starts), np.maximum.reduceat(sizes, starts)
    unit = np.maximum(np.sqrt(smallest * largest), largest / _LARGEST_COEFFICIENT)
    return np.exp2(np.round(np.log2(np.where(unit > 0, unit, 1.0))))


def unit_of_cost(cost: Floats) -> float:
    sizes = np.abs(cost[cost != 0])
    if len(sizes) == 0:
        return 1.0
    return float(2.0 ** np.floor(np.log2(max(sizes.min(), sizes.max() / 2**20))))
