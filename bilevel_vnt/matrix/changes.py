"""A modeller's changes as matrices over the model's public names, whatever the pod's size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints
from bilevel_vnt.data.evaluation import Remapping, evaluate, rack_loads
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.lifted_rows import LiftedRows
from bilevel_vnt.matrix.milp import Linear, Milp
from bilevel_vnt.matrix.presolve import presolved


class Kind(IntEnum):
    """What a column stands for, and what its `first` and `second` index are."""

    PLACE = 0  # VM and rack. At the VM's home it is `stays` too.
    CIRCUIT = 1  # two racks
    HOT = 2  # rack and HOTSPOT_KINDS
    LOAD = 3  # rack and RESOURCES
    LATENCY = 4
    ADDED = 5


@dataclass(frozen=True)
class Bound:
    """It stands for a variable's bound, or a VM that is not movable, among the constraints."""

    name: str
    variable: Any = None

    def parent_component(self) -> "Bound":
        return self


@dataclass(frozen=True, eq=False)
class Changes:
    """The user's rows, variables and objectives, without the built-in rows. Both levels minimise.

    Every row reads A · x ≤ limit, and a bound on a built-in variable is a row too. There is a
    column for each `stays`, `hot` and `load`, and for those of `place` and `circuit` in use.
    """

    pod: Instance
    milp: Milp
    kind: Ints
    first: Ints
    second: Ints
    variables: list[Any]  # the Pyomo variable of each column, where there is one
    constraints: Sequence[Any]  # the Pyomo constraint or the Bound of each row
    follower_columns: Flags
    follower_rows: Flags
    leader_objective: Linear
    follower_objective: Linear
    follower_offset: Linear  # the rest of it as written, which no reply can change
    leader_sign: float  # −1 where the modeller maximises
    follower_sign: float
    lifted: LiftedRows
    movable: Flags
    unresolvable: list[str]  # rows and objectives whose numbers are too far apart for a proof
    one_level: bool = False  # the leader makes no choice before the follower

    @property
    def bounds(self) -> list[Bound]:
        """Those among the constraints. They come last."""
        return [*takewhile(lambda row: isinstance(row, Bound), reversed(self.constraints))][::-1]

    @classmethod
    def none(cls, pod: Instance) -> "Changes":
        """Return the paper's model as the empty change. It needs no Pyomo."""
        c = pod.columns
        vms, racks = len(c.vm_ids), range(len(c.rack_ids))
        meanings = [(Kind.PLACE, vm, home) for vm, home in enumerate(c.home.tolist())]
        for kind, count in ((Kind.HOT, 3), (Kind.LOAD, 4)):
            meanings += [(kind, rack, k) for rack in racks for k in range(count)]
        kind, first, second = np.array([*meanings, (Kind.LATENCY, 0, 0)], dtype=np.int64).T
        zeros, binary, no_rows = np.zeros(len(kind)), kind <= Kind.HOT, np.zeros(0)
        ranges = zeros, np.where(binary, 1.0, np.inf), binary, zeros + 1
        return cls(
            pod,
            Milp(sparse.csr_array((0, len(kind))), no_rows, no_rows, no_rows, *ranges, zeros),
            *(kind, first, second),
            variables=[None] * len(kind),
            constraints=[],
            follower_columns=np.arange(len(kind)) >= vms,
            follower_rows=np.zeros(0, dtype=bool),
            leader_objective=Linear(1.0 * (kind == Kind.LATENCY)),
            follower_objective=Linear(1.0 * (kind == Kind.HOT)),
            follower_offset=Linear(zeros),
            leader_sign=1.0,
            follower_sign=1.0,
            lifted=LiftedRows.none(pod),
            movable=np.ones(vms, dtype=bool),
            unresolvable=[],
        )

    @cached_property
    def hot(self) -> Ints:
        return np.flatnonzero(self.kind == Kind.HOT).reshape(-1, 3)

    @cached_property
    def load(self) -> Ints:
        return np.flatnonzero(self.kind == Kind.LOAD).reshape(-1, 4)

    @cached_property
    def latency(self) -> int:
        return int(np.argmax(self.kind == Kind.LATENCY))

    @cached_property
    def stays(self) -> Ints:
        return np.arange(len(self.movable))

    @cached_property
    def added(self) -> Flags:
        return self.kind == Kind.ADDED

    @cached_property
    def linking(self) -> Ints:
        """The leader's added variables that the follower sees. They are part of its choice."""
        seen = (self.follower_objective.weights != 0) | (self.follower_offset.weights != 0)
        seen[self.milp.matrix[self.follower_rows].indices] = True
        return np.flatnonzero(seen & self.added & ~self.follower_columns & (not self.one_level))

    @property
    def rules_on_replies(self) -> Flags:
        """The leader's rows that name a variable of the follower."""
        return ~self.follower_rows & self.milp.rows_touching(self.follower_columns)

    @cached_property
    def hotspots(self) -> Linear:
        return Linear(1.0 * (self.kind == Kind.HOT))

    @cached_property
    def minimises_latency(self) -> bool:
        return self.leader_objective.same_as(Linear(1.0 * (self.kind == Kind.LATENCY)))

    @cached_property
    def minimises_hotspots(self) -> bool:
        offset = self.follower_offset.weights.any() or self.follower_offset.constant
        return not offset and self.follower_objective.same_as(self.hotspots)

    @property
    def keeps_the_hotspots(self) -> bool:
        """Whether the follower minimises a count that is no lower than the paper's."""
        return self.minimises_hotspots and not self.lifted.changes_hotspots

    @cached_property
    def keeps_the_figures(self) -> bool:
        """Whether both objectives, and the variables that they are made of, are the paper's."""
        objectives = self.minimises_latency and self.minimises_hotspots
        return objectives and not (self.lifted.changes_figures or self.milp.integer[self.latency])

    @property
    def are_none(self) -> bool:
        additions = len(self.constraints) or self.added.any() or self.lifted.capacity.any()
        return self.keeps_the_figures and not additions

    @cached_property
    def relaxed_pod(self) -> Instance:
        """The pod without the lifted rows. See `LiftedRows.relax`."""
        return self.lifted.relax(self.pod)

    @cached_property
    def wants_coolest_circuits(self) -> bool:
        """Whether neither level likes any circuits better than those with the fewest hot ports."""
        if (self.kind == Kind.CIRCUIT).any() or self.lifted.changes_hotspots:
            return False
        ports = self.hot[:, 1:].ravel()
        on_ports = self.milp.matrix[:, ports]
        weights = np.vstack(
            [
                on_ports[np.diff(on_ports.indptr) > 0].toarray(),
                self.leader_objective.weights[ports],
                self.follower_objective.weights[ports],
            ]
        )
        return bool((weights >= 0).all() and (weights == weights[:, :1]).all())

    def holding(self, movable: Flags) -> Milp:
        """Return the rows with every other VM at home."""
        c = self.pod.columns
        held = np.flatnonzero(self.kind == Kind.PLACE)
        held = held[~movable[self.first[held]]]
        settled = rack_loads(self.pod, np.where(movable, NOBODY, c.home))
        milp = self.milp.fixing(held, 1.0 * (c.home[self.first[held]] == self.second[held]))
        return _with_range(milp, self.load, settled, settled + c.demand[movable].sum(axis=0))

    def selecting(self, picked: Flags) -> Milp:
        """Return the rows for one selection."""
        return self.holding(picked).fixing(self.stays[picked], 0.0)

    def placing(self, rack_of: Ints) -> Milp:
        """Return the rows for one placement, with the latency and the hot racks that it causes."""
        columns = np.flatnonzero(self.kind == Kind.PLACE)
        milp = self.milp.fixing(
            columns, 1.0 * (rack_of[self.first[columns]] == self.second[columns])
        )
        after = evaluate(self.relaxed_pod, Remapping(rack_of, self.pod.columns.pairing))
        latency = after.latency
        if milp.integer[self.latency]:
            latency = np.ceil(latency * (1 - 1e-9))
        hot = (after.load[:, :2] > self.lifted.hot_above(self.pod)[:, :2]).any(axis=1)
        milp = milp.bounded([self.latency, *self.hot[:, 0]], lower=np.append(latency, hot))
        return _with_range(milp, self.load, after.load, after.load)

    def fixed_to(self, remapping: Remapping) -> Milp:
        """Return the rows for one placement and pairing, with the hot ports that they cause."""
        columns = np.flatnonzero(self.kind == Kind.CIRCUIT)
        paired = remapping.pairing.joins(self.first[columns], self.second[columns])
        hot = evaluate(self.pod, remapping).electrical > self.lifted.hot_above(self.pod)[:, 2:]
        milp = self.placing(remapping.rack_of).fixing(columns, 1.0 * paired)
        return milp.bounded(self.hot[:, 1:].ravel(), lower=1.0 * hot.ravel())

    def choosing(self, milp: Milp, choice: dict[str, float] | None) -> Milp:
        """Fix the leader's added variables, as far as `choice` names them."""
        given = choice or {}
        named = [column for column in self.linking if self.variables[column].name in given]
        return milp.fixing(named, [given[self.variables[c].name] for c in named]) if named else milp

    def choice_in(self, values: Floats) -> dict[str, float]:
        return {self.variables[column].name: float(values[column]) for column in self.linking}

    def presolved(self, milp: Milp) -> tuple[Milp, Ints]:
        """Settle the added variables that neither level would choose otherwise.

        Returns the rows that still bind, and their numbers.
        """
        own = self.added & self.follower_columns
        return presolved(milp, self.follower_rows, own, self.objectives)

    @property
    def objectives(self) -> list[Linear]:
        return [self.follower_objective, self.leader_objective]

    def vms_in(self, rows: Any) -> Flags:
        """Return the VMs that these rows name; of each row, those that it names at home, if any."""
        c, named = self.pod.columns, np.zeros(len(self.movable), dtype=bool)
        for row in rows:
            columns = self.milp.row(int(row)).columns
            places = columns[self.kind[columns] == Kind.PLACE]
            at_home = places[places < len(named)]
            named[self.first[at_home if len(at_home) else places]] = True
            named |= np.isin(c.home, self.first[columns[self.kind[columns] == Kind.LOAD]])
        return named


def _with_range(milp: Milp, columns: Ints, least: Floats, most: Floats) -> Milp:
    lower, upper = milp.lower.copy(), milp.upper.copy()
    lower[columns], upper[columns] = least, most
    return replace(milp, lower=lower, upper=upper)
