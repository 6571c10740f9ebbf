"""The built-in rows that a modeller has removed or rewritten, and the pod without them."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance


@dataclass(frozen=True, eq=False)
class LiftedRows:
    """A rewritten row counts as lifted here, and its new form as one of the user's rules."""

    capacity: Flags  # racks × RESOURCES: Eq. 7
    threshold: Flags  # racks × RESOURCES: Eq. 15, then Eqs. 13 and 14
    time: Flags  # racks × (out, in): Eq. 16
    circuit_time: bool = False  # Eq. 16 on the old circuits, which is lifted as a whole
    ports: Ints | None = None  # Eq. 8, likewise: the most partners that the rules leave each rack

    @classmethod
    def none(cls, pod: Instance) -> "LiftedRows":
        racks = len(pod.columns.rack_ids)
        capacity, threshold, time = (np.zeros((racks, width), dtype=bool) for width in (4, 4, 2))
        return cls(capacity, threshold, time)

    @property
    def changes_hotspots(self) -> bool:
        """Whether the model may count fewer hot-spots than the instance allows."""
        return bool(self.threshold.any()) or self.ports is not None

    @property
    def changes_figures(self) -> bool:
        """Whether the model's hot-spots or latency may differ from the instance's."""
        return self.changes_hotspots or bool(self.time.any()) or self.circuit_time

    def relax_fabric(self, pod: Instance) -> Instance:
        """Return the pod with the ports, and the times on circuits, that the model goes by."""
        if self.ports is None and not self.circuit_time:
            return pod
        columns = replace(
            pod.columns,
            ports=pod.columns.ports if self.ports is None else self.ports,
            ports_are_lifted=self.ports is not None,
            circuits_take_no_time=self.circuit_time,
        )
        return replace(pod, columns=columns)

    def relax(self, pod: Instance) -> Instance:
        """Return the pod with room for all VMs, and with instant moves, where a row is lifted.

        Its thresholds mean nothing: take those from `hot_above`.
        """
        pod = self.relax_fabric(pod)
        c = pod.columns
        if not (self.capacity.any() or self.time.any()):
            return pod
        columns = replace(
            c,
            capacity=np.where(self.capacity, 2 * c.demand.sum(axis=0), c.capacity),
            migration_out=np.where(self.time[:, 0], np.inf, c.migration_out),
            migration_in=np.where(self.time[:, 1], np.inf, c.migration_in),
        )
        return replace(pod, columns=columns)

    def hot_above(self, pod: Instance) -> Floats:
        """Return racks × RESOURCES: the most that is not hot. For I/O, the electrical part."""
        test = HotspotTest(pod)
        limits = np.column_stack([test.it_limit, test.port_limit, test.port_limit])
        return np.where(self.threshold, np.inf, limits)
