"""The figures of a remapping, computed from the instance by their definitions."""

from dataclasses import dataclass

import numpy as np

from bilevel_vnt.data.arrays import NOBODY, Flags, Floats, Ints, sum_by
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.data.tolerances import tolerated
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.size_limits import LIMITS


@dataclass(frozen=True, eq=False)
class Remapping:
    """The state after a remapping, by position in the instance's columns."""

    rack_of: Ints  # each VM's rack
    pairing: Pairing

    def picked(self, instance: Instance) -> Flags:
        """The VMs that migrate."""
        return self.rack_of != instance.columns.home


@dataclass(frozen=True, eq=False)
class Evaluation:
    load: Floats  # racks × RESOURCES
    overloaded: Flags  # racks × RESOURCES
    electrical: Floats  # racks × (out, in)
    offered: Floats  # racks × ports: the traffic to each partner, even beyond the bandwidth
    hot: Flags  # racks × HOTSPOT_KINDS
    transfer: Floats  # by channel: the data that migrates through it
    time: Floats  # by channel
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
    return Remapping(instance.columns.home, instance.columns.pairing)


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
    load = rack_loads(instance, rack_of)
    electrical, offered = _port_traffic(instance, remapping)
    moved = np.flatnonzero(rack_of != c.home)
    source, target = c.home[moved], rack_of[moved]
    transfer = c.channels.data(source, target, c.size[moved])
    return Evaluation(
        load=load,
        overloaded=load > tolerated(c.capacity),
        electrical=electrical,
        offered=offered,
        hot=HotspotTest(instance).hot(load, electrical),
        transfer=transfer,
        time=transfer / c.channels.bandwidth,
        migrations=len(moved),
        free_migrations=int((c.channels.pace(source, target) == 0).sum()),
    )


def _port_traffic(instance: Instance, remapping: Remapping) -> tuple[Floats, Floats]:
    """Return each rack's electrical traffic out and in, and its traffic to each partner.

    Traffic between two racks is electrical, but for what a circuit between them carries.
    """
    c, partners = instance.columns, remapping.pairing.partners
    start, end = remapping.rack_of[c.source], remapping.rack_of[c.target]
    port, (racks, ports) = remapping.pairing.port(start, end), partners.shape
    switched, optical = c.bandwidth * ((start != end) & (port == NOBODY)), port != NOBODY
    offered = sum_by(start[optical] * ports + port[optical], c.bandwidth[optical], partners.size)
    rack, other = np.arange(racks).repeat(ports), partners.ravel()
    spill = np.maximum(offered - c.bandwidth_between(rack, other), 0.0)
    out = sum_by(start, switched, racks) + sum_by(rack, spill, racks)
    into = sum_by(end, switched, racks) + sum_by(other % racks, spill, racks)
    return np.column_stack([out, into]), offered.reshape(racks, ports)
