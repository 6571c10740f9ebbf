"""Ban racks: a VM does not end up on the racks that it lists.

Reads `banned_racks` on VMs: a rack of the VM's pod, or a list of them. `no_return` lists racks on
which the VM may stay, but to which it may not move. A diagnosis repeats the text in `ban_reason`.
Binds both levels: the leader must pick a VM that is on a banned rack now, and the follower may
not send one there.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"banned_racks": "VM", "no_return": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, vms, attributes = model.follower, model.instance.vms, bv.Attributes(model)
    no_return = attributes.of_vms("no_return", "racks", default=[])
    banned = attributes.of_vms(
        "banned_racks", "racks", default=[] if any(no_return.values()) else None
    )
    model.leave_banned_rack = pyo.Constraint(pyo.Any)
    f.avoid_banned_rack = pyo.Constraint(pyo.Any)
    for vm, racks in banned.items():
        if vms[vm].rack in racks:
            model.leave_banned_rack[vm] = model.stays[vm] == 0
        for rack in dict.fromkeys(racks + no_return[vm]) if vm in model.movable else ():
            if rack != vms[vm].rack:
                f.avoid_banned_rack[vm, rack] = f.place[vm, rack] == 0
