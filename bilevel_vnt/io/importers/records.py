"""Hosts and guests as the records of an instance. The hosts of a rack become one pool."""

from collections import Counter, defaultdict
from typing import Any

from bilevel_vnt._runtime.text import some_of
from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory

Record = dict[str, Any]
PINNED = "Pinned because "
MEASURED_CPU = "measured_cpu_mhz"  # the attribute of a further resource
_FIELDS = ("cpu", "memory")
_NAMED_IN_A_BAN = 3


def rack_records(inventory: Inventory) -> list[Record]:
    loads, records = host_loads(inventory), []
    for rack, hosts in inventory.racks.items():
        total = defaultdict[str, float](float)
        for host in hosts:
            for name, amount in host.capacity.items():
                in_use = min(amount, loads[host][name])
                total[name] += in_use if _is_set_aside(host, inventory) else amount
        attributes = {name: amount for name, amount in total.items() if name not in _FIELDS}
        attributes |= inventory.rack_attributes[rack]
        attributes |= {"drain": True} if rack in inventory.drained else {}
        fields = {"id": rack, "pod": hosts[0].pod} | {name: total[name] for name in _FIELDS}
        records.append(fields | {"attributes": attributes})
    return records


def vm_records(inventory: Inventory, *, unpin: bool) -> list[Record]:
    """Return the VMs with their bans and pins, and name the pinned ones in the inventory."""
    bans, records = _Bans(inventory), []
    for guest in inventory.guests:
        host = guest.host
        has_room = any(host.capacity[name] for name in _FIELDS)
        if _is_set_aside(host, inventory) and has_room and host.rack not in inventory.drained:
            guest.pin("its host takes no VMs, and its rack would count the room that it leaves")
        attributes: Record = {name: n for name, n in guest.demand.items() if name not in _FIELDS}
        attributes |= guest.attributes | bans.attributes(guest)
        if guest.pins and not unpin:
            attributes |= {"pinned": True, "pin_reason": "; ".join(guest.pins)}
        for reason in guest.pins:
            opening = "Free to move by --unpin, though " if unpin else PINNED
            inventory.left_out[opening + reason].append(guest.id)
        fields = {"id": guest.id, "rack": host.rack, "vnt": guest.vnt}
        records.append(fields | {n: guest.demand[n] for n in _FIELDS} | {"attributes": attributes})
    return records


def host_loads(inventory: Inventory) -> dict[Host, dict[str, float]]:
    loads: dict[Host, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for guest in inventory.guests:
        for name, amount in guest.demand.items():
            loads[guest.host][name] += amount
    return loads


def _is_set_aside(host: Host, inventory: Inventory) -> bool:
    """Tell whether it is closed in a rack that is not. A closed rack is banned instead."""
    return host.closed and not all(other.closed for other in inventory.racks[host.rack])


class _Bans:
    """Turns bans of hosts into bans of racks, once for all guests that have the same."""

    def __init__(self, inventory: Inventory) -> None:
        self._racks, self._loads = inventory.racks, host_loads(inventory)
        self._pooled = {rack: hosts for rack, hosts in inventory.racks.items() if hosts[1:]}
        self._position = {rack: number for number, rack in enumerate(inventory.racks)}
        self._known: dict[object, tuple[list[str], list[str]]] = {}

    def attributes(self, guest: Guest) -> Record:
        key = tuple(guest.bans.items())
        if key not in self._known:
            self._known[key] = self._whole_racks(guest)
        whole, reasons = self._known[key]
        home, pod = guest.host.rack, guest.host.pod
        cramped = [
            rack
            for rack, hosts in self._pooled.items()
            if hosts[0].pod == pod and rack != home and rack not in whole
            if not self._has_room(guest, hosts)
        ]
        if cramped:
            reasons = [*reasons, f"no host with room for it ({some_of(cramped, _NAMED_IN_A_BAN)})"]
        banned = [rack for rack in whole if rack != home] + cramped
        attributes: Record = {"banned_racks": banned} if banned else {}
        attributes |= {"no_return": [home]} if home in whole else {}
        return attributes | {"ban_reason": "; ".join(reasons)} if attributes else {}

    def _whole_racks(self, guest: Guest) -> tuple[list[str], list[str]]:
        """Return the racks of which every host is banned, and the reasons."""
        banned = Counter(host.rack for host in frozenset[Host]().union(*guest.bans.values()))
        whole = [rack for rack, hosts in banned.items() if hosts == len(self._racks[rack])]
        reasons = [
            f"{reason} ({some_of(sorted(host.name for host in hosts), _NAMED_IN_A_BAN)})"
            for reason, hosts in guest.bans.items()
        ]
        return sorted(whole, key=self._position.__getitem__), reasons

    def _has_room(self, guest: Guest, hosts: list[Host]) -> bool:
        """Tell whether one host can hold it. If some refuse it, their room must not count."""
        willing = [host for host in hosts if guest.may_move_to(host)]
        refused = any(not host.closed and host not in willing for host in hosts)
        return any(
            all(
                amount + refused * self._loads[host][name] <= host.capacity.get(name, 0.0)
                for name, amount in guest.demand.items()
            )
            for host in willing
        )
