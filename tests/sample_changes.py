"""Changes of every kind that fit a pod of any size, as a modeller would write them."""

import pyomo.environ as pyo


def few_teardowns(model):
    f, circuits = model.follower, model.instance.circuits
    torn_down = sum(1 - f.circuit[rack, other] for rack, other in circuits)
    f.few_teardowns = pyo.Constraint(expr=torn_down <= len(model.racks) // 4)


def weighted_uplinks(model):
    f = model.follower
    extra = sum(number % 3 * f.hot[rack, "uplink"] for number, rack in enumerate(model.racks))
    f.objective.deactivate()
    f.weighted = pyo.Objective(expr=f.hotspots + extra)


def priced_migrations(model):
    model.objective.deactivate()
    model.priced = pyo.Objective(expr=model.follower.latency + 0.05 * model.migrations)


def first_two_apart(model):
    first, second = list(model.vms)[:2]
    model.follower.apart = pyo.Constraint(
        model.racks, rule=lambda f, rack: f.place[first, rack] + f.place[second, rack] <= 1
    )


def switched_racks(model):
    """The leader pays 100 for each rack that is on, and the follower can use no other."""
    model.on, racks = pyo.Var(model.racks, domain=pyo.Binary), model.instance.racks
    model.follower.powered = pyo.Constraint(
        model.racks, rule=lambda f, r: f.load[r, "cpu"] <= racks[r].cpu * model.on[r]
    )
    model.objective.set_value(100 * sum(model.on.values()) + model.follower.latency)
