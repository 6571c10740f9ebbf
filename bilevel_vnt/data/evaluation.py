"""The figures of a remapping, computed from the instance by their definitions."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints, sum_by
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.size_limits import LIMITS


@dataclass(frozen=True, eq=False)
class Remapping:
    """The state after a remapping, by position in the instance's columns."""

    rack_of: Ints  # each VM's rack
    partner: Ints  # each rack's partner, or NOBODY

    def picked(self, instance: Instance) -> Flags:
        """The VMs that migrate."""
        return self.rack_of != instance.columns.home


@dataclass(frozen=True, eq=False)
class Evaluation:
    load: Floats  # racks × RESOURCES
    overloaded: Flags  # racks × RESOURCES
    electrical: Floats  # racks × (out, in)
    hot: Flags  # racks × HOTSPOT_KINDS
    transfer: Floats  # racks × (out, in): the data that migrates electrically
    time: Floats  # racks × (out, in)
    migrations: int
    free_migrations: int

    @property
    def fits(self) -> bool:
        return not self.overloaded.any()

    @property
    def hotspots(self) -> int:
        return int(self.hot.sum())

    @property
    def latency(self) -> float:
        return float(self.time.max(initial=0.0))


def current_state(instance: Instance) -> Remapping:
    """The remapping that changes nothing. Its circuits may leave racks unpaired."""
    return Remapping(instance.columns.home, instance.columns.partner)


def rack_loads(instance: Instance, rack_of: Ints) -> Floats:
    """Racks × RESOURCES. A VM whose rack is NOBODY counts nowhere."""
    c = instance.columns
    return np.column_stack([sum_by(rack_of + 1, d, len(c.rack_ids) + 1)[1:] for d in c.demand.T])


def require_plannable(pod: Instance) -> None:
    """Planning keeps tables of racks × racks."""
    c = pod.columns
    if len(c.rack_ids) > LIMITS.pod_racks:
        raise UnsupportedError(
            f"pod {c.rack_pods[0]!r} has {len(c.rack_ids):,} racks, and the limit is "
            f"{LIMITS.pod_racks:,}; give each rack its `pod`"
        )


def rack_traffic(instance: Instance, rack_of: Ints) -> Floats:
    """Racks × racks: the traffic from one to another, without VMs whose rack is NOBODY."""
    c, racks = instance.columns, len(instance.columns.rack_ids)
    start, end = rack_of[c.source], rack_of[c.target]
    require_plannable(instance)
    counted = (start != end) & (start != NOBODY) & (end != NOBODY)
    pairs = start[counted] * racks + end[counted]
    return sum_by(pairs, c.bandwidth[counted], racks * racks).reshape(racks, racks)


def evaluate(instance: Instance, remapping: Remapping) -> Evaluation:
    c, rack_of = instance.columns, remapping.rack_of

    def at_both_ends(start: Ints, end: Ints, amount: Floats, counted: Flags) -> Floats:
        racks = len(c.rack_ids)
        return np.column_stack([sum_by(e[counted], amount[counted], racks) for e in (start, end)])

    load = rack_loads(instance, rack_of)
    start, end = rack_of[c.source], rack_of[c.target]
    switched = (start != end) & (remapping.partner[start] != end)
    electrical = at_both_ends(start, end, c.bandwidth, switched)

    moved = rack_of != c.home
    free = moved & (c.partner[c.home] == rack_of)
    transfer = at_both_ends(c.home, rack_of, c.size, moved & ~free)
    return Evaluation(
        load=load,
        overloaded=load > tolerated(c.capacity),
        electrical=electrical,
        hot=HotspotTest(instance).hot(load, electrical),
        transfer=transfer,
        time=transfer / np.column_stack([c.migration_out, c.migration_in]),
        migrations=int(moved.sum()),
        free_migrations=int(free.sum()),
    )
