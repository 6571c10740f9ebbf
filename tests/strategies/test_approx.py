"""`approx` on the paper's model."""

import math
import os
import signal

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.bilevel.bounds import latency_floor
from bilevel_vnt.data.placement_rules import PlacementRules
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, states
from tests.heuristics.rules import state_of
from tests.support import EXPECTED, SHOP, case, document, expected, figures, loose_budget


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.sampled("name")
def test_small_cases_get_a_checked_plan_or_a_proof_of_none(name):
    plan = bv.solve(case(name), "approx", options={"draws": 10})
    assert plan.status == ("feasible" if EXPECTED[name]["feasible"] else "infeasible")
    assert bv.check(case(name), plan) == []


@pytest.mark.parametrize("formulation", ["compact", "paper"])
def test_the_example_of_the_paper_gets_its_optimum(formulation):
    plan = bv.solve(case("figure-2"), "approx", formulation=formulation)
    assert figures(plan) == expected("figure-2")


@pytest.mark.parametrize("seed", range(24))
def test_tight_pods_get_a_plan_and_a_true_bound(seed):
    pod = random_document(seed, racks=2 + seed % 3, vms=5)
    formulation = "paper" if seed % 4 == 0 else "compact"
    plan = bv.solve(from_document(pod), "approx", formulation=formulation, options={"draws": 10})
    options = list(states(pod))
    assert plan.status == ("feasible" if options else "infeasible")
    if options:
        state = state_of(plan, pod, options)
        best = min(option.hotspots for option in options if option.moved == state.moved)
        assert plan.pods[0].follower_bound <= best <= plan.hotspots


@pytest.mark.parametrize("seed", range(20))
def test_no_reply_is_below_the_floor_that_skips_a_candidate(seed):
    pod = random_document(seed, racks=3, vms=5)
    instance, least = from_document(pod), {}
    for state in states(pod):
        least[state.moved] = min(state.latency, least.get(state.moved, math.inf))
    for moved, latency in least.items():
        picked = np.array([vm in moved for vm in instance.vms])
        assert latency_floor(PlacementRules.none(instance), picked) <= latency + 1e-9


def test_candidates_that_repeat_or_cannot_win_are_skipped():
    details = bv.solve(case("fat-tree-8"), "approx").pods[0].details
    outcomes = [candidate["outcome"] for candidate in details["candidates"]]
    assert set(outcomes) == {"rounded", "repeat", "cannot win"}
    assert (details["tried"], details["skipped"]) == (1, 6)


def test_a_candidate_left_out_for_its_size_is_reported():
    pod = bv.solve(case("fat-tree-16"), "approx", options={"max_rows": 0, "draws": 2}).pods[0]
    assert "too large" in [candidate["outcome"] for candidate in pod.details["candidates"]]
    assert any("max_rows" in note for note in pod.notes)


def test_a_widened_selection_is_reported():
    pod = bv.solve(case("conflict-07"), "approx").pods[0]
    assert pod.details["widened"]
    assert any("widened" in note for note in pod.notes)


def test_the_traces_end_at_the_reported_figures():
    options = {"selection_gap": 0, "rounding_gap": 0, "draws": 5, "descent": False}
    plan = bv.solve(case("fat-tree-16"), "approx", options=options)
    pod = plan.pods[0]
    upper, lower = (trace["series"] for trace in pod.details["traces"])
    assert upper["upper bound"][-1] >= upper["lower bound"][-1] > 0
    assert len(lower["best draw"]) == pod.details["draws"] == 5
    assert (lower["best draw"][-1], lower["LP bound"][-1]) == (plan.hotspots, pod.follower_bound)
    assert pod.details["rounding_gap"] == pytest.approx(plan.hotspots / pod.follower_bound - 1)


def test_the_seed_decides_the_plan():
    def moves(seed):
        options = {"candidates": 1, "draws": 8, "descent": False}
        return tuple(bv.solve(case("fat-tree-32"), "approx", seed=seed, options=options).migrations)

    assert moves(1) == moves(1)
    assert len({moves(seed) for seed in range(3)}) > 1


def test_units_do_not_change_the_plan():
    pod = document("fat-tree-8")
    for record in [pod["rack_defaults"], *pod["vms"]]:
        record["memory"] *= 2**30
    plans = [bv.solve(instance, "approx") for instance in (case("fat-tree-8"), from_document(pod))]
    assert figures(plans[0]) == figures(plans[1])


def test_a_rack_that_is_exactly_full_evicts_nothing():
    vms = [("a", "r1", 0.1), ("b", "r1", 0.2), ("c", "r2", 0.2), ("d", "r2", 0.2)]
    pod = {
        "rack_defaults": {"cpu": 0.3, "memory": 9, "io": 1, "eps": 1},
        "racks": [{"id": rack} for rack in ("r1", "r2", "r3")],
        "vms": [{"id": vm, "rack": rack, "cpu": cpu, "memory": 1} for vm, rack, cpu in vms],
    }
    plan = bv.solve(from_document(pod), "approx", options={"candidates": 1})
    assert [(move.source, move.target) for move in plan.migrations] == [("r2", "r3")]


@pytest.mark.parametrize("name", ["fat-tree-8-three-pods", "fat-tree-32-full", "m3-16-racks"])
def test_large_pods_get_a_checked_plan(name):
    plan = bv.solve(case(name), "approx", options={"candidates": 2})
    assert plan.status == "feasible"
    assert bv.check(case(name), plan) == []


def test_ctrl_c_returns_the_best_so_far():
    def press(text):
        if text.startswith("candidate 2"):
            os.kill(os.getpid(), signal.SIGINT)

    plan = bv.solve(case("fat-tree-16"), "approx", progress=press)
    assert (plan.status, plan.interrupted) == ("feasible", True)
    assert any("Stopped after 1 of 7" in note for note in plan.pods[0].notes)


@pytest.mark.parametrize("strategy", ["approx", "single-level", "cpu-balance"])
@pytest.mark.real_clock
def test_no_time_proves_nothing(strategy):
    pod = bv.load(SHOP.with_name("no-room.json"))
    plan = bv.solve(pod, strategy, customize=loose_budget, time_limit=1e-9)
    assert plan.status == "unknown"


@pytest.mark.parametrize(
    "option", [{"candidates": 0}, {"selection_gap": 1}, {"rounding_gap": "nan"}, {"draws": 1.5}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(bv.InputError, match=next(iter(option))):
        bv.solve(case("figure-2"), "approx", options=option)
