"""A compiled model as a bilevel solver should see it: no fixed columns, and numbers near one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.matrix.compiled_model import CompiledModel
from bilevel_vnt.matrix.milp import Milp, Row
from bilevel_vnt.matrix.scaling import activity_range, row_units, unit_of_cost

ADDED = -1  # in `columns` and `rows`: it is not in the compiled model
_NEAR_ONE = 32.0  # a unit within this factor of one is not worth a number that the user cannot read


@dataclass(frozen=True, eq=False)
class BilevelForm:
    """The rows of both levels under the leader's objective, and who owns what. Both minimise.

    The leader's columns and rows come first. No row is a range, and the objective has no offset:
    constants go on a column that is fixed at one.
    """

    compiled: CompiledModel
    milp: Milp
    follower_cost: Floats
    follower_columns: Flags
    follower_rows: Flags
    columns: Ints  # the compiled model's number for each column
    rows: Ints
    column_units: Floats
    cost_unit: float = 1.0  # one unit of the leader's objective here, in the user's units

    @classmethod
    def of(cls, compiled: CompiledModel) -> "BilevelForm":
        full = _with_latency_ceiling(compiled)
        free = full.lower < full.upper
        fixed = np.where(free, 0.0, full.lower)
        units = _unless_near_one(full.magnitude)
        matrix = (full.matrix @ sparse.diags_array(units * free)).tocsr()
        matrix.eliminate_zeros()

        constant = np.diff(matrix.indptr) == 0
        broken = constant & (full.violations(fixed) != 0)
        kept = ~constant & (np.isfinite(full.row_lower) | np.isfinite(full.row_upper))
        rows, lower, upper = _without_ranges(full, np.flatnonzero(kept))
        used, matrix = (full.matrix @ fixed)[rows], matrix[rows]
        divisors = _unless_near_one(row_units(matrix))
        matrix = (sparse.diags_array(1 / divisors) @ matrix).tocsr()

        # The last of the leader's columns is the constant, if there is a use for one.
        offset = float(full.cost @ fixed + full.offset)
        impossible = broken.any() or (full.lower > full.upper).any()
        leaders = np.flatnonzero(free & ~compiled.follower_columns)
        added = [ADDED] * bool(offset or impossible or len(leaders) == 0)
        followers = np.flatnonzero(free & compiled.follower_columns)
        columns = np.concatenate([leaders, added, followers]).astype(np.int64)

        def by_column(values: Floats | Flags, for_constant: float) -> Floats:
            return np.append(values, for_constant)[columns]

        matrix.resize((len(rows), full.width + 1))
        milp = Milp(
            matrix=matrix[:, columns],
            row_lower=(lower - used) / divisors,
            row_upper=(upper - used) / divisors,
            row_size=full.row_size[rows] / divisors,
            lower=by_column(full.lower / units, 1.0),
            upper=by_column(full.upper / units, 1.0),
            integer=by_column(full.integer, True).astype(bool),
            magnitude=np.ones(len(columns)),
            cost=by_column(full.cost * units, offset),
        )
        follower_rows = compiled.follower_rows[rows]
        if impossible:
            milp = milp.with_rows([Row([len(leaders)], 1.0, upper=0.0)])
            rows = np.append(rows, broken.argmax() if broken.any() else ADDED)
            follower_rows = np.append(follower_rows, False)

        # What the leader has decided is a constant to the follower.
        own_cost = compiled.follower_objective.weights * units * compiled.follower_columns
        follower_cost = by_column(own_cost, 0.0)
        follower_cost /= unit_of_cost(follower_cost)
        owned = by_column(compiled.follower_columns, False).astype(bool)
        whole = cls(
            compiled,
            milp,
            follower_cost,
            owned,
            follower_rows,
            columns,
            rows,
            by_column(units, 1.0),
        )
        return whole._only_rows(np.argsort(follower_rows, kind="stable"))

    def for_solving(self) -> "BilevelForm":
        """Drop the rows that the bounds imply, and scale the leader's costs to about one."""
        milp = self.milp
        least, most = activity_range(milp.matrix, milp.lower, milp.upper)
        lean = self._only_rows((least < milp.row_lower) | (most > milp.row_upper))
        unit = unit_of_cost(milp.cost[self.columns != ADDED])
        return replace(lean, milp=replace(lean.milp, cost=milp.cost / unit), cost_unit=unit)

    def in_unit_box(self) -> "BilevelForm":
        """Scale real columns and rows to span about one, so that one big M suits them all."""
        milp = self.milp
        units = np.where(milp.integer, 1.0, _power_of_two(milp.upper - milp.lower))
        least, most = activity_range(milp.matrix, milp.lower, milp.upper)
        spans = _power_of_two(most - least)
        scaled = replace(
            milp,
            matrix=(
                sparse.diags_array(1 / spans) @ milp.matrix @ sparse.diags_array(units)
            ).tocsr(),
            row_lower=milp.row_lower / spans,
            row_upper=milp.row_upper / spans,
            row_size=milp.row_size / spans,
            lower=milp.lower / units,
            upper=milp.upper / units,
            cost=milp.cost * units,
        )
        cost, units = self.follower_cost * units, self.column_units * units
        return replace(self, milp=scaled, follower_cost=cost, column_units=units)

    def to_compiled(self, values: Floats, *, rounded: bool = True) -> Floats:
        """Return a solver's point as values of the compiled model's columns, within bounds."""
        full, real = self.compiled.high_point, self.columns != ADDED
        point = full.lower.copy()
        point[self.columns[real]] = (values * self.column_units)[real]
        point = np.where(full.integer & rounded, np.round(point), point)
        return np.clip(point, full.lower, full.upper)

    def _only_rows(self, rows: Flags | Ints) -> "BilevelForm":
        milp = self.milp.only_rows(rows)
        return replace(
            self, milp=milp, follower_rows=self.follower_rows[rows], rows=self.rows[rows]
        )


def _with_latency_ceiling(compiled: CompiledModel) -> Milp:
    """Bilevel methods want bounded columns. Above what any row can ask, latency is only slack."""
    milp, column = compiled.high_point, compiled.latency
    objectives = compiled.leader_objective, compiled.follower_objective
    if any(objective.weights[column] < 0 for objective in objectives):
        return milp
    floors, constants = compiled.latency_floors
    floors = floors.copy()
    floors.eliminate_zeros()
    _, most = activity_range(floors, milp.lower, milp.upper)
    unit, highest = milp.magnitude[column], (most + constants).max(initial=milp.lower[column])
    return milp.bounded([column], upper=unit * (np.ceil(highest / unit) + 1))


def _power_of_two(spans: Floats) -> Floats:
    return np.exp2(np.floor(np.log2(np.where(np.isfinite(spans) & (spans > 0), spans, 1.0))))


def _unless_near_one(units: Floats) -> Floats:
    return np.where((units >= 1 / _NEAR_ONE) & (units <= _NEAR_ONE), 1.0, units)


def _without_ranges(milp: Milp, rows: Ints) -> tuple[Ints, Floats, Floats]:
    """Return the rows and their limits, with each range as two rows."""
    lower, upper = milp.row_lower[rows], milp.row_upper[rows]
    ranged = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
    rows = np.repeat(rows, 1 + ranged)
    lower, upper = milp.row_lower[rows], milp.row_upper[rows]
    second = np.flatnonzero(rows[1:] == rows[:-1]) + 1
    upper[second - 1], lower[second] = np.inf, -np.inf
    return rows, lower, upper
