"""Keep VMs apart: no two VMs of a group share a rack.

Reads `apart` on VMs: a group's name, or a list of names.
Binds the follower, who places the VMs. A leader that leaves two on one rack gets no reply.
On the way, too, a VM waits until its rival has left.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"apart": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, vms = model.follower, model.instance.vms
    f.keep_apart = pyo.Constraint(pyo.Any)
    for group, members in bv.Attributes(model).groups("apart").items():
        model.while_moving.keep_apart(members)
        rivals: dict[str, list[str]] = {}  # by rack: the members that may end up there
        for vm in members:
            for rack in model.racks if vm in model.movable else [vms[vm].rack]:
                rivals.setdefault(rack, []).append(vm)
        for rack, here in rivals.items():
            if len(here) > 1:
                f.keep_apart[group, rack] = sum(f.place[vm, rack] for vm in here) <= 1
