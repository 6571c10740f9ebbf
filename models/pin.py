"""Pin VMs: they never migrate.

Reads `pinned` on VMs: true or false. A diagnosis repeats the text in `pin_reason`.
Binds the leader, who alone decides which VMs move.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"pinned": "VM"}


def customize(model: pyo.ConcreteModel) -> None:
    model.pinned = pyo.Constraint(pyo.Any)
    for vm in bv.Attributes(model).of_vms("pinned", "flag"):
        model.pinned[vm] = model.stays[vm] == 1
