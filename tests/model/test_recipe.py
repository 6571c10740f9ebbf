"""Slips that Pyomo lets pass, or reports in its own terms, get a clear error."""

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.support import SHOP, case


def bare_relation(model):
    model.follower.pinned = model.follower.place["web", "r1"] == 1


def changed_copy(model):
    copy = model.clone()
    copy.stays["web"].fix(1)
    return copy


def empty_limit(model):
    model.limit = pyo.Param(mutable=True)
    model.budget = pyo.Constraint(expr=model.migrations <= model.limit)


def empty_bound(model):
    model.limit = pyo.Param(mutable=True)
    model.spare = pyo.Var(bounds=(0, model.limit))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (bare_relation, "pinned is a bare relation"),
        (changed_copy, "what customize returns is not used"),
        (lambda m: pyo.Constraint(expr=m.stays["web"] == 1), "what customize returns is not used"),
        (lambda m: m.stays["web"] == 1, "what customize returns is not used"),
        (empty_limit, "budget cannot be evaluated: .*limit"),
        (empty_bound, "spare cannot be evaluated: .*limit"),
    ],
)
def test_a_rule_that_would_not_bind_is_an_error(mistake, message, caplog):
    with pytest.raises(bv.ModelError, match=message):
        bv.solve(bv.load(SHOP), "exact", customize=mistake)
    assert not caplog.records


def test_a_named_relation_may_be_used_in_a_constraint():
    def pin(model):
        model.relation = model.stays["web"] == 1
        model.pinned = pyo.Constraint(expr=model.relation)
        return model

    assert "web" not in [m.vm for m in bv.solve(bv.load(SHOP), "exact", customize=pin).migrations]


def test_arguments_of_the_wrong_kind():
    with pytest.raises(bv.InputError, match="expected a plan"):
        bv.check(bv.load(SHOP), "plan.json")
    with pytest.raises(bv.InputError, match=r"approx, draws=x: expected int$"):
        bv.solve(bv.load(SHOP), "approx", options={"draws": "x"})


@pytest.mark.real_clock
def test_pccg_refuses_a_large_pod_before_building_it():
    with pytest.raises(bv.UnsupportedError, match="far more than PCCG can hold"):
        bv.solve(case("fat-tree-32"), "pao-pccg", time_limit=1)


def test_a_table_under_another_name_is_not_dropped_in_silence(tmp_path, capsys, caplog):
    bv.save(bv.load(SHOP), tmp_path / "tables")
    (tmp_path / "tables" / "links.csv").rename(tmp_path / "tables" / "edges.csv")
    assert len(bv.load(tmp_path / "tables").links) == 0
    assert "no traffic; not read: 'edges.csv'" in capsys.readouterr().err + caplog.text


@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("name", ["latency", "hot"])
def test_check_blames_the_users_bound_and_not_a_built_in_row(name, formulation):
    model = bv.build_model(bv.load(SHOP), formulation=formulation)
    plan = bv.solve(model)
    for variable in model.follower.component(name).values():
        variable.setub(0)
    faults = bv.check(model, plan)
    assert len(faults) == (plan.hotspots if name == "hot" else 1)
    assert all(f"the bounds of follower.{name}" in fault for fault in faults)


@pytest.mark.parametrize(("movable", "named"), [(["train"], "'train'"), ([], "none")])
def test_too_few_movable_vms_are_named_as_a_cause(movable, named):
    (pod,) = bv.solve(bv.build_model(bv.load(SHOP), movable=movable)).pods
    assert any(f"`movable`: {named}" in cause for cause in pod.diagnosis.causes)


def test_a_sum_over_no_vm_is_zero():
    def budget(model):
        model.budget = pyo.Constraint(expr=sum(model.stays[vm] for vm in ()) <= 1)

    assert bv.solve(bv.load(SHOP), "exact", customize=budget).latency == 3.2
