import json
import statistics

import networkx as nx
import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.instance.columns import NOBODY
from bilevel_vnt.instance.reading import from_document
from bilevel_vnt.plan.checking import remapping_of
from bilevel_vnt.plan.evaluation import Remapping, evaluate
from bilevel_vnt.plan.pairing import hot_ports
from bilevel_vnt.strategies.bounds import hotspot_bound, latency_bound
from bilevel_vnt.strategies.search import plain
from tests.brute_force import bilevel_optimum, random_document, states
from tests.support import CASES, EXPECTED, FEASIBLE, ROOT, case, document, expected, figures

GREEDY = json.loads((CASES / "large" / "greedy.json").read_text())
SHIPPED = [name for name in GREEDY if (CASES / "large" / f"{name}.json").exists()]


def assert_no_move_improves(pod, remapping):
    now = evaluate(pod, remapping)
    home, racks = pod.columns.home, len(pod.racks)
    for vm in np.flatnonzero(remapping.rack_of != home):
        for rack in set(range(racks)) - {home[vm]}:
            rack_of = remapping.rack_of.copy()
            rack_of[vm] = rack
            then = evaluate(pod, Remapping(rack_of, remapping.partner))
            if then.fits:
                assert (then.hotspots, then.latency * (1 + 1e-9)) >= (now.hotspots, now.latency)


def assert_no_pairing_improves(pod, remapping):
    """By another library's matching than the product uses."""
    hot = hot_ports(pod, remapping.rack_of)
    cooled = np.diag(hot)[:, None] - hot
    graph = nx.from_numpy_array(cooled + cooled.T)
    most = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
    paired = np.flatnonzero(remapping.partner != NOBODY)
    assert cooled[paired, remapping.partner[paired]].sum() == most


@pytest.mark.parametrize("name", EXPECTED)
def test_search_proves_the_small_cases(name):
    plan = bv.solve(case(name), "search")
    assert figures(plan) == expected(name)
    assert plan.status == ("optimal" if EXPECTED[name]["feasible"] else "infeasible")


@pytest.mark.parametrize("seed", range(100, 160))
def test_search_agrees_with_brute_force(seed):
    pod = random_document(seed)
    best = bilevel_optimum(pod)
    plan = bv.solve(from_document(pod), "search")
    assert figures(plan) == (None if best is None else pytest.approx(best.figures))


def test_the_local_search_alone_finds_most_optima(monkeypatch):
    monkeypatch.setattr(plain, "MAX_RACKS", 0)
    hits = [figures(bv.solve(case(name), "search")) == expected(name) for name in FEASIBLE]
    assert sum(hits) >= 0.8 * len(hits)


@pytest.mark.parametrize("name", [*SHIPPED, "m3-16-racks"])
def test_no_single_move_and_no_pairing_improves_a_reply(name):
    instance = case(name)
    plan = bv.solve(instance, "search")
    assert bv.check(instance, plan) == []
    assert plan.latency_bound <= plan.latency
    for pod in instance.pods.values():
        assert_no_move_improves(pod, remapping_of(pod, plan))
        assert_no_pairing_improves(pod, remapping_of(pod, plan))


@pytest.mark.parametrize("seed", range(6))
def test_replies_are_locally_best_on_an_odd_number_of_uneven_racks(seed):
    data = random_document(seed, racks=13, vms=60)
    for rack in data["racks"]:
        rack["io"] *= 3
    pod = from_document(data)
    plan = bv.solve(pod, "search")
    assert_no_move_improves(pod, remapping_of(pod, plan))
    assert_no_pairing_improves(pod, remapping_of(pod, plan))


def test_search_beats_the_greedy_baseline():
    plans = {name: bv.solve(case(name), "search") for name in SHIPPED}
    ratios = [plans[n].latency / GREEDY[n]["latency"] for n in SHIPPED if GREEDY[n]["latency"]]
    assert statistics.median(ratios) <= 0.8
    assert sum(p.hotspots for p in plans.values()) <= sum(GREEDY[n]["hotspots"] for n in SHIPPED)


def test_a_seed_gives_the_same_plan_whatever_the_jobs():
    instance = bv.generate(16, pods=3, seed=4)
    one, two = (bv.solve(instance, "search", seed=9, jobs=jobs) for jobs in (1, 2))
    assert (one.migrations, one.circuits) == (two.migrations, two.circuits)


def test_more_effort_never_gives_a_slower_plan_here():
    instance = bv.generate(64, pods=1, skew=0.2, seed=1)
    quick, slow = (bv.solve(instance, "search", options={"effort": n}) for n in (1, 8))
    assert slow.latency <= quick.latency
    assert slow.pods[0].details["stages"] == 8


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_bounds_hold_for_every_remapping(seed):
    data = random_document(seed, racks=3 + seed % 2, vms=5)
    pod, everything = from_document(data), list(states(data))
    assert latency_bound(pod, 1000.0) <= min((s.latency for s in everything), default=1000.0)
    fewest = {}
    for state in everything:
        fewest[state.moved] = min(state.hotspots, fewest.get(state.moved, 99))
    for moved, hotspots in fewest.items():
        assert hotspot_bound(pod, np.array([vm in moved for vm in pod.vms])) <= hotspots


def test_the_latency_bound_is_met_where_one_vm_must_leave():
    rack = {"cpu": 10, "memory": 99, "io": 1, "eps": 2}
    vms = [{"id": f"v{size}", "rack": "a", "cpu": 6, "memory": size} for size in (8, 20)]
    pod = from_document({"racks": [rack | {"id": "a"}, rack | {"id": "b"}], "vms": vms})
    assert latency_bound(pod, 10.0) == pytest.approx(4.0)


def test_pinning_the_vms_that_search_would_move_is_honoured_on_a_large_pod():
    data = document("fat-tree-32")
    moved = {move.vm for move in bv.solve(from_document(data), "search").migrations}
    for vm in data["vms"]:
        vm["attributes"] = {"pinned": vm["id"] in moved}
    instance, rule = from_document(data), ROOT / "models" / "pin.py"
    plan = bv.solve(instance, "search", customize=rule)
    assert plan.status == "feasible"
    assert not moved & {move.vm for move in plan.migrations}
    assert bv.check(instance, plan, customize=rule) == []


def test_search_refuses_pessimistic_ties_by_name():
    with pytest.raises(bv.UnsupportedError, match=r"search.*exact, enumerate"):
        bv.solve(case("tiny-01"), "search", ties="pessimistic")


@pytest.mark.parametrize(("name", "picked"), [("tiny-01", "exact"), ("fat-tree-32", "search")])
def test_auto_says_what_it_picked(name, picked):
    plan = bv.solve(case(name))
    assert (plan.strategy, plan.pods[0].strategy) == ("auto", picked)


def test_racks_that_are_98_percent_full_get_a_plan():
    rng, racks, vms = np.random.default_rng(0), 16, []
    for rack in range(racks):  # each rack's VMs fit it, but a third start elsewhere
        for cpu, memory in 98 * rng.dirichlet([3] * 10, size=2).T:
            home = rack if rng.random() < 0.7 else rng.integers(racks)
            vms.append({"id": f"v{len(vms)}", "rack": f"r{home}", "cpu": cpu, "memory": memory})
    capacity = {"cpu": 100, "memory": 100, "io": 1, "eps": 1}
    pod = bv.from_records(racks=[capacity | {"id": f"r{n}"} for n in range(racks)], vms=vms)
    assert bv.solve(pod, "search", options={"effort": 1}).status == "feasible"


def test_a_pod_of_too_many_racks_is_refused():
    racks = [{"id": f"r{n}", "cpu": 1, "memory": 1, "io": 1, "eps": 1} for n in range(2049)]
    with pytest.raises(bv.UnsupportedError, match="give each rack its `pod`"):
        bv.solve(bv.from_records(racks=racks, vms=[]))
