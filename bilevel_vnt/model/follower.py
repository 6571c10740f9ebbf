"""The follower, who places the picked VMs and pairs the racks (Eqs. 4–8 and 16).

Circuits and hot-spots (Eqs. 9–15) differ by formulation: see `compact.py` and `paper.py`.
"""

from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.data.hotspots import HOTSPOT_KINDS
from bilevel_vnt.model.deferred import defines
from bilevel_vnt.model.folded_variables import add_binaries_by_vm
from bilevel_vnt.model.loads import add_loads
from bilevel_vnt.model.pod_data import PodData


def define_decisions(f: pyo.Block, data: PodData) -> None:
    """P*, g and T. `hot[rack, kind]` is g^IT, g^EO or g^EI. The formulation adds the circuits."""
    vms, racks = f.parent_block().vms, f.parent_block().racks
    f.hot = pyo.Var(racks, HOTSPOT_KINDS, domain=pyo.Binary, doc="g: the rack is hot")
    add_binaries_by_vm(f, "place", data, vms, racks, doc="P*: the VM is on the rack afterwards")
    add_loads(f, data, doc="A rack's load, in the instance's units")
    f.latency = pyo.Var(domain=pyo.NonNegativeReals, doc="T: the time that migration takes")


def define_follower_objective(f: pyo.Block) -> None:
    """Eq. 4: the fewest hot-spots."""
    f.hotspots = pyo.Expression(expr=sum(f.hot.values()), doc="How many hot-spots there are")
    f.objective = pyo.Objective(expr=f.hotspots, doc="Eq. 4: the fewest hot-spots")


@defines("picked_leave", "one_rack")
def define_placement(f: pyo.Block, data: PodData) -> None:
    """Eq. 5: place[vm, home] = stays[vm].   Eq. 6: Σ place[vm, rack] = 1."""
    model = f.parent_block()
    data.require_buildable(len(data.movable) * len(data.racks), "terms in one_rack")

    @f.Constraint(model.movable, doc="Eq. 5: exactly the picked VMs leave")
    def picked_leave(f: pyo.Block, vm: str) -> Any:
        return f.place[vm, data.home[vm]] == model.stays[vm]

    @f.Constraint(model.movable, doc="Eq. 6: a VM is on one rack")
    def one_rack(f: pyo.Block, vm: str) -> Any:
        return sum(f.place[vm, rack] for rack in model.racks) == 1


@defines("capacity")
def define_capacity(f: pyo.Block, data: PodData) -> None:
    """Eq. 7: load[rack, resource] ≤ capacity[rack, resource]. Links inside a rack count."""
    model = f.parent_block()

    @f.Constraint(model.racks, model.resources, doc="Eq. 7: every rack's load fits it")
    def capacity(f: pyo.Block, rack: str, resource: str) -> Any:
        return f.load[rack, resource] <= data.capacity[rack, resource]


@defines("sending_time", "receiving_time")
def define_latency(f: pyo.Block, data: PodData) -> None:
    """Eq. 16: data leaving ≤ migration_out · latency, and data arriving ≤ migration_in · latency.

    A move between partners of the old circuits uses neither.
    """
    model, racks = f.parent_block(), data.pod.racks
    data.require_buildable(len(data.movable) * len(racks), "terms in sending_time")
    leaving: dict[str, list[Any]] = {rack: [] for rack in racks}
    arriving: dict[str, list[Any]] = {rack: [] for rack in racks}
    for vm in data.movable:
        for rack in racks:
            if data.is_electrical_move(vm, rack):
                transfer = data.size[vm] * f.place[vm, rack]
                leaving[data.home[vm]].append(transfer)
                arriving[rack].append(transfer)

    @f.Constraint(model.racks, doc="Eq. 16: time to send the VMs that leave")
    def sending_time(f: pyo.Block, rack: str) -> Any:
        return sum(leaving[rack]) <= racks[rack].migration_out * f.latency

    @f.Constraint(model.racks, doc="Eq. 16: time to receive the VMs that arrive")
    def receiving_time(f: pyo.Block, rack: str) -> Any:
        return sum(arriving[rack]) <= racks[rack].migration_in * f.latency


@defines("circuit_time", only_if=lambda data: bool(data.timed_circuits))
def define_circuit_time(f: pyo.Block, data: PodData) -> None:
    """Eq. 16 on an old circuit of finite bandwidth: data sent over it ≤ bandwidth · latency."""

    @f.Constraint(data.timed_circuits, doc="Eq. 16: time to send VMs over an old circuit")
    def circuit_time(f: pyo.Block, rack: str, other: str) -> Any:
        residents = (vm for vm in data.movable if data.home[vm] == rack)
        sent = sum(data.size[vm] * f.place[vm, other] for vm in residents)
        return sent <= data.circuit_bandwidth(rack, other) * f.latency


@defines("one_partner")
def define_one_partner(f: pyo.Block, data: PodData) -> None:
    """Eq. 8: Σ circuit[rack, other] ≤ optical_ports[rack].

    It is an equation where no rack has several ports, unless their number is odd.
    """
    racks = f.parent_block().racks
    fills_all_ports = data.pod.columns.pairs_all_racks and not _has_odd_rack(data)

    @f.Constraint(racks, doc="Eq. 8: a rack has one partner for each optical port")
    def one_partner(f: pyo.Block, rack: str) -> Any:
        partners = sum(f.circuit[rack, other] for other in racks if other != rack)
        ports = data.ports[rack]
        if len(racks) == 1:
            return pyo.Constraint.Skip
        return partners == ports if fills_all_ports or ports == 0 else partners <= ports


def _has_odd_rack(data: PodData) -> bool:
    is_odd = sum(data.ports.values()) % 2 == 1
    return data.pod.columns.pairs_all_racks and is_odd and len(data.racks) > 1


@defines("all_but_one", only_if=_has_odd_rack)
def define_all_but_one(f: pyo.Block, data: PodData) -> None:
    """Eq. 8, for an odd number of racks with one port: Σ circuit[rack, other] ≥ that number − 1."""
    f.all_but_one = pyo.Constraint(
        expr=sum(f.circuit.values()) >= sum(data.ports.values()) - 1,
        doc="Eq. 8: of an odd number of racks, only one has no partner",
    )
