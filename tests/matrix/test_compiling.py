"""A rule means the same however it is spelt, and at any scale."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import bilevel_vnt as bv
from tests.backends.helpers import OUR_OWN, backend
from tests.brute_force import random_document
from tests.brute_force_checks import assert_optimal, instance_of
from tests.random_rules import level_of, random_sum
from tests.support import slow_among, tiny_pod

CROWDED = [("a", "r0", 56, 10), ("b", "r0", 54, 20), ("c", "r1", 65, 90), ("d", "r2", 5, 90)]


def as_a_row(block, total, limit, scale):
    block.rule = pyo.Constraint(expr=scale * total <= scale * limit)


def with_sides_swapped(block, total, limit, scale):
    block.rule = pyo.Constraint(expr=limit / scale - total / scale >= 0)


def with_a_slack(block, total, limit, scale):
    block.slack = pyo.Var(domain=pyo.NonNegativeReals)
    block.rule = pyo.Constraint(expr=total + block.slack == limit)


def by_big_m(block, total, limit, scale):
    block.on = pyo.Var(domain=pyo.Binary)
    block.rule = pyo.Constraint(expr=total <= limit + (10 + scale) * (1 - block.on))
    block.is_on = pyo.Constraint(expr=block.on >= 1)


def by_an_excess(block, total, limit, scale):
    block.excess, block.off = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.Binary)
    block.rule = pyo.Constraint(expr=block.excess >= total - limit)
    block.flag = pyo.Constraint(expr=block.excess <= (10 + scale) * block.off)
    block.is_on = pyo.Constraint(expr=block.off <= 0)


def as_a_disjunction(block, total, limit, scale):
    block.rule = Disjunction(expr=[[total <= limit], [total <= limit - 1]])


def as_a_transformed_disjunction(block, total, limit, scale):
    as_a_disjunction(block, total, limit, scale)
    pyo.TransformationFactory("gdp.bigm").apply_to(block, bigM=20 + scale)


def as_a_hull(block, total, limit, scale):
    as_a_disjunction(block, total, limit, scale)
    pyo.TransformationFactory("gdp.hull").apply_to(block)


SPELLINGS = [
    *(as_a_row, with_sides_swapped, with_a_slack, by_big_m, by_an_excess),
    *(as_a_disjunction, as_a_transformed_disjunction, as_a_hull),
]


@pytest.mark.parametrize("seed", slow_among(range(24), range(2, 24)))
@pytest.mark.parametrize("level", ["leader", "follower"])
@pytest.mark.sampled
def test_one_rule_in_every_spelling(level, seed):
    rng, data = random.Random(seed), random_document(seed, racks=3, vms=4)
    kinds = ["stays"] if level == "leader" else ["place", "place", "circuit", "stays"]
    (of_model, of_state), limit = random_sum(data, rng, kinds), rng.choice([0, 1, 1.5, 2])
    meaning = {"leader_rule": lambda _: True, "follower_rule": lambda _: True}
    meaning[f"{level}_rule"] = lambda state: of_state(state) <= limit
    for turn, spell in enumerate(SPELLINGS):
        name, scale = OUR_OWN[(seed + turn) % 4], rng.choice([1e-6, 1, 3e5, 1e9, 1e13])
        backend(name)

        def customize(model, spell=spell, scale=scale):
            spell(level_of(model, level), of_model(model), limit, scale)

        print(spell.__name__, name, scale)
        plan = bv.solve(instance_of(data), "exact", backend=name, customize=customize)
        assert_optimal(data, plan, meaning)


@pytest.mark.parametrize("big_m", slow_among([100, 3e5, 1e7, 1e9, 1e13], [100, 1e7, 1e9]))
@pytest.mark.parametrize("name", OUR_OWN)
def test_any_valid_big_m_counts_the_racks_above_a_load(name, big_m):
    def by_excess(model):
        f = model.follower
        f.over = pyo.Var(model.racks, domain=pyo.NonNegativeReals)
        f.z = pyo.Var(model.racks, domain=pyo.Binary)
        f.excess = pyo.Constraint(model.racks, rule=lambda f, r: f.over[r] >= f.load[r, "cpu"] - 60)
        f.flag = pyo.Constraint(model.racks, rule=lambda f, r: f.over[r] <= big_m * f.z[r])
        f.objective.set_value(sum(f.z.values()))

    def by_relaxing(model):
        f = model.follower
        f.ok = pyo.Var(model.racks, domain=pyo.Binary)
        f.low = pyo.Constraint(
            model.racks, rule=lambda f, r: f.load[r, "cpu"] <= 60 + big_m * (1 - f.ok[r])
        )
        f.objective.set_value(3 - sum(f.ok.values()))

    backend(name)
    for rule in (by_excess, by_relaxing):
        plan = bv.solve(tiny_pod(CROWDED), "exact", backend=name, customize=rule)
        assert (plan.status, plan.latency, plan.pods[0].follower_objective) == ("optimal", 1, 2)


def test_weights_that_no_solver_can_tell_apart_prove_nothing():
    def customize(model):
        f = model.follower
        f.objective.set_value(f.hotspots + 1e12 * f.circuit["r0", "r1"])

    plan = bv.solve(tiny_pod(CROWDED), "exact", customize=customize)
    assert (plan.status, plan.reply_proven) == ("feasible", False)
    assert "the follower's objective are too far apart" in plan.pods[0].notes[0]


@pytest.mark.parametrize(("weight", "large"), [(1, 1e6), (1, 1e9), (0.5, 1e8)])
@pytest.mark.parametrize("term", [lambda model: model.migrations, lambda _: 1])
def test_a_large_term_that_the_leader_has_fixed_hides_nothing(weight, large, term):
    vms = [("a", "r0", 50, 10), ("b", "r0", 60, 90), ("c", "r1", 40, 90)]
    model = bv.build_model(tiny_pod(vms, circuits=[("r0", "r1")]))
    model.follower.objective.set_value(weight * model.follower.hotspots + large * term(model))
    plan = bv.solve(model, "exact")
    assert (plan.status, plan.latency, plan.hotspots) == ("optimal", 1, 0)
    assert plan.pods[0].follower_objective == large


def test_integer_bounds_and_fixed_values_have_a_tolerance():
    model = bv.build_model(tiny_pod([(f"v{n}", "r0", 30, 10 + 10 * (n > 2)) for n in range(6)]))
    model.budget = pyo.Var(domain=pyo.Integers, bounds=(0, 0.3 / 0.1))
    model.cap = pyo.Constraint(expr=model.migrations <= model.budget)
    model.stays["v5"].fix(0.9999999999999998)
    plan = bv.solve(model)
    assert (plan.status, plan.latency, model.budget.value) == ("optimal", 3, 3)


@pytest.mark.parametrize(
    ("rule", "small_stays"),
    [
        (lambda m: 1e13 * m.stays["a"] - 0.5 + m.stays["d"] * 0.25 >= 0, True),
        (lambda m: 0.5 / 1e13 - (1 - m.stays["a"]) / 1e13 >= 0, True),
        (lambda m: 0.1 + 0.2 * m.one <= 0.3 * m.one + m.stays["a"], False),
    ],
)
def test_a_small_constant_counts_unless_it_is_what_rounding_left(rule, small_stays):
    model = bv.build_model(tiny_pod(CROWDED, racks=3))
    model.one = pyo.Param(initialize=1, mutable=True)
    model.rule = pyo.Constraint(expr=rule(model))
    assert ("a" not in [move.vm for move in bv.solve(model, "exact").migrations]) == small_stays
