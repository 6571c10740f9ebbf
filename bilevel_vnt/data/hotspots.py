"""The hot-spot test (Eqs. 13–15): a load is hot when it is above its threshold."""

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.tolerances import tolerated

HOTSPOT_KINDS = ("it", "uplink", "downlink")


def it_limits(instance: Instance) -> Floats:
    """Racks × (cpu, memory): the loads above which a rack is hot."""
    return instance.thresholds.it * instance.columns.capacity[:, :2]


def electrical_limits(instance: Instance) -> Floats:
    """For each rack, the electrical traffic above which a port is hot."""
    return instance.thresholds.bandwidth * instance.columns.eps


class HotspotTest:
    """The thresholds of one instance, with the tolerance applied."""

    def __init__(self, instance: Instance) -> None:
        self.it_limit = tolerated(it_limits(instance))
        self.port_limit = tolerated(electrical_limits(instance))

    def hot_resources(self, load: Floats) -> Flags:
        """The last two axes are racks × RESOURCES, and become racks × (cpu, memory)."""
        return load[..., :2] > self.it_limit

    def hot_racks(self, load: Floats) -> Flags:
        return np.asarray(self.hot_resources(load).any(axis=-1))

    def hot_ports(self, electrical: Floats) -> Flags:
        """In the shape of `electrical`, whose first axis is the racks."""
        return (self.port_limit < electrical.T).T

    def hot(self, load: Floats, electrical: Floats) -> Flags:
        """Racks × HOTSPOT_KINDS."""
        return np.column_stack([self.hot_racks(load), self.hot_ports(electrical)])
