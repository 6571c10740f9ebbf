import re

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.matrix.compiling import compile_model
from bilevel_vnt.model.library_patches import pao
from tests.brute_force import bilevel_optimum, random_document
from tests.support import ROOT, SHOP, case, figures

FORMULATIONS = ["compact", "paper"]


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_public_names(formulation):
    instance = bv.load(SHOP)
    model = bv.build_model(instance, formulation=formulation)
    assert isinstance(model, pyo.ConcreteModel)
    assert isinstance(model.follower, pao.pyomo.SubModel)
    assert (list(model.racks), list(model.vms)) == (list(instance.racks), list(instance.vms))

    plan, f = bv.solve(model, "exact"), model.follower
    assert (pyo.value(f.latency), pyo.value(f.hotspots)) == (plan.latency, plan.hotspots)
    for move in plan.migrations:
        assert (model.stays[move.vm].value, f.place[move.vm, move.target].value) == (0, 1)
    for rack, other in plan.circuits:
        assert f.circuit[rack, other].value == f.circuit[other, rack].value == 1


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_every_family_is_documented_in_the_model_and_in_the_manual(formulation):
    model = bv.build_model(case("odd-01"), formulation=formulation)
    manual = (ROOT / "docs/reference/model.md").read_text()
    for level in (model, model.follower):
        for family in level.component_objects(pyo.Constraint):
            equation = re.match(r"Eqs?\. ([\d–]+):", family.doc)[1]
            assert re.search(rf"\b{equation}\b.*`(f\.)?{family.local_name}`", manual)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_restricted_model_is_the_full_one_with_the_rest_pinned(seed, formulation):
    data = random_document(seed, racks=3 + seed % 2, vms=5)
    movable = {"v0", "v2", "v3"}

    def apart(model):  # v1 is settled
        f = model.follower
        f.apart = pyo.Constraint(
            model.racks, rule=lambda f, r: f.place["v0", r] + f.place["v1", r] <= 1
        )

    best = bilevel_optimum(
        data,
        leader_rule=lambda state: state.moved <= movable,
        follower_rule=lambda state: state.place["v0"] != state.place["v1"],
    )
    model = bv.build_model(
        from_document(data), formulation=formulation, movable=movable, customize=apart
    )
    assert figures(bv.solve(model, "exact")) == (best and pytest.approx(best.figures))


def test_a_restricted_model_s_size_follows_the_movable_vms():
    pod = case("fat-tree-32")
    compiled = compile_model(bv.build_model(pod, movable=list(pod.vms)[:200:40]))
    assert len(compiled.variables) < len(pod.links) * len(pod.racks) ** 2 / 100


def test_a_model_covers_one_pod():
    instance = case("fat-tree-8-three-pods")
    with pytest.raises(bv.InputError, match="has 3"):
        bv.build_model(instance)
    name, pod = list(instance.pods.items())[1]
    assert list(bv.build_model(instance, pod=name).vms) == list(pod.vms)


def test_a_model_too_large_to_build_is_refused():
    model = bv.build_model(case("fat-tree-32-full"), formulation="paper")
    with pytest.raises(bv.UnsupportedError, match="compact formulation"):
        model.pprint()
