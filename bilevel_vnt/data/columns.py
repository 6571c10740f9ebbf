"""An instance's data as arrays, which keeps half a million VMs cheap to split, send and sum."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Flags, Floats, Ints, group_by, sum_by
from bilevel_vnt.data.channels import Channels
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.errors import InputError, near_miss

Attributes = dict[int, dict[str, Any]]

RESOURCES = ("cpu", "memory", "io_out", "io_in")
ATTRIBUTE_TABLES = ("rack_attributes", "vm_attributes", "link_attributes")


@dataclass(frozen=True, eq=False)
class Columns:
    """Racks, VMs and links by position. `home`, `circuits`, `source` and `target` hold positions.

    The data is taken to be valid, and only its attributes are ever changed in place.
    """

    rack_ids: list[str]
    rack_pods: list[str]
    capacity: Floats  # racks × RESOURCES
    eps: Floats
    migration_out: Floats
    migration_in: Floats
    ports: Ints  # on the cross-connect
    circuit_bandwidth: Floats  # infinite where it is unlimited
    circuits: Ints  # circuits × 2

    vm_ids: list[str]
    vnts: list[str | None]
    home: Ints
    cpu: Floats
    memory: Floats
    size: Floats

    source: Ints
    target: Ints
    bandwidth: Floats

    # By position. A record without any may be absent.
    rack_attributes: Attributes = field(default_factory=dict)
    vm_attributes: Attributes = field(default_factory=dict)
    link_attributes: Attributes = field(default_factory=dict)

    # Only the pod that a changed model goes by has these: see LiftedRows.
    ports_are_lifted: bool = False
    circuits_take_no_time: bool = False

    @cached_property
    def rack_index(self) -> dict[str, int]:
        return {rack: position for position, rack in enumerate(self.rack_ids)}

    @cached_property
    def vm_index(self) -> dict[str, int]:
        return {vm: position for position, vm in enumerate(self.vm_ids)}

    @cached_property
    def demand(self) -> Floats:
        """VMs × RESOURCES. A VM's I/O is the sum over its links, wherever they end."""
        count = len(self.vm_ids)
        outgoing = sum_by(self.source, self.bandwidth, count)
        incoming = sum_by(self.target, self.bandwidth, count)
        return np.column_stack([self.cpu, self.memory, outgoing, incoming])

    @property
    def optical(self) -> Flags:
        return self.ports > 0

    @cached_property
    def most_partners(self) -> int:
        """How many partners a rack of this pod can have, and at least 1."""
        return max(1, min(int(self.ports.max()), len(self.ports) - 1))

    @cached_property
    def pairs_all_racks(self) -> bool:
        """Whether no rack has several ports. A plan then leaves at most one port free."""
        return bool(self.ports.max() <= 1) and not self.ports_are_lifted

    @cached_property
    def has_narrow_circuits(self) -> bool:
        """Whether some circuit would have a finite bandwidth."""
        return bool(np.isfinite(self.circuit_bandwidth).any())

    def bandwidth_between(self, rack: Any, other: Any) -> Floats:
        """Return what a circuit between the racks can carry in each direction."""
        return np.minimum(self.circuit_bandwidth[rack], self.circuit_bandwidth[other])

    @cached_property
    def pairing(self) -> Pairing:
        """The existing circuits."""
        return Pairing.of(self.circuits, len(self.rack_ids))

    @cached_property
    def channels(self) -> Channels:
        optical = np.where(self.circuits_take_no_time, np.inf, self.circuit_bandwidth)
        return Channels(self.migration_out, self.migration_in, self.pairing, optical)

    def vm_flags(self, vms: Iterable[str]) -> Flags:
        """Which VMs are among these ids, all of which must exist."""
        flags = np.zeros(len(self.vm_ids), dtype=bool)
        for vm in vms:
            if vm not in self.vm_index:
                raise InputError(f"there is no VM {vm!r} in this pod{near_miss(vm, self.vm_ids)}")
            flags[self.vm_index[vm]] = True
        return flags

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, which are cheaper to compute again than to send."""
        tables = {name: self.attributes_in(name) for name in ATTRIBUTE_TABLES}
        return {f.name: getattr(self, f.name) for f in fields(self)} | tables

    def same_as(self, other: "Columns") -> bool:
        pairs = zip(self.__getstate__().values(), other.__getstate__().values(), strict=True)
        return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)

    def attributes_in(self, table: str) -> Attributes:
        """Return one of ATTRIBUTE_TABLES, without the records that have none."""
        return {position: own for position, own in getattr(self, table).items() if own}

    def with_own_attributes(self) -> "Columns":
        """Return a copy whose attributes can be edited without changing these."""
        tables: dict[str, Any] = {name: self.attributes_in(name) for name in ATTRIBUTE_TABLES}
        return replace(self, **deepcopy(tables))

    def editable(self, table: str, count: int) -> list[dict[str, Any]]:
        """Return a dict for each record, which the whole instance and its pods share."""
        own: Attributes = getattr(self, table)
        if table in vars(self).get("_origin", ()):
            whole, positions = vars(self)["_origin"][table]
            own |= {new: whole.setdefault(old, {}) for new, old in enumerate(positions.tolist())}
        dicts = [own.setdefault(position, {}) for position in range(count)]
        for part in vars(self).get("pods", {}).values():
            if part is not self:
                part.editable(table, 0)
        return dicts

    @cached_property
    def pods(self) -> dict[str, "Columns"]:
        numbers = {pod: number for number, pod in enumerate(dict.fromkeys(self.rack_pods))}
        if len(numbers) == 1:
            return dict.fromkeys(numbers, self)
        rack_pod = np.array([numbers[pod] for pod in self.rack_pods])
        vm_pod = rack_pod[self.home]
        racks, rack_rank = group_by(rack_pod, len(numbers))
        vms, vm_rank = group_by(vm_pod, len(numbers))
        links, _ = group_by(vm_pod[self.source], len(numbers))
        circuits, _ = group_by(rack_pod[self.circuits[:, 0]], len(numbers))
        parts = {
            pod: Columns(
                rack_ids=_pick(self.rack_ids, r),
                rack_pods=[pod] * len(r),
                capacity=self.capacity[r],
                eps=self.eps[r],
                migration_out=self.migration_out[r],
                migration_in=self.migration_in[r],
                ports=self.ports[r],
                circuit_bandwidth=self.circuit_bandwidth[r],
                circuits=rack_rank[self.circuits[c]],
                vm_ids=_pick(self.vm_ids, v),
                vnts=_pick(self.vnts, v),
                home=rack_rank[self.home[v]],
                cpu=self.cpu[v],
                memory=self.memory[v],
                size=self.size[v],
                source=vm_rank[self.source[k]],
                target=vm_rank[self.target[k]],
                bandwidth=self.bandwidth[k],
                rack_attributes=_pick_attributes(self.rack_attributes, r),
                vm_attributes=_pick_attributes(self.vm_attributes, v),
                link_attributes=_pick_attributes(self.link_attributes, k),
            )
            for pod, r, v, k, c in zip(numbers, racks, vms, links, circuits, strict=True)
        }
        for part, *positions in zip(parts.values(), racks, vms, links, strict=True):
            tables = zip(ATTRIBUTE_TABLES, positions, strict=True)
            vars(part)["_origin"] = {name: (getattr(self, name), own) for name, own in tables}
        return parts


def _pick(values: list[Any], positions: Ints) -> list[Any]:
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return values[positions[0] : positions[-1] + 1]
    return [values[position] for position in positions.tolist()]


def _pick_attributes(attributes: Attributes, positions: Ints) -> Attributes:
    if not attributes:
        return {}
    return {new: attributes[old] for new, old in enumerate(positions.tolist()) if old in attributes}
