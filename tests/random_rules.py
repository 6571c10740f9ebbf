"""Random changes to the model, each written twice: for Pyomo, and for the brute force."""

import random
from dataclasses import dataclass, field

import pyomo.environ as pyo


@dataclass
class Changes:
    edits: list = field(default_factory=list)
    follower_rules: list = field(default_factory=list)
    leader_rules: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)
    signs: dict = field(default_factory=lambda: {"leader": 1, "follower": 1})
    story: list = field(default_factory=list)

    def customize(self, model):
        model.rules, model.follower.rules = pyo.ConstraintList(), pyo.ConstraintList()
        for edit in self.edits:
            edit(model)

    @property
    def meaning(self):
        return self.settings | {
            "follower_rule": lambda state: all(rule(state) for rule in self.follower_rules),
            "leader_rule": lambda state: all(rule(state) for rule in self.leader_rules),
        }


def random_changes(document, seed):
    rng, changes = random.Random(seed), Changes()
    kinds = [
        *(follower_rule, leader_rule, leader_rule_on_the_reply, leader_cap, racks_in_use),
        *(lifted_capacity, leader_objective, follower_objective, fixed_entry, follower_deadline),
    ]
    for kind in rng.sample(kinds, rng.choice([1, 2, 2, 3])):
        changes.story.append(kind.__name__)
        kind(document, rng, changes)
    return changes


def level_of(model, level):
    return model if level == "leader" else model.follower


def random_sum(document, rng, kinds, count=3):
    """A weighted sum of decisions, as a function of a model and as a function of a State."""
    vms, racks = ([record["id"] for record in document[key]] for key in ("vms", "racks"))

    def term():
        vm, (rack, other) = rng.choice(vms), rng.sample(racks, 2)
        return {
            "stays": (lambda m: m.stays[vm], lambda s: vm not in s.moved),
            "place": (lambda m: m.follower.place[vm, rack], lambda s: s.place[vm] == rack),
            "circuit": (
                lambda m: m.follower.circuit[rack, other],
                lambda s: s.partner.get(rack) == other,
            ),
        }[rng.choice(kinds)]

    terms = [(rng.choice([-2, -1, 1, 1.5, 2, 3]), *term()) for _ in range(count)]
    return (
        lambda model: sum(weight * of_model(model) for weight, of_model, _ in terms),
        lambda state: sum(weight * of_state(state) for weight, _, of_state in terms),
    )


def add_rule(document, rng, changes, level, kinds):
    of_model, of_state = random_sum(document, rng, kinds)
    limit = rng.choice([0, 1, 1, 2])
    changes.edits.append(lambda m: level_of(m, level).rules.add(of_model(m) <= limit))
    getattr(changes, f"{level}_rules").append(lambda state: of_state(state) <= limit)


def follower_rule(document, rng, changes):
    add_rule(document, rng, changes, "follower", ["place", "place", "circuit", "stays"])


def leader_rule(document, rng, changes):
    add_rule(document, rng, changes, "leader", ["stays"])


def leader_rule_on_the_reply(document, rng, changes):
    add_rule(document, rng, changes, "leader", ["place", "circuit", "stays"])


def leader_cap(document, rng, changes):
    cap = rng.randint(1, 4)
    changes.edits.append(lambda m: m.rules.add(m.follower.hotspots <= cap))
    changes.leader_rules.append(lambda state: state.hotspots <= cap)


def follower_deadline(document, rng, changes):
    limit = rng.choice([4.1, 8.1, 12.1])
    changes.edits.append(lambda m: m.follower.rules.add(m.follower.latency <= limit))
    changes.follower_rules.append(lambda state: state.latency <= limit)


def fixed_entry(document, rng, changes):
    vm, rack = rng.choice(document["vms"])["id"], rng.choice(document["racks"])["id"]
    changes.edits.append(lambda m: m.follower.place[vm, rack].fix(0))
    changes.follower_rules.append(lambda state: state.place[vm] != rack)


def racks_in_use(document, rng, changes):
    """Added variables. They are the follower's, whichever level limits their sum."""
    level, most = rng.choice(["leader", "follower"]), len(document["racks"]) - 1

    def edit(model):
        f = model.follower
        f.used = pyo.Var(model.racks, domain=pyo.Binary)
        for vm in model.vms:
            for rack in model.racks:
                f.rules.add(f.place[vm, rack] <= f.used[rack])
        level_of(model, level).rules.add(sum(f.used.values()) <= most)

    changes.edits.append(edit)
    getattr(changes, f"{level}_rules").append(lambda state: len(set(state.place.values())) <= most)


def lifted_capacity(document, rng, changes):
    """Without Eqs. 2, 3 and 7 nothing need move, so one VM is made to."""
    vm = rng.choice(document["vms"])["id"]

    def edit(model):
        for family in (model.remaining_it, model.remaining_io, model.follower.capacity):
            family.deactivate()
        model.rules.add(model.stays[vm] == 0)

    changes.edits.append(edit)
    changes.leader_rules.append(lambda state: vm in state.moved)
    changes.settings["capacities"] = False


def replace_objective(rng, changes, level, of_model, of_state):
    sign = changes.signs[level] = rng.choice([1, -1])

    def edit(model):
        block = level_of(model, level)
        block.objective.deactivate()
        sense = pyo.minimize if sign == 1 else pyo.maximize
        block.aim = pyo.Objective(expr=sign * of_model(model), sense=sense)

    changes.edits.append(edit)
    changes.settings[f"{level}_objective"] = of_state


def leader_objective(document, rng, changes):
    of_model, of_state = random_sum(document, rng, ["stays", "place", "circuit"])
    time, heat = rng.choice([(0, 0), (1, 0), (0.5, 2), (0, 1)])
    replace_objective(
        rng,
        changes,
        "leader",
        lambda m: 7 + of_model(m) + time * m.follower.latency + heat * m.follower.hotspots,
        lambda s: 7 + of_state(s) + time * s.latency + heat * s.hotspots,
    )


def follower_objective(document, rng, changes):
    of_model, of_state = random_sum(document, rng, ["place", "circuit"])
    time, heat = rng.choice([(0, 0), (1, 0), (0.5, 2), (0, 1)])
    replace_objective(
        rng,
        changes,
        "follower",
        lambda m: 7 + of_model(m) + time * m.follower.latency + heat * m.follower.hotspots,
        lambda s: 7 + of_state(s) + time * s.latency + heat * s.hotspots,
    )
