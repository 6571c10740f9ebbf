"""One pod's numbers, keyed by id, with the VMs that may not move folded into constants."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats
from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.evaluation import rack_loads, rack_traffic
from bilevel_vnt.data.hotspots import electrical_limits, it_limits
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.size_limits import LIMITS

Table = dict[tuple[str, str], float]
_TIMES = {"sending_time": "migration_out", "receiving_time": "migration_in"}
_TRAFFIC = ("sent_if_placed", "spill_if_full")
_LOADS = {"uplink_hotspot": "io_out", "downlink_hotspot": "io_in"} | dict.fromkeys(
    ("remaining_it", "remaining_io", "capacity", "it_hotspot"),
    "",  # the index names the resource
)


class PodData:
    """What the constraint families read. A VM is either *movable* or *settled* on its rack."""

    def __init__(
        self, pod: Instance, formulation: str, movable: Flags | None, *, routing: bool = True
    ) -> None:
        """Without `routing`, the compact rows count no link of a movable VM: a relaxation."""
        c = pod.columns
        self.formulation, self.routing = formulation, routing
        self.pod = pod
        self.racks = c.rack_ids
        self.ports = dict(zip(self.racks, c.ports.tolist(), strict=True))
        self.is_movable = np.ones(len(c.vm_ids), dtype=bool) if movable is None else movable
        positions = np.flatnonzero(self.is_movable)
        self.movable = [c.vm_ids[position] for position in positions]
        self.settled = {c.vm_ids[position] for position in np.flatnonzero(~self.is_movable)}

        self.home = dict(zip(c.vm_ids, (self.racks[rack] for rack in c.home), strict=True))
        self.size = dict(zip(c.vm_ids, c.size.tolist(), strict=True))
        self.demand = _table(c.vm_ids, RESOURCES, c.demand)
        self.capacity = _table(self.racks, RESOURCES, c.capacity)
        self.old_circuits = {way for pair in pod.circuits for way in (pair, pair[::-1])}
        timed = c.channels.timed_circuits.tolist()  # the old ones of finite bandwidth, both ways
        self.timed_circuits = [(self.racks[rack], self.racks[other]) for rack, other in timed]

        # The load above which a rack is hot. For I/O, only the electrical part counts.
        ports = np.repeat(electrical_limits(pod)[:, None], 2, axis=1)
        self.hot_above = _table(self.racks, RESOURCES, np.hstack([it_limits(pod), ports]))

        self._settled_rack = np.where(self.is_movable, NOBODY, c.home)
        self.settled_load = _table(self.racks, RESOURCES, rack_loads(pod, self._settled_rack))
        self.movable_demand = dict(zip(RESOURCES, c.demand[positions].sum(0).tolist(), strict=True))

        largest = np.maximum(c.capacity.max(axis=0), c.demand.max(axis=0, initial=0.0))
        self.unit = dict(zip(RESOURCES, np.where(largest > 0, largest, 1.0).tolist(), strict=True))

    def __deepcopy__(self, memo: object) -> "PodData":
        return self  # read-only, so a cloned model can share it

    @cached_property
    def settled_traffic(self) -> Floats:
        """Racks × racks, by position."""
        return rack_traffic(self.pod, self._settled_rack)

    @property
    def is_small(self) -> bool:
        return self.estimated_rows() <= LIMITS.cheap_rows

    def estimated_rows(self) -> int:
        return estimated_rows(self.pod, self.formulation, self.is_movable, routing=self.routing)

    def require_buildable(self, count: int, what: str = "rows") -> None:
        if count > LIMITS.buildable_rows:
            instead = (
                "use the compact formulation"
                if self.formulation == "paper"
                else "name only the components that you need, and solve it with auto or search"
            )
            raise UnsupportedError(
                f"the {self.formulation} model of pod {self.pod.columns.rack_pods[0]!r} with "
                f"{len(self.movable):,} movable VMs would have about {count:,} {what}, and the "
                f"limit is {LIMITS.buildable_rows:,}; {instead}"
            )

    def row_unit(self, family: str, index: Any) -> float:
        """Return what a built-in row is divided by when compiled, so that units upset no solver."""
        if family in _TIMES:
            return getattr(self.pod.racks[index], _TIMES[family])
        if family == "circuit_time":
            return self.circuit_bandwidth(*index)
        if family not in _LOADS:
            return self.unit["io_out"] if family in _TRAFFIC else 1.0
        rack, second = index if isinstance(index, tuple) else (index, None)
        resource = _LOADS[family] or str(second)
        if second == "pairing":
            return 1.0
        if self.formulation == "paper" and family.endswith("_hotspot"):
            return self.unit[resource]
        if family == "it_hotspot" and self.is_always_hot(rack, resource):
            return 1.0
        return self.capacity[rack, resource] or self.unit[resource]

    def is_always_hot(self, rack: str, resource: str) -> bool:
        """Tell whether the settled VMs alone are above the threshold."""
        limit = self.hot_above[rack, resource] * (1 + LOAD_TOLERANCE)
        return self.settled_load[rack, resource] > limit

    def is_electrical_move(self, vm: str, rack: str) -> bool:
        """Tell whether the rack is neither the VM's home nor an old partner of that."""
        return rack != self.home[vm] and (self.home[vm], rack) not in self.old_circuits

    def circuit_bandwidth(self, rack: str, other: str) -> float:
        c = self.pod.columns
        return float(c.bandwidth_between(c.rack_index[rack], c.rack_index[other]))

    def links(self, *, settled_too: bool) -> Table:
        """Bandwidth by (source, target), with repeated pairs added up."""
        c = self.pod.columns
        wanted = self.is_movable[c.source] | self.is_movable[c.target] | settled_too
        links: Table = {}
        for link in np.flatnonzero(wanted & (c.bandwidth > 0)):
            ends = c.vm_ids[c.source[link]], c.vm_ids[c.target[link]]
            links[ends] = links.get(ends, 0.0) + float(c.bandwidth[link])
        return links


def estimated_rows(
    pod: Instance, formulation: str, movable: Flags | None = None, *, routing: bool = True
) -> int:
    """Return about how many rows the model has, without building it."""
    c, racks = pod.columns, len(pod.columns.rack_ids)
    if formulation == "paper":
        return 4 * len(c.source) * racks**2
    movable = np.ones(len(c.vm_ids), dtype=bool) if movable is None else movable
    start, end = (movable & routing)[c.source], (movable & routing)[c.target]
    coupled = len(np.union1d(c.source[start & end], c.target[start & end]))
    linear = 2 * int((start | end).sum()) + 4 * int(movable.sum())
    return (coupled + 1) * racks**2 * (1 + c.has_narrow_circuits) + linear * racks


def _table(rows: Sequence[str], columns: Sequence[str], values: Floats) -> Table:
    return dict(zip(product(rows, columns), values.ravel().tolist(), strict=True))
