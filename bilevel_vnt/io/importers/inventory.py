"""What every importer gathers, and the instance and the account that come of it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count, figure, some_of
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.errors import InputError
from bilevel_vnt.io import fields
from bilevel_vnt.io.faults import Faults, suggestion
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.tables.csv_folder import read_table
from bilevel_vnt.io.tables.reading import lone_table

DEFAULT_GBITS = 10.0
_MIB_PER_GBIT = 1e9 / 8 / 2**20


@dataclass(frozen=True)
class Import:
    """An imported instance, with an account of how it was made.

    Attributes:
        instance: The instance.
        read: Sentences on what was read.
        left_out: Sentences on what was left out. They name the first few objects.
        assumed: Sentences on what was assumed.
        left_out_names: All objects that were left out, by reason.

    Examples:
        >>> bv.import_kubernetes("instances/exports/kubernetes.json").left_out
        ['Pods that have finished (1): shop/migrate-1.']
    """

    instance: Instance
    read: list[str]
    left_out: list[str]
    assumed: list[str]
    left_out_names: dict[str, list[str]]


@dataclass
class Inventory:
    """Racks and VMs as the records of an instance file, with sizes in MiB."""

    name: str
    racks: dict[str, dict[str, Any]] = field(default_factory=dict)
    vms: list[dict[str, Any]] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    hosts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by rack
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by reason
    absent: set[str] = field(default_factory=set)  # the VMs that were left out

    def add_host(self, host: str, rack: str, pod: str, **capacity: float) -> None:
        record = self.racks.setdefault(rack, {"id": rack, "pod": pod, "attributes": {}})
        if record["pod"] != pod:
            raise InputError(f"rack {rack!r} has hosts of two clusters: {record['pod']}, {pod}")
        self.hosts[rack].append(host)
        for resource, amount in capacity.items():
            record[resource] = record.get(resource, 0.0) + amount

    def leave_out(self, vm: str, reason: str) -> None:
        self.left_out[reason].append(vm)
        self.absent.add(vm)

    def finish(
        self, links: FilePath | None, drain: Iterable[str], bandwidth: float, optical: bool
    ) -> Import:
        per_host = positive("bandwidth", bandwidth) * _MIB_PER_GBIT
        for rack in [drain] if isinstance(drain, str) else drain:
            if rack not in self.racks:
                raise InputError(
                    f"there is no rack {rack!r} to drain{suggestion(rack, self.racks)}"
                )
            self.racks[rack]["attributes"]["drain"] = True
        traffic = [] if links is None else self._links(Path(links))
        total = sum(link["bandwidth"] for link in traffic)
        for rack, record in self.racks.items():
            eps = per_host * len(self.hosts[rack])
            record |= {"eps": eps, "io": max(eps, 2 * total), "optical": optical}
        self.assumed += [
            f"Each host has a bandwidth of {bandwidth:g} Gbit/s ({figure(per_host)} MiB/s), for "
            "migrations and for traffic. So latencies are in seconds; --bandwidth sets it.",
            "A migration moves the VM's memory, and no disk.",
            "Links are in MiB/s. They can make a port hot, but do not limit what fits on a host."
            if traffic
            else "There is no traffic between VMs; --links adds it.",
            "Every rack is optical, and has no circuit yet." if optical else "No rack is optical.",
        ]
        document = {"racks": list(self.racks.values()), "vms": self.vms, "links": traffic}
        instance = from_document(document | {"attributes": self.attributes}, self.name)
        sizes = (len(instance.pods), "pod"), (len(self.racks), "rack"), (len(self.vms), "VM")
        self.read.append(f"The instance has {', '.join(count(*size) for size in sizes)}.")
        left_out = [
            f"{why} ({len(names):,}): {some_of(names)}." for why, names in self.left_out.items()
        ]
        return Import(instance, self.read, left_out, self.assumed, dict(self.left_out))

    def _links(self, path: Path) -> list[dict[str, Any]]:
        faults, links = Faults(path), []
        table = lone_table(fields.LINKS, read_table(path, "links", fields.LINKS.required), faults)
        pod_of = {vm["id"]: self.racks[vm["rack"]]["pod"] for vm in self.vms}
        for row in range(table.count):
            link = {name: table.columns[name][row] for name in fields.LINKS.fields}
            ends = link["source"], link["target"]
            for name, vm in zip(("source", "target"), ends, strict=True):
                if vm is None:
                    table.report([row], name, "is missing", "missing")
                elif vm not in pod_of and vm not in self.absent and vm != "":
                    table.report([row], name, f"unknown VM {vm!r}{suggestion(vm, pod_of)}", "id")
            if not link["bandwidth"] >= 0:
                table.report([row], "bandwidth", "must be a number from 0", "range")
            if not all(vm in pod_of for vm in ends):
                self.left_out["Links of VMs that are left out"].append(" to ".join(map(str, ends)))
            elif pod_of[ends[0]] != pod_of[ends[1]]:
                self.left_out["Links between clusters"].append(" to ".join(ends))
            else:
                links.append(link | {"attributes": table.attributes.get(row)})
        faults.raise_if_any()
        self.read.append(f"{count(table.count, 'link')} from {path}.")
        return links


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")
    return float(value)
