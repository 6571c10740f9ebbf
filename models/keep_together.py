"""Keep VMs together: all VMs of a group share one rack.

Reads `together` on VMs: a group's name, or a list of names. Each pod has its own groups.
Binds the follower, who places the VMs. A leader that leaves a group split gets no reply.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"together": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f, vms = model.follower, model.instance.vms
    f.keep_together = pyo.Constraint(pyo.Any)
    for group, members in bv.Attributes(model).groups("together").items():
        # Where a member cannot move, its rack is the only one that needs a row.
        anchor = min(members, key=lambda vm: vm in model.movable)
        for rack in model.racks if anchor in model.movable else [vms[anchor].rack]:
            for vm in members:
                if vm != anchor:
                    f.keep_together[group, vm, rack] = f.place[vm, rack] == f.place[anchor, rack]
