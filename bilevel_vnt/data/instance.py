"""A datacenter to remap."""

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from bilevel_vnt._runtime.html_tables import html_table
from bilevel_vnt.data.arrays import sum_by
from bilevel_vnt.data.columns import Columns
from bilevel_vnt.data.read_only import ReadOnlyDict, ReadOnlyTuple, read_only
from bilevel_vnt.data.records import VM, ImpliedPorts, Link, Rack, Thresholds

DEFAULT_POD = "default"


@read_only
@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A datacenter: racks, circuits, VMs and links.

    Get one from `load`, `from_records` or `generate`. Its records have the fields of an instance
    file. Any `attributes` can be edited in place, and `replace` changes all else. `columns` is
    internal.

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
        attributes = c.editable("rack_attributes", len(c.rack_ids))
        ports = [ImpliedPorts(count) if count < 2 else count for count in c.ports.tolist()]
        limits = [None if limit == math.inf else limit for limit in c.circuit_bandwidth.tolist()]
        columns = *(f.tolist() for f in figures), attributes, c.optical.tolist(), ports, limits
        return ReadOnlyDict(
            zip(c.rack_ids, map(Rack, c.rack_ids, c.rack_pods, *columns), strict=True)
        )

    @cached_property
    def vms(self) -> Mapping[str, VM]:
        c = self.columns
        racks = [c.rack_ids[home] for home in c.home.tolist()]
        figures = c.cpu.tolist(), c.memory.tolist(), c.size.tolist()
        attributes = c.editable("vm_attributes", len(c.vm_ids))
        records = map(VM, c.vm_ids, racks, *figures, c.vnts, attributes)
        return ReadOnlyDict(zip(c.vm_ids, records, strict=True))

    @cached_property
    def links(self) -> tuple[Link, ...]:
        c = self.columns
        ends = ([c.vm_ids[vm] for vm in end.tolist()] for end in (c.source, c.target))
        attributes = c.editable("link_attributes", len(c.source))
        return ReadOnlyTuple(map(Link, *ends, c.bandwidth.tolist(), attributes))

    @cached_property
    def circuits(self) -> tuple[tuple[str, str], ...]:
        ids, pairs = self.columns.rack_ids, self.columns.circuits.tolist()
        return ReadOnlyTuple((ids[rack], ids[other]) for rack, other in pairs)

    @cached_property
    def pods(self) -> Mapping[str, "Instance"]:
        """Each pod as an instance of its own."""
        parts = self.columns.pods.items()
        return ReadOnlyDict({pod: replace(self, columns=columns) for pod, columns in parts})

    def replace(
        self,
        *,
        racks: Mapping[str, Any] | None = None,
        vms: Mapping[str, Any] | None = None,
        links: Mapping[tuple[str, str], Any] | None = None,
        circuits: Iterable[tuple[str, str]] | None = None,
        thresholds: Mapping[str, float] | Thresholds | None = None,
        attributes: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> "Instance":
        """Return a validated copy, in which only the given fields differ.

        A record whose id is new is added, and one that is `None` is removed with its links or its
        circuits. A key that is no field sets an attribute. A value of `None` removes an attribute,
        and gives a field its default.

        Args:
            racks: Fields by rack id.
            vms: Fields by VM id.
            links: Fields, or just the bandwidth, by (source, target).
            circuits: All pairs of rack ids.
            thresholds: `it`, `bandwidth` or both.
            attributes: Of the instance itself.
            name: The copy's name.
        """
        from bilevel_vnt.io.replacing import replaced

        return replaced(self, racks, vms, links, circuits, thresholds, attributes, name)

    def to_frames(self) -> dict[str, Any]:
        """Return the pandas frames `racks`, `vms`, `links` and `circuits`.

        Attributes are further columns. `from_records(**frames)` gives the instance back.
        """
        from bilevel_vnt.io.python_forms import to_frames

        return to_frames(self)

    def to_graph(self) -> Any:
        """Return a `networkx.MultiDiGraph` of the VMs and links, with their attributes.

        `from_graph(graph, instance.racks)` gives the instance back.
        """
        from bilevel_vnt.io.python_forms import to_graph

        return to_graph(self)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instance)
            and (self.name, self.thresholds) == (other.name, other.thresholds)
            and self.attributes == other.attributes
            and self.columns.same_as(other.columns)
        )

    def __deepcopy__(self, memo: object) -> "Instance":
        """Share the arrays, which are read-only."""
        columns = self.columns.with_own_attributes()
        return replace(self, columns=columns, attributes=deepcopy(dict(self.attributes)))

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
                ", ".join(c.rack_ids[other] for other in c.pairing.partners_of(r)) or None,
            )
            for r, rack in enumerate(c.rack_ids)
        )
        columns = ("rack", "pod", "CPU", "memory", "I/O out", "I/O in", "circuit to")
        return html + html_table("Racks", columns, racks, len(c.rack_ids))


def _counts(c: Columns) -> tuple[int, ...]:
    return len(c.rack_ids), len(c.vm_ids), len(c.source), len(c.circuits)
