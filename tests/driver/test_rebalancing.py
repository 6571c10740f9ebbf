import random
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.data.records import Thresholds
from bilevel_vnt.heuristics import coolest_plan
from bilevel_vnt.heuristics.flavour_rebalancing import FlavourSearch
from bilevel_vnt.heuristics.local_search import balancer
from bilevel_vnt.size_limits import LIMITS
from tests.brute_force import random_document, states
from tests.brute_force_checks import assert_keeps_the_rules, instance_of
from tests.clusters import cluster
from tests.gallery.cases import with_attributes
from tests.random_rules import priced_moves, random_changes
from tests.support import SHOP, case, figures, slow_among, tiny_pod

RULES = [
    [],
    ["pin"],
    ["keep_apart", "drain"],
    ["circuit_changes"],
    ["ban_racks", "migration_budget"],
]


def rank_of(plan):
    return round(plan.pods[0].follower_objective, 9), plan.latency, len(plan.migrations)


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


@pytest.mark.parametrize("way", ["small", "large", "flavours"])
@pytest.mark.parametrize("seed", slow_among(range(120), range(10, 120)))
@pytest.mark.sampled
def test_under_any_change_it_has_the_optimum_of_one_level(seed, way, request):
    data = random_document(seed, 3, 5) | ({"links": []} if way == "flavours" else {})
    changes = random_changes(data, seed, *[priced_moves] * (seed % 2))
    meaning = changes.meaning
    if way == "large":
        request.getfixturevalue("as_large_pod")

    def rank(state):
        aims = (meaning[f"{level}_objective"](state) for level in ("follower", "leader"))
        return *(round(aim, 5) for aim in aims), len(state.moved)

    kept = [
        state
        for state in states(data, meaning.get("capacities", True))
        if meaning["leader_rule"](state) and meaning["follower_rule"](state)
    ]
    plan = bv.rebalance(instance_of(data), customize=changes.customize)
    assert plan.status == ("optimal" if kept else "infeasible"), (changes.story, plan.pods[0].notes)
    if kept:
        best = min(map(rank, kept))
        assert rank(assert_keeps_the_rules(data, plan, meaning)) == best
        reported = changes.signs["follower"] * plan.pods[0].follower_objective
        assert reported == pytest.approx(best[0], rel=0, abs=1e-4)
        assert bv.check(instance_of(data), plan, customize=changes.customize) == []


@pytest.mark.parametrize("strategy", ["auto", "search"])
@pytest.mark.parametrize("most", [None, 1])
def test_a_price_on_migrations_counts(strategy, most):
    def priced(model):
        model.follower.objective.set_value(model.follower.hotspots + 100 * model.migrations)

    plan = bv.rebalance(bv.load(SHOP), strategy, customize=priced, max_migrations=most)
    assert (plan.pods[0].follower_objective, len(plan.migrations)) == (102, 1)


@pytest.mark.parametrize("links", [[], [("x", "y", 99)]])
def test_the_leader_s_variable_serves_the_first_aim(links):
    def rented(model):
        f = model.follower
        model.rented = pyo.Var(domain=pyo.Binary)
        f.closed = pyo.Constraint(expr=f.load["r1", "cpu"] <= 100 * model.rented)
        f.objective.set_value(f.hotspots + 1e4 * (1 - model.rented))
        model.objective.set_value(f.latency + 50 * model.rented)

    pod = tiny_pod([("x", "r0", 30, 10), ("y", "r0", 30, 20)], racks=2, links=links)
    (plan,) = bv.rebalance(pod, customize=rented).pods
    assert (plan.status, plan.follower_objective, plan.variables) == ("optimal", 0, {"rented": 1})


def test_extra_capacity_is_that_for_one_level():
    def unwelcome(model):  # no best reply keeps it, as the follower would rather use r2
        model.unwelcome = pyo.Constraint(expr=model.follower.load["r2", "cpu"] <= 0)

    pod = tiny_pod([("a", "r0", 60, 1), ("b", "r0", 60, 1), ("c", "r1", 60, 1)])
    diagnosis = bv.rebalance(pod, customize=unwelcome).pods[0].diagnosis
    assert [*diagnosis.extra_capacity.values()] == [{"cpu": 20}]


def test_a_latency_too_fine_for_a_solver_is_not_proven():
    pod = tiny_pod([("a", "r0", 40, 1e-9), ("b", "r0", 40, 1e3)])
    plan = bv.rebalance(pod)
    assert plan.status == "feasible" and "too fine" in plan.pods[0].notes[0]


def test_a_budget_below_the_fewest_migrations_is_infeasible_on_a_large_pod():
    plan = bv.rebalance(bv.generate(32, pods=1, seed=1, load=0.6, skew=0.15), max_migrations=6)
    assert plan.status == "infeasible" and "within these budgets" in plan.pods[0].notes[0]


def test_a_solver_that_is_cut_short_spoils_no_plan(monkeypatch):
    """It gets as far as the fewest hot-spots, with no time for the latency or the moves."""
    monkeypatch.setattr(FlavourSearch, "_settle", lambda *_: None)
    monkeypatch.setattr(balancer, "_PARAMS", balancer.BalancerParams(effort=1, rounds=5))
    pod = cluster(20, 0, threshold=0.95)
    plan, searched = bv.rebalance(pod, time_limit=1), bv.rebalance(pod, "search")
    assert plan.status == "feasible" and rank_of(plan) <= rank_of(searched)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [(), "level"])
def test_a_longer_limit_is_never_worse(rules, ticking, monkeypatch):
    """The seconds of a step never run out here, so only the limit ends it."""
    monkeypatch.setattr(coolest_plan, "_PARAMS", coolest_plan.RebalanceParams(step_seconds=1e12))
    monkeypatch.setattr(balancer, "_PARAMS", balancer.BalancerParams(round_work=100_000))
    pod = cluster(16, 1, threshold=0.95)
    plans = [bv.rebalance(pod, customize=rules, time_limit=ticking(n)) for n in (9, 40, 200)]
    ranks = [rank_of(plan) for plan in plans]
    assert ranks == sorted(ranks, reverse=True) and ranks[0] > ranks[-1]


@pytest.mark.real_clock
@pytest.mark.parametrize("strategy", coolest_plan.TABLES)
def test_with_no_time_a_pod_that_fits_keeps_its_start_or_stays(strategy):
    def fewest_moves(model):
        model.objective.set_value(model.migrations)

    pod = tiny_pod([("x", "r0", 50, 10), ("y", "r0", 49, 20)], racks=2)
    start, limit = bv.rebalance(pod), 1e-9
    assert bv.rebalance(pod, strategy, start=start, time_limit=limit).hotspots == 0
    model = bv.build_model(pod, customize=fewest_moves)
    assert bv.rebalance(model, strategy, time_limit=1e-9).status.has_remapping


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
