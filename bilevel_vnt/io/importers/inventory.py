"""What every importer gathers: the platform's hosts and guests, and what ties a guest."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bilevel_vnt.errors import InputError
from bilevel_vnt.io.faults import suggestion


@dataclass(eq=False)
class Host:
    """A host or a node. Its capacity is in cores or vCPUs, MiB and further resources.

    The room of a `closed` host is of no use to the other hosts of its rack.
    """

    name: str
    rack: str
    pod: str
    capacity: dict[str, float] = field(default_factory=dict)
    closed: bool = False


@dataclass(eq=False)
class Guest:
    """A VM or a Kubernetes pod. It may always stay: a platform checks a guest when it places it."""

    id: str
    host: Host
    demand: dict[str, float]
    vnt: str | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    pins: list[str] = field(default_factory=list)
    bans: dict[str, frozenset[Host]] = field(default_factory=dict)  # by reason

    def pin(self, reason: str) -> None:
        """Keep it in place for a tie that no rule expresses. The reason follows "because"."""
        if reason not in self.pins:
            self.pins.append(reason)

    def ban(self, hosts: Iterable[Host], reason: str) -> None:
        if banned := frozenset(hosts):
            self.bans[reason] = self.bans[reason] | banned if reason in self.bans else banned

    def may_move_to(self, host: Host) -> bool:
        return not any(host in hosts for hosts in self.bans.values())


@dataclass
class Inventory:
    name: str
    racks: dict[str, list[Host]] = field(default_factory=dict)
    guests: list[Guest] = field(default_factory=list)
    drained: set[str] = field(default_factory=set)  # racks
    attributes: dict[str, Any] = field(default_factory=dict)
    rack_attributes: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    assumed_in_brief: list[str] = field(default_factory=list)  # phrases that follow "assumed"
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by reason
    absent: set[str] = field(default_factory=set)  # the guests that were left out

    def add_host(self, host: Host) -> Host:
        self.racks.setdefault(host.rack, []).append(host)
        return host

    def leave_out(self, guest: str, reason: str) -> None:
        self.left_out[reason].append(guest)
        self.absent.add(guest)

    def drain(self, rack: str) -> None:
        if rack not in self.racks:
            raise InputError(f"there is no rack {rack!r} to drain{suggestion(rack, self.racks)}")
        self.drained.add(rack)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def several(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
