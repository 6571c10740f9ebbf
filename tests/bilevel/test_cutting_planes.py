"""Seeded property test: random changes at both levels agree with the brute force."""

import random

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.brute_force import bilevel_optimum, random_document
from tests.brute_force_checks import assert_optimal, instance_of
from tests.random_rules import random_changes
from tests.support import slow_among


@pytest.mark.parametrize("seed", slow_among(range(48), range(24, 48)))
def test_random_changes(seed):
    strategy = ("exact", "enumerate")[seed % 2]
    ties = ("optimistic", "pessimistic")[seed // 2 % 2]
    as_object, formulation = seed // 4 % 2, ("compact", "compact", "paper")[seed // 8 % 3]
    document = random_document(seed, racks=random.Random(seed).choice([3, 3, 4]), vms=4)
    instance, changes = instance_of(document), random_changes(document, seed)
    if as_object:
        model = bv.build_model(instance, formulation=formulation)
        changes.customize(model)
        plan = bv.solve(model, strategy, ties=ties)
    else:
        plan = bv.solve(
            instance, strategy, ties=ties, formulation=formulation, customize=changes.customize
        )
    if best := assert_optimal(document, plan, changes.meaning, ties, changes.signs):
        assert plan.hotspots == best.hotspots or ties == "pessimistic"
        assert bv.check(instance, plan, customize=changes.customize) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_leaders_variable_that_the_follower_sees(seed):
    """The leader may close racks to newcomers, at a price, and so steer the follower."""
    document = random_document(seed, racks=3, vms=4)
    home = {vm["id"]: vm["rack"] for vm in document["vms"]}
    ties = ("optimistic", "pessimistic")[seed // 2 % 2]

    def customize(model):
        f = model.follower
        model.closed = pyo.Var(["r1", "r2"], domain=pyo.Binary)
        f.no_entry = pyo.ConstraintList()
        for vm, rack in ((vm, rack) for vm in home for rack in model.closed if rack != home[vm]):
            f.no_entry.add(f.place[vm, rack] <= 1 - model.closed[rack])
        model.objective.set_value(f.latency + 0.25 * sum(model.closed.values()))

    costs = []
    for closed in ([], ["r1"], ["r2"], ["r1", "r2"]):
        best = bilevel_optimum(
            document,
            ties,
            follower_rule=lambda s, c=closed: all(s.place[v] not in c for v in s.moved),
        )
        costs += [best.latency + 0.25 * len(closed)] if best else []
    strategy = ("exact", "enumerate")[seed % 2]
    plan = bv.solve(instance_of(document), strategy, customize=customize, ties=ties)
    assert plan.status == ("optimal" if costs else "infeasible")
    assert plan.pods[0].leader_objective == (pytest.approx(min(costs)) if costs else None)
