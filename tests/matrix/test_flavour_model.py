"""Counting VMs by flavour gives the optima of the whole model."""

import random

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.bilevel.follower import flavour_oracle
from bilevel_vnt.heuristics import coolest_plan
from tests.brute_force import random_document, states
from tests.brute_force_checks import instance_of
from tests.clusters import cluster
from tests.gallery.cases import with_attributes
from tests.support import case, figures, slow_among

RULES = [
    [],
    ["pin"],
    ["keep_apart", "drain"],
    ["ban_racks", "migration_budget"],
    ["keep_together"],
    ["hotspot_cap", "spread"],
]


def few_flavours(seed):
    document, rng = random_document(seed, 3 + seed % 2, 5), random.Random(seed)
    document["links"], samples = [], [dict(vm) for vm in document["vms"][:2]]
    for vm in document["vms"]:
        vm |= {
            key: value for key, value in rng.choice(samples).items() if key not in ("id", "rack")
        }
    return document


@pytest.mark.parametrize("seed", slow_among(range(240), range(48, 240)))
def test_rebalance_agrees_with_the_brute_force(seed, monkeypatch):
    monkeypatch.setattr(coolest_plan, "minimise_in_order", None)
    rng, document, names = random.Random(seed), few_flavours(seed), RULES[seed // 2 % len(RULES)]
    meaning = with_attributes(document, names, seed)
    latency, migrations = rng.choice([None, None, 0, 6, 12]), rng.choice([None, None, 1, 2, 3])
    within = [
        state
        for state in states(document)
        if (latency is None or state.latency <= latency) and len(state.moved) <= (migrations or 9)
        if meaning["leader_rule"](state) and meaning["follower_rule"](state)
    ]
    best = min(within, key=lambda s: (s.hotspots, round(s.latency, 9), len(s.moved)), default=None)
    pod = instance_of(document)
    plan = bv.rebalance(pod, customize=names, max_latency=latency, max_migrations=migrations)
    assert plan.status == ("optimal" if best else "infeasible")
    assert figures(plan) == (best and pytest.approx(best.figures))
    assert bv.check(pod, plan, customize=names) == []


def test_a_rule_that_wants_moves_is_not_met_by_moves_on_the_spot():
    def restless(model):
        model.restless = pyo.Constraint(expr=model.migrations >= 2)

    pod = cluster(3, 2, threshold=1)
    plan = bv.rebalance(pod, customize=restless)
    assert (plan.status, len(plan.migrations)) == ("optimal", 2)


@pytest.mark.parametrize("seed", slow_among(range(40), range(8, 40)))
def test_the_follower_s_reply_is_that_of_cp_sat(seed, monkeypatch):
    document = few_flavours(seed)
    with_attributes(document, names := RULES[seed % 3], seed)
    pod, rules = instance_of(document), [*names, "level"]
    if (plan := bv.rebalance(pod, customize=rules)).migrations:
        counted = bv.check_reply(pod, plan, customize=rules)
        monkeypatch.setattr(flavour_oracle, "answer_by_flavours", lambda *_: None)
        named = bv.check_reply(pod, plan, customize=rules)
        assert (counted.verdict, named.verdict) == ("best", "best")
        assert counted.true_latency == pytest.approx(named.true_latency)


@pytest.mark.slow
def test_a_cluster_of_150_hosts_is_proven_and_no_worse_than_search():
    pod = cluster(150, 0)
    plan, searched = bv.rebalance(pod), bv.rebalance(pod, "search")
    assert plan.status == "optimal" and plan.hotspots == plan.pods[0].hotspots_bound
    assert (plan.hotspots, plan.latency) <= (searched.hotspots, searched.latency)


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "hot", "moves"), [(0.9, 161, 64), (0.95, 111, 108)])
def test_a_real_cluster_gets_its_known_optimum(threshold, hot, moves):
    pod = case("vmr-drain")
    pod = pod.replace(
        thresholds={"it": threshold}, racks={r: {"optical": False} for r in pod.racks}
    )
    plan = bv.rebalance(pod)
    assert (plan.status, plan.hotspots, len(plan.migrations)) == ("optimal", hot, moves)
