"""`check_reply` and `check --reply`."""

import json

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.plan import Migration
from bilevel_vnt.io.instance_reading import from_document
from tests.brute_force import random_document, states
from tests.support import CASES, ROOT, SHOP, case, case_path

REPLIES = CASES / "replies"
FILES = REPLIES / "fat-tree-32.json", REPLIES / "fat-tree-32-plan.json"
FIRST_FIT = ROOT / "solvers" / "first_fit_decreasing.py"


@pytest.mark.parametrize(
    ("racks", "hotspots", "latency"),
    [(32, 25, 4.323), (64, 53, 2.115), pytest.param(128, 145, 1.277, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_the_replies_of_the_first_release_are_beaten(racks, hotspots, latency):
    name = f"fat-tree-{racks}"
    pod = case(name) if racks == 128 else bv.load(REPLIES / f"{name}.json")
    plan = bv.load_plan(REPLIES / f"{name}-plan.json")
    checked = bv.check_reply(pod, plan)
    assert (checked.verdict, checked.plan.hotspots) == ("beaten", hotspots)
    assert checked.true_latency == checked.plan.latency == pytest.approx(latency, abs=1e-3)
    assert {move.vm for move in checked.plan.migrations} == {move.vm for move in plan.migrations}
    again = bv.check_reply(pod, checked.plan)
    assert (again.verdict, again.plan, checked.plan.reply_proven) == ("best", None, True)


def test_the_command_shows_the_better_reply_and_writes_it(cli, tmp_path):
    assert cli("check", *FILES).returncode == 0
    done = cli("check", *FILES, "--reply", "--output", tmp_path / "better.json")
    assert done.returncode == 1
    for part in ("not the follower's best", "25 hot-spots", "true latency is 4.32", "elsewhere"):
        assert part in done.stdout
    done = cli("check", FILES[0], tmp_path / "better.json", "--reply", "--json")
    assert (done.returncode, json.loads(done.stdout)["reply"]["verdict"]) == (0, "best")


def test_out_of_time_exits_4(cli, ticking):
    done = cli("check", *FILES, "--reply", "--time-limit", ticking(1))
    assert done.returncode == 4 and "none is ruled out" in done.stdout


def test_a_wrong_plan_and_idle_options_are_refused(cli):
    assert cli("check", SHOP, FILES[1], "--reply").returncode == 1
    done = cli("check", *FILES, "--time-limit", 5)
    assert done.returncode == 2 and "need --reply" in done.stderr
    with pytest.raises(bv.InputError, match="the plan is wrong"):
        bv.check_reply(bv.load(SHOP), bv.load_plan(FILES[1]))
    with pytest.raises(bv.InputError, match="no reply to check"):
        bv.check_reply(case("infeasible-01"), bv.solve(case("infeasible-01")))


def test_a_plan_without_a_remapping_exits_as_solve_did(cli, tmp_path):
    bv.solve(case("infeasible-01")).save(tmp_path / "plan.json")
    done = cli("check", case_path("infeasible-01"), tmp_path / "plan.json", "--reply")
    assert done.returncode == 3


def banned(model):
    model.follower.ban = pyo.Constraint(expr=model.follower.place["v0", "r1"] == 0)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("rule", [None, banned])
@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_any_plan_is_judged_as_the_brute_force_does(seed, rule, ties):
    document = random_document(seed, racks=3, vms=4)
    allowed = [s for s in states(document) if rule is None or s.place["v0"] != "r1"]
    homes = {vm["id"]: vm["rack"] for vm in document["vms"]}
    for state in allowed[seed::17][:3]:
        plan = bv.Plan(
            status=bv.Status.FEASIBLE,
            latency=state.latency,
            hotspots=state.hotspots,
            migrations=[Migration(vm, homes[vm], state.place[vm]) for vm in state.moved],
            circuits=[pair for pair in state.partner.items() if pair[0] < pair[1]],
        )
        fewest = min(s.hotspots for s in allowed if s.moved == state.moved)
        tied = [s.latency for s in allowed if (s.moved, s.hotspots) == (state.moved, fewest)]
        checked = bv.check_reply(from_document(document), plan, customize=rule, ties=ties)
        assert checked.verdict == ("best" if state.hotspots == fewest else "beaten")
        assert checked.true_latency == pytest.approx((min if ties == "optimistic" else max)(tied))


def test_a_plan_made_under_rules_needs_them():
    plan = bv.solve(bv.load(SHOP), customize=lambda model: None)
    with pytest.raises(bv.InputError, match="changed model"):
        bv.check_reply(bv.load(SHOP), plan)


def test_the_slowest_pod_sets_the_true_latency():
    instance = case("fat-tree-8-three-pods")
    checked = bv.check_reply(instance, bv.solve(instance, FIRST_FIT))
    assert [pod.pod for pod in checked.pods] == list(instance.pods)
    assert checked.true_latency == max(pod.true_latency for pod in checked.pods)
    assert bv.check(instance, checked.plan) == []
