"""The user's changes in Booleans, wherever that is exact.

An integer becomes its binary digits. A real variable must be a gauge, and is replaced by its
floors: a row holds for the gauge if it holds for each of them.
"""

import math
from functools import cache
from itertools import product

import numpy as np

from bilevel_vnt.backends.cp_sat.boolean_model import FALSE, BooleanModel, Literal
from bilevel_vnt.bilevel.follower.sat_problem import NOTHING, Aim, SatProblem, Sum, latency_floors
from bilevel_vnt.bilevel.sat.follower_model import FollowerSatModel
from bilevel_vnt.bilevel.sat.placement import load_on
from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.changes import Changes, Kind
from bilevel_vnt.matrix.gauges import WIDEST_INTEGER, find_gauges, with_implied_integers
from bilevel_vnt.matrix.milp import Linear, Milp

_MOST_PIECES = 2_000  # that one row or objective turns into


class NotInBooleansError(Exception):
    """A change cannot be stated exactly for CP-SAT."""


def sat_problem(
    changes: Changes,
    rules: PlacementRules,
    other_rows: Flags,
    picked: Flags,
    choice: dict[str, float],
    *,
    pessimistic: bool,
) -> SatProblem:
    """Return the changed follower for one choice of the leader's. May raise NotInBooleansError."""
    milp = changes.choosing(changes.selecting(picked), choice).without_rows(~other_rows)
    milp, rows = changes.presolved(milp)
    if milp.integer[changes.latency]:
        raise NotInBooleansError
    statement = _Statement(changes, rules, picked, milp, changes.follower_rows[rows])
    follower = statement.follower
    statement.add_rows(follower.model, of_leader=False)
    cost = statement.aim(changes.follower_objective, with_leader=False)
    value = statement.aim(changes.leader_objective, with_leader=True)
    follower.close(statement.choosy_racks(pessimistic=pessimistic))
    both_levels = follower.model.copy()
    statement.add_rows(both_levels, of_leader=True)
    cost_in_both = statement.aim(changes.follower_objective, with_leader=True)
    return SatProblem(follower, cost, both_levels, cost_in_both, value)


class _Statement:
    def __init__(
        self, changes: Changes, rules: PlacementRules, picked: Flags, milp: Milp, own_rows: Flags
    ) -> None:
        self.changes, self.own_rows = changes, own_rows
        self.weights = np.array([objective.weights for objective in changes.objectives])
        self.in_use = (self.weights != 0).any(axis=0)
        self.in_use[milp.matrix.indices] = True
        self.milp = milp = with_implied_integers(changes, milp)
        real = (changes.added & ~milp.integer & (milp.lower < milp.upper)) & self.in_use
        real[changes.latency] = True
        self.gauges = find_gauges(milp, real, changes.added, changes.objectives)
        if (real & (self.gauges.sign == 0)).any():
            raise NotInBooleansError
        self.follower = FollowerSatModel(rules, picked, self.in_use[changes.hot])
        if (milp.lower > milp.upper).any():
            self.follower.model.add_clause()
        self.rewarded = self.weights.min(axis=0) < 0
        self.rewarded[milp.matrix.indices[milp.matrix.data < 0]] = True
        self._floors = cache(self._floors_of)
        self._sums = {
            column: self._sum_for(column) for column in np.flatnonzero(self.in_use & ~real).tolist()
        }

    def add_rows(self, model: BooleanModel, *, of_leader: bool) -> None:
        """Add one level's rows that are no floors, and the upper bounds of the gauges."""
        milp, sign = self.milp, self.gauges.sign
        limits = milp.row_upper + LOAD_TOLERANCE * milp.row_size
        # The leader's floors can also break the follower's rows.
        again = milp.rows_touching(sign != 0) & (~self.own_rows & (self.gauges.floor_of >= 0)).any()
        rows = ~self.own_rows | again if of_leader else self.own_rows
        for number in np.flatnonzero(rows & (self.gauges.floor_of == NOBODY)).tolist():
            row = milp.row(number)
            self._aim(row.columns, row.coefficients, 0.0, of_leader).add_limit(
                model, limits[number]
            )
        for column in np.flatnonzero(sign).tolist():
            most = milp.upper[column] if sign[column] > 0 else -milp.lower[column]
            for floor in self._floors(column, of_leader) if math.isfinite(most) else ():
                floor.add_limit(model, most + LOAD_TOLERANCE * abs(most))

    def aim(self, objective: Linear, *, with_leader: bool) -> Aim:
        columns = np.flatnonzero(objective.weights)
        return self._aim(columns, objective.weights[columns], objective.constant, with_leader)

    def choosy_racks(self, *, pessimistic: bool) -> list[int]:
        """Return the racks that cannot be left to be paired at will."""
        changes, milp = self.changes, self.milp
        harmful = self.weights.max(axis=0) > 0
        harmful[milp.matrix.indices[milp.matrix.data > 0]] = True
        beyond_placement = self.in_use & np.isin(changes.kind, (Kind.CIRCUIT, Kind.ADDED))
        if pessimistic and (beyond_placement.any() or self._leader_minds_ports()):
            return list(range(len(changes.hot)))  # the worst reply may need the worst circuits
        return np.unique(changes.first[harmful & (changes.kind == Kind.CIRCUIT)]).tolist()

    def _leader_minds_ports(self) -> bool:
        ports = self.changes.hot[:, 1:].ravel()
        floors = self.milp.matrix[self.gauges.floor_of != NOBODY]
        return bool(self.weights[1, ports].any() or np.isin(floors.indices, ports).any())

    def _aim(self, columns: Ints, weights: Floats, constant: float, with_leader: bool) -> Aim:
        terms: dict[Literal, float] = {}
        choices = []
        for column, weight in zip(columns.tolist(), weights.tolist(), strict=True):
            if column not in self._sums:
                own = self._floors(column, with_leader)
                choices.append([NOTHING.plus(floor, abs(weight)) for floor in own])
                continue
            own_terms, own_constant = self._sums[column]
            constant += weight * own_constant
            for literal, amount in own_terms.items():
                terms[literal] = terms.get(literal, 0.0) + weight * amount
        if math.prod(map(len, choices)) > max(_MOST_PIECES, *map(len, choices), 0):
            raise NotInBooleansError
        floors = [_total(parts) for parts in product(*choices)]
        return Aim(Sum(terms, constant), floors)

    def _floors_of(self, column: int, with_leader: bool) -> list[Sum]:
        """Return the sums of which the gauge, with its sign, is the highest."""
        milp, sign = self.milp, self.gauges.sign[column]
        least = milp.lower[column] if sign > 0 else -milp.upper[column]
        floors = [Sum({}, float(least))] * math.isfinite(least)
        if column == self.changes.latency:
            floors = latency_floors(self.follower)
        rows = (self.gauges.floor_of == column) & (self.own_rows | with_leader)
        for row in map(milp.row, np.flatnonzero(rows).tolist()):
            others = row.columns != column
            size = abs(row.coefficients[~others][0])
            weights = row.coefficients[others] / size
            floors += self._aim(row.columns[others], weights, -row.upper / size, with_leader).pieces
        if not floors:
            raise NotInBooleansError
        return floors

    def _sum_for(self, column: int) -> Sum:
        changes, follower, model = self.changes, self.follower, self.follower.model
        first, second = int(changes.first[column]), int(changes.second[column])
        least, most = float(self.milp.lower[column]), float(self.milp.upper[column])
        if least >= most:
            return Sum({}, least)
        match changes.kind[column]:
            case Kind.PLACE:
                return Sum({follower.place[first].get(second, FALSE): 1.0})
            case Kind.CIRCUIT:
                return Sum({follower.circuit(first, second): 1.0})
            case Kind.LOAD:
                demand = changes.pod.columns.demand[:, second]
                return Sum(load_on(first, follower.place, demand), least)
            case Kind.HOT:
                hot = follower.hot[first][second]
                may_be_raised = hot == FALSE and self.rewarded[column]
                return Sum({model.new_literal() if may_be_raised else hot: 1.0})
        if most - least > WIDEST_INTEGER:
            raise NotInBooleansError
        digits = {model.new_literal(): 2.0**n for n in range(int(most - least).bit_length())}
        model.add_row(digits, most - least)
        return Sum(digits, least)


def _total(parts: tuple[Sum, ...]) -> Sum:
    total = parts[0] if parts else NOTHING
    for part in parts[1:]:
        total = total.plus(part)
    return total
