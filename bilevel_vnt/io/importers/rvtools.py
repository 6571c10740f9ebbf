"""An instance from an RVTools export of vSphere: clusters become pods, and hosts racks."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.text import count, some_of
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.faults import Faults
from bilevel_vnt.io.fields import Kind, folded
from bilevel_vnt.io.importers.inventory import DEFAULT_GBITS, Import, Inventory, positive
from bilevel_vnt.io.importers.rvtools_sheets import Row, read_sheets
from bilevel_vnt.io.tables.csv_folder import read_table
from bilevel_vnt.io.tables.reading import lone_table

DEFAULT_CPU_RATIO = 4.0
_RACK_MAP = Kind("racks", "host", ("host", "rack"), (), ("host", "rack"))
_ADDRESS = re.compile(r"[0-9.]+|.*:.*")


@dataclass(frozen=True, eq=False)
class _Host:
    name: str
    place: tuple[str, str, str]  # vCenter, datacenter and cluster
    row: Row


def import_rvtools(
    path: FilePath,
    *,
    cpu_ratio: float = DEFAULT_CPU_RATIO,
    racks: FilePath | None = None,
    links: FilePath | None = None,
    drain: Iterable[str] = (),
    bandwidth: float = DEFAULT_GBITS,
    optical: bool = False,
) -> Import:
    """Read an RVTools workbook. Each cluster becomes a pod, and each host a rack.

    Args:
        path: The workbook, with the sheets vInfo and vHost.
        cpu_ratio: The vCPUs that one core may hold.
        racks: A CSV file that groups hosts into racks, with the columns `host` and `rack`.
        links: A CSV file of traffic, with the columns `source`, `target` and `bandwidth` (MiB/s).
        drain: Racks to mark for the rule `drain`.
        bandwidth: The bandwidth of each host, in Gbit/s.
        optical: Whether the racks have ports on an optical cross-connect.

    Examples:
        >>> imported = bv.import_rvtools("instances/exports/rvtools.xlsx", drain=["esx4"])
        >>> imported.left_out_names["Templates"]
        ['linux-base']
    """
    ratio, source = positive("the CPU ratio", cpu_ratio), Path(path)
    vm_rows, host_rows, faults = read_sheets(source)
    inventory = Inventory(source.stem)
    inventory.read.append(
        f"{count(len(host_rows), 'host')} and {count(len(vm_rows), 'VM')} from {source}."
    )
    inventory.assumed.append(f"A core holds {ratio:g} vCPUs; --cpu-ratio sets that.")
    hosts = _Hosts(host_rows, faults)
    grouped = {} if racks is None else _rack_map(Path(racks), hosts, inventory)
    rack_of = _add_hosts(inventory, hosts, grouped, ratio)
    _add_vms(inventory, vm_rows, hosts, rack_of)
    faults.raise_if_any()
    inventory.assumed[1:1] = _beyond_the_ratio(inventory, ratio)
    named = [drain] if isinstance(drain, str) else drain
    drained = [
        r if r in inventory.racks else _rack_to_drain(r, hosts, rack_of, inventory) for r in named
    ]
    return inventory.finish(links, drained, bandwidth, optical)


def _beyond_the_ratio(inventory: Inventory, ratio: float) -> list[str]:
    """Such a cluster has no plan, though it runs today."""
    cores, used = defaultdict[str, float](float), defaultdict[str, float](float)
    for rack in inventory.racks.values():
        cores[rack["pod"]] += rack["cpu"] / ratio
    for vm in inventory.vms:
        used[inventory.racks[vm["rack"]]["pod"]] += vm["cpu"]
    return [
        f"Cluster {pod} runs {used[pod] / cores[pod]:.2f} vCPUs a core, so it has no plan "
        f"unless you raise --cpu-ratio."
        for pod in cores
        if used[pod] > ratio * cores[pod] > 0
    ]


class _Hosts:
    """A host is found by its name in any letter case, with or without its domain."""

    def __init__(self, rows: list[Row], faults: Faults) -> None:
        self.all = [_Host(row.text("Host"), _place(row), row) for row in rows]
        self._by_short_name = defaultdict(list)
        first: dict[tuple[object, ...], _Host] = {}
        for host in self.all:
            self._by_short_name[_short(host.name)].append(host)
            if not host.name:
                host.row.fault("Host", "is missing")
            elif first.setdefault((host.name.casefold(), host.place), host) is not host:
                host.row.fault("Host", f"{host.name!r} is listed twice")
        if not rows:
            faults.add(f"{faults.source}, sheet vHost", "there is no host")
        faults.raise_if_any()

    def find(self, name: str, place: tuple[str, ...] = ("", "", "")) -> _Host | None:
        found = self._by_short_name.get(_short(name), [])
        found = [host for host in found if host.name.casefold() == name.casefold()] or found
        found = [host for host in found if _agree(host.place, place)] if found[1:] else found
        return found[0] if len(found) == 1 else None

    def with_a_shorter_name(self, name: str, place: tuple[str, ...]) -> _Host | None:
        """Anonymising an export often cuts a prefix from the names on one sheet alone."""
        named = [h for h in self.all if place[2] and _agree(h.place, place) and h.name[0].isalpha()]
        found = [host for host in named if _short(name).endswith(_short(host.name))]
        return found[0] if len(found) == 1 else None


def _short(name: str) -> str:
    return name if _ADDRESS.fullmatch(name) else name.casefold().partition(".")[0]


def _place(row: Row) -> tuple[str, str, str]:
    return row.text("VI SDK Server"), row.text("Datacenter"), row.text("Cluster")


def _agree(place: tuple[str, ...], other: tuple[str, ...]) -> bool:
    return all(
        not (a and b) or a.casefold() == b.casefold() for a, b in zip(place, other, strict=True)
    )


def _rack_map(path: Path, hosts: _Hosts, inventory: Inventory) -> dict[_Host, str]:
    faults, racks = Faults(path), dict[_Host, str]()
    table = lone_table(_RACK_MAP, read_table(path, "racks", _RACK_MAP.fields), faults)
    for row, (name, rack) in enumerate(
        zip(table.columns["host"], table.columns["rack"], strict=True)
    ):
        if not (name and rack):
            table.report([row], "rack" if name else "host", "is missing", "missing")
        elif (host := hosts.find(name)) is None:
            inventory.left_out[f"Hosts in {path} that the export does not have"].append(name)
        elif racks.setdefault(host, rack) != rack:
            table.report([row], "rack", f"{name!r} is in {racks[host]!r} already", "twice")
    faults.raise_if_any()
    if alone := [host.name for host in hosts.all if host not in racks]:
        inventory.assumed.append(
            f"A host that {path} lacks is a rack of its own: {some_of(alone)}."
        )
    return racks


def _add_hosts(
    inventory: Inventory, hosts: _Hosts, grouped: dict[_Host, str], ratio: float
) -> dict[_Host, str]:
    """Returns each host's rack. A rack that spans clusters becomes one rack in each."""
    pods = _pod_names(hosts.all)
    names = {host: grouped.get(host, host.name) for host in hosts.all}
    spans = Counter(name for name, _ in {(names[host], pods[host]) for host in hosts.all})
    rack_of = {h: n if spans[n] == 1 else f"{n} ({pods[h]})" for h, n in names.items()}
    if split := [name for name, clusters in spans.items() if clusters > 1]:
        inventory.assumed.append(f"A rack in several clusters is one in each: {some_of(split)}.")
    working = {rack_of[host] for host in hosts.all if not host.row.flag("in Maintenance Mode")}
    for host, rack in rack_of.items():
        row = host.row
        if "# Cores" not in row.cells and {"# CPU", "Cores per CPU"} <= row.cells.keys():
            cores = row.number("# CPU") * row.number("Cores per CPU")
        else:
            cores = row.number("# Cores")
        usable = not (rack in working and row.flag("in Maintenance Mode"))
        memory = row.number("# Memory")
        inventory.add_host(
            host.name, rack, pods[host], cpu=usable * cores * ratio, memory=usable * memory
        )
        attributes = inventory.racks[rack]["attributes"]
        attributes |= {} if rack in working else {"drain": True}
        attributes |= {"zone": zone} if (zone := row.text("vSAN Fault Domain Name")) else {}
        if not usable:
            inventory.left_out[
                "The capacity of hosts in maintenance, in racks that have others"
            ].append(host.name)
        if row.flag("in Quarantine Mode"):
            inventory.left_out["The quarantine of hosts, which may still get VMs"].append(host.name)
    return rack_of


def _pod_names(hosts: list[_Host]) -> dict[_Host, str]:
    """A cluster's name, with its datacenter where names repeat. A lone host is a pod of its own."""
    clustered = any(host.place[2] for host in hosts)
    repeats = Counter(place[2] for place in {host.place for host in hosts})

    def name(host: _Host) -> str:
        if not host.place[2]:
            return f"{host.name} (no cluster)" if clustered else "default"
        return host.place[2] if repeats[host.place[2]] == 1 else "/".join(filter(None, host.place))

    return {host: name(host) for host in hosts}


def _add_vms(
    inventory: Inventory, rows: list[Row], hosts: _Hosts, rack_of: dict[_Host, str]
) -> None:
    taken, used = {row.text("VM") for row in rows}, set[str]()
    renamed, guessed = [], dict[tuple[str, tuple[str, ...]], _Host | None]()
    for row in rows:
        name, on = row.text("VM"), (row.text("Host"), _place(row))
        if not name:
            row.fault("VM", "is missing")
        elif reason := _reason_to_leave_out(row):
            inventory.leave_out(name, reason)
        else:
            if (host := hosts.find(*on)) is None:
                if on not in guessed:
                    guessed[on] = hosts.with_a_shorter_name(*on)
                host = guessed[on]
            if host is None:
                where = (
                    f"on host {on[0]!r}, which vHost does not list" if on[0] else "without a host"
                )
                inventory.leave_out(name, f"VMs {where}")
                continue
            vm, number = name, 1
            while vm in used or (vm != name and vm in taken):
                vm = f"{name} ({(number := number + 1)})"
            used.add(vm)
            renamed += [vm] * (vm != name)
            figures = {"cpu": row.number("CPUs"), "memory": row.number("Memory")}
            inventory.vms.append({"id": vm, "rack": rack_of[host], **figures})
            if row.text("Cluster rule(s)"):
                inventory.left_out[
                    "The DRS rules of VMs; set `apart` or `together` for them"
                ].append(vm)
    if renamed:
        inventory.assumed.append(f"VMs of one name are told apart by a number: {some_of(renamed)}.")
    if pairs := [f"{name} is {host.name}" for (name, _), host in guessed.items() if host]:
        inventory.assumed.append(
            f"A host of vInfo is the one in its cluster whose name it ends with: {some_of(pairs)}."
        )


def _reason_to_leave_out(row: Row) -> str | None:
    if row.flag("Template"):
        return "Templates"
    if row.flag("SRM Placeholder"):
        return "SRM placeholders"
    state = folded(row.text("Powerstate")).removeprefix("powered")
    if state not in ("", "on", "off", "suspended"):
        row.fault(
            "Powerstate",
            f"must be poweredOn, poweredOff or suspended, not {row.text('Powerstate')!r}",
        )
    return {"off": "VMs that are off", "suspended": "VMs that are suspended"}.get(state)


def _rack_to_drain(
    name: str, hosts: _Hosts, rack_of: dict[_Host, str], inventory: Inventory
) -> str:
    if (host := hosts.find(name)) is None:
        return name
    if len(inventory.hosts[rack_of[host]]) > 1:
        raise InputError(
            f"host {name!r} is part of rack {rack_of[host]!r}; only a rack can be drained"
        )
    return rack_of[host]
