"""The leader, who picks the VMs that migrate (Eqs. 1–3)."""

from typing import Any

import pyomo.environ as pyo

from bilevel_vnt.model.deferred import defines
from bilevel_vnt.model.folded_variables import add_binaries_by_vm
from bilevel_vnt.model.pod_data import PodData


def define_selection(model: pyo.ConcreteModel, data: PodData) -> None:
    """K: `stays[vm]` is 1 if the VM keeps its rack, and 0 if it must leave."""
    add_binaries_by_vm(model, "stays", data, model.vms, doc="K: the VM keeps its rack")
    model.migrations = pyo.Expression(
        expr=sum(1 - model.stays[vm] for vm in data.movable), doc="How many VMs migrate"
    )


@defines("remaining_it", "remaining_io", remaining_load=pyo.Expression)
def define_remaining_capacity(model: pyo.ConcreteModel, data: PodData) -> None:
    """Eqs. 2 and 3: Σ demand[vm] · stays[vm] ≤ capacity[rack], over the rack's own VMs."""
    residents: dict[str, list[str]] = {rack: [] for rack in data.racks}
    for vm in data.movable:
        residents[data.home[vm]].append(vm)

    @model.Expression(model.racks, model.resources, doc="The load of the VMs that stay")
    def remaining_load(model: pyo.ConcreteModel, rack: str, resource: str) -> Any:
        staying = sum(data.demand[vm, resource] * model.stays[vm] for vm in residents[rack])
        return data.settled_load[rack, resource] + staying

    @model.Constraint(model.racks, ["cpu", "memory"], doc="Eq. 2: what stays fits CPU and memory")
    def remaining_it(model: pyo.ConcreteModel, rack: str, resource: str) -> Any:
        return model.remaining_load[rack, resource] <= data.capacity[rack, resource]

    @model.Constraint(model.racks, ["io_out", "io_in"], doc="Eq. 3: what stays fits the I/O")
    def remaining_io(model: pyo.ConcreteModel, rack: str, resource: str) -> Any:
        return model.remaining_load[rack, resource] <= data.capacity[rack, resource]


def define_leader_objective(model: pyo.ConcreteModel) -> None:
    """Eq. 1: the lowest latency, which the follower's reply decides."""
    model.objective = pyo.Objective(expr=model.follower.latency, doc="Eq. 1: the lowest latency")
