"""`approx` and its repair under a modeller's changes."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.heuristics.rounding.relaxation import with_equation_24
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.matrix.compiling import compile_model
from tests.brute_force import bilevel_optimum, random_document
from tests.heuristics.rules import RULES, allowed_states, state_of
from tests.support import ROOT, case, document

QUICK = {"candidates": 3, "draws": 8}


@pytest.mark.parametrize("name", RULES)
@pytest.mark.sampled("name")
def test_a_change_is_honoured_as_the_brute_force_reads_it(name):
    rule, planned = RULES[name], 0
    for seed in range(3):
        pod = random_document(f"{name} {seed}", racks=3 + seed % 2, vms=4)
        instance = from_document(pod)
        if seed:
            plan = bv.solve(instance, "approx", customize=rule.customize, options=QUICK)
        else:
            model = bv.build_model(instance, customize=rule.customize)
            plan = bv.solve(model, "approx", options=QUICK)
        assert (plan.status == "feasible") == (bilevel_optimum(pod, **rule.meaning) is not None)
        if plan.status == "feasible":
            options = allowed_states(pod, rule)
            state = state_of(plan, pod, options)
            assert state is not None and rule.leader_rule(state)
            assert plan.pods[0].leader_objective == pytest.approx(rule.leader_objective(state))
            assert plan.pods[0].follower_objective == rule.follower_objective(state)
            best = min(rule.follower_objective(o) for o in options if o.moved == state.moved)
            assert plan.pods[0].follower_bound <= best or name == "leader's variable"
            planned += 1
    assert planned


def test_the_follower_ignores_a_rule_of_the_leader():
    """Moving `a` alone keeps the rule only by a reply that is not the best."""
    pod = {
        "rack_defaults": {"cpu": 10, "memory": 100, "io": 1, "eps": 1},
        "racks": [{"id": "r1"}, {"id": "r2"}, {"id": "r3"}],
        "vms": [
            {"id": "a", "rack": "r1", "cpu": 6, "memory": 1},
            {"id": "b", "rack": "r1", "cpu": 6, "memory": 2},
            {"id": "c", "rack": "r3", "cpu": 3, "memory": 5},
        ],
    }

    def not_on_r2(model):
        model.rule = pyo.Constraint(expr=model.follower.place["a", "r2"] == 0)

    plan = bv.solve(from_document(pod), "approx", customize=not_on_r2)
    assert [move.vm for move in bv.solve(from_document(pod), "approx").migrations] == ["a"]
    assert "b" in [move.vm for move in plan.migrations]


def test_the_selection_reads_the_leaders_rows():
    instance = case("fat-tree-8")
    usual = {move.vm for move in bv.solve(instance, "approx").migrations}

    def pin(model):
        model.pinned = pyo.Constraint(list(usual), rule=lambda m, vm: m.stays[vm] == 1)

    plan = bv.solve(instance, "approx", customize=pin, options=QUICK)
    assert not usual & {move.vm for move in plan.migrations}
    assert not plan.pods[0].details["widened"]


def ruled_pod():
    """fat-tree-16, too large to free every VM at once, with attributes that bind."""
    pod = document("fat-tree-16")
    racks = [rack["id"] for rack in pod["racks"]]
    on = {rack: [vm for vm in pod["vms"] if vm["rack"] == rack] for rack in racks}
    for vm in on[racks[0]][:2]:
        vm["attributes"] = {"apart": "replicas"}
    for rack in racks[1:3]:
        on[rack][0]["attributes"] = {"together": "pair"}
    on[racks[4]][0]["attributes"] = {"banned_racks": racks[4:10]}
    pod["racks"][3]["attributes"] = {"drain": True, "uplink_weight": 5}
    pod["attributes"] = {"max_hotspots_per_pod": 4, "max_circuit_changes_per_pod": 2}
    return from_document(pod)


@pytest.mark.parametrize(
    "file",
    ["keep_apart", "keep_together", "ban_racks", "drain", "hotspot_cap", "circuit_changes"],
)
@pytest.mark.sampled("name")
def test_the_gallery_on_a_pod_that_needs_a_neighbourhood(file):
    instance, rule = ruled_pod(), ROOT / "models" / f"{file}.py"
    options = {"candidates": 1, "draws": 8}
    assert bv.check(instance, bv.solve(instance, "approx", options=options), customize=rule)
    plan = bv.solve(instance, "approx", customize=rule, options=options)
    assert plan.status == "feasible"
    assert bv.check(instance, plan, customize=rule) == []


def test_the_whole_gallery_at_once():
    instance, files = bv.load(ROOT / "instances" / "shop-rules.json"), ROOT.glob("models/*.py")
    assert bv.solve(instance, "approx", customize=sorted(files)).status == "feasible"


def test_equation_24_is_added_only_where_equation_11_holds():
    model = bv.build_model(from_document(random_document(1, 3, 4)), formulation="paper")

    def added():
        compiled = compile_model(model)
        milp = with_equation_24(compiled, compiled.high_point)
        return milp.matrix.shape[0] - len(compiled.constraints)

    rows = model.follower.optical_needs_circuit
    assert added() == len(rows) > 0
    first, second = list(rows)[1:3]
    rows[first].deactivate()
    rows[second] = model.follower.optical[second] <= 1
    assert added() == len(rows) - 2
