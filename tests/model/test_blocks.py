import copy
import pickle

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from bilevel_vnt.model.library_patches import pao
from tests.support import ROOT, one_must_go


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "glpk", "cbc", "scip_direct"])
def test_a_single_level_solver_is_refused_with_the_right_call(name):
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    with pytest.raises(bv.ModelError, match=r'SolverFactory\("bilevel_vnt"\)'):
        solver.solve(bv.build_model(one_must_go()))


def test_pao_is_refused_with_the_right_call():
    with pytest.raises(bv.ModelError, match=r'bv.solve\(model, "pao-pccg"\)'):
        pao.Solver("pao.pyomo.FA").solve(bv.build_model(one_must_go()))


def test_a_model_that_was_made_single_level_may_go_to_any_solver():
    model = bv.build_model(one_must_go())
    model.follower.objective.deactivate()
    model.reclassify_component_type(model.follower, pyo.Block)
    pyo.SolverFactory("highs").solve(model)
    assert model.follower.latency.value == pytest.approx(1)


@pytest.mark.parametrize(
    "duplicate", [lambda m: pickle.loads(pickle.dumps(m)), lambda m: m.clone(), copy.deepcopy]
)
@pytest.mark.parametrize(
    "options",
    [{}, {"formulation": "paper"}, {"movable": ["b"]}, {"customize": ROOT / "models" / "pin.py"}],
)
def test_a_copy_keeps_the_rules_and_can_be_solved(duplicate, options):
    model = bv.build_model(one_must_go(), **options)
    model.keep = pyo.Constraint(["a"], rule=lambda m, vm: m.stays[vm] == 1)
    twin = duplicate(model)
    assert bv.solve(twin).latency == 2
    assert (twin.stays["b"].value, model.stays["b"].value) == (0, None)
    assert bv.solve(model).latency == 2


def test_changing_movable_says_how():
    model = bv.build_model(one_must_go())
    model.movable.remove("a")
    with pytest.raises(bv.ModelError, match=r"build_model\(instance, movable="):
        bv.solve(model)
