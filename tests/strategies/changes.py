"""Changes to the model, each beside what it means to the brute force. For random pods."""

import pyomo.environ as pyo

from tests.brute_force import bilevel_optimum, random_document


def replace_objective(level, expression, sense=pyo.minimize):
    level.objective.deactivate()
    level.aim = pyo.Objective(expr=expression, sense=sense)


def apart(level, model):
    place = model.follower.place
    level.apart = pyo.Constraint(
        model.racks, rule=lambda _, r: place["v0", r] + place["v1", r] <= 1
    )


def are_apart(state):
    return state.place["v0"] != state.place["v1"]


def hot_cap(model):
    model.cap = pyo.Constraint(expr=model.follower.hotspots <= 2)


def banned_by_a_range(model):
    model.follower.ban = pyo.Constraint(expr=(0.25, 2 * model.follower.place["v2", "r1"] + 1, 1.5))


def pinned(model):
    model.stays["v1"].fix(1)


def leader_maximises(model):
    replace_objective(model, 7 - model.follower.latency - 3 * model.migrations, pyo.maximize)


def follower_weighs(model):
    hot = model.follower.hot
    weighted = sum((2.5 if kind == "it" else 0.75) * hot[rack, kind] for rack, kind in hot)
    replace_objective(model.follower, weighted)


def follower_hurries(model):
    replace_objective(model.follower, model.follower.latency + 2 * model.follower.hotspots)


def free_variables(model):
    """One without bounds at each level, and one with an upper bound only."""
    f = model.follower
    f.count, model.delay = pyo.Var(), pyo.Var()
    f.credit = pyo.Var(domain=pyo.Integers, bounds=(None, 0))
    f.counting = pyo.Constraint(expr=f.count == f.hotspots - 20)
    f.crediting = pyo.Constraint(expr=f.credit == -f.place["v0", "r0"])
    model.delaying = pyo.Constraint(expr=model.delay >= f.latency - 50)
    replace_objective(f, f.count)
    replace_objective(model, model.delay - 2 * f.credit)


def counted_by_leader(model):
    """An integer of the leader's that the follower sees, and that the selection decides."""
    model.moves = pyo.Var(domain=pyo.Integers, bounds=(-1, 6))
    model.counting = pyo.Constraint(expr=model.moves == model.migrations - 1)
    model.follower.few = pyo.Constraint(expr=model.follower.place["v0", "r1"] + model.moves <= 1)


CHANGES = {
    "none": (lambda model: None, {}),
    "follower's rule": (lambda m: apart(m.follower, m), {"follower_rule": are_apart}),
    "leader's rule": (lambda m: apart(m, m), {"leader_rule": are_apart}),
    "cap on hot-spots": (hot_cap, {"leader_rule": lambda s: s.hotspots <= 2}),
    "range": (banned_by_a_range, {"follower_rule": lambda s: s.place["v2"] != "r1"}),
    "fixed variable": (pinned, {"leader_rule": lambda s: "v1" not in s.moved}),
    "leader maximises": (
        leader_maximises,
        {"leader_objective": lambda s: s.latency + 3 * len(s.moved) - 7},
    ),
    "follower's weights": (
        follower_weighs,
        {"follower_objective": lambda s: sum(2.5 if k == "it" else 0.75 for _, k in s.hot)},
    ),
    "follower minds latency": (
        follower_hurries,
        {"follower_objective": lambda s: s.latency + 2 * s.hotspots},
    ),
    "free variables": (
        free_variables,
        {"leader_objective": lambda s: s.latency - 50 + 2 * (s.place["v0"] == "r0")},
    ),
    "leader's integer": (
        counted_by_leader,
        {"follower_rule": lambda s: (s.place["v0"] == "r1") + len(s.moved) <= 2},
    ),
}


# For each change, a pod on which a solver that ignored it would give another answer.
_SEEDS = dict(zip(CHANGES, [1327, 7, 1030, 77, 6, 20, 152, 336, 98, 59, 20], strict=True))


def telling_pod(name):
    return random_document(_SEEDS[name], racks=3, vms=3)


def true_optimum(document, name):
    """The leader's best value in minimising form, or None."""
    meaning = CHANGES[name][1]
    best = bilevel_optimum(document, **meaning)
    return best and meaning.get("leader_objective", lambda state: state.latency)(best)


def leader_value(plan, name):
    value = plan.pods[0].leader_objective
    return -value if value is not None and name == "leader maximises" else value
