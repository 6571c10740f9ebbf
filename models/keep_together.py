"""Keep VMs together: all VMs of a group share one rack.

Reads `together` on VMs: a group's name, or a list of names. Each pod has its own groups.
Binds the follower, who places the VMs. A leader that leaves a group split gets no reply.
On the way, too, they stay together: they move in the same steps.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"together": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    f.keep_together = bv.PlacementLimits()
    for group, (first, *others) in bv.Attributes(model).groups("together").items():
        model.while_moving.keep_together(group, [first, *others])
        for vm in others:  # it is on no rack without the first
            f.keep_together.limit((group, vm), {vm: 1, first: -1}, at_most=0)
