import random

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.driver import solving
from bilevel_vnt.heuristics.budgets import Budgets
from bilevel_vnt.heuristics.relaxations import ruled_out_by_loads, ruled_out_without_routing
from bilevel_vnt.model.recipe import Recipe
from tests.brute_force import random_document, states
from tests.brute_force_checks import instance_of
from tests.random_rules import random_changes
from tests.support import one_must_go, slow_among


def few_open_racks(model):
    model.open = pyo.Var(model.racks, domain=pyo.Binary)
    model.closed = pyo.Constraint(
        model.racks, rule=lambda m, rack: m.follower.load[rack, "cpu"] <= 1e4 * m.open[rack]
    )
    return sum(model.open.values()) <= 10


IMPOSSIBLE = {
    "migrations": lambda model: model.migrations <= 6,
    "latency": lambda model: model.follower.latency <= 0.1,
    "racks": few_open_racks,
}


@pytest.fixture(scope="module")
def pod():
    """It takes 7 migrations to make its 32 racks fit."""
    return bv.generate(32, pods=1, seed=1, load=0.6, skew=0.15)


@pytest.mark.parametrize("seed", slow_among(range(300), range(40, 300)))
def test_a_pod_with_a_remapping_is_never_ruled_out(seed):
    document, rng = random_document(seed, 3, 5), random.Random(seed)
    changes = random_changes(document, seed)
    meaning = changes.meaning
    kept = [
        state
        for state in states(document, meaning.get("capacities", True))
        if meaning["leader_rule"](state) and meaning["follower_rule"](state)
    ]
    options = SolveOptions(Recipe.of(None, changes.customize))
    task = Task(instance_of(document), options, Clock())
    if kept:  # with budgets that it just keeps
        aim = rng.choice([lambda state: state.latency, lambda state: len(state.moved)])
        budgets = Budgets((state := min(kept, key=aim)).latency, len(state.moved))
        assert not ruled_out_by_loads(task, budgets)
        assert not ruled_out_without_routing(task, budgets)
    else:
        assert bv.solve(task.pod, customize=changes.customize).status == "infeasible"


@pytest.mark.parametrize(
    ("rule", "level", "strategy"),
    [
        ("migrations", "", "auto"),
        ("migrations", "follower", "approx"),
        ("latency", "", "exact"),
        ("racks", "", "search"),
    ],
)
def test_a_rule_that_the_loads_refute_is_named(pod, rule, level, strategy):
    def customize(model):
        block = model.follower if level else model
        block.too_much = pyo.Constraint(expr=IMPOSSIBLE[rule](model))

    plan = bv.solve(pod, strategy, customize=customize)
    assert plan.status == "infeasible" and "too_much" in " ".join(plan.pods[0].diagnosis.causes)


def test_the_fewest_migrations_are_not_ruled_out(pod):
    task = Task(pod, SolveOptions(), Clock())
    assert [ruled_out_by_loads(task, Budgets(None, most)) for most in (6, 7)] == [True, False]


@pytest.mark.slow
def test_a_rule_on_places_is_refuted_without_the_links():
    def crowded(model):
        guests = (model.follower.place[vm, model.racks.first()] for vm in model.vms)
        model.follower.crowded = pyo.Constraint(expr=sum(guests) >= 60)

    pod = bv.generate(16, pods=1, seed=1, load=0.6, skew=0.15)
    assert len(pod.vms) > 60 and bv.solve(pod, "search", customize=crowded).status == "infeasible"


@pytest.mark.parametrize(
    ("strategy", "limit", "advice"),
    [
        ("auto", 5, "a longer time limit, or another seed"),
        ("exact", None, "another seed"),
        ("search", None, "strategy exact, or another seed"),
        ("approx", None, "strategy exact, or strategy search"),
    ],
)
def test_unknown_says_why_and_names_only_what_was_not_tried(strategy, limit, advice, monkeypatch):
    monkeypatch.setattr(solving, "_attempt", lambda *_: Result())
    (note,) = bv.solve(one_must_go(), strategy, time_limit=limit).pods[0].notes
    assert note.startswith(f"Strategy {strategy} gave up") and note.endswith(f"; try {advice}.")


def test_exact_is_not_advised_for_a_pod_that_it_could_not_build(monkeypatch):
    monkeypatch.setattr(solving, "_attempt", lambda *_: Result())
    assert "exact" not in bv.solve(bv.generate(128, pods=1), "search").pods[0].notes[0]
