"""Further resources, such as GPUs or disk: what a rack's VMs need is within what it has.

Reads `gpu` and `disk` on VMs and racks: numbers from 0, and 0 where absent. The instance may name
more such attributes in `resources`.
Binds the follower, who places the VMs. A VM holds them at both ends while it moves.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"gpu": "VM", "disk": "VM", "resources": "instance"}


def customize(model: pyo.ConcreteModel) -> None:
    f = model.follower
    resources = bv.Attributes(model).resources()
    if not resources:
        model.notes.append("No resource is set on both VMs and racks, so its rule binds nothing.")
    f.further_capacity = bv.PlacementLimits()
    for name, (needs, has) in resources.items():
        model.held_while_moving.append(name)
        f.further_capacity.limit(name, needs, at_most=has)
