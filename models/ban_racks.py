"""Ban racks: a VM does not end up on the racks that it lists.

Reads `banned_racks` on VMs: a rack of the VM's pod, or a list of them.
Binds both levels: the leader must pick a VM that is on a banned rack now, and the follower may
not send one there.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"banned_racks": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, vms = model.follower, model.instance.vms
    model.leave_banned_rack = pyo.Constraint(pyo.Any)
    f.avoid_banned_rack = pyo.Constraint(pyo.Any)
    for vm, racks in bv.Attributes(model).of_vms("banned_racks", "racks").items():
        for rack in racks:
            if rack == vms[vm].rack:
                model.leave_banned_rack[vm] = model.stays[vm] == 0
            elif vm in model.movable:
                f.avoid_banned_rack[vm, rack] = f.place[vm, rack] == 0
