"""A datacenter to remap."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt.data.columns import NOBODY, Columns, sum_by
from bilevel_vnt.data.records import VM, Link, Rack, Thresholds

DEFAULT_POD = "default"


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A datacenter: racks, circuits, VMs and links, checked and read-only.

    Get one from `load`, `from_records` or `generate`. Its records have the fields of an instance
    file. `columns` is internal.

    Attributes:
        name: Its name.
        racks: Records by id.
        vms: Records by id.
        links: Records, in the file's order.
        circuits: Pairs of rack ids.
        pods: Each pod as an instance of its own.
        thresholds: The shares `it` and `bandwidth` above which a rack is hot.
        attributes: Your own data.

    Examples:
        >>> shop = bv.load("instances/shop.json")
        >>> shop.vms["web"].rack, shop.racks["r1"].cpu
        ('r1', 100.0)
    """

    name: str
    columns: Columns
    thresholds: Thresholds = field(default_factory=Thresholds)
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def racks(self) -> Mapping[str, Rack]:
        c = self.columns
        figures = (*c.capacity[:, :3].T, c.eps, c.migration_out, c.migration_in)
        rows = zip(c.rack_ids, c.rack_pods, *(f.tolist() for f in figures), strict=True)
        return {
            rack: Rack(
                rack,
                pod,
                cpu,
                memory,
                io,
                eps,
                out,
                into,
                c.rack_attributes.get(r, {}),
                bool(c.optical[r]),
            )
            for r, (rack, pod, cpu, memory, io, eps, out, into) in enumerate(rows)
        }

    @cached_property
    def vms(self) -> Mapping[str, VM]:
        c = self.columns
        figures = (c.home.tolist(), c.cpu.tolist(), c.memory.tolist(), c.size.tolist())
        rows = zip(c.vm_ids, c.vnts, *figures, strict=True)
        return {
            vm: VM(vm, c.rack_ids[home], cpu, memory, size, vnt, c.vm_attributes.get(position, {}))
            for position, (vm, vnt, home, cpu, memory, size) in enumerate(rows)
        }

    @cached_property
    def links(self) -> tuple[Link, ...]:
        c = self.columns
        rows = zip(c.source.tolist(), c.target.tolist(), c.bandwidth.tolist(), strict=True)
        return tuple(
            Link(c.vm_ids[source], c.vm_ids[target], bandwidth, c.link_attributes.get(position, {}))
            for position, (source, target, bandwidth) in enumerate(rows)
        )

    @cached_property
    def circuits(self) -> tuple[tuple[str, str], ...]:
        ids = self.columns.rack_ids
        return tuple((ids[rack], ids[other]) for rack, other in self.columns.circuits.tolist())

    @cached_property
    def pods(self) -> Mapping[str, "Instance"]:
        """Each pod as an instance of its own."""
        parts = self.columns.split_by_pod()
        return {pod: replace(self, columns=columns) for pod, columns in parts.items()}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instance)
            and (self.name, self.thresholds) == (other.name, other.thresholds)
            and self.attributes == other.attributes
            and self.columns.same_as(other.columns)
        )

    def __deepcopy__(self, memo: object) -> "Instance":
        return self  # read-only, so a cloned model can share it

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached records, which are many times larger than the columns."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def __repr__(self) -> str:
        c = self.columns
        return (
            f"<Instance {self.name!r}: pods={len(set(c.rack_pods))} racks={len(c.rack_ids)} "
            f"vms={len(c.vm_ids)} links={len(c.source)}>"
        )

    def _repr_html_(self) -> str:
        c = self.columns
        pods = self.pods.items()
        counts = ((pod, *_counts(part.columns)) for pod, part in pods)
        headers = ("pod", "racks", "VMs", "links", "circuits")
        html = html_table(f"Instance {self.name}", headers, counts, len(pods))
        loads = [sum_by(c.home, demand, len(c.rack_ids)) for demand in c.demand.T]
        racks = (
            (
                rack,
                c.rack_pods[r],
                *(f"{load[r]:g} of {c.capacity[r, k]:g}" for k, load in enumerate(loads)),
                None if c.partner[r] == NOBODY else c.rack_ids[c.partner[r]],
            )
            for r, rack in enumerate(c.rack_ids)
        )
        columns = ("rack", "pod", "CPU", "memory", "I/O out", "I/O in", "circuit to")
        return html + html_table("Racks", columns, racks, len(c.rack_ids))


def _counts(c: Columns) -> tuple[int, ...]:
    return len(c.rack_ids), len(c.vm_ids), len(c.source), len(c.circuits)
