"""Tests that a VM must pass when it arrives, on how many VMs of a group each zone then holds.

They are those of Kubernetes' scheduler. The VMs of a step leave first, and then arrive in turn.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

Counts = Mapping[str, int]  # by zone


@dataclass(frozen=True, eq=False)
class ZoneGroup:
    """VMs that a rule over zones tests on arrival (`bound`), or counts (`counted`), or both."""

    name: str
    zone_of: Mapping[str, str]  # by rack; a rack that it lacks is in no zone
    home: Mapping[str, str]  # each member's rack
    bound: frozenset[str]
    counted: frozenset[str]
    others: Counts  # what is counted besides, and never moves
    numbers: Mapping[str, int]  # the rule's own

    @cached_property
    def racks(self) -> dict[str, list[str]]:
        """The racks of each zone."""
        racks = defaultdict(list)
        for rack, zone in self.zone_of.items():
            racks[zone].append(rack)
        return dict(racks)

    @cached_property
    def residents(self) -> dict[str, frozenset[str]]:
        """The counted VMs that each zone holds now."""
        vms = defaultdict(list)
        for vm in self.counted:
            vms[self.zone_of.get(self.home[vm])].append(vm)
        return {zone: frozenset(vms[zone]) for zone in self.racks}

    def places(self, vms: Iterable[str], zone: str) -> list[tuple[str, str]]:
        """Return each of these VMs with each rack of the zone, as indices of `place`."""
        return [(vm, rack) for vm in sorted(vms) for rack in self.racks[zone]]

    def moves(self, vms: Iterable[str], zone: str) -> list[tuple[str, str]]:
        """Return those of the `places` that take a move."""
        return [(vm, rack) for vm, rack in self.places(vms, zone) if rack != self.home[vm]]


@dataclass(frozen=True)
class ArrivalRule(ABC):
    group: ZoneGroup

    @abstractmethod
    def admits(self, vm: str, zone: str | None, counts: Counts, leaving: int) -> bool:
        """Tell whether a bound VM may arrive in the zone.

        `counts` has every zone, and no VM that is on its way. `leaving` is how many other counted
        VMs leave this zone in the step.
        """


class AntiAffinity(ArrivalRule):
    def admits(self, vm: str, zone: str | None, counts: Counts, leaving: int) -> bool:
        return zone is None or counts[zone] + leaving == 0


class Affinity(ArrivalRule):
    def admits(self, vm: str, zone: str | None, counts: Counts, leaving: int) -> bool:
        is_first = vm in self.group.counted and not any(counts.values())
        return zone is not None and (counts[zone] > 0 or is_first)


@dataclass(frozen=True)
class Skew(ArrivalRule):
    most: int
    min_zones: int

    def admits(self, vm: str, zone: str | None, counts: Counts, leaving: int) -> bool:
        least = min(counts.values(), default=0) if len(counts) >= self.min_zones else 0
        return zone is None or counts[zone] + (vm in self.group.counted) - least <= self.most
