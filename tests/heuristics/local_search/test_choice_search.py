"""The leader's added variables that the follower sees, under strategy `search`."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import stopping_on
from tests.sample_changes import switched_racks
from tests.support import tiny_pod


@pytest.fixture(scope="module")
def pod():
    """Sixteen racks. The load would fit into ten."""
    return bv.generate(16, pods=1, seed=1, load=0.6, skew=0.15)


def searched(problem, effort, **options):
    plan = bv.solve(problem, "search", options={"effort": effort}, **options)
    assert not options or bv.check(problem, plan, **options) == []
    return plan.pods[0]


def one_vm_model():
    return bv.build_model(tiny_pod([("v", "r0", 1, 1)], racks=11))


def test_it_switches_off_racks_until_the_rest_are_nearly_full(pod):
    plan = searched(pod, 2, customize=switched_racks)
    assert 1000 < plan.leader_bound <= plan.leader_objective < 1200
    assert plan.leader_objective == pytest.approx(100 * len(plan.variables) + plan.latency)


def test_it_finds_a_first_plan_where_the_leader_must_switch_racks_off(pod):
    def at_most_13(model):
        switched_racks(model)
        model.objective.set_value(model.follower.latency)
        model.few = pyo.Constraint(expr=sum(model.on.values()) <= 13)

    plan = searched(pod, 1, customize=at_most_13)
    assert plan.status.has_remapping and len(plan.variables) <= 13


def test_it_approaches_a_jump_in_the_reply_to_a_continuous_variable():
    """The follower takes the least whole y ≥ x − 1. The infimum is −20, just above x = 5."""
    model = one_vm_model()
    model.x, f = pyo.Var(bounds=(0, 6)), model.follower
    f.y = pyo.Var(domain=pyo.NonNegativeIntegers)
    f.enough = pyo.Constraint(expr=f.y >= model.x - 1)
    f.objective.set_value(f.y)
    model.objective.set_value(model.x - 5 * f.y)
    plan = searched(model, 14)
    assert -20 < plan.leader_objective <= -19.99


@pytest.mark.parametrize("items", [6, 10])
@pytest.mark.slow
def test_it_withholds_the_items_that_leave_the_follower_the_least(items):
    rng, model = random.Random(items), one_vm_model()
    cost, weight, profit = (np.array(rng.choices(range(1, 99), k=items)) for _ in range(3))
    f, budget, room = model.follower, cost.sum() // 3, weight.sum() // 2
    model.x, f.y = (pyo.Var(range(items), domain=pyo.Binary) for _ in range(2))
    model.spend = pyo.Constraint(expr=pyo.sum_product(cost, model.x) <= budget)
    f.room = pyo.Constraint(expr=pyo.sum_product(weight, f.y) <= room)
    f.withheld = pyo.Constraint(range(items), rule=lambda f, i: f.y[i] + model.x[i] <= 1)
    model.objective.set_value(pyo.sum_product(profit, f.y))
    f.objective.set_value(-pyo.sum_product(profit, f.y))

    sets = np.arange(2**items)[:, None] >> np.arange(items) & 1
    packed, withheld = sets[sets @ weight <= room], sets[sets @ cost <= budget]
    optimum = np.where(withheld @ packed.T == 0, packed @ profit, 0).max(axis=1).min()
    assert searched(model, 2 * items).leader_objective == optimum


def test_the_plan_names_the_variables_that_the_search_never_changed(pod):
    with stopping_on(lambda: True):
        plan = searched(pod, 2, customize=switched_racks)
    assert any("one value only for the leader's on[p0r0], on[p0r1]" in note for note in plan.notes)
