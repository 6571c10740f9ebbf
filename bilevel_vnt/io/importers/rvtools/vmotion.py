"""What vMotion needs of a VM and of the two hosts, apart from storage."""

import re
from collections import defaultdict

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.fields import folded
from bilevel_vnt.io.importers.inventory import Inventory
from bilevel_vnt.io.importers.rvtools.hosts import Esx
from bilevel_vnt.io.importers.rvtools.sheets import NETWORKS, Row
from bilevel_vnt.io.importers.rvtools.vms import Site

_MOVES_AT_ONCE, _MOVES_ON_A_SLOW_NETWORK, _FAST_GBITS = 8, 4, 10
_OUT_OF_TOUCH = ("disconnected", "notresponding")
_APPLIANCE = re.compile(r"NTNX-.*-CVM|stCtlVM-.*|OmniStackVC-.*|Z-VRAH?-.*", re.IGNORECASE)
_EVC_MODES = {  # by vendor, each with all the features of those before it
    "intel": "merom penryn nehalem westmere sandybridge ivybridge haswell broadwell skylake "
    "cascadelake icelake sapphirerapids",
    "amd": "rev-e rev-f greyhound-no3dnow greyhound bulldozer piledriver steamroller zen zen2 zen3 "
    "zen4 zen5",
}
_EVC_LEVELS = {
    f"{vendor}-{mode}": level
    for vendor, modes in _EVC_MODES.items()
    for level, mode in enumerate(modes.split())
}


def close_hosts(site: Site, inventory: Inventory) -> None:
    """Let a host that is disconnected or has no vMotion neither give nor take VMs."""
    states = {esx: state for esx in site.hosts if (state := _why_closed(esx, site.rows_on[esx]))}
    for esx, state in states.items():
        site.hosts[esx].closed = True
        inventory.left_out[f"Moves from and to a host that {state}"].append(esx.name)
    for _, own, guest in site.guests:
        cluster = site.clusters[guest.host.pod]
        if own in states:
            guest.ban(cluster.values(), f"its host, which {states[own]}")
            continue
        for esx in (esx for esx in cluster if cluster[esx].closed):
            if esx in states:
                guest.ban([cluster[esx]], f"a host that {states[esx]}")
            elif cluster[esx].rack not in inventory.drained:
                guest.ban([cluster[esx]], "a host in maintenance")


def ban_unsuitable_hosts(site: Site) -> None:
    threads = {esx: esx.cores * (1 + esx.row.flag("HT Active")) for esx in site.hosts}
    memory = {esx: esx.row.number("# Memory") for esx in site.hosts}
    modes = {
        esx: (esx.row.text("Current EVC") or esx.row.text("Max EVC")).lower() for esx in site.hosts
    }
    port_groups = defaultdict(set)
    for row in site.sheets.rows["vPort"]:
        port_groups[site.finder.of(row)].add(row.text("Port Group"))
    for row, own, guest in site.guests:
        # Its own host holds it, whatever the export says, and so would any host as large.
        width = min(guest.demand["cpu"], threads[own])
        size = min(guest.demand["memory"], memory[own])
        mode = _mode_needed(row.text("min Required EVC Mode Key").lower(), modes[own])
        networks = {row.text(header) for header in NETWORKS}
        networks |= {adapter.text("Network") for adapter in site.devices("vNetwork", row)}
        networks &= port_groups[own]
        hosts = site.clusters[guest.host.pod].items()
        guest.ban(
            (h for e, h in hosts if threads[e] < width), "fewer logical CPUs than it has vCPUs"
        )
        guest.ban((h for e, h in hosts if memory[e] < size), "less memory than it has")
        guest.ban((h for e, h in hosts if not _offers(modes[e], mode)), f"its EVC mode {mode}")
        guest.ban(
            (h for e, h in hosts if port_groups[e] and not networks <= port_groups[e]),
            "a port group that the host lacks",
        )


def pin_for_devices(site: Site) -> None:
    for row, _, guest in site.guests:
        if folded(state := row.text("Connection state")) not in ("", "connected", *_OUT_OF_TOUCH):
            guest.pin(f"it is {state}")
        if _APPLIANCE.fullmatch(row.text("VM")):
            guest.pin("it is a storage appliance of its host")
        adapters = [folded(adapter.text("Adapter")) for adapter in site.devices("vNetwork", row)]
        if row.flag("Fixed Passthru HotPlug") or any("sriov" in kind for kind in adapters):
            guest.pin("it has a passthrough device")
        if any(device.flag("Connected") for device in site.devices("vUSB", row)):
            guest.pin("it has a USB device connected")
        for drive in site.devices("vCD", row):
            if drive.flag("Connected") and not drive.text("Device Type").upper().startswith("ISO"):
                guest.pin("it has a CD drive of its host or of a client connected")


def limit_moves_at_once(site: Site, inventory: Inventory, gbits: float) -> None:
    """Set vCenter's limit. A rack has that of one host, since all its moves may involve one."""
    fastest = defaultdict[Esx | None, float](float)
    for row in (row for row in site.sheets.rows["vNIC"] if row.text("Speed").isdecimal()):
        esx = site.finder.of(row)
        fastest[esx] = max(fastest[esx], row.number("Speed") / 1000)
    slow = [esx for esx in site.hosts if min(fastest[esx] or gbits, gbits) < _FAST_GBITS]
    slow_racks = {site.hosts[esx].rack for esx in slow}
    for rack in inventory.racks:
        most = _MOVES_ON_A_SLOW_NETWORK if rack in slow_racks else _MOVES_AT_ONCE
        inventory.rack_attributes[rack]["max_parallel_moves"] = most
    inventory.assumed.append(
        f"A host takes part in at most {_MOVES_AT_ONCE} moves at once, or in "
        f"{_MOVES_ON_A_SLOW_NETWORK} below {_FAST_GBITS} Gbit/s"
        + (f": {some_of([esx.name for esx in slow])}." if slow else ".")
    )


def _why_closed(esx: Esx, vms: list[Row]) -> str:
    """Return its state if it cannot take part in a vMotion. vHost seldom says so itself."""
    states = {folded(row.text("Connection state")) for row in (esx.row, *vms)}
    unknown = folded(esx.row.text("Config status")) in ("gray", "grey")
    if not states.isdisjoint(_OUT_OF_TOUCH) or (unknown and "connected" not in states):
        return "is disconnected"
    return "" if esx.row.flag("VMotion support", default=True) else "has no vMotion"


def _mode_needed(stated: str, of_its_host: str) -> str:
    """Return the VM's EVC mode. Real exports state some above that of the host they run on."""
    return stated if stated and _offers(of_its_host, stated) else of_its_host


def _offers(mode: str, needed: str) -> bool:
    if mode in _EVC_LEVELS and needed in _EVC_LEVELS:
        same_vendor = mode.partition("-")[0] == needed.partition("-")[0]
        return same_vendor and _EVC_LEVELS[mode] >= _EVC_LEVELS[needed]
    return mode == needed or not (mode and needed)
