"""The VMs that a plan moves, and the room that the other VMs leave them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt.data.columns import Columns, Flags, Floats, Ints, sum_by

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

    def may_stop(self) -> Flags:
        """VMs × racks."""
        fits = (self.demand[:, None] <= self.room).all(axis=2)
        stops = fits & self.allowed()[self.vms]
        stops[np.arange(len(self.vms)), self.target] = True
        return stops

    def room_at(self, rack_of: Ints) -> Floats:
        return self.room - self.load_at(rack_of)

    def load_at(self, rack_of: Ints) -> Floats:
        return np.column_stack([sum_by(rack_of, own, len(self.room)) for own in self.demand.T])

    def only(self, vms: Ints) -> "Moves":
        """As if the others were on no rack."""
        parts = {name: getattr(self, name)[vms] for name in ("vms", "source", "target", "demand")}
        return replace(self, **parts)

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
        if (room[self.target] < 0).any():
            return None
        ends = self.source.tolist(), self.target.tolist()
        return [list(zip(range(len(self.vms)), *ends, strict=True))] if len(self.vms) else []
