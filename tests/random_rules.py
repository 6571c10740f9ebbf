"""Random changes to the model, each written twice: for Pyomo, and for the brute force."""

import random
from dataclasses import dataclass, field

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import bilevel_vnt as bv
from tests.brute_force import states


@dataclass
class Changes:
    edits: list = field(default_factory=list)
    follower_rules: list = field(default_factory=list)
    leader_rules: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)
    signs: dict = field(default_factory=lambda: {"leader": 1, "follower": 1})
    story: list = field(default_factory=list)
    floors: list = field(default_factory=list)  # of the latency, as functions of a State
    uncounted: set = field(default_factory=set)  # hot-spots whose rows are lifted

    def latency(self, state):
        return max([state.latency, *(floor(state) for floor in self.floors)])

    def hot(self, state):
        return state.hot - self.uncounted

    def customize(self, model):
        model.rules, model.follower.rules = pyo.ConstraintList(), pyo.ConstraintList()
        for edit in self.edits:
            edit(model)

    @property
    def meaning(self):
        objectives = {
            "leader_objective": self.latency,
            "follower_objective": lambda state: len(self.hot(state)),
        }
        return (objectives | self.settings) | {
            "follower_rule": lambda state: all(rule(state) for rule in self.follower_rules),
            "leader_rule": lambda state: all(rule(state) for rule in self.leader_rules),
        }


def random_changes(document, seed, *always):
    rng, changes = random.Random(seed), Changes()
    kinds = [
        *(follower_rule, leader_rule, leader_rule_on_the_reply, leader_cap, racks_in_use),
        *(lifted_capacity, leader_objective, follower_objective, fixed_entry, follower_deadline),
        *(far_sided_range, latency_among_counts, latency_floor, edited_capacity, lifted_hotspot),
        *(circuit_changes, weighted_hotspots, peak_load, crowded_racks),
    ]
    for kind in [*rng.sample(kinds, rng.choice([1, 2, 2, 3])), *always]:
        changes.story.append(kind.__name__)
        kind(document, rng, changes)
    # These exclude some of the others, and are drawn last.
    further = [
        kind
        for kind, excluded in (
            (group_limit, ()),
            (deleted_hotspots, ("lifted_hotspot",)),
            (moved_capacity, ("lifted_capacity", "edited_capacity")),
            (worst_peak, ("peak_load",)),
        )
        if not set(excluded) & set(changes.story)
    ]
    if rng.random() < 0.3:
        changes.story.append((kind := rng.choice(further)).__name__)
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
                lambda s: {rack, other} in s.circuits,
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
    changes.leader_rules.append(lambda state: len(changes.hot(state)) <= cap)


def follower_deadline(document, rng, changes):
    limit = rng.choice([4.1, 8.1, 12.1])
    changes.edits.append(lambda m: m.follower.rules.add(m.follower.latency <= limit))
    changes.follower_rules.append(lambda state: changes.latency(state) <= limit)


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


def far_sided_range(document, rng, changes):
    """The far side must not lend its tolerance to the near one."""
    level, far = rng.choice(["leader", "follower"]), rng.choice([1e6, 1e9, 1e20])
    of_model, of_state = random_sum(document, rng, ["place", "stays", "circuit"])
    sign, near = rng.choice([1, -1]), rng.choice([0, 1])
    low, high = sorted([sign * near, sign * far])
    changes.edits.append(lambda m: level_of(m, level).rules.add((low, sign * of_model(m), high)))
    getattr(changes, f"{level}_rules").append(lambda state: of_state(state) >= near)


def latency_among_counts(document, rng, changes):
    level, weight = rng.choice(["leader", "follower"]), rng.choice([0.25, 2.0**36])
    limit = rng.choice([1.5, 2.5, 4.6])
    changes.edits.append(
        lambda m: level_of(m, level).rules.add(weight * m.follower.latency + m.migrations <= limit)
    )
    getattr(changes, f"{level}_rules").append(
        lambda state: weight * changes.latency(state) + len(state.moved) <= limit
    )


def latency_floor(document, rng, changes):
    of_model, of_state = random_sum(document, rng, ["place", "place", "circuit"])
    changes.edits.append(lambda m: m.follower.rules.add(2 * of_model(m) <= m.follower.latency))
    changes.floors.append(lambda state: 2 * of_state(state))


def cpu_on(document, state, rack):
    return sum(vm["cpu"] for vm in document["vms"] if state.place[vm["id"]] == rack)


def edited_capacity(document, rng, changes):
    rack = rng.choice(document["racks"])
    name, limit = rack["id"], rack["cpu"] - rng.randint(1, 4)

    def edit(model):
        if model.follower.capacity[name, "cpu"].active:
            model.follower.capacity[name, "cpu"] = model.follower.load[name, "cpu"] <= limit
        else:
            model.follower.rules.add(model.follower.load[name, "cpu"] <= limit)

    changes.edits.append(edit)
    changes.follower_rules.append(lambda state: cpu_on(document, state, name) <= limit)


def lifted_hotspot(document, rng, changes):
    rack, kind = rng.choice(document["racks"])["id"], rng.choice(["it", "uplink", "downlink"])

    def edit(model):
        for index, row in model.follower.component(f"{kind}_hotspot").items():
            if rack in (index if isinstance(index, tuple) else (index,)):
                row.deactivate()

    changes.edits.append(edit)
    changes.uncounted.add((rack, kind))


def circuit_changes(document, rng, changes):
    """Real variables that are whole in effect, as modellers like to write them."""
    pairs = [rng.sample([rack["id"] for rack in document["racks"]], 2) for _ in range(3)]

    def edit(model):
        f = model.follower
        f.missing = pyo.Var(range(3), domain=pyo.NonNegativeReals)
        for number, (rack, other) in enumerate(pairs):
            f.rules.add(f.missing[number] >= 1 - f.circuit[rack, other])
        f.rules.add(sum(f.missing.values()) <= 2)

    changes.edits.append(edit)
    changes.follower_rules.append(lambda s: any(set(pair) in s.circuits for pair in pairs))


def weighted_hotspots(document, rng, changes):
    spots = [(r["id"], kind) for r in document["racks"] for kind in ("it", "uplink", "downlink")]
    weights = {spot: rng.choice([0, 0.1, 0.2, 0.3, 1, 2**0.5]) for spot in spots}
    replace_objective(
        rng,
        changes,
        "follower",
        lambda m: sum(weight * m.follower.hot[spot] for spot, weight in weights.items()),
        lambda s: sum(weights[spot] for spot in changes.hot(s)),
    )


def peak_load(document, rng, changes):
    """A real variable in one level's objective, beside the latency or the hot-spots."""
    level, racks = rng.choice(["leader", "follower"]), [rack["id"] for rack in document["racks"]]

    def of_model(model):
        f = model.follower
        f.peak = pyo.Var()
        for rack in racks:
            f.rules.add(f.load[rack, "cpu"] / 3 <= f.peak)
        return f.peak + (f.latency if level == "leader" else f.hotspots)

    def of_state(state):
        peak = max(cpu_on(document, state, rack) for rack in racks) / 3
        return peak + (changes.latency(state) if level == "leader" else len(changes.hot(state)))

    replace_objective(rng, changes, level, of_model, of_state)


def worst_peak(document, rng, changes):
    """Only the follower's objective bounds the leader's, so the relaxation is unbounded."""
    racks = [rack["id"] for rack in document["racks"]]

    def of_model(model):
        f = model.follower
        f.peak = pyo.Var()
        for rack in racks:
            f.rules.add(f.load[rack, "cpu"] <= f.peak)
        return f.peak

    def peak(state):
        return max(cpu_on(document, state, rack) for rack in racks)

    replace_objective(rng, changes, "follower", of_model, peak)
    replace_objective(rng, changes, "leader", lambda m: -m.follower.peak, lambda s: -peak(s))


def group_limit(document, rng, changes):
    level, racks = rng.choice(["leader", "follower"]), [rack["id"] for rack in document["racks"]]
    weights = {vm["id"]: rng.choice([-1, 1, 1, 2]) for vm in rng.sample(document["vms"], 2)}
    zones = rng.choice([{rack: [rack] for rack in racks}, {"east": racks[:2], "west": racks[2:]}])

    def edit(model):
        level_of(model, level).limits = limits = bv.PlacementLimits()
        limits.limit((), weights, zones=zones, at_most=1)

    changes.edits.append(edit)
    getattr(changes, f"{level}_rules").append(
        lambda s: all(
            sum(weight for vm, weight in weights.items() if s.place[vm] in zone) <= 1
            for zone in zones.values()
        )
    )


def deleted_hotspots(document, rng, changes):
    kind = rng.choice(["it", "uplink", "downlink"])
    changes.edits.append(lambda m: m.follower.del_component(f"{kind}_hotspot"))
    changes.uncounted |= {(rack["id"], kind) for rack in document["racks"]}


def moved_capacity(document, rng, changes):
    """Eq. 7 on the leader: the follower may overfill a rack, and the leader must avoid that."""
    fitting = {tuple(state.place.items()) for state in states(document)}

    def edit(model):
        family = model.follower.capacity
        model.follower.del_component(family)
        model.capacity = family

    changes.edits.append(edit)
    changes.leader_rules.append(lambda state: tuple(state.place.items()) in fitting)
    changes.settings["capacities"] = False


def crowded_racks(document, rng, changes):
    """A disjunction, whose selectors follow from no single row."""
    (first, second), most = rng.sample([r["id"] for r in document["racks"]], 2), rng.randint(3, 9)

    def edit(model):
        f = model.follower
        f.either = Disjunction(expr=[[f.load[rack, "cpu"] <= most] for rack in (first, second)])

    changes.edits.append(edit)
    changes.follower_rules.append(
        lambda s: min(cpu_on(document, s, rack) for rack in (first, second)) <= most
    )


def replace_objective(rng, changes, level, of_model, of_state):
    sign = changes.signs[level] = rng.choice([1, -1])

    def edit(model):
        block = level_of(model, level)
        block.objective.deactivate()
        sense = pyo.minimize if sign == 1 else pyo.maximize
        block.del_component("aim")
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
        lambda s: 7 + of_state(s) + time * changes.latency(s) + heat * len(changes.hot(s)),
    )


def follower_objective(document, rng, changes):
    of_model, of_state = random_sum(document, rng, ["place", "circuit"])
    time, heat = rng.choice([(0, 0), (1, 0), (0.5, 2), (0, 1)])
    replace_objective(
        rng,
        changes,
        "follower",
        lambda m: 7 + of_model(m) + time * m.follower.latency + heat * m.follower.hotspots,
        lambda s: 7 + of_state(s) + time * changes.latency(s) + heat * len(changes.hot(s)),
    )


def priced_moves(document, rng, changes):
    """A price that no reply can change, and that dwarfs the hot-spots."""
    price, fixed = rng.choice([-1e3, 300, 1e4, 1e6]), rng.choice([0, 1e9])
    replace_objective(
        rng,
        changes,
        "follower",
        lambda m: fixed + price * m.migrations + m.follower.hotspots,
        lambda s: fixed + price * len(s.moved) + len(changes.hot(s)),
    )
