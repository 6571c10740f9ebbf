"""Ties between guests, as attributes of the gallery's rules. Add them after all bans."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bilevel_vnt.io.importers.inventory import Guest, Host, Inventory

Topology = Mapping[Host, str]  # the zone of each host that is in one
_ALREADY_BROKEN = "Anti-affinity that is broken already, and so binds only VMs that move"


class Groups:
    """Gives each group a name of its own, and the rule that fits it."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._racks_of: dict[str, list[str]] = {}  # by pod
        for rack, hosts in inventory.racks.items():
            self._racks_of.setdefault(hosts[0].pod, []).append(rack)
        self._names: set[str] = set()
        self._known: set[tuple[str, frozenset[Guest]]] = set()
        self._broken: set[Guest] = set()
        self._zonings: dict[frozenset[tuple[str, str]], str] = {}

    def unique(self, wanted: str) -> str:
        """Return a name that no other group has, in any letter case."""
        name, number = wanted, 1
        while name.casefold() in self._names:
            name = f"{wanted} ({(number := number + 1)})"
        self._names.add(name.casefold())
        return name

    def on_one_host(self, name: str, members: Sequence[Guest]) -> None:
        if self._is_new("together", members):
            self._join("together", name, members)

    def on_different_hosts(self, name: str, members: Sequence[Guest]) -> None:
        if not self._is_new("apart", members):
            return
        racks = self._racks_of[members[0].host.pod]
        broken = self._note_if_broken(members, {guest.host: guest.host.name for guest in members})
        if any(self._inventory.racks[rack][1:] for rack in racks):
            self._one_to_a_host(self.unique(f"hosts for {name}"), members, racks)
        elif broken:
            own = {hosts[0]: rack for rack, hosts in self._inventory.racks.items()}
            self.in_different_zones(name, members, str(self.zone_attribute("host", own)))
        else:
            self._join("apart", name, members)

    def in_different_zones(self, name: str, members: Sequence[Guest], by: str) -> None:
        """Keep the members apart over the zones that the racks' attribute `by` names."""
        if not self._is_new(by, members):
            return
        racks, attributes = self._racks_of[members[0].host.pod], self._inventory.rack_attributes
        zones = {rack: attributes[rack][by] for rack in racks if by in attributes[rack]}
        topology = {g.host: zones[g.host.rack] for g in members if g.host.rack in zones}
        broken = self._note_if_broken(members, topology)
        if len(set(zones.values())) == len(racks) and not broken:
            self._join("apart", name, members)
            return
        name = self.unique(name)
        for guest in members:
            guest.attributes.setdefault("anti_affinity", {})[name] = by

    def test_on_arrival(
        self,
        attribute: str,
        name: str,
        setting: dict[str, Any],
        bound: Sequence[Guest],
        counted: Sequence[Guest],
        fixed: Iterable[Host],
    ) -> None:
        """Add a group of `max_skew` or `affinity`. `fixed` has a host for each fixed pod."""
        racks = (self._inventory.rack_attributes[host.rack] for host in fixed)
        others = Counter(own[setting["by"]] for own in racks if setting["by"] in own)
        setting = setting | ({"others": dict(others)} if others else {})
        only = dict.fromkeys(set(bound) - set(counted), "bound")
        only |= dict.fromkeys(set(counted) - set(bound), "counted")
        name = self.unique(name)
        for guest in dict.fromkeys([*bound, *counted]):
            role = {"only": only[guest]} if guest in only else {}
            guest.attributes.setdefault(attribute, {})[name] = setting | role

    def zone_attribute(self, wanted: str, topology: Topology) -> str | None:
        """Return the attribute that gives each rack its zone, or None if a rack spans zones."""
        zones = frozenset((host.rack, zone or "(empty)") for host, zone in topology.items())
        if len(dict(zones)) < len(zones):
            return None
        if zones not in self._zonings:
            self._zonings[zones] = name = self.unique(wanted)
            for rack, zone in zones:
                self._inventory.rack_attributes[rack][name] = zone
        return self._zonings[zones]

    def _is_new(self, kind: str, members: Sequence[Guest]) -> bool:
        known = (kind, frozenset(members)) in self._known
        self._known.add((kind, frozenset(members)))
        return len(members) > 1 and not known

    def _join(self, attribute: str, name: str, members: Iterable[Guest]) -> None:
        name = self.unique(name)
        for guest in members:
            guest.attributes.setdefault(attribute, []).append(name)

    def _note_if_broken(self, members: Sequence[Guest], topology: Topology) -> bool:
        sizes = Counter(topology[guest.host] for guest in members if guest.host in topology)
        sharing = [g for g in members if g.host in topology and sizes[topology[g.host]] > 1]
        if new := [guest.id for guest in sharing if guest not in self._broken]:
            self._inventory.left_out[_ALREADY_BROKEN] += new
        self._broken.update(sharing)
        return bool(sharing)

    def _one_to_a_host(self, name: str, members: Sequence[Guest], racks: Iterable[str]) -> None:
        """Make hosts a further resource, since `apart` would allow a rack only one member."""
        inventory = self._inventory
        inventory.attributes.setdefault("resources", []).append(name)
        for guest in members:
            guest.attributes[name] = 1
        for rack in racks:
            hosts = inventory.racks[rack]
            here = [guest for guest in members if guest.host.rack == rack]
            comers = [guest for guest in members if any(map(guest.may_move_to, hosts))]
            room = sum(all(guest.may_move_to(host) for guest in comers) for host in hosts)
            room = max(room, 1) + sum(guest.host.closed for guest in here if hosts[1:])
            inventory.rack_attributes[rack][name] = max(room, len(here))
            if len(here) > room:
                for guest in members:
                    guest.ban(hosts, "anti-affinity")
