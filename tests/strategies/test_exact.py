import copy

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import bilevel_optimum, random_document
from tests.support import EXPECTED, assert_proven, case, document, expected, figures, slow_among

# The model alone needs a hundred rounds on these; the benchmarks run them.
STALLING = {"dense-02", "conflict-03", "conflict-05", "conflict-11"}
MODEL_ALONE = {"search": False}


def in_bytes(original):
    """Memory and sizes in bytes, and migration bandwidth in bytes a second."""
    scaled = copy.deepcopy(original)
    scaled["racks"] = [scaled.get("rack_defaults", {}) | rack for rack in scaled["racks"]]
    for rack in scaled["racks"]:
        rack["memory"] *= 2**30
        for way in ("migration_out", "migration_in"):
            rack[way] = rack.get(way, rack["eps"]) * 2**30
    for vm in scaled["vms"]:
        vm["size"] = vm.get("size", vm["memory"]) * 2**30
        vm["memory"] *= 2**30
    return scaled


@pytest.mark.parametrize("name", EXPECTED)
def test_exact_gives_the_known_optimum(name):
    assert_proven(bv.solve(case(name), "exact"), expected(name))


@pytest.mark.parametrize("name", slow_among(EXPECTED, ["plain-03"]))
@pytest.mark.parametrize("backend", [None, "highs"])  # with a back end, the model is built
@pytest.mark.sampled("name")
def test_memory_in_bytes_gives_the_same_figures(name, backend):
    plan = bv.solve(from_document(in_bytes(document(name))), "exact", backend=backend)
    assert_proven(plan, expected(name))


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - STALLING))
@pytest.mark.sampled("name")
def test_the_model_alone_gives_the_known_optimum(name):
    assert_proven(bv.solve(case(name), "exact", options=MODEL_ALONE), expected(name))


@pytest.mark.parametrize("name", slow_among(EXPECTED, {"conflict-03"}))
@pytest.mark.parametrize("backend", slow_among([None, "highs"], {"highs"}))
def test_pessimistic_exact_gives_the_known_optimum(name, backend):
    plan = bv.solve(case(name), "exact", ties="pessimistic", backend=backend)
    assert_proven(plan, expected(name, "pessimistic"))


@pytest.mark.parametrize("seed", slow_among(range(40), range(6, 40)))
@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_exact_and_enumerate_agree_with_brute_force(seed, ties):
    pod = random_document(seed)
    best = bilevel_optimum(pod, ties)
    answer = None if best is None else pytest.approx(best.figures)
    instance = from_document(pod)
    assert_proven(bv.solve(instance, "exact", ties=ties, options=MODEL_ALONE), answer)
    assert_proven(bv.solve(instance, "enumerate", ties=ties), answer)
    if seed < 10:
        assert_proven(bv.solve(instance, "exact", ties=ties, formulation="paper"), answer)


@pytest.mark.parametrize("strategy", ["exact", "enumerate", "search", "approx"])
@pytest.mark.parametrize(("demand", "migrations"), [(0.2, 0), (0.2 * (1 + 3e-8), 1)])
def test_the_tolerance_is_ours_and_not_the_solver_s(strategy, demand, migrations):
    """0.1 + 0.2 fits 0.3, but an excess that a solver would wave through does not."""
    rack = {"cpu": 0.3, "memory": 9, "io": 1, "eps": 1}
    vms = [{"id": "a", "cpu": 0.1}, {"id": "b", "cpu": demand}]
    pod = {
        "racks": [rack | {"id": "r1"}, rack | {"id": "r2"}],
        "vms": [vm | {"rack": "r1", "memory": 1} for vm in vms],
    }
    # A rule, however idle, makes the model decide even where the pod fits.
    plan = bv.solve(from_document(pod), strategy, customize=lambda model: None)
    assert len(plan.migrations) == migrations


def test_an_eight_ray_pod_is_proven():
    pod = case("fat-tree-8-three-pods").pods
    plan = bv.solve(list(pod.values())[2], "exact")
    assert (plan.status, plan.latency, len(plan.migrations)) == ("optimal", 0, 1)


@pytest.mark.parametrize(
    ("k", "seed"),
    [(4, 14), (6, 30), (4, 58), pytest.param(6, 78, marks=pytest.mark.slow), (6, 120)],
)
@pytest.mark.slow
def test_the_methods_in_turn_prove_what_the_model_alone_does(k, seed):
    pod = bv.generate(k, pods=1, seed=seed, load=0.5 + seed % 4 / 10, skew=0.25)
    plan, alone = bv.solve(pod, "exact"), bv.solve(pod, "exact", options=MODEL_ALONE)
    assert len(pod.vms) > 20 and plan.pods[0].ties_proven and alone.pods[0].ties_proven
    assert figures(plan) == pytest.approx(figures(alone))


@pytest.mark.slow
def test_heavy_eight_ray_pods_are_proven_with_their_ties():
    plan = bv.solve(case("fat-tree-8-three-pods"), "exact")
    assert [(pod.status, pod.ties_proven) for pod in plan.pods] == [("optimal", True)] * 3
    assert plan.latency == pytest.approx(9.617521368)


def test_at_a_time_limit_exact_gives_its_plan_and_bound(ticking):
    instance = case("fat-tree-8")  # no plan near the relaxation's bound is known
    plan = bv.solve(instance, "exact", time_limit=ticking(300))
    assert plan.status == "feasible"
    assert 0 <= plan.latency_bound < plan.latency
    assert bv.check(instance, plan) == []


@pytest.mark.parametrize("strategy", ["exact", "enumerate", "approx"])
@pytest.mark.real_clock
def test_a_solve_that_timed_out_proves_nothing(strategy):
    def crowd(model):  # no plan, but only a solver can tell
        on_one_rack = sum(model.follower.place[vm, min(model.racks)] for vm in model.vms)
        model.follower.crowd = pyo.Constraint(expr=on_one_rack >= len(model.vms) - 1)

    for rule in ((), crowd):
        plan = bv.solve(case("dense-02"), strategy, customize=rule, time_limit=1e-6)
        assert plan.status == "unknown"


def test_a_gap_does_not_pass_for_a_proof():
    for name in ("dense-04", "conflict-02", "conflict-09"):
        plan = bv.solve(case(name), "exact", gap=0.6)
        optimum = EXPECTED[name]["optimistic"]["latency"]
        assert plan.latency_bound <= optimum * (1 + 1e-6)
        assert plan.status == "feasible" or plan.latency == pytest.approx(optimum)
