"""A user's rules on where VMs end up, as linear rows that need neither Pyomo nor a solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints, sum_by
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.lifted_rows import LiftedRows

ANY_RACK = -1
_PRESOLVE_PASSES = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row is Σ weight · [the VM ends up on the rack] ≤ limit, its tolerance included.

    A VM stays when it ends up at home, so the leader's rules are such rows too.
    """

    row: Ints
    vm: Ints
    rack: Ints  # or ANY_RACK, for a weight that the VM adds wherever it is
    weight: Floats
    limit: Floats

    @classmethod
    def none(cls) -> "Rows":
        empty = np.zeros(0, np.int64)
        return cls(empty, empty, empty, np.zeros(0), np.zeros(0))

    def broken(self, rack_of: Ints) -> Ints:
        return np.flatnonzero(self.activity(rack_of) > self.limit)

    def activity(self, rack_of: Ints) -> Floats:
        """A VM whose rack is NOBODY adds nothing."""
        at = rack_of[self.vm]
        counted = (at >= 0) & ((self.rack == ANY_RACK) | (self.rack == at))
        return sum_by(self.row[counted], self.weight[counted], len(self.limit))

    def only(self, terms: Flags) -> "Rows":
        return Rows(
            self.row[terms], self.vm[terms], self.rack[terms], self.weight[terms], self.limit
        )

    def never_negative(self) -> "Rows":
        """The same rows, to which no VM adds less than 0. Taking a VM away then breaks none."""
        row, vm, pair = self.pairs()
        lowest = np.zeros(len(row))
        np.minimum.at(lowest, pair, self.weight)
        lifted = lowest < 0
        return Rows(
            np.append(self.row, row[lifted]),
            np.append(self.vm, vm[lifted]),
            np.append(self.rack, np.full(lifted.sum(), ANY_RACK)),
            np.append(self.weight, -lowest[lifted]),
            self.limit - sum_by(row, lowest, len(self.limit)),
        )

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each row and VM that share a term, and for each term its number among those."""
        vms = int(self.vm.max(initial=0)) + 1
        keys, pair = np.unique(self.row * vms + self.vm, return_inverse=True)
        return keys // vms, keys % vms, pair


@dataclass(frozen=True, eq=False)
class PlacementRules:
    """What arrays can say of a model. Every plan keeps these rules, and so does every reply."""

    pod: Instance
    written: Rows
    lifted: LiftedRows
    complete: bool = True  # the model is the paper's with these rules and capacities, and no more
    capacity: Floats | None = None  # racks × RESOURCES: the user's limits on single loads
    times: Rows | None = None  # by how much each exceeds its limit is a floor of the latency

    @classmethod
    def none(cls, pod: Instance) -> "PlacementRules":
        return cls(pod, Rows.none(), LiftedRows.none(pod))

    @cached_property
    def hot_above(self) -> Floats:
        return self.lifted.hot_above(self.pod)

    @property
    def allowed(self) -> Flags:
        """VMs × racks: where the rules let each VM end up, its home included."""
        return self._presolved[0]

    @property
    def rows(self) -> Rows:
        """The rows that `allowed` does not settle. No VM adds less than 0 to them."""
        return self._presolved[1]

    @property
    def contradictory(self) -> bool:
        return not self.allowed.any(axis=1).all() or bool((self.rows.limit < 0).any())

    @cached_property
    def pinned(self) -> Flags:
        return self.may_stay & (self.allowed.sum(axis=1) == 1)

    @cached_property
    def may_stay(self) -> Flags:
        home = self.pod.columns.home
        return self.allowed[np.arange(len(home)), home]

    @cached_property
    def closed_racks(self) -> Flags:
        """Those that no VM may end up on."""
        return (self.allowed.sum(axis=0) == 0) & (len(self.allowed) > 0)

    @cached_property
    def narrowed_pod(self) -> Instance:
        """The pod with the capacities and bandwidths that the model goes by.

        Its thresholds mean nothing: take those from `hot_above`.
        """
        pod = self.lifted.relax(self.pod)
        if self.capacity is None and not self.closed_racks.any():
            return pod
        capacity = np.minimum(
            pod.columns.capacity, np.inf if self.capacity is None else self.capacity
        )
        capacity = capacity * ~self.closed_racks[:, None]
        return replace(pod, columns=replace(pod.columns, capacity=capacity))

    def rows_with_bans(self) -> Rows:
        """`rows`, and one more for each VM with a ban that `narrowed_pod` does not enforce."""
        if self.allowed.all():
            return self.rows
        rows, takes_room = self.rows, self.pod.columns.demand.sum(axis=1) > 0
        banned = ~self.allowed & ~(self.closed_racks & takes_room[:, None])
        # A VM with few places left is cheaper to state by those: it must be on one of them.
        by_places = self.allowed.sum(axis=1) < banned.sum(axis=1)
        vm, rack = np.nonzero(np.where(by_places[:, None], self.allowed, banned))
        vms, row = np.unique(vm, return_inverse=True)
        weight, limit = np.where(by_places[vm], -1.0, 1.0), -1.0 * by_places[vms]
        bans = Rows(
            row + len(rows.limit), vm, rack, weight, np.append(rows.limit, limit)
        ).never_negative()
        row, vm, rack, weight = (
            np.append(getattr(rows, f), getattr(bans, f)) for f in ("row", "vm", "rack", "weight")
        )
        return Rows(row, vm, rack, weight, bans.limit)

    @cached_property
    def _presolved(self) -> tuple[Flags, Rows]:
        c, rows = self.pod.columns, self.written
        allowed = np.ones((len(c.vm_ids), len(c.rack_ids)), dtype=bool)
        for _ in range(_PRESOLVE_PASSES if len(rows.limit) else 0):
            rows = rows.only(allowed[rows.vm, rows.rack])
            if not ban_what_cannot_fit(rows, allowed):
                break
        rows = rows.only(allowed[rows.vm, rows.rack])
        row, vm, pair = rows.pairs()
        most = -_least(replace(rows, weight=-rows.weight), allowed, vm, pair)
        needed = sum_by(row, most, len(rows.limit)) > rows.limit
        rows = rows.only(needed[rows.row])
        rows = replace(rows, row=(np.cumsum(needed) - 1)[rows.row], limit=rows.limit[needed])
        return allowed, rows.never_negative()


def _least(rows: Rows, allowed: Flags, vm: Ints, pair: Ints) -> Floats:
    """For each row and VM, the least that the VM adds: 0 if it may go where it has no term."""
    has_other_racks = np.bincount(pair, minlength=len(vm)) < allowed.sum(axis=1)[vm]
    least = np.where(has_other_racks, 0.0, np.inf)
    np.minimum.at(least, pair, rows.weight)
    return least


def ban_what_cannot_fit(rows: Rows, allowed: Flags) -> bool:
    """Ban each place that breaks a row even if all other VMs add their least. True if any."""
    before, (row, vm, pair) = allowed.sum(), rows.pairs()
    least = _least(rows, allowed, vm, pair)
    room = (rows.limit - sum_by(row, least, len(rows.limit)))[row] + least
    confined = np.flatnonzero(room < 0)  # these VMs need one of their terms with a minus sign
    fits = rows.weight <= room[pair]
    helping = fits & (room[pair] < 0)
    vms, needed = np.unique(vm[confined], return_counts=True)
    votes = np.zeros((len(vms), allowed.shape[1]), np.int32)
    np.add.at(votes, (np.searchsorted(vms, rows.vm[helping]), rows.rack[helping]), 1)
    allowed[vms] &= votes == needed[:, None]
    allowed[rows.vm[~fits], rows.rack[~fits]] = False
    return bool(allowed.sum() < before)
