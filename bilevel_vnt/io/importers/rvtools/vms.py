"""The running VMs of an export, each on its host."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory
from bilevel_vnt.io.importers.rvtools.hosts import Esx, Hosts, Place, agree
from bilevel_vnt.io.importers.rvtools.sheets import Row, Sheets

_CLUSTER_SERVICES = re.compile(r"vCLS(-[0-9a-f-]+| \([0-9]+\))?", re.IGNORECASE)
_AGENTS = re.compile(r"(^|/)ESX Agents($|/)")  # the pool and the folder of vCenter's agent manager


@dataclass
class Site:
    """What is imported of an export: the hosts, and the rows of the VMs on them."""

    sheets: Sheets
    finder: Hosts
    hosts: dict[Esx, Host]
    guests: list[tuple[Row, Esx, Guest]] = field(default_factory=list)
    agents: list[Guest] = field(default_factory=list)
    rows_on: dict[Esx, list[Row]] = field(default_factory=lambda: defaultdict(list))  # off or on

    def __post_init__(self) -> None:
        self.clusters: dict[str, dict[Esx, Host]] = defaultdict(dict)  # by pod
        for esx, host in self.hosts.items():
            self.clusters[host.pod][esx] = host
        self._devices: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for sheet in ("vCPU", "vDisk", "vCD", "vUSB", "vNetwork"):
            for row in self.sheets.rows[sheet]:
                self._devices[sheet, row.text("VM")].append(row)

    def devices(self, sheet: str, vm: Row) -> list[Row]:
        """Return the VM's rows on another sheet."""
        return [
            row
            for row in self._devices.get((sheet, vm.text("VM")), [])
            if all(agree(row.text(key), vm.text(key)) for key in ("VI SDK Server", "VM ID"))
            if row.text("VM ID") or self.finder.of(row) in (None, self.finder.of(vm))
        ]


def add_vms(site: Site, inventory: Inventory) -> None:
    rows = site.sheets.rows["vInfo"]
    taken, used = {row.text("VM") for row in rows}, set[str]()
    renamed, guessed = [], dict[tuple[str, Place], Esx | None]()
    for row in rows:
        name, on = row.text("VM"), (row.text("Host"), Place.of(row))
        if (esx := site.finder.of(row)) is None:
            if on not in guessed:
                guessed[on] = site.finder.with_a_shorter_name(*on)
            esx = guessed[on]
        if esx is not None:
            site.rows_on[esx].append(row)
        if not name:
            row.fault("VM", "is missing")
        elif reason := _reason_to_leave_out(row):
            inventory.absent.add(name)
            if esx is None or esx in site.hosts:
                inventory.leave_out(name, reason)
        elif esx is None:
            if doubt := site.finder.doubt_about(*on):
                row.fault("Host", doubt)
            where = f"on host {on[0]!r}, which vHost does not list" if on[0] else "without a host"
            inventory.leave_out(name, f"VMs {where}")
        else:
            # Every cluster takes part in the numbering, so that --cluster changes no id.
            vm, number = name, 1
            while vm in used or (vm != name and vm in taken):
                vm = f"{name} ({(number := number + 1)})"
            used.add(vm)
            if esx in site.hosts:
                renamed += [vm] * (vm != name)
                _add_vm(site, inventory, row, esx, vm)
            else:
                inventory.absent.add(vm)
    if renamed:
        inventory.assumed.append(f"VMs of one name are told apart by a number: {some_of(renamed)}.")
    if pairs := [f"{name} is {esx.name}" for (name, _), esx in guessed.items() if esx]:
        inventory.assumed.append(
            f"A host of vInfo is the one in its cluster whose name it ends with: {some_of(pairs)}."
        )


def _add_vm(site: Site, inventory: Inventory, row: Row, esx: Esx, name: str) -> None:
    guest = Guest(
        name, site.hosts[esx], {"cpu": row.number("CPUs"), "memory": row.number("Memory")}
    )
    if _is_agent(row):
        site.agents.append(guest)
        inventory.leave_out(name, "Agent VMs, whose room is taken off their hosts' capacity")
    else:
        site.guests.append((row, esx, guest))
        inventory.guests.append(guest)


def _is_agent(row: Row) -> bool:
    """Tell whether vCenter runs it for its host, and removes it when the host is drained."""
    managed = any(_AGENTS.search(row.text(header)) for header in ("Resource pool", "Folder"))
    embedded = "/var/run/crx/" in row.text("Path")
    return managed or embedded or bool(_CLUSTER_SERVICES.fullmatch(row.text("VM")))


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
