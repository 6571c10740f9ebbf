"""Several ports a rack and circuits of finite bandwidth, in every strategy, against brute force."""

import json

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.bilevel.follower.interface import Follower
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.bilevel.task import Task
from tests.brute_force import best_replies, bilevel_optimum, random_fabric, states
from tests.brute_force_checks import assert_optimal, instance_of, state_of
from tests.random_rules import Changes, random_changes
from tests.support import CASES, assert_proven, case, figures, slow_among

KNOWN = json.loads((CASES / "fabric" / "expected.json").read_text())
MODEL_ALONE = {"strategy": "exact", "options": {"search": False}}


def ties_of(seed):
    return "pessimistic" if seed % 3 == 0 else "optimistic"


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_optimum_is_proven(name):
    plan = bv.solve(pod := case(name))
    assert (plan.status, plan.latency) == ("optimal", pytest.approx(KNOWN[name]["latency"]))
    assert bv.check(pod, plan) == []


@pytest.mark.parametrize("seed", slow_among(range(120), range(10, 120)))
def test_the_exact_methods_agree_with_brute_force(seed):
    data, ties = random_fabric(seed), ties_of(seed)
    pod, best = instance_of(data), bilevel_optimum(data, ties)
    formulation = ("compact", "paper")[seed % 4 == 0]
    for way in ({}, MODEL_ALONE | {"formulation": formulation}):
        assert_proven(plan := bv.solve(pod, ties=ties, **way), best and pytest.approx(best.figures))
        assert bv.check(pod, plan) == []
        assert best is None or figures(plan) == pytest.approx(state_of(data, plan).figures)


@pytest.mark.parametrize("seed", slow_among(range(200, 320), range(210, 320)))
def test_a_fabric_together_with_a_change(seed):
    data, ties = random_fabric(seed, racks=3 + seed % 2), ties_of(seed)
    changes = random_changes(data, seed)
    way = MODEL_ALONE if seed % 4 == 1 else {}
    plan = bv.solve(instance_of(data), customize=changes.customize, ties=ties, **way)
    assert_optimal(data, plan, changes.meaning, ties, changes.signs)


@pytest.mark.parametrize("seed", slow_among(range(400, 520), range(410, 520)))
def test_the_large_pod_path_gives_true_replies_and_bounds(seed, as_large_pod):
    data, ties = random_fabric(seed, racks=3 + seed % 2), ties_of(seed)
    changes = random_changes(data, seed) if seed % 2 else Changes()
    plan = bv.solve(instance_of(data), customize=changes.customize, ties=ties)
    (pod,), meaning, sign = plan.pods, changes.meaning, changes.signs["leader"]
    if (best := bilevel_optimum(data, ties, **meaning)) is None:
        assert plan.migrations is None
        return
    state, value = (
        state_of(data, plan, meaning.get("capacities", True)),
        meaning["leader_objective"],
    )
    assert pod.tie_settled
    assert value(state) == pytest.approx(value(best_replies(data, ties, **meaning)[state.moved][0]))
    assert pod.leader_bound is None or sign * pod.leader_bound <= value(best) + 1e-6


@pytest.mark.parametrize("seed", slow_among(range(600, 660), range(604, 660)))
def test_the_follower_s_reply_to_every_selection(seed):
    data = random_fabric(seed, vms=4)
    follower = Follower(Task(pod := instance_of(data), SolveOptions(ties=ties_of(seed)), Clock()))
    for picked, (true, *_) in best_replies(data, ties_of(seed)).items():
        reply = follower.answer(pod.columns.vm_flags(picked)).reply
        assert (reply.proven, reply.hotspots, reply.value) == (
            True,
            true.hotspots,
            pytest.approx(true.latency),
        )


@pytest.mark.parametrize("seed", slow_among(range(700, 740), range(704, 740)))
def test_rebalance_and_the_frontier_agree_with_brute_force(seed):
    data = random_fabric(seed)
    pod, options = instance_of(data), [(s.hotspots, round(s.latency, 9)) for s in states(data)]
    if not options:
        return
    for limit in (None, sorted(latency for _, latency in options)[len(options) // 4]):
        plan = bv.rebalance(pod, max_latency=limit and limit + 1e-6)
        best = min(option for option in options if limit is None or option[1] <= limit)
        assert (plan.status, (plan.hotspots, plan.latency)) == ("optimal", pytest.approx(best))
    front = {min(o for o in options if o[1] <= latency) for latency in {o[1] for o in options}}
    points = bv.frontier(pod).points
    assert [(p.hotspots, round(p.latency, 9)) for p in points] == sorted(front, reverse=True)
    assert all(bv.check(pod, point) == [] for point in points)


@pytest.mark.parametrize("seed", slow_among(range(800, 830), range(802, 830)))
@pytest.mark.parametrize(
    "strategy", ["enumerate", "approx", "single-level", "cpu-balance", "pao-pccg"]
)
@pytest.mark.sampled
def test_the_other_strategies_keep_the_fabric(seed, strategy):
    data = random_fabric(seed, racks=3, vms=3 + (strategy != "pao-pccg"))
    changes = random_changes(data, seed) if strategy == "approx" and seed % 2 else Changes()
    pod, best = instance_of(data), bilevel_optimum(data, **changes.meaning)
    plan = bv.solve(pod, strategy, customize=changes.customize)
    assert bv.check(pod, plan, customize=changes.customize) == []
    if strategy in ("enumerate", "pao-pccg"):
        assert plan.latency == (best and pytest.approx(best.latency))
    elif best is not None and not changes.story:
        assert figures(plan) == pytest.approx(state_of(data, plan).figures)


@pytest.mark.parametrize("name", ["conflict-03-ports", "conflict-03-narrow"])
@pytest.mark.parametrize("strategy", ["paper-approx", "paper-single-level", "paper-cpu-balance"])
def test_the_printed_algorithms_refuse_it(name, strategy):
    with pytest.raises(bv.UnsupportedError, match="optical_ports or circuit_bandwidth"):
        bv.solve(case(name), strategy)


def with_one_port(data):
    """The same pod without its counts, and a change that gives them back by editing Eq. 8."""
    ports = {rack["id"]: rack["optical_ports"] for rack in data["racks"]}

    def edit(model):
        f = model.follower
        for rack, row in f.one_partner.items():
            row.set_value(sum(f.circuit[rack, s] for s in model.racks - {rack}) <= ports[rack])
        if f.component("all_but_one") is not None:
            f.all_but_one.deactivate()

    return instance_of(data | {"racks": [r | {"optical_ports": 1} for r in data["racks"]]}), edit


@pytest.mark.parametrize("seed", slow_among(range(900, 960), range(906, 960)))
def test_editing_eq_8_is_as_good_as_more_ports(seed, request):
    data = random_fabric(seed, racks=3 + seed % 2)
    data |= {"circuits": data["circuits"][:1]}
    (pod, edit), best = with_one_port(data), bilevel_optimum(data)
    if seed % 3 == 0:
        request.getfixturevalue("as_large_pod")
    plan = bv.solve(
        pod, customize=edit, **(MODEL_ALONE if seed % 3 == 1 else {"strategy": "exact"})
    )
    assert_proven(plan, best and pytest.approx(best.figures))
    assert bv.check(pod, plan, customize=edit) == []
    if best is not None and seed % 3:
        coolest = min(state.hotspots for state in states(data))
        assert bv.rebalance(pod, customize=edit).hotspots == coolest
        assert bv.frontier(pod, customize=edit).points[-1].hotspots == coolest
        assert bv.check(pod, bv.solve(pod, "approx", customize=edit), customize=edit) == []


def star():
    """The hub's uplink is cool only with a circuit to each of the three other racks."""
    racks = [{"id": rack} for rack in ("hub", "a", "b", "c")]
    vms = [{"id": rack["id"], "rack": rack["id"], "cpu": 1, "memory": 1} for rack in racks]
    defaults = {"cpu": 9, "memory": 9, "io": 100, "eps": 10}
    return bv.from_records(racks, vms, [("hub", vm, 8) for vm in "abc"], rack_defaults=defaults)


def test_a_plan_with_more_circuits_than_ports_is_reported_and_not_applied():
    model = bv.build_model(pod := star())
    model.follower.one_partner["hub"].deactivate()
    plan = bv.solve(model)
    assert (plan.status, plan.hotspots, len(plan.circuits)) == ("optimal", 0, 3)
    assert [pyo.value(model.follower.circuit["hub", rack]) for rack in "abc"] == [1, 1, 1]
    assert bv.check(model, plan) == []
    assert "'hub' appears 3 times, and its optical_ports is 1" in bv.check(pod, plan)[0]
    with pytest.raises(bv.InputError, match=r"no ports for .* 'hub' appears 3 times"):
        bv.apply(pod, plan)
    assert len(bv.apply(pod.replace(racks={"hub": {"optical_ports": 3}}), plan).circuits) == 3


def test_the_times_on_circuits_can_be_lifted_like_any_rows():
    def untimed(model):
        model.follower.circuit_time.deactivate()

    pod = case("conflict-03-narrow")
    slow = pod.replace(racks={rack: {"circuit_bandwidth": 1e-3} for rack in pod.racks})
    plans = [bv.solve(slow, customize=untimed, **way).pods[0] for way in ({}, MODEL_ALONE)]
    assert plans[0].leader_objective == pytest.approx(plans[1].leader_objective)
    assert plans[0].leader_objective < bv.solve(slow).latency < plans[0].latency


def test_the_gallery_s_rule_has_the_same_objectives():
    pod = case("conflict-05-narrow")
    edits = {
        r.id: {"circuit_bandwidth": None, "optical_bandwidth": r.circuit_bandwidth}
        for r in pod.racks.values()
    }
    (by_rule,) = bv.solve(pod.replace(racks=edits), customize="optical_bandwidth").pods
    plan = bv.solve(pod)
    assert (
        by_rule.leader_objective == pytest.approx(plan.latency)
        and by_rule.follower_objective == plan.hotspots
    )


def test_a_plug_in_s_own_circuits_stand():
    pod = star().replace(racks={"hub": {"optical_ports": 3}}, vms={"c": {"cpu": 10}})
    pod = pod.replace(racks={"a": {"cpu": 20}})

    def with_circuits(circuits):
        return bv.solve(pod, lambda _: bv.Outcome({"c": "a"}, circuits=circuits))

    assert with_circuits(None).hotspots == 0
    own = with_circuits([("b", "c")])
    assert (own.circuits, own.hotspots, own.reply_proven) == ([("b", "c")], 3, False)
    assert "'b' appears 2 times" in with_circuits([("b", "c"), ("a", "b")]).pods[0].notes[0]
    assert "no rack 'z'" in with_circuits([("b", "z")]).pods[0].notes[0]
    with pytest.raises(bv.InputError, match="a pair of rack ids"):
        with_circuits({"b": "c"})
