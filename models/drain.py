"""Drain racks for maintenance: they end up without VMs. Their switches still take a circuit.

Reads `drain` on racks: true or false.
Binds both levels: the leader must pick every VM on such a rack, and the follower may send none
there.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"drain": "rack"}


def customize(model: pyo.ConcreteModel) -> None:
    f, drained = model.follower, bv.Attributes(model).of_racks("drain", "flag")
    model.leave_drained_rack = pyo.Constraint(pyo.Any)
    f.avoid_drained_rack = bv.PlacementLimits()
    for vm in model.instance.vms.values():
        if vm.rack in drained:
            model.leave_drained_rack[vm.id] = model.stays[vm.id] == 0
    f.avoid_drained_rack.limit((), model.movable, zones=drained.keys(), at_most=0)
