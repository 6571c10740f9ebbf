"""The traffic that can pass a rack's electrical uplink or downlink, sorted by what decides it."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.port_relief import ROUNDING, cooling_shares, relief
from bilevel_vnt.data.tolerances import LOAD_TOLERANCE
from bilevel_vnt.model.pod_data import PodData


@dataclass
class Port:
    """One direction of one rack. Each table holds bandwidth.

    `settled`: between settled VMs here and settled VMs on another rack, by that rack.
    `with_movable`: between settled VMs here and a movable VM, by that VM.
    `guests`: between a movable VM, should it be here, and a peer, by both.
    """

    rack: str
    resource: str
    hot_above: float
    settled: dict[str, float]
    cooling: dict[str, float] | None  # see `_cooling`
    with_movable: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    guests: dict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))

    @cached_property
    def most(self) -> float:
        return sum(sum(table.values()) for table in (self.settled, self.with_movable, self.guests))

    @property
    def is_undecided(self) -> bool:
        """Whether the port is hot in some replies and may be cool in others."""
        return self.most > self.hot_above and self.cooling != {}


_known: WeakKeyDictionary[PodData, dict[tuple[str, str], Port]] = WeakKeyDictionary()


def ports_of(data: PodData) -> dict[tuple[str, str], Port]:
    """Return every port, by rack and kind of hot-spot."""
    if data not in _known:
        _known[data] = _sorted_traffic(data)
    return _known[data]


def _sorted_traffic(data: PodData) -> dict[tuple[str, str], Port]:
    movable, ports = set(data.movable), {}
    links = data.links(settled_too=False) if data.routing else {}
    data.require_buildable(2 * len(links) * len(data.racks), "terms in its ports' rows")
    for kind, resource, step in (("uplink", "io_out", 1), ("downlink", "io_in", -1)):
        traffic = data.settled_traffic if step == 1 else data.settled_traffic.T
        for rack, row in zip(data.racks, traffic, strict=True):
            limit = data.hot_above[rack, resource] * (1 + LOAD_TOLERANCE)
            ports[rack, kind] = Port(
                rack, resource, limit, _by_rack(data, row), _cooling(data, rack, row, limit)
            )

        stand_in: dict[str, str] = {}  # settled peers on one rack are alike, so one serves for all
        for ends, bandwidth in links.items():
            vm, peer = ends[::step]
            if vm not in movable:
                ports[data.home[vm], kind].with_movable[peer] += bandwidth
            elif vm != peer:
                if peer not in movable:
                    peer = stand_in.setdefault(data.home[peer], peer)
                for rack in data.racks:
                    if peer in movable or rack != data.home[peer]:
                        ports[rack, kind].guests[vm, peer] += bandwidth
    return ports


def _cooling(data: PodData, rack: str, settled: Floats, limit: float) -> dict[str, float] | None:
    """Return the share of the settled traffic's excess that each useful partner would carry.

    None if that traffic is not hot even without a circuit.
    """
    c = data.pod.columns
    if (excess := float(settled.sum()) * (1 - ROUNDING) - limit) <= 0:
        return None
    carried = relief(c, settled, c.rack_index[rack])
    return _by_rack(data, cooling_shares(carried, excess, data.ports[rack]))


def _by_rack(data: PodData, amounts: Floats) -> dict[str, float]:
    return {
        rack: amount for rack, amount in zip(data.racks, amounts.tolist(), strict=True) if amount
    }
