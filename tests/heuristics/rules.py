"""Changes to the model, each beside its meaning for the brute force, on `random_document` pods."""

from typing import NamedTuple

import pyomo.environ as pyo

from tests.brute_force import states


class Rule(NamedTuple):
    customize: object
    follower_rule: object = lambda state: True
    leader_rule: object = lambda state: True
    follower_objective: object = lambda state: state.hotspots
    leader_objective: object = lambda state: state.latency
    capacities: bool = True

    @property
    def meaning(self):
        return {name: value for name, value in self._asdict().items() if name != "customize"}


def apart(block):
    f = block.model().follower
    block.apart = pyo.Constraint(
        block.model().racks, rule=lambda _, r: f.place["v0", r] + f.place["v1", r] <= 1
    )


def together(model):
    model.follower.together = pyo.Constraint(
        model.racks, rule=lambda f, r: f.place["v0", r] == f.place["v2", r]
    )


def drain(model):
    model.follower.drain = pyo.Constraint(expr=model.follower.load["r1", "cpu"] <= 0)


def budget(model):
    model.budget = pyo.Constraint(expr=model.migrations <= 2)


def hotspot_cap(model):
    model.cap = pyo.Constraint(expr=model.follower.hotspots <= 3)


def cool_rack(model):
    model.follower.hot["r1", "uplink"].fix(0)


def circuit(model):
    model.follower.wired = pyo.Constraint(expr=model.follower.circuit["r1", "r0"] == 1)


def spare_rack(model):
    """The leader picks r1 or r0 to close, through a variable of its own."""
    f = model.follower
    model.close_r0 = pyo.Var(domain=pyo.Binary)
    f.closed = pyo.ConstraintList()
    for vm in model.vms:
        f.closed.add(f.place[vm, "r0"] <= 1 - model.close_r0)
        f.closed.add(f.place[vm, "r1"] <= model.close_r0)


def fewest_racks(model):
    f = model.follower
    f.used = pyo.Var(model.racks, domain=pyo.Binary)
    f.use = pyo.Constraint(model.vms, model.racks, rule=lambda f, v, r: f.place[v, r] <= f.used[r])
    f.objective.deactivate()
    f.racks_used = pyo.Objective(expr=sum(f.used.values()))


def fewest_migrations(model):
    model.objective.deactivate()
    model.moves = pyo.Objective(expr=model.migrations)


def no_port_hotspots(model):
    model.follower.uplink_hotspot.deactivate()
    model.follower.downlink_hotspot.deactivate()


def no_follower_capacity(model):
    for family in (model.follower.capacity, model.remaining_it, model.remaining_io):
        family.deactivate()
    model.stays["v0"].fix(0)


def are_apart(state):
    return state.place["v0"] != state.place["v1"]


RULES = {
    "apart": Rule(lambda model: apart(model.follower), are_apart),
    "apart for the leader": Rule(apart, leader_rule=are_apart),
    "together": Rule(together, lambda s: s.place["v0"] == s.place["v2"]),
    "pin": Rule(lambda m: m.stays["v0"].fix(1), leader_rule=lambda s: "v0" not in s.moved),
    "ban": Rule(lambda m: m.follower.place["v1", "r0"].fix(0), lambda s: s.place["v1"] != "r0"),
    "drain": Rule(drain, lambda s: "r1" not in s.place.values()),
    "budget": Rule(budget, leader_rule=lambda s: len(s.moved) <= 2),
    "hot-spot cap": Rule(hotspot_cap, leader_rule=lambda s: s.hotspots <= 3),
    "cool port": Rule(cool_rack, lambda s: ("r1", "uplink") not in s.hot),
    "circuit": Rule(circuit, lambda s: s.partner.get("r0") == "r1"),
    "leader's variable": Rule(spare_rack, lambda s: not {"r0", "r1"} <= set(s.place.values())),
    "follower's objective": Rule(
        fewest_racks, follower_objective=lambda s: len(set(s.place.values()))
    ),
    "leader's objective": Rule(fewest_migrations, leader_objective=lambda s: len(s.moved)),
    "no hot ports": Rule(
        no_port_hotspots, follower_objective=lambda s: sum(kind == "it" for _, kind in s.hot)
    ),
    "no capacities": Rule(
        no_follower_capacity, leader_rule=lambda s: "v0" in s.moved, capacities=False
    ),
}


def allowed_states(document, rule):
    return list(filter(rule.follower_rule, states(document, rule.capacities)))


def state_of(plan, document, options):
    """The plan among the brute force's states, or None if it is not one of them."""
    place = {vm["id"]: vm["rack"] for vm in document["vms"]}
    place |= {move.vm: move.target for move in plan.migrations}
    partner = dict(plan.circuits) | {other: rack for rack, other in plan.circuits}
    return next((s for s in options if s.place == place and s.partner == partner), None)
