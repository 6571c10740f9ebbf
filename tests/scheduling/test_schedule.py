import heapq
import json
import random
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import combinations, compress, pairwise, permutations, product

import numpy as np
import pytest
from msgspec.structs import replace as edited

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.data.arrival_rules import ZoneGroup
from bilevel_vnt.data.assembly import describe
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.data.plan import Schedule
from bilevel_vnt.data.schedule_checking import schedule_faults, step_duration
from bilevel_vnt.data.step_rules import StepRules
from bilevel_vnt.scheduling import schedule as module
from bilevel_vnt.scheduling.schedule import schedule
from tests.clusters import hosts
from tests.support import case, slow_among


def tight_moves(seed, racks, vms):
    """Racks with little more room than their VMs need, before and after a random plan."""
    rng, ids = random.Random(seed), [f"r{n}" for n in range(racks)]
    records = [
        {"id": f"v{n}", "rack": rng.choice(ids), "size": rng.randint(1, 9)}
        | {"cpu": rng.randint(1, 5), "memory": rng.randint(1, 3)}
        for n in range(vms)
    ]
    target = [rng.choice(ids) for _ in records]

    def capacity(rack, name):
        before = sum(vm[name] for vm in records if vm["rack"] == rack)
        after = sum(vm[name] for vm, end in zip(records, target, strict=True) if end == rack)
        return max(before - rng.choice([0, 0, 1]), after) + rng.choice([0, 0, 1, 3])

    rack_records = [
        {"id": r, "cpu": capacity(r, "cpu"), "memory": capacity(r, "memory") + 1}
        | {"migration_out": rng.randint(1, 3), "migration_in": rng.randint(1, 3)}
        for r in ids
    ]
    pod = bv.from_records(rack_records, records, circuits=[ids[:2]] * (seed % 2))
    return pod, np.array([ids.index(rack) for rack in target])


def random_step_rules(pod, rack_of, seed):
    """Rivals that end apart, a rack limit, a budget and companions: each on some seeds."""
    rng, rules, ids = random.Random(seed), StepRules(), list(pod.vms)
    if seed % 2:
        rules.keep_apart({rack: vm for vm, rack in zip(ids, rack_of, strict=True)}.values())
    if seed % 3 == 0:
        rules.limit_rack(rng.choice(list(pod.racks)), rng.randint(1, 2))
    if seed % 5 == 0:
        rules.limit_group("g", rng.sample(ids, len(ids) // 2 + 1), rng.randint(1, 2))
    ways = [(vm.rack, rack) for vm, rack in zip(pod.vms.values(), rack_of, strict=True)]
    if seed % 4 == 2:
        commonest = max(ways, key=ways.count)
        rules.keep_together("t", (vm for vm, w in zip(ids, ways, strict=True) if w == commonest))
    return rules


def keeps(rules, pod, state, after):
    ids, racks = list(pod.vms), list(pod.racks)
    on = {vm: {racks[a], racks[b]} for vm, a, b in zip(ids, state, after, strict=True)}
    moving = [vm for vm in ids if len(on[vm]) > 1]
    pairs = (pair for group in rules.rivals for pair in combinations(group, 2))
    return (
        all(pod.vms[v].rack == pod.vms[u].rack or not on[v] & on[u] for v, u in pairs)
        and all(len({after[ids.index(vm)] for vm in own}) == 1 for _, own in rules.companions)
        and all(sum(rack in on[vm] for vm in moving) <= most for rack, most in rules.racks.items())
        and all(len(set(group) & set(moving)) <= most for _, group, most in rules.groups)
    )


def best_order(pod, rack_of, banned, rules):
    """The fewest moves and then the shortest duration over all steps, or None."""
    vms, racks = list(pod.vms.values()), list(pod.racks.values())
    start, goal = tuple(pod.columns.home.tolist()), tuple(rack_of.tolist())
    free = {frozenset(map(list(pod.racks).index, circuit)) for circuit in pod.circuits}
    queue, seen = [(0, 0.0, start)], set()
    while queue:
        moves, duration, state = heapq.heappop(queue)
        if state == goal:
            return moves, duration
        if state in seen:
            continue
        seen.add(state)
        options = [
            [
                r
                for r in range(len(racks))
                if r == at or (start[v] != goal[v] and (v, r) not in banned)
            ]
            for v, at in enumerate(state)
        ]
        for after in product(*options):
            step = [(vm, a, b) for vm, a, b in zip(vms, state, after, strict=True) if a != b]
            if keeps(rules, pod, state, after) and all(
                sum(
                    getattr(vm, name)
                    for vm, *ends in zip(vms, state, after, strict=True)
                    if r in ends
                )
                <= getattr(racks[r], name)
                for r in {b for _, _, b in step}
                for name in ("cpu", "memory")
            ):
                times = Counter()
                for vm, a, b in (move for move in step if frozenset(move[1:]) not in free):
                    times[a, "out"] += vm.size / racks[a].migration_out
                    times[b, "in"] += vm.size / racks[b].migration_in
                heapq.heappush(
                    queue, (moves + len(step), duration + max(times.values(), default=0), after)
                )
    return None


def assert_replays(pod, rack_of, found, rules):
    plan = edited(describe(pod, with_cool_pairing(pod, rack_of), ""), schedule=found)
    assert list(schedule_faults(pod, plan, rules=rules)) == []


@pytest.mark.parametrize("batch", slow_among(range(10), range(1, 10)))
def test_it_agrees_with_a_brute_force_over_orders(batch, monkeypatch):
    kinds = Counter()
    for seed in range(150 * batch, 150 * (batch + 1)):
        pod, rack_of = tight_moves(seed, 3, 5)
        banned = {(vm, (rack_of[vm] + 1) % 3) for vm in range(seed % 3)}
        allowed = np.array([[(vm, r) not in banned for r in range(3)] for vm in range(5)])
        rules = random_step_rules(pod, rack_of, seed)
        best = best_order(pod, rack_of, banned, rules)
        found = schedule(pod, rack_of, allowed=allowed.copy, rules=rules)
        assert_replays(pod, rack_of, found, rules)
        if best is None:
            assert found.status == "blocked" and len(found.waiting) > 1
            extra = np.array(
                [
                    [found.extra_capacity.get(r, {}).get(n, 0) for n in ("cpu", "memory", "", "")]
                    for r in pod.racks
                ]
            )
            wider = replace(
                pod, columns=replace(pod.columns, capacity=pod.columns.capacity + extra)
            )
            freed = schedule(wider, rack_of, allowed=allowed.copy, rules=rules)
            assert freed.status == "ordered" or (found.causes and not found.extra_capacity)
        else:
            assert (sum(map(len, found.steps)), found.duration) == pytest.approx(best)
            assert found.proven
        staged = best and best[0] > (rack_of != pod.columns.home).sum()
        kinds["blocked" if best is None else "staged" if staged else min(len(found.steps), 2)] += 1

        with monkeypatch.context() as patch:  # as on a large pod
            patch.setattr(module, "_PARAMS", module.ScheduleParams(exact_moves=0))
            quick = schedule(pod, rack_of, allowed=allowed.copy, rules=rules)
        assert_replays(pod, rack_of, quick, rules)
        assert quick.status != ("ordered" if best is None else "blocked")
    assert min(kinds[kind] for kind in ("blocked", 1, 2)) > 0
    assert batch or kinds["staged"]  # they are rare


def random_arrival_rules(pod, seed):
    """Two rules over three zones, and on every other seed a budget."""
    rng, rules, ids = random.Random(seed), StepRules(), list(pod.vms)
    zone_of = dict(zip(pod.racks, "xyzx", strict=True))
    for name in "ab":
        bound, counted = (frozenset(rng.sample(ids, rng.randint(2, 3))) for _ in range(2))
        counted = rng.choice([bound, counted])
        home = {vm: pod.vms[vm].rack for vm in sorted(bound | counted)}
        group = ZoneGroup(name, zone_of, home, bound, counted, {}, {})
        rng.choice([rules.arrive_near, partial(rules.arrive_evenly, skew=1)])(group)
    if seed % 2:
        rules.limit_group("g", ids[:3], 1)
    return rules


def has_direct_order(pod, rack_of, rules):
    """Try every order of the moves, cut into steps in every way, on the checker."""
    plan = describe(pod, with_cool_pairing(pod, rack_of), "")
    for order in permutations(plan.migrations):
        for cuts in product([False, True], repeat=max(len(order) - 1, 0)):
            ends = [0, *compress(range(1, len(order)), cuts), len(order)]
            steps = [list(order[a:b]) for a, b in pairwise(ends)]
            plan.schedule = Schedule("ordered", sum(step_duration(pod, s) for s in steps), steps)
            if not any(schedule_faults(pod, plan, rules=rules)):
                return True
    return False


@pytest.mark.parametrize("batch", slow_among(range(8), range(1, 8)))
def test_under_arrival_rules_it_is_blocked_only_if_no_order_exists(batch):
    kinds = Counter()
    for seed in range(40 * batch, 40 * (batch + 1)):
        pod, rack_of = tight_moves(seed, 4, 4)
        rules = random_arrival_rules(pod, seed)
        found = schedule(pod, rack_of, rules=rules)
        assert_replays(pod, rack_of, found, rules)
        is_direct = sum(map(len, found.steps)) == (rack_of != pod.columns.home).sum()
        assert is_direct == has_direct_order(pod, rack_of, rules), seed
        kinds[found.status] += 1
    assert kinds.keys() == {"ordered", "blocked"}


@pytest.mark.parametrize("seed", slow_among(range(6), [0, 1, 5]))
def test_hundreds_of_moves_get_a_true_schedule(seed):
    pod, rack_of = tight_moves(seed, 30, 200)
    rules = random_step_rules(pod, rack_of, seed)
    found = schedule(pod, rack_of, rules=rules)
    assert_replays(pod, rack_of, found, rules)
    assert found.status == "ordered" or found.extra_capacity or found.causes


def test_the_clock_ends_a_long_schedule(ticking):
    pod, rules = hosts([1] * 90, []), StepRules(racks={"h1": 1})
    everyone = np.ones(90, dtype=np.int64)
    assert len(schedule(pod, everyone, rules=rules).steps) == 90
    assert schedule(pod, everyone, rules=rules, clock=Clock(ticking(1))).status == "unknown"


def swap(*more_racks, **attributes):
    """x and y must swap, and both racks' memory is full."""
    vms = [("w", "a", 60), ("x", "a", 50), ("y", "b", 40), ("z", "b", 50)]
    return bv.from_records(
        [{"id": "a"}, {"id": "b"}, *more_racks],
        [{"id": v, "rack": r, "cpu": cpu, "memory": 50, **attributes} for v, r, cpu in vms],
        rack_defaults={"cpu": 100, "memory": 100},
    )


def test_a_deadlock_names_the_vms_and_the_room_and_the_rule(cli, tmp_path):
    bv.save(swap(), tmp_path / "swap.json")
    ran = cli("solve", tmp_path / "swap.json", "-o", tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    found = plan["pods"][0]["schedule"]
    assert (ran.returncode, plan["status"], plan["duration"]) == (0, "optimal", None)
    assert (found["status"], found["steps"]) == ("blocked", [])
    assert found["waiting"] == [move["vm"] for move in plan["migrations"]]
    assert [room["memory"] for room in found["extra_capacity"].values()] == [50]
    assert "--model one_step" in ran.stdout
    assert bv.solve(swap(), customize="one_step").status == "infeasible"


def test_a_vm_stops_on_a_spare_rack_unless_a_rule_forbids_it():
    pod = swap({"id": "spare", "io": 0, "drain": True})
    ends = {"w": "a", "x": "b", "y": "a", "z": "b"}
    found = schedule(pod, np.array([pod.columns.rack_index[rack] for rack in ends.values()]))
    assert [len(step) for step in found.steps] == [1, 1, 1] and found.steps[0][0].target == "spare"

    plan = bv.solve(pod, customize="drain")
    assert plan.pods[0].schedule.status == "blocked"
    rack_of = bv.apply(pod, plan).columns.home
    plan.pods[0].schedule = schedule(pod, rack_of)
    plan.duration = plan.pods[0].schedule.duration
    assert bv.check(pod, plan) == []
    assert "which the rules forbid" in bv.check(pod, plan, customize="drain")[0]


def test_a_further_resource_is_held_at_both_ends():
    racks = [{"id": "a", "cpu": 4, "gpu": 1}, {"id": "b", "cpu": 20, "gpu": 1}]
    vms = [{"id": "x", "rack": "a", "cpu": 8}, {"id": "y", "rack": "b", "cpu": 1}]
    pod = bv.from_records(
        racks, [vm | {"memory": 1, "gpu": 1} for vm in vms], rack_defaults={"memory": 9}
    )
    found = bv.solve(pod, customize="resources").pods[0].schedule
    assert found.status == "blocked" and list(found.extra_capacity.values()) == [{"gpu": 1}]


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda s: edited(s, steps=[sum(s.steps, [])]), "while VMs arrive"),  # noqa: RUF017
        (lambda s: edited(s, steps=s.steps[:-1]), "ends on"),
        (lambda s: edited(s, steps=[*s.steps, s.steps[0]]), "not on"),
        (lambda s: edited(s, steps=[[edited(s.steps[0][0], vm="stays")]]), "not among"),
        (lambda s: edited(s, duration=s.duration / 2), "duration is given as"),
        (lambda s: edited(s, status="blocked"), "has steps"),
    ],
)
def test_check_replays_the_schedule(edit, fault):
    racks = [{"id": "a", "cpu": 4}, {"id": "b", "cpu": 8}, {"id": "c", "cpu": 3}]
    vms = [("x", "a", 8), ("y", "b", 3), ("stays", "a", 4)]
    records = [{"id": v, "rack": r, "cpu": cpu, "memory": 1} for v, r, cpu in vms]
    pod = bv.from_records(racks, records, rack_defaults={"memory": 9})
    plan = bv.solve(pod)
    assert (plan.latency, plan.duration, bv.check(pod, plan)) == (1, 2, [])
    plan.pods[0].schedule = edit(plan.pods[0].schedule)
    assert fault in bv.check(pod, plan)[0]


def test_a_real_pod_takes_several_steps():
    pod = case("m3-96-racks")
    plan = bv.solve(pod, "search", options={"effort": 1})
    assert plan.duration >= plan.latency and bv.check(pod, plan) == []
