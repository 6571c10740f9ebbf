"""Eq. 17: one knapsack a rack, read from the leader's rows. To keep a VM is to pack it."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints, group_by
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.matrix.compiled_model import NO_COLUMN, CompiledModel
from bilevel_vnt.matrix.milp import Row
from bilevel_vnt.matrix.row_groups import rows_of


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Maximise value · keep with weights @ keep ≤ limits."""

    vms: Ints
    value: Floats
    weights: Floats  # rows × VMs
    limits: Floats


@dataclass(frozen=True, eq=False)
class _Limit:
    """One row of the leader, on the VMs of one rack."""

    vms: Ints
    weights: Floats
    room: float
    size: float
    threshold: float  # the share of `size` to which it shrinks


class Knapsacks:
    """Eqs. 2 and 3 as the modeller left them, and any rule of that shape within one rack.

    Rules on one VM decide it beforehand. The other rules are for the follower and the repair.
    """

    def __init__(self, leader: CompiledModel) -> None:
        c, milp = leader.pod.columns, leader.high_point
        present = leader.stays != NO_COLUMN
        self.must_stay: Flags = ~present | (milp.lower[leader.stays] > 0.5)
        self.must_leave: Flags = present & (milp.upper[leader.stays] < 0.5)
        self.value, self.value_is_size = _value_of_staying(leader)
        self._residents, _ = group_by(c.home, len(c.rack_ids))
        self._limits: list[list[_Limit]] = [[] for _ in c.rack_ids]

        vm_of = np.full(milp.width, NO_COLUMN)
        vm_of[leader.stays[present]] = np.flatnonzero(present)
        threshold = np.ones(len(leader.constraints))
        threshold[rows_of(leader, ["remaining_it"])] = leader.pod.thresholds.it
        threshold[rows_of(leader, ["remaining_io"])] = leader.pod.thresholds.bandwidth
        on_selection = ~leader.follower_rows & ~milp.rows_touching(vm_of == NO_COLUMN)
        for number in np.flatnonzero(on_selection & (np.diff(milp.matrix.indptr) > 0)).tolist():
            row = milp.row(number)
            vms, size = vm_of[row.columns], milp.row_size[number]
            if len(vms) == 1:
                self._decide(vms[0], row, size)
            for weights, room in ((row.coefficients, row.upper), (-row.coefficients, -row.lower)):
                if room < np.inf and (weights > 0).all() and np.ptp(c.home[vms]) == 0:
                    limit = _Limit(vms, weights, room, size, threshold[number])
                    self._limits[c.home[vms[0]]].append(limit)

    def shrunk(self, fraction: float) -> list[Knapsack]:
        """Return the binding rows, with each capacity this far towards its threshold."""
        knapsacks, undecided = [], ~(self.must_stay | self.must_leave)
        for residents, limits in zip(self._residents, self._limits, strict=True):
            weights, rooms = np.zeros((len(limits), len(residents))), np.zeros(len(limits))
            for number, limit in enumerate(limits):
                weights[number, residents.searchsorted(limit.vms)] = limit.weights
                ratio = 1 - fraction * (1 - limit.threshold)
                rooms[number] = limit.room + limit.size * (ratio * (1 + LOAD_TOLERANCE) - 1)
            rooms = np.maximum(rooms - weights @ self.must_stay[residents], 0.0)
            vms, weights = residents[undecided[residents]], weights[:, undecided[residents]]
            total = weights.sum(axis=1)
            binds = total > rooms
            if binds.any() or (self.value[vms] < 0).any():
                weights, rooms = weights[binds] / total[binds, None], rooms[binds] / total[binds]
                knapsacks.append(Knapsack(vms, self.value[vms], weights, rooms))
        return knapsacks

    def _decide(self, vm: int, row: Row, size: float) -> None:
        slack = LOAD_TOLERANCE * size
        self.must_leave[vm] |= not row.lower - slack <= row.coefficients[0] <= row.upper + slack
        self.must_stay[vm] |= not row.lower - slack <= 0 <= row.upper + slack


def _value_of_staying(leader: CompiledModel) -> tuple[Floats, bool]:
    """Return the size S, or what staying saves a leader that prices the selection."""
    c, weights = leader.pod.columns, leader.leader_objective.weights
    saved = np.where(leader.stays != NO_COLUMN, -weights[leader.stays], 0.0)
    if not saved.any():
        return c.size, True
    return saved + max(weights[leader.latency], 0.0) * c.size / c.migration_out[c.home], False
