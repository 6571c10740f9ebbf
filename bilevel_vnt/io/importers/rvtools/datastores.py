"""The hosts that can reach a VM's files. A plan moves no disks."""

import re
from collections import defaultdict

from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.importers.inventory import Guest, Inventory
from bilevel_vnt.io.importers.rvtools.hosts import Esx, Place, agree
from bilevel_vnt.io.importers.rvtools.sheets import Row
from bilevel_vnt.io.importers.rvtools.vms import Site

_DATASTORE = re.compile(r"(?:ISO )?\[(.+?)\](?: |$)")
_SOUNDS_LOCAL = re.compile(r"(?<![a-z])local(?!e|i)|^datastore1( \([0-9]+\))?$", re.IGNORECASE)


def tie_to_datastores(site: Site, inventory: Inventory) -> None:
    datastores = _Datastores(site)
    for row, esx, guest in site.guests:
        disks = site.devices("vDisk", row)
        drives = [drive for drive in site.devices("vCD", row) if drive.flag("Connected")]
        for name in _datastores_in([file.text("Path") for file in (row, *disks)]):
            datastores.tie(guest, esx, name, "it is on a local datastore")
        for name in _datastores_in([drive.text("Device Type") for drive in drives]):
            datastores.tie(guest, esx, name, "its CD drive holds an ISO on a local datastore")
        for disk in disks:
            if disk.flag("Raw"):
                guest.pin("it has a raw device mapping")
            modes = {folded(disk.text(header)) for header in ("Shared Bus", "Sharing mode")}
            if modes & {"physicalsharing", "virtualsharing", "sharingmultiwriter"}:
                guest.pin("it shares a disk with other VMs")
    if datastores.guessed:
        inventory.assumed.append(
            "A datastore that the sheet vDatastore does not place is local if its name says so "
            "and one host uses it. Any other is shared by the whole cluster."
        )


class _Datastores:
    def __init__(self, site: Site) -> None:
        self._site, self.guessed = site, False
        self._listed: dict[str, list[tuple[Row, set[Esx]]]] = defaultdict(list)
        for row in site.sheets.rows["vDatastore"]:
            place, names = Place(row.text("VI SDK Server")), re.split("[,;]", row.text("Hosts"))
            hosts = {esx for name in names for esx in site.finder.named(name.strip(), place)}
            self._listed[row.text("Name")].append((row, hosts))
        self._users: dict[tuple[str, str], set[Esx]] = defaultdict(set)
        for esx, rows in site.rows_on.items():
            for name in _datastores_in([row.text("Path") for row in rows]):
                self._users[_scope(esx), name].add(esx)

    def tie(self, guest: Guest, own: Esx, name: str, if_local: str) -> None:
        cluster = self._site.clusters[guest.host.pod]
        listed = [
            (row, hosts)
            for row, hosts in self._listed[name]
            if agree(row.text("VI SDK Server"), own.place.vcenter)
        ]
        reach = next((hosts for _, hosts in listed if own in hosts), None)
        if reach is not None and len(reach) > 1:
            out_of_reach = (host for esx, host in cluster.items() if esx not in reach)
            guest.ban(out_of_reach, f"its datastore {name}")
        elif reach is not None or self._seems_local(own, name, [row for row, _ in listed]):
            guest.pin(if_local)

    def _seems_local(self, own: Esx, name: str, rows: list[Row]) -> bool:
        if counts := {row.text("# Hosts") for row in rows} - {""}:
            return counts == {"1"}
        self.guessed = True
        host = re.escape(own.name.partition(".")[0])
        named = _SOUNDS_LOCAL.search(name) or re.search(rf"(?i)(^|[\W_]){host}($|[\W_])", name)
        return bool(named) and self._users[_scope(own), name] <= {own}


def _scope(esx: Esx) -> str:
    """Return its datacenter, within which the name of a datastore is unique."""
    return f"{esx.place.vcenter}/{esx.place.datacenter}"


def _datastores_in(paths: list[str]) -> list[str]:
    return list(dict.fromkeys(found[1] for path in paths if (found := _DATASTORE.match(path))))
