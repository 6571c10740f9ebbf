"""Keep VMs apart: no two VMs of a group share a rack.

Reads `apart` on VMs: a group's name, or a list of names.
Binds the follower, who places the VMs. A leader that leaves two on one rack gets no reply.
On the way, too, a VM waits until its rival has left.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"apart": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    f.keep_apart = bv.PlacementLimits()
    for group, members in bv.Attributes(model).groups("apart").items():
        model.while_moving.keep_apart(members)
        f.keep_apart.limit(group, members, at_most=1)
