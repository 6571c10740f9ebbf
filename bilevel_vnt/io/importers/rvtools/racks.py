"""Which hosts are imported, in which racks, and which racks are drained."""

from collections import Counter
from pathlib import Path

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.errors import InputError
from bilevel_vnt.io.faults import Faults, suggestion
from bilevel_vnt.io.fields import Kind
from bilevel_vnt.io.importers.inventory import Host, Inventory
from bilevel_vnt.io.importers.rvtools.hosts import Esx, Hosts
from bilevel_vnt.io.tables.csv_folder import read_table
from bilevel_vnt.io.tables.reading import lone_table

_RACK_MAP = Kind("racks", "host", ("host", "rack"), (), ("host", "rack"))


def add_hosts(
    inventory: Inventory, hosts: Hosts, clusters: list[str], rack_map: Path | None
) -> dict[Esx, Host]:
    """Add the hosts of these clusters, or of all. A rack that spans clusters is one in each."""
    pods = hosts.pod_names()
    chosen = _in_clusters(pods, clusters, inventory)
    grouped = {} if rack_map is None else _read_rack_map(rack_map, hosts, inventory)
    if rack_map and (alone := [esx.name for esx in chosen if esx not in grouped]):
        inventory.assumed.append(
            f"A host that {rack_map} lacks is a rack of its own: {some_of(alone)}."
        )
    if not hosts.has_clusters:
        inventory.assumed.append("The export names no clusters, so a datacenter is taken for one.")
        inventory.assumed_in_brief.append("that a datacenter is one cluster")

    names = {esx: grouped.get(esx, esx.name) for esx in hosts.all}
    spans = Counter(name for name, _ in {(names[esx], pods[esx]) for esx in hosts.all})
    if split := [name for name, number in spans.items() if number > 1]:
        inventory.assumed.append(f"A name in several clusters is a rack in each: {some_of(split)}.")
    added = {}
    for esx in chosen:
        where = pods[esx].removesuffix(f"/{esx.name} (no cluster)")
        rack = names[esx] if spans[names[esx]] == 1 else f"{names[esx]} ({where})"
        added[esx] = inventory.add_host(Host(esx.name, rack, pods[esx], closed=esx.in_maintenance))
        if zone := esx.row.text("vSAN Fault Domain Name"):
            inventory.rack_attributes[rack]["zone"] = zone
        if esx.row.flag("in Quarantine Mode"):
            inventory.left_out["The quarantine of hosts, which may still get VMs"].append(esx.name)
    inventory.drained |= {r for r, own in inventory.racks.items() if all(h.closed for h in own)}
    return added


def rack_to_drain(name: str, hosts: Hosts, added: dict[Esx, Host], inventory: Inventory) -> str:
    """Return the rack of that name, or that of the host."""
    if name in inventory.racks:
        return name
    found = hosts.named(name)
    racks = [added[esx].rack for esx in found if esx in added]
    if racks[1:]:
        raise InputError(f"{name!r} may be any of several racks; name one: {some_of(racks)}")
    if not racks:
        doubt = (
            f"host {name!r} is in no cluster that you chose" if found else hosts.doubt_about(name)
        )
        if doubt:
            raise InputError(f"cannot drain: {doubt}")
        return name
    if inventory.racks[racks[0]][1:]:
        raise InputError(f"host {name!r} is part of rack {racks[0]!r}; only a rack can be drained")
    return racks[0]


def _in_clusters(pods: dict[Esx, str], clusters: list[str], inventory: Inventory) -> list[Esx]:
    """Return the hosts of the clusters, each named as its pod, or as itself or its lone host."""
    chosen = set() if clusters else set(pods)
    for name in clusters:
        plain = {esx: (pod, esx.place.cluster or esx.name) for esx, pod in pods.items()}
        own = [esx for esx in pods if name in plain[esx]]
        own = own or [esx for esx in pods if name.casefold() in map(str.casefold, plain[esx])]
        if not own:
            known = list(dict.fromkeys(pods.values()))
            hint = suggestion(name, known) or f"; the export has {some_of(known, 20)}"
            raise InputError(f"there is no cluster {name!r}{hint}")
        chosen.update(own)
    if others := [*dict.fromkeys(pod for esx, pod in pods.items() if esx not in chosen)]:
        inventory.left_out["Clusters that --cluster does not name"] += others
    return [esx for esx in pods if esx in chosen]


def _read_rack_map(path: Path, hosts: Hosts, inventory: Inventory) -> dict[Esx, str]:
    faults, racks = Faults(path), dict[Esx, str]()
    table = lone_table(_RACK_MAP, read_table(path, "racks", _RACK_MAP.fields), faults)
    for row, (name, rack) in enumerate(
        zip(table.columns["host"], table.columns["rack"], strict=True)
    ):
        if not (name and rack):
            table.report([row], "rack" if name else "host", "is missing", "missing")
        elif doubt := hosts.doubt_about(name):
            table.report([row], "host", doubt, "doubt")
        elif not (found := hosts.named(name)):
            inventory.left_out[f"Hosts in {path} that the export does not have"].append(name)
        elif racks.setdefault(found[0], rack) != rack:
            table.report([row], "rack", f"{name!r} is in {racks[found[0]]!r} already", "twice")
    faults.raise_if_any()
    return racks
