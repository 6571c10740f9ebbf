import random
from itertools import product

import numpy as np
import pytest

import bilevel_vnt as bv
from bilevel_vnt.scheduling.schedule import schedule
from bilevel_vnt.strategies import routing
from tests.clusters import cluster, hosts, shares
from tests.support import figures, slow_among


@pytest.mark.parametrize(
    ("loads", "threshold", "expected", "moves"),
    [
        (([50, 25], [50, 25]), 0.7, [75, 75], 0),
        (([85, 14], [71]), 0.7, [85, 85], 1),
        (([5] * 13, [5] * 13, [5] * 13, []), 0.5, [45, 50, 50, 50], 9),
    ],
)
def test_rebalance_evens_out_the_load(loads, threshold, expected, moves):
    plan = bv.rebalance(hosts(*loads, threshold=threshold, level=True), customize="auto")
    assert (plan.status, sorted(shares(plan)), len(plan.migrations)) == ("optimal", expected, moves)


def test_without_it_the_summary_shows_the_new_peak_and_names_it(cli, tmp_path):
    bv.save(hosts([50, 25], [50, 25]), tmp_path / "pod.json")
    plain = " ".join(
        cli("rebalance", tmp_path / "pod.json", "--report", tmp_path / "p.html").stdout.split()
    )
    assert "Fullest rack 75% 100%" in plain and "--model level" in plain
    assert "--model level" in (tmp_path / "p.html").read_text()
    level = cli("rebalance", tmp_path / "pod.json", "--model", "level").stdout
    assert "Fullest rack 75% 75%" in " ".join(level.split()) and "--model level" not in level


@pytest.mark.parametrize("strategy", ["auto", "search"])
def test_a_drain_is_spread_over_the_other_hosts(strategy):
    pod = hosts(*[[5] * 13] * 5, level=True).replace(racks={"h0": {"drain": True}})
    plan = bv.solve(pod, strategy, customize="auto")
    assert (sorted(shares(plan)), len(plan.migrations)) == ([0, 80, 80, 80, 85], 13)
    assert plan.reply_proven and bv.check(pod, plan, customize="auto") == []


@pytest.mark.parametrize("seed", slow_among(range(40), range(6, 40)))
@pytest.mark.parametrize("strategy", ["auto", "search"])
@pytest.mark.sampled
def test_the_peak_is_near_the_least_and_never_rises(seed, strategy, request):
    rng = random.Random(seed)
    if strategy == "search":
        request.getfixturevalue("as_large_pod")
    loads = [[rng.randint(12, 49) for _ in range(2)] for _ in range(3)]
    pod, most = hosts(*loads, threshold=rng.choice([0.3, 0.5, 0.7])), rng.choice([1, 2, 6])
    vms, peaks = [(cpu, n) for n, own in enumerate(loads) for cpu in own], []
    for racks in product(range(3), repeat=6):
        if sum(rack != home for rack, (_, home) in zip(racks, vms, strict=True)) <= most:
            on = [[cpu for r, (cpu, _) in zip(racks, vms, strict=True) if r == n] for n in range(3)]
            peaks.append(max(map(sum, on)))
    plan = bv.rebalance(pod, strategy, customize="level", max_migrations=most)
    assert max(shares(plan)) <= min(
        max(map(sum, loads)), max(min(peaks) + 2, 100 * pod.thresholds.it)
    )
    plain = bv.rebalance(pod, max_migrations=most)
    if plain.hotspots == 0 and strategy == "auto":
        assert figures(plan) == figures(plain)


@pytest.mark.parametrize("strategy", ["auto", "search"])
@pytest.mark.parametrize(("resource", "other"), [("memory", "cpu"), ("cpu", "memory")])
def test_it_can_even_one_resource_alone(resource, other, strategy):
    racks = [{"id": "a", other: 64}, {"id": "b", other: 32}]
    vms = [("a1", "a", 8, 30), ("a2", "a", 8, 10), ("b1", "b", 10, 4), ("b2", "b", 12, 16)]
    pod = bv.from_records(
        racks,
        [dict(zip(("id", "rack", other, resource), vm, strict=True)) for vm in vms],
        rack_defaults={resource: 100, "optical": False},
        thresholds={"it": 0.3},
        attributes={"level": resource},
    )
    plan = bv.rebalance(pod, strategy, customize="auto")
    assert [getattr(rack, resource) for rack in plan.pods[0].racks] == [30, 30]
    assert [move.vm for move in plan.migrations] == ["a2"]
    assert bv.check(pod, plan, customize="auto") == []
    with pytest.raises(bv.ModelError, match="true, false, cpu or memory, not 'ram'"):
        bv.rebalance(pod.replace(attributes={"level": "ram"}), customize="auto")


@pytest.mark.parametrize("strategy", ["auto", "exact", "search"])
def test_rebalance_stays_put_rather_than_propose_a_swap_that_has_no_order(strategy):
    pod = bv.from_records(
        [{"id": "wide", "memory": 120}, {"id": "narrow", "memory": 100}],
        [
            {"id": v, "rack": r, "cpu": 2, "memory": m}
            for v, r, m in [("p", "wide", 65), ("q", "narrow", 82)]
        ],
        rack_defaults={"cpu": 64, "optical": False},
    )
    assert bv.rebalance(pod).pods[0].schedule.status == "blocked"
    plan = bv.rebalance(pod, strategy, customize="level")
    assert (plan.status, plan.migrations, plan.duration) == ("optimal", [], 0)
    assert "has no order" in plan.pods[0].notes[0] and bv.check(pod, plan, customize="level") == []


@pytest.mark.parametrize("seed", slow_among(range(60), range(8, 60)))
def test_the_peak_is_near_the_least_that_can_be_carried_out(seed):
    rng = random.Random(seed)
    loads = [[first := rng.randint(25, 60), rng.randint(20, 98 - first)] for _ in range(3)]
    pod = hosts(*loads, threshold=0.5)
    cpu, peaks = pod.columns.cpu, []
    for rack_of in map(np.array, product(range(3), repeat=6)):
        peak = np.bincount(rack_of, cpu).max()
        if peak <= min(peaks, default=100) and schedule(pod, rack_of).status == "ordered":
            peaks.append(peak)
    plan = bv.rebalance(pod, customize="level")
    assert plan.pods[0].schedule.status == "ordered" and bv.check(pod, plan) == []
    assert max(shares(plan)) <= min(peaks) + 2


def test_it_adds_to_weighted_hotspots_in_either_order():
    pod = hosts([85, 14], [71]).replace(racks={"h0": {"it_weight": 3}})
    for order in (["level", "weighted_hotspots"], ["weighted_hotspots", "level"]):
        assert shares(bv.rebalance(pod, customize=order)) == [85, 85]


@pytest.mark.parametrize("rules", [["drain"], ["drain", "level"]])
def test_a_drain_makes_no_move_that_could_be_left_out(rules):
    pod = cluster(24, 1).replace(racks={"h0": {"drain": True}})
    after = bv.apply(pod, plan := bv.solve(pod, "search", customize=rules))
    for move in (move for move in plan.migrations if move.source != "h0"):
        load = sum(vm.cpu for vm in after.vms.values() if vm.rack == move.source)
        assert load + pod.vms[move.vm].cpu > 64


def test_a_drain_without_room_is_infeasible_by_a_sum(ticking):
    pod = hosts(*[[8] * 7 + [4]] * 12, capacity=64).replace(racks={"h0": {"drain": True}})
    for command in (bv.solve, bv.rebalance):
        plan = command(pod, customize="auto", time_limit=ticking(1))
        assert plan.status == "infeasible"
        assert (
            "need 720 of CPU in all, and without h0 the racks have 704"
            in plan.pods[0].diagnosis.causes[0]
        )


def test_a_pod_that_fits_is_left_alone_without_a_search(monkeypatch):
    monkeypatch.setattr(routing, "auto", None)
    plan = bv.solve(cluster(30, 0), customize="level")
    assert (plan.status, plan.migrations) == ("optimal", [])
