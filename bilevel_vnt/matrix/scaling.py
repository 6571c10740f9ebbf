"""A problem as a solver should see it: no fixed columns, no idle rows, numbers near one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import SolverError
from bilevel_vnt.matrix.milp import Milp, row_numbers

_LARGEST_COEFFICIENT = 1024.0
_DROPPED = 1e-9
_FEASIBILITY = 1e-6  # by how much a solver may break a scaled row
_NOISE = 1e-11  # no relative tolerance can tell that 1e-17 means 0


@dataclass(frozen=True, eq=False)
class Scaled:
    milp: Milp
    original: Milp
    free: Flags
    fixed_values: Floats
    cost_unit: float

    @classmethod
    def of(cls, milp: Milp) -> "Scaled | None":
        """Scale the MILP. Return None if the bounds alone show that there is no solution."""
        if (milp.lower > milp.upper).any():
            return None
        free = milp.lower < milp.upper
        fixed_values = np.where(free, 0.0, milp.lower)
        magnitude = milp.magnitude[free]
        lower, upper = milp.lower[free] / magnitude, milp.upper[free] / magnitude
        # On the entries themselves: slicing in SciPy costs more than a small problem's solve.
        row, column, count = row_numbers(milp.matrix), milp.matrix.indices, len(milp.row_lower)
        entries = free[column]
        data = (milp.matrix.data * milp.magnitude[column])[entries]
        row, column = row[entries], (np.cumsum(free) - 1)[column[entries]]

        lengths = np.bincount(row, minlength=count)
        if milp.violations(fixed_values)[lengths == 0].any():
            return None
        used = milp.matrix @ fixed_values
        row_lower, row_upper = milp.row_lower - used, milp.row_upper - used
        least, most = _range_of(data, row, lower[column], upper[column], count)
        # A solver would overlook a shortfall that is small beside the unit of a real column.
        reach = LOAD_TOLERANCE * np.where(milp.row_size > 0, milp.row_size, np.inf)
        if ((least > row_upper + reach) | (most < row_lower - reach)).any():
            return None
        rows = (lengths > 0) & ((least < row_lower) | (most > row_upper))
        parts = data[rows[row]], column[rows[row]], np.append(0, np.cumsum(lengths[rows]))
        matrix = sparse.csr_array(parts, shape=(int(rows.sum()), len(lower)))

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

    def require_visible(self) -> None:
        """Refuse tiny entries on columns that can be huge, since solvers drop such entries."""
        milp = self.milp
        sizes, reach = np.abs(milp.matrix.data), (milp.upper - milp.lower)[milp.matrix.indices]
        if ((sizes > 0) & (sizes <= _DROPPED) & (reach > _LARGEST_COEFFICIENT)).any():
            raise SolverError(
                "a constraint mixes numbers that are too far apart for a solver; "
                "state it, and the variables that you add, in larger units"
            )

    def leaned_on(self, values: Floats) -> int | None:
        """Return a column whose rounding makes the solver's point break a row with a real."""
        milp = self.milp
        rounding = np.where(milp.integer, np.round(values) - values, 0.0)
        if not (np.abs(rounding) > _NOISE).any():
            return None
        activity, shift = milp.matrix @ (values + rounding), np.abs(milp.matrix @ rounding)
        excess = np.maximum(activity - milp.row_upper, milp.row_lower - activity)
        broken = (np.minimum(excess, shift) > _FEASIBILITY) & milp.rows_touching(~milp.binary)
        if not broken.any():
            return None
        row = milp.row(int(np.argmax(excess * broken)))
        worst = row.columns[np.abs(row.coefficients * rounding[row.columns]).argmax()]
        return int(np.flatnonzero(self.free)[worst])

    def to_solver(self, values: Floats) -> Floats:
        return (values / self.original.magnitude)[self.free]

    def from_solver(self, values: Floats) -> Floats:
        original, full = self.original, self.fixed_values.copy()
        full[self.free] = (
            np.where(np.abs(values) < _NOISE, 0.0, values) * original.magnitude[self.free]
        )
        full[original.integer] = np.round(full[original.integer])
        return np.clip(full, original.lower, original.upper)

    def objective_from_solver(self, value: float) -> float:
        constant = float(self.original.cost @ self.fixed_values) + self.original.offset
        return value * self.cost_unit + constant


def activity_range(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    bounds = lower[matrix.indices], upper[matrix.indices]
    return _range_of(matrix.data, row_numbers(matrix), *bounds, matrix.shape[0])


def _range_of(
    data: Floats, row: Ints, lower: Floats, upper: Floats, rows: int
) -> tuple[Floats, ...]:
    with np.errstate(invalid="ignore"):  # a stored zero times an infinite bound
        ends = data * lower, data * upper
    return tuple(sum_by(row, end(*ends), rows) for end in (np.fmin, np.fmax))


def row_units(matrix: sparse.csr_array) -> Floats:
    """Return powers of two, which scale without rounding, near each row's geometric mean."""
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
