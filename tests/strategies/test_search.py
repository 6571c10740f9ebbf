import json
import statistics

import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.size_limits import LIMITS
from tests.benchmarks.greedy import true_figures
from tests.brute_force import bilevel_optimum, random_document
from tests.support import (
    CASES,
    EXPECTED,
    LARGE,
    ROOT,
    case,
    document,
    expected,
    figures,
    slow_among,
)

GREEDY = json.loads((CASES / "large" / "greedy.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_search_proves_the_small_cases(name):
    plan = bv.solve(case(name), "search")
    assert figures(plan) == expected(name)
    assert plan.status == ("optimal" if EXPECTED[name]["feasible"] else "infeasible")


@pytest.mark.parametrize("seeds", slow_among([range(100, 104), range(104, 160)], [range(104, 160)]))
def test_annealing_alone_never_beats_the_brute_force_and_mostly_meets_it(monkeypatch, seeds):
    monkeypatch.setattr(LIMITS, "listed_vms", -1)
    missed = 0
    for pod in map(random_document, seeds):
        best, plan = bilevel_optimum(pod), bv.solve(from_document(pod), "search")
        if figures(plan) != (None if best is None else pytest.approx(best.figures)):
            assert plan.latency > best.latency and plan.status == "feasible"
            missed += 1
    assert missed <= 1 + len(seeds) // 20


@pytest.mark.slow
def test_search_beats_the_greedy_baseline():
    plans = {name: bv.solve(case(name), "search") for name in LARGE}
    ratios = [
        bv.check_reply(case(n), plans[n]).true_latency / true_figures(case(n))[0] for n in LARGE
    ]
    assert statistics.median(ratios) <= 0.8
    assert sum(p.hotspots for p in plans.values()) <= sum(GREEDY[n]["hotspots"] for n in LARGE)


def test_a_seed_gives_the_same_plan_whatever_the_jobs():
    instance = bv.generate(16, pods=3, seed=4)
    one, two = (bv.solve(instance, "search", seed=9, jobs=jobs) for jobs in (1, 2))
    assert (one.migrations, one.circuits) == (two.migrations, two.circuits)


def test_more_effort_never_gives_a_slower_plan_here():
    instance = bv.generate(64, pods=1, skew=0.2, seed=1)
    quick, slow = (bv.solve(instance, "search", options={"effort": n}) for n in (1, 8))
    assert slow.latency <= quick.latency
    assert slow.pods[0].details["stages"] == 8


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


@pytest.mark.parametrize("size", ["small", "large"])
def test_search_takes_pessimistic_ties(size, request):
    if size == "large":
        request.getfixturevalue("as_large_pod")
    pod = bv.load(ROOT / "instances" / "figure-2.json")
    assert bv.solve(pod, "search").latency == 4
    assert bv.solve(pod, "search", ties="pessimistic").latency == 6


def test_a_pod_of_too_many_racks_is_refused():
    racks = [{"id": f"r{n}", "cpu": 1, "memory": 1, "io": 1, "eps": 1} for n in range(2049)]
    with pytest.raises(bv.UnsupportedError, match="give each rack its `pod`"):
        bv.solve(bv.from_records(racks=racks, vms=[]))
