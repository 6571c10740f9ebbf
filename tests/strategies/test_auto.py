import signal
import subprocess
import sys

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.progress import share_done
from tests.benchmarks.crowded_pods import crowded_pod
from tests.support import CASES, ROOT, case


@pytest.mark.parametrize(("name", "picked"), [("tiny-01", "exact"), ("fat-tree-32-full", "search")])
def test_auto_says_what_it_picked(name, picked):
    plan = bv.solve(case(name))
    assert (plan.strategy, plan.pods[0].strategy) == ("auto", picked)


def assert_true_plan(instance, plan):
    checked = bv.check_reply(instance, plan)
    assert plan.reply_proven and (checked.verdict, checked.plan) == ("best", None)
    assert plan.latency == pytest.approx(checked.true_latency)


@pytest.mark.slow
@pytest.mark.parametrize(("racks", "best_known"), [(32, 1.312), (64, 1.302)])
def test_the_default_beats_the_best_true_latency_of_the_first_release(racks, best_known):
    pod = bv.load(CASES / "replies" / f"fat-tree-{racks}.json")
    plan = bv.solve(pod)
    assert_true_plan(pod, plan)
    assert plan.latency <= best_known


@pytest.mark.slow
@pytest.mark.parametrize("racks", [96, 128])
def test_the_reply_on_the_largest_pods_is_proven(racks):
    pod = crowded_pod(racks, 1)
    assert_true_plan(pod, bv.solve(pod))


@pytest.mark.slow
def test_the_reply_on_a_real_cluster_is_proven():
    assert_true_plan(case("m3-96-racks"), bv.solve(case("m3-96-racks")))


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
@pytest.mark.slow
def test_a_seed_gives_the_same_true_plan_whatever_the_jobs(ties):
    instance = bv.generate(16, pods=3, seed=4)
    one, two = (bv.solve(instance, seed=9, ties=ties, jobs=jobs) for jobs in (1, 2))
    assert (one.migrations, one.circuits) == (two.migrations, two.circuits)
    assert_true_plan(instance, one)


@pytest.mark.slow
def test_a_plan_at_its_bound_is_optimal():
    plan = bv.solve(crowded_pod(32, 3))
    assert (plan.status, plan.gap) == ("optimal", 0)
    assert plan.latency_bound == plan.latency > 0


def test_a_stop_keeps_the_proven_plan_and_progress_knows_its_share():
    pod, shares = bv.load(CASES / "replies" / "fat-tree-32.json"), []

    def stop_after_three_stages(text):
        if text.startswith("search: latency"):
            shares.append(share_done(text))
        if len(shares) == 3:
            signal.raise_signal(signal.SIGINT)

    plan = bv.solve(pod, progress=stop_after_three_stages)
    assert plan.interrupted and 0 < shares[0] < shares[1] < shares[2] < 1
    assert_true_plan(pod, plan)
    assert plan.gap == 1 - plan.latency_bound / plan.latency


@pytest.mark.parametrize("strategy", ["auto", "exact", "search"])
@pytest.mark.slow
def test_a_small_pod_needs_no_compiler(strategy):
    script = (
        "import sys, bilevel_vnt as bv\n"
        "for rule in (), 'models/drain.py':\n"
        f"    plan = bv.solve(bv.load('instances/shop-rules.json'), {strategy!r}, customize=rule)\n"
        "    assert plan.reply_proven and ('pyomo' in sys.modules) == bool(rule)\n"
        "    assert not {'numba', 'scipy.stats'} & sys.modules.keys()\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
