"""Random changes whose added variables are hard to read as formulas of the plan."""

import random
from functools import cache

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

from tests.random_rules import (
    Changes,
    cpu_on,
    level_of,
    random_changes,
    random_sum,
    replace_objective,
)


def with_added_variables(document, seed):
    """Random changes, and in two of three cases one more of the kinds below."""
    rng, changes = random.Random(seed), random_changes(document, seed)
    kinds = [
        defined_by_equations,
        whole_trucks,
        distance,
        either_sign,
        leaders_own,
        large_offset,
        small_knapsack,
    ]
    if seed % 3 and "worst_peak" not in changes.story:  # which needs both objectives as they are
        kind = rng.choice(kinds)
        changes.story.append(kind.__name__)
        kind(document, rng, changes)
    return changes


def _beside_the_usual(rng, changes, level, of_model, of_state):
    def usual(state):
        return changes.latency(state) if level == "leader" else len(changes.hot(state))

    def whole(model):
        f = model.follower
        return of_model(model) + (f.latency if level == "leader" else f.hotspots)

    replace_objective(rng, changes, level, whole, lambda state: of_state(state) + usual(state))


def defined_by_equations(document, rng, changes):
    of_model, of_state = random_sum(document, rng, ["place", "circuit"])
    most = rng.choice([3, 6])

    def total(model):
        f = model.follower
        f.heat, f.total = pyo.Var(domain=pyo.Integers), pyo.Var(bounds=(None, most))
        f.rules.add(f.heat == f.hotspots)
        f.rules.add(2 * f.total == 2 * of_model(model) + f.heat)
        return f.total

    def of_plan(state):
        return of_state(state) + len(changes.hot(state)) / 2

    changes.follower_rules.append(lambda state: of_plan(state) <= most)
    _beside_the_usual(rng, changes, rng.choice(["leader", "follower"]), total, of_plan)


def whole_trucks(document, rng, changes):
    """An integer without bounds, which is rounded up."""
    rack = rng.choice(document["racks"])["id"]

    def trucks(model):
        f = model.follower
        f.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
        f.rules.add(f.load[rack, "cpu"] <= 4 * f.trucks)
        return f.trucks

    def of_plan(state):
        return -(-cpu_on(document, state, rack) // 4)

    _beside_the_usual(rng, changes, rng.choice(["leader", "follower"]), trucks, of_plan)


def distance(document, rng, changes):
    first, second = rng.sample([rack["id"] for rack in document["racks"]], 2)

    def gap(model):
        f = model.follower
        f.gap = pyo.Var()
        for sign in (1, -1):
            f.rules.add(sign * (f.load[first, "cpu"] - f.load[second, "cpu"]) <= f.gap)
        return f.gap / 4

    def of_plan(state):
        return abs(cpu_on(document, state, first) - cpu_on(document, state, second)) / 4

    _beside_the_usual(rng, changes, rng.choice(["leader", "follower"]), gap, of_plan)


def either_sign(document, rng, changes):
    """A product of two binaries that one level wants and the other does not."""
    vms, rack = (
        [v["id"] for v in rng.sample(document["vms"], 2)],
        rng.choice(document["racks"])["id"],
    )

    def edit(model):
        f = model.follower
        f.both = pyo.Var(domain=pyo.Binary)
        f.rules.add(f.both >= sum(f.place[vm, rack] for vm in vms) - 1)
        for vm in vms:
            f.rules.add(f.both <= f.place[vm, rack])

    changes.edits.append(edit)
    for level, weight in (("leader", 3), ("follower", -1.5)):
        _beside_the_usual(
            *(rng, changes, level),
            lambda m, weight=weight: weight * m.follower.both,
            lambda s, weight=weight: weight * all(s.place[vm] == rack for vm in vms),
        )


def leaders_own(document, rng, changes):
    """A variable of the leader's that the follower does not see."""
    of_model, of_state = random_sum(document, rng, ["place", "circuit", "stays"])

    def fine(model):
        model.fine = pyo.Var(domain=pyo.NonNegativeReals)
        level_of(model, "leader").rules.add(of_model(model) <= model.fine)
        return 2 * model.fine

    _beside_the_usual(rng, changes, "leader", fine, lambda state: 2 * max(0, of_state(state)))


def large_offset(document, rng, changes):
    """A price on moving a VM, which no reply can change."""
    vm = rng.choice(document["vms"])
    away = [rack["id"] for rack in document["racks"] if rack["id"] != vm["rack"]]
    _beside_the_usual(
        *(rng, changes, "follower"),
        lambda m: 5_000 * sum(m.follower.place[vm["id"], rack] for rack in away),
        lambda s: 5_000 * (vm["id"] in s.moved),
    )


def small_knapsack(document, rng, changes):
    """The follower fills a rack's spare CPU with jobs. No formula says which."""
    rack, jobs = rng.choice(document["racks"]), [(2, 0.5), (3, 0.7), (4, 1.1)]
    room = sum(vm["cpu"] for vm in document["vms"])

    def loss(model):
        f = model.follower
        f.runs = pyo.Var(range(3), domain=pyo.Binary)
        used = sum(cpu * f.runs[n] for n, (cpu, _) in enumerate(jobs))
        f.rules.add(3 * used + f.load[rack["id"], "cpu"] <= room)
        return sum(worth * (1 - f.runs[n]) for n, (_, worth) in enumerate(jobs))

    def of_plan(state):
        subsets = [[job for n, job in enumerate(jobs) if bits >> n & 1] for bits in range(8)]
        spare = room - cpu_on(document, state, rack["id"])
        fitting = [own for own in subsets if 3 * sum(cpu for cpu, _ in own) <= spare]
        return 2.3 - max(sum(worth for _, worth in own) for own in fitting)

    _beside_the_usual(rng, changes, "follower", loss, of_plan)


def with_a_programme(document, seed):
    """The follower also solves a random LP or MILP, whose limits depend on the racks' loads.

    The leader may care about its solution, in its objective and in a rule. SciPy is the judge.
    """
    rng, changes, count = random.Random(seed), Changes(), 3 + seed % 2

    def weights(*choices):
        return np.array(rng.choices(choices, k=count))

    rows = np.array([weights(-2, -1, -1, 0, 0.5, 1, 1) for _ in range(4)])
    limits = [(rng.choice(document["racks"])["id"], rng.choice([-0.25, 0.25])) for _ in rows]
    cost, whole = weights(-1, -0.5, 0, 0, 0.5, 1), weights(0, 0, 0, 0, 1)
    value, rule = weights(-1, 0, 1, 2) * rng.randint(0, 1), weights(-1, 0, 1) * rng.randint(0, 1)
    upper = np.where((cost > 0) & (whole == 0), np.inf, 2.0)

    def total(model, weights):
        return sum(float(weight) * model.follower.x[n] for n, weight in enumerate(weights))

    def edit(model):
        f = model.follower
        f.x = pyo.Var(
            range(count),
            domain=lambda _, n: pyo.Integers if whole[n] else pyo.Reals,
            bounds=lambda _, n: (-1, upper[n]),
        )
        for row, (rack, weight) in zip(rows, limits, strict=True):
            f.rules.add(total(model, row) <= 1 + weight * f.load[rack, "cpu"])
        if rule.any():
            model.rules.add(total(model, rule) <= 0.5)

    @cache
    def optima(limits):
        def least(aim, *more):
            kept = [(rows, -np.inf, limits), *((row, -np.inf, limit) for row, limit in more)]
            found = optimize.milp(aim, integrality=whole, bounds=(-1, upper), constraints=kept)
            return found.fun if found.success else np.inf

        cheapest = least(cost)
        return cheapest, round(least(value, (cost, cheapest + 1e-9), (rule, 0.5)), 7)

    def at(state):
        return optima(tuple(1 + weight * cpu_on(document, state, rack) for rack, weight in limits))

    changes.edits.append(edit)
    changes.follower_rules.append(lambda state: at(state)[0] < np.inf)
    changes.leader_rules.append(lambda state: at(state)[1] < np.inf)
    _beside_the_usual(rng, changes, "follower", lambda m: total(m, cost), lambda s: at(s)[0])
    _beside_the_usual(rng, changes, "leader", lambda m: total(m, value), lambda s: at(s)[1])
    return changes
