"""A migration budget: at most so many VMs move in each pod.

Reads `max_migrations_per_pod` on the instance: a whole number.
Binds the leader, who alone decides which VMs move.
"""

import pyomo.environ as pyo

import bilevel_vnt as bv

ATTRIBUTES = {"max_migrations_per_pod": "instance"}


def customize(model: pyo.ConcreteModel) -> None:
    budget = bv.Attributes(model).of_instance("max_migrations_per_pod", "count")
    if budget is not None:
        model.migration_budget = pyo.Constraint(expr=model.migrations <= budget)
