"""What circuits of finite bandwidth cannot carry, in the compact formulation."""

from collections import defaultdict
from itertools import permutations
from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.model.deferred import defines
from bilevel_vnt.model.pod_data import PodData
from bilevel_vnt.model.ports import Port, ports_of

Links = dict[str, float]  # bandwidth, by the VM that decides whether it counts


def has_narrow_circuits(data: PodData) -> bool:
    return data.pod.columns.has_narrow_circuits


@defines(
    "sent_if_placed", "spill_if_full", only_if=has_narrow_circuits, sent=pyo.Var, spill=pyo.Var
)
def define_spill(f: pyo.Block, data: PodData) -> None:
    """For each direction of a circuit that could be full and so heat a port:

    sent[vm, rack, other] ≥ the VM's traffic to movable VMs on other, if it is on the rack.
    spill[rack, other] ≥ the traffic from rack to other − the bandwidth, if they are partners.
    """
    data.require_buildable(data.estimated_rows())
    ports = ports_of(data)
    traffic = {rack: _Traffic(data, ports[rack, "uplink"]) for rack in data.racks}
    narrow = [
        (rack, other)
        for rack, other in permutations(data.racks, 2)
        if (ports[rack, "uplink"].is_undecided or ports[other, "downlink"].is_undecided)
        and traffic[rack].most_to(other) > data.circuit_bandwidth(rack, other)
    ]
    senders = [(vm, rack, other) for rack, other in narrow for vm in traffic[rack].peers]
    f.sent = pyo.Var(senders, domain=pyo.NonNegativeReals, doc="A VM's traffic between the racks")
    f.spill = pyo.Var(narrow, domain=pyo.NonNegativeReals, doc="What the circuit cannot carry")

    @f.Constraint(senders, doc="A VM's traffic runs from its rack to those of its peers")
    def sent_if_placed(f: pyo.Block, vm: str, rack: str, other: str) -> Any:
        peers = traffic[rack].peers[vm]
        there = sum(b * f.place[peer, other] for peer, b in peers.items())
        return f.sent[vm, rack, other] >= there - sum(peers.values()) * (1 - f.place[vm, rack])

    @f.Constraint(narrow, doc="Traffic beyond a circuit's bandwidth is electrical")
    def spill_if_full(f: pyo.Block, rack: str, other: str) -> Any:
        own, bandwidth = traffic[rack], data.circuit_bandwidth(rack, other)
        offered = (
            own.port.settled.get(other, 0.0)
            + sum(b * f.place[vm, other] for vm, b in own.port.with_movable.items())
            + sum(b * f.place[vm, rack] for vm, b in own.to_settled[other].items())
            + sum(f.sent[vm, rack, other] for vm in own.peers)
        )
        big_m = own.most_to(other) - bandwidth
        return f.spill[rack, other] >= offered - bandwidth - big_m * (1 - f.circuit[rack, other])


def spill_between(f: pyo.Block, data: PodData, rack: str, other: str) -> Any:
    """Return the variable, or 0 for a circuit that has none."""
    return f.spill[rack, other] if has_narrow_circuits(data) and (rack, other) in f.spill else 0


class _Traffic:
    """A rack's outgoing traffic, with its guests' links sorted by their far end."""

    def __init__(self, data: PodData, port: Port) -> None:
        self.port = port
        self.to_settled = defaultdict[str, Links](dict)  # by the rack of that end
        self.peers = defaultdict[str, Links](dict)  # by guest: its movable peers
        for (vm, peer), bandwidth in port.guests.items():
            if peer in data.settled:
                self.to_settled[data.home[peer]][vm] = bandwidth
            else:
                self.peers[vm][peer] = bandwidth
        movable = port.with_movable, *self.peers.values()
        self._anywhere = sum(sum(links.values()) for links in movable)

    def most_to(self, other: str) -> float:
        settled = self.port.settled.get(other, 0.0) + sum(self.to_settled[other].values())
        return settled + self._anywhere
