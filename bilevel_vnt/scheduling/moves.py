"""The VMs that a plan moves, and the room that the other VMs leave them."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from bilevel_vnt.data.columns import Columns, Flags, Floats, Ints, sum_by
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.data.tolerances import tolerated

Move = tuple[int, int, int]  # a VM by its position in `Moves`, its rack, and the rack it goes to
Steps = list[list[Move]]


@dataclass(frozen=True, eq=False)
class Moves:
    columns: Columns
    vms: Ints  # positions in the pod
    source: Ints
    target: Ints
    demand: Floats  # VMs × resources
    room: Floats  # racks × resources, without these VMs and with the tolerance
    allowed: Callable[[], Flags]  # the pod's VMs × racks; costly, and needed only for staging
    rivals: list[list[int]]  # for each VM, the moving ones that it must not meet
    held_by_rivals: list[list[int]]  # for each VM, the racks of the rivals that stay
    groups: list[list[int]]  # for each VM, its groups' positions in `most_at_once`
    most_at_once: list[float]  # the moves in one step: for each rack, and then for each group

    @cached_property
    def is_limited(self) -> bool:
        """Whether a step's moves are limited in number."""
        return min(self.most_at_once) < math.inf

    def slots(self, move: Move) -> list[int]:
        """Return the positions in `most_at_once` that the move counts against."""
        return [move[1], move[2], *self.groups[move[0]]]

    def may_join(self, move: Move, used: Counter[int]) -> bool:
        """Tell whether a step that has used these slots can take the move too."""
        return all(used[slot] < self.most_at_once[slot] for slot in self.slots(move))

    def may_stop(self) -> Flags:
        """VMs × racks."""
        fits = (self.demand[:, None] <= self.room).all(axis=2)
        stops = fits & self.allowed()[self.vms]
        for vm, racks in enumerate(self.held_by_rivals):
            stops[vm, racks] = False
        stops[np.arange(len(self.vms)), self.target] = True
        return stops

    def room_at(self, rack_of: Ints) -> Floats:
        return self.room - self.load_at(rack_of)

    def load_at(self, rack_of: Ints) -> Floats:
        return np.column_stack([sum_by(rack_of, own, len(self.room)) for own in self.demand.T])

    def only(self, vms: Ints) -> "Moves":
        """As if the others were on no rack."""
        parts = {name: getattr(self, name)[vms] for name in ("vms", "source", "target", "demand")}
        old = vms.tolist()
        new = dict(zip(old, range(len(old)), strict=True))
        return replace(
            self,
            rivals=[[new[rival] for rival in self.rivals[vm] if rival in new] for vm in old],
            held_by_rivals=[self.held_by_rivals[vm] for vm in old],
            groups=[self.groups[vm] for vm in old],
            **parts,
        )

    def times(self, vm: int, source: int, target: int) -> tuple[float, float]:
        """What the move adds to the sending time of one rack, and to the other's receiving time."""
        c = self.columns
        size = 0.0 if c.partner[source] == target else c.size[self.vms[vm]]
        return float(size / c.migration_out[source]), float(size / c.migration_in[target])

    def duration(self, steps: Steps) -> float:
        c, total = self.columns, 0.0
        for step in filter(None, steps):
            vm, source, target = np.array(step).T
            size = c.size[self.vms[vm]] * (c.partner[source] != target)
            sent, received = (sum_by(end, size, len(self.room)) for end in (source, target))
            total += float(np.maximum(sent / c.migration_out, received / c.migration_in).max())
        return total

    def in_one_step(self) -> Steps | None:
        room = self.room_at(self.source) - self.load_at(self.target)
        source, target = self.source.tolist(), self.target.tolist()
        step = list(zip(range(len(self.vms)), source, target, strict=True))
        meet = any(source[r] == target[vm] for vm, own in enumerate(self.rivals) for r in own)
        used = Counter(slot for move in step if self.is_limited for slot in self.slots(move))
        if meet or (room[self.target] < 0).any():
            return None
        if any(count > self.most_at_once[slot] for slot, count in used.items()):
            return None
        return [step] if step else []


def moves_of(
    pod: Instance,
    rack_of: Ints,
    held: tuple[Floats, Floats],
    allowed: Callable[[], Flags] | None,
    rules: StepRules,
) -> Moves:
    """Return the moves of a placement. `held` is the VMs' demands and the racks' capacities."""
    c, (demand, capacity) = pod.columns, held
    moving, home = rack_of != c.home, c.home.tolist()
    vms = np.flatnonzero(moving)
    position = dict(zip(vms.tolist(), range(len(vms)), strict=True))
    rivals, held_by_rivals, groups = ([set[int]() for _ in vms] for _ in range(3))
    for ids in rules.rivals:
        members = [c.vm_index[vm] for vm in ids]
        for vm in filter(position.__contains__, members):
            others = [other for other in members if home[other] != home[vm]]
            rivals[position[vm]] |= {position[other] for other in others if other in position}
            held_by_rivals[position[vm]] |= {home[o] for o in others if o not in position}
    most_at_once = [rules.racks.get(rack, math.inf) for rack in c.rack_ids]
    for _, ids, most in rules.groups:
        for vm in filter(position.__contains__, map(c.vm_index.__getitem__, ids)):
            groups[position[vm]].add(len(most_at_once))
        most_at_once.append(most)
    load = [sum_by(c.home, own * ~moving, len(c.rack_ids)) for own in demand.T]
    return Moves(
        columns=c,
        vms=vms,
        source=c.home[vms],
        target=rack_of[vms],
        demand=demand[vms],
        room=tolerated(capacity) - np.column_stack(load),
        allowed=cache(allowed or (lambda: np.ones((len(home), len(c.rack_ids)), dtype=bool))),
        rivals=list(map(sorted, rivals)),
        held_by_rivals=list(map(sorted, held_by_rivals)),
        groups=list(map(sorted, groups)),
        most_at_once=most_at_once,
    )
