import random
from dataclasses import replace

import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.size_limits import LIMITS
from tests.brute_force import random_document, states
from tests.brute_force_checks import instance_of
from tests.gallery.cases import with_attributes
from tests.support import SHOP, case, figures, slow_among, tiny_pod

RULES = [
    [],
    ["pin"],
    ["keep_apart", "drain"],
    ["circuit_changes"],
    ["ban_racks", "migration_budget"],
]


@pytest.mark.parametrize("seed", slow_among(range(80), [0, 1, *range(20, 80)]))
def test_it_agrees_with_the_brute_force(seed, monkeypatch):
    rng, data, names = random.Random(seed), random_document(seed, 3 + seed % 2, 5), RULES[seed % 5]
    meaning = with_attributes(data, names, seed)
    budgets = {
        "max_latency": rng.choice([None, None, 0, 6, 12]),
        "max_migrations": rng.choice([None, 1, 2, 3]),
    }
    latency, migrations = (float("inf") if most is None else most for most in budgets.values())
    within = [
        state
        for state in states(data)
        if state.latency <= latency and len(state.moved) <= migrations
        if meaning["leader_rule"](state) and meaning["follower_rule"](state)
    ]
    best = min(within, key=lambda s: (s.hotspots, round(s.latency, 9), len(s.moved)), default=None)
    pod = instance_of(data)
    plan = bv.rebalance(pod, customize=names, **budgets)
    assert plan.status == ("optimal" if best else "infeasible")
    assert figures(plan) == (best and pytest.approx(best.figures))
    assert bv.check(pod, plan, customize=names) == []
    if best and plan.reply_proven:
        assert bv.check_reply(pod, plan, customize=names).verdict == "best"
    if best and seed in (0, 1, *range(20, 28)):
        monkeypatch.setattr(LIMITS, "cheap_rows", 0)
        searched = bv.rebalance(pod, "search", customize=names, **budgets)
        assert searched.hotspots == best.hotspots and searched.latency <= latency


def test_solve_points_to_it_and_the_loop_closes(cli, tmp_path):
    hot, plan, after = (tmp_path / name for name in ("hot.json", "plan.json", "next.json"))
    bv.save(tiny_pod([("x", "r0", 50, 10), ("y", "r0", 49, 20)], racks=2), hot)
    assert f"bilevel-vnt rebalance {hot}" in cli("solve", hot).stdout
    assert "Within the budgets no plan is cooler" in cli("rebalance", hot, "-o", plan).stdout
    assert figures(bv.load_plan(plan)) == {"latency": 1, "migrations": 1, "hotspots": 0}
    assert cli("apply", hot, plan, "-o", after).returncode == 0
    assert "rebalance" not in cli("solve", after).stdout
    assert bv.rebalance(bv.load(after)).migrations == []
    again = cli("apply", after, plan, "-o", tmp_path / "again.json")
    assert again.returncode == 2 and "does not belong" in again.stderr


def test_there_is_no_hint_where_no_move_can_help(cli, tmp_path):
    bv.save(tiny_pod([("x", "r0", 90, 10)], racks=2), tmp_path / "stuck.json")
    assert "rebalance" not in cli("solve", tmp_path / "stuck.json").stdout


def test_apply_keeps_all_else():
    shop = bv.load(SHOP.with_name("shop-rules.json"))
    plan = bv.solve(shop)
    after = bv.apply(shop, plan)
    moved = {move.vm: move.target for move in plan.migrations}
    assert after.vms == {i: replace(vm, rack=moved.get(i, vm.rack)) for i, vm in shop.vms.items()}
    assert (after.racks, after.links, after.attributes) == (shop.racks, shop.links, shop.attributes)
    again = bv.solve(after)
    assert (again.migrations, again.circuits, list(after.circuits)) == (
        [],
        plan.circuits,
        plan.circuits,
    )


@pytest.mark.slow
def test_a_second_run_on_a_large_pod_moves_only_to_cool():
    pod = case("fat-tree-32")
    first = bv.rebalance(pod, max_migrations=20)
    assert len(first.migrations) <= 20 and first.hotspots < bv.solve(pod, "search").hotspots
    second = bv.rebalance(bv.apply(pod, first))
    assert second.migrations == [] or second.hotspots < first.hotspots


@pytest.mark.slow
def test_thirty_moves_cool_twenty_racks_of_a_real_cluster():
    plan = bv.rebalance(
        replace(case("vmr-drain"), thresholds=Thresholds(it=0.95)), max_migrations=30
    )
    assert plan.pods[0].before.hotspots - plan.hotspots >= 20 and len(plan.migrations) <= 30


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_latency": -1},
        {"max_migrations": 1.5},
        {"strategy": "approx"},
        {"ties": "pessimistic"},
        {"options": {"x": 1}},
    ],
)
def test_what_it_cannot_honour_is_refused(arguments):
    with pytest.raises(bv.BilevelError, match=r"max |approx|pessimistic|'x'"):
        bv.rebalance(bv.load(SHOP), **arguments)
