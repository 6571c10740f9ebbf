"""A model compiled to matrices, from which strategies cut the problems that they solve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.milp import Linear, Milp

NO_COLUMN = -1


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Every active row and every variable of a model, the user's included. Both levels minimise.

    `stays`, `place`, `circuit` and `hot` give columns by position in the pod, or NO_COLUMN
    for what is folded into constants. Variables that the user fixed are columns with equal bounds.
    """

    model: Any
    pod: Instance
    high_point: Milp  # the rows of both levels under the leader's objective
    variables: list[Any]  # the Pyomo variable of each column
    constraints: list[Any]  # the Pyomo constraint of each row
    follower_columns: Flags
    follower_rows: Flags
    user_columns: Flags
    user_rows: Flags
    leader_objective: Linear
    follower_objective: Linear
    follower_offset: Linear  # the rest of it as written, which no reply can change
    leader_sign: float  # −1 where the modeller maximises
    follower_sign: float
    movable: Flags
    stays: Ints
    place: Ints
    circuit: Ints
    hot: Ints
    latency: int
    unresolvable: list[str]  # rows and objectives whose numbers are too far apart for a proof

    @cached_property
    def follower_problem(self) -> Milp:
        """The follower's rows and objective. Fix the `linking` columns before solving it."""
        return self.high_point.only_rows(self.follower_rows).minimising(self.follower_objective)

    @cached_property
    def without_hotspots(self) -> Milp:
        """A far smaller relaxation of `high_point`, where nothing else depends on the hot-spots."""
        milp, counting = self.high_point, self.follower_columns & ~self.user_columns
        for decisions in (self.place, self.circuit, np.array([self.latency])):
            counting[decisions[decisions != NO_COLUMN]] = False
        rows = milp.rows_touching(counting)
        bounded = (milp.lower[counting] > 0).any() or (milp.upper[counting] < 1).any()
        if bounded or (rows & self.user_rows).any() or milp.cost[counting].any():
            return milp
        return milp.only_rows(~rows).fixing(np.flatnonzero(counting), 1.0)

    @cached_property
    def linking(self) -> Ints:
        """The leader's columns that the follower sees: together they are one leader's choice."""
        seen = (self.follower_objective.weights != 0) | (self.follower_offset.weights != 0)
        seen[self.follower_problem.matrix.indices] = True
        return np.flatnonzero(seen & ~self.follower_columns)

    @cached_property
    def added_linking(self) -> Ints:
        """Those of `linking` that the modeller added."""
        return self.linking[self.user_columns[self.linking]]

    @cached_property
    def rules_on_replies(self) -> Flags:
        """The leader's rows that mention the follower's variables, and so need a best reply."""
        return ~self.follower_rows & self.high_point.rows_touching(self.follower_columns)

    @cached_property
    def migrations(self) -> Linear:
        return self.total(self.stays[self.movable], -1.0, constant=float(self.movable.sum()))

    @cached_property
    def hotspots(self) -> Linear:
        return self.total(self.hot.ravel())

    @cached_property
    def kept_circuits(self) -> Linear:
        old = self.pod.columns.circuits
        return self.total(self.circuit[old[:, 0], old[:, 1]])

    @cached_property
    def minimises_latency(self) -> bool:
        return self.leader_objective.same_as(self.total([self.latency]))

    @cached_property
    def minimises_hotspots(self) -> bool:
        # Pyomo turns a fixed variable into a constant of the objective.
        hot = self.hot.ravel()
        fixed = np.array([self.variables[column].fixed for column in hot], dtype=bool)
        constant = float(self.high_point.lower[hot[fixed]].sum())
        offset = self.follower_offset.weights.any() or self.follower_offset.constant
        return not offset and self.follower_objective.same_as(
            self.total(hot[~fixed], constant=constant)
        )

    @cached_property
    def column_of(self) -> dict[int, int]:
        """The column of a Pyomo variable, by its `id`."""
        return {id(variable): column for column, variable in enumerate(self.variables)}

    def total(self, columns: Any, weight: Any = 1.0, constant: float = 0.0) -> Linear:
        weights = np.zeros(len(self.variables))
        np.add.at(weights, np.asarray(columns, dtype=np.int64), weight)
        return Linear(weights, constant)

    def restricted(self, movable: Flags) -> "CompiledModel":
        """Return the same compiled model with every other VM held in place by bounds."""
        held = self.stays[~movable & (self.stays != NO_COLUMN)]
        milp = self._staying_at_home(self.high_point.fixing(held, 1.0))
        return replace(self, high_point=milp, movable=movable & self.movable)

    def choosing(self, milp: Milp, values: Floats) -> Milp:
        """Fix the leader's choice to the one in `values`."""
        return self._staying_at_home(milp.fixing(self.linking, values[self.linking]))

    def selecting(self, milp: Milp, picked: Flags) -> Milp:
        """Fix which VMs migrate. All of `picked` must be movable."""
        present = self.stays != NO_COLUMN
        return self._staying_at_home(milp.fixing(self.stays[present], 1.0 - picked[present]))

    def placing(self, milp: Milp, rack_of: Ints) -> Milp:
        """Fix where every VM ends up."""
        vms, racks = np.nonzero(self.place != NO_COLUMN)
        milp = milp.fixing(self.place[vms, racks], 1.0 * (rack_of[vms] == racks))
        return self.selecting(milp, rack_of != self.pod.columns.home)

    def fixed_to(self, milp: Milp, remapping: Remapping) -> Milp:
        """Fix where every VM ends up, and the circuits."""
        racks, others = np.nonzero(self.circuit != NO_COLUMN)
        paired = 1.0 * remapping.pairing.joins(racks, others)
        return self.placing(milp, remapping.rack_of).fixing(self.circuit[racks, others], paired)

    def picked(self, values: Floats) -> Flags:
        """Return the VMs that migrate."""
        return self.movable & (values[self.stays] < 0.5)

    def remapping(self, values: Floats) -> Remapping:
        placed = (self.place != NO_COLUMN) & (values[self.place] > 0.5)
        paired = (self.circuit != NO_COLUMN) & (values[self.circuit] > 0.5)
        rack_of = np.where(self.movable, placed.argmax(axis=1), self.pod.columns.home)
        return Remapping(rack_of, Pairing.of_matrix(paired))

    def choice_in(self, values: Floats) -> dict[str, float]:
        """Return the leader's added variables that the follower sees, by name."""
        return {self.variables[c].name: float(values[c]) for c in self.added_linking}

    def point_of(self, picked: Flags, choice: dict[str, float]) -> Floats:
        """Return values whose `linking` columns are this choice of the leader's."""
        values, present = self.high_point.lower.copy(), self.stays != NO_COLUMN
        values[self.stays[present]] = ~picked[present]
        for column in self.added_linking:
            values[column] = choice.get(self.variables[column].name, values[column])
        return values

    @cached_property
    def latency_floors(self) -> tuple[Any, Floats]:
        """(A, b) with latency ≥ A · x + b for every row that bounds the latency from below."""
        milp = self.high_point
        weight = milp.matrix[:, [self.latency]].toarray().ravel()
        limit = np.where(weight < 0, milp.row_upper, milp.row_lower)
        rows = np.flatnonzero((weight != 0) & np.isfinite(limit))
        others = np.arange(milp.width) != self.latency
        floors = milp.matrix[rows].multiply(-1 / weight[rows, None]).multiply(others).tocsr()
        return floors, limit[rows] / weight[rows]

    def with_exact_latency(self, values: Floats) -> Floats:
        """Return the values with the latency at its floor, without slack or tolerance."""
        values = values[: len(self.variables)].copy()
        if self.leader_objective.weights[self.latency] >= 0:
            floors, constants = self.latency_floors
            least = self.high_point.lower[self.latency]
            values[self.latency] = (floors @ values + constants).max(initial=least)
            if self.high_point.integer[self.latency]:
                values[self.latency] = np.ceil(values[self.latency] * (1 - LOAD_TOLERANCE))
        return values

    def _staying_at_home(self, milp: Milp) -> Milp:
        """Spell out Eqs. 5 and 6 for the VMs held in place, so that their columns drop out."""
        held = (self.stays != NO_COLUMN) & (milp.lower[self.stays] > 0.5)
        vms, racks = np.nonzero(held[:, None] & (self.place != NO_COLUMN))
        return milp.fixing(self.place[vms, racks], 1.0 * (self.pod.columns.home[vms] == racks))
