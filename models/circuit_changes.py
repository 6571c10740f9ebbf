"""A limit on circuit changes: at most so many existing circuits are torn down in each pod.

Reads `max_circuit_changes_per_pod` on the instance: a whole number. Pairing two racks that had
no circuit interrupts nothing, and does not count.
Binds the follower, who pairs the racks.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_circuit_changes_per_pod": "instance"}


def customize(model: pyo.ConcreteModel) -> None:
    f, existing = model.follower, model.instance.circuits
    limit = bv.Attributes(model).of_instance("max_circuit_changes_per_pod", "count")
    if limit is not None and not existing:
        model.notes.append("There is no circuit to keep, so the limit on changes binds nothing.")
    elif limit is not None:
        torn_down = sum(1 - f.circuit[rack, other] for rack, other in existing)
        f.circuit_changes = pyo.Constraint(expr=torn_down <= limit)
