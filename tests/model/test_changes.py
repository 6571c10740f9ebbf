"""Editing a model as its user does, mistakes included."""

import copy
import io

import cloudpickle
import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.brute_force_checks import instance_of
from tests.strategies.test_every_strategy import CROWDED
from tests.support import ROOT, case, case_path


@pytest.fixture
def model():
    return bv.build_model(instance_of(CROWDED))


def structure(model):
    """Everything but the variables' values."""
    text = io.StringIO()
    for block in (model, model.follower):
        for kind in (pyo.Constraint, pyo.Objective):
            for component in block.component_objects(kind):
                component.pprint(text)
        for entry in block.component_data_objects(pyo.Var):
            print(entry.name, entry.bounds, entry.fixed, entry.domain, file=text)
        print(list(block.component_map()), file=text)
    return text.getvalue()


@pytest.mark.parametrize(
    "strategy",
    ["exact", "enumerate", "approx", "search", "pao-fa", ROOT / "solvers" / "local_branching.py"],
    ids=lambda strategy: getattr(strategy, "stem", strategy),
)
def test_solving_leaves_the_model_as_it_was_with_values_loaded(model, strategy):
    model.pin = pyo.Constraint(expr=model.stays["small"] == 1)
    before = structure(model)
    plan = bv.solve(model, strategy)
    assert structure(model) == before
    assert [move.vm for move in plan.migrations] == ["large"]
    assert model.follower.place["large", plan.migrations[0].target].value == 1
    assert (model.stays["small"].value, model.stays["large"].value) == (1, 0)
    assert pyo.value(model.follower.hotspots) == plan.hotspots
    assert pyo.value(model.follower.latency) == pytest.approx(plan.latency)
    assert all(model.follower.circuit[pair].value == 1 for pair in plan.circuits)


def test_a_model_can_be_edited_and_solved_again(model):
    f = model.follower
    assert bv.solve(model).latency == 0
    model.ban = pyo.Param(initialize=0, mutable=True)
    f.avoid = pyo.Constraint(expr=f.place["small", "b"] + f.place["large", "b"] <= model.ban)
    assert bv.solve(model).latency == 1
    model.stays["small"].fix(1)
    assert bv.solve(model).latency == 3
    model.stays["large"].fix(1)
    assert bv.solve(model).status == "infeasible"
    assert f.place["large", "c"].value is None
    model.stays.unfix()
    assert bv.solve(model).latency == 1
    model.ban = 1
    assert bv.solve(model).latency == 0
    model.ban = 0
    f.avoid.deactivate()
    assert bv.solve(model).latency == 0


def test_a_nonlinear_term_is_named(model):
    f = model.follower
    f.both = pyo.Constraint(expr=f.place["small", "b"] * f.place["large", "b"] == 0)
    with pytest.raises(bv.ModelError, match=r"follower\.both is not linear.*place\[small,b\]"):
        bv.solve(model)


def test_what_defines_a_plan_cannot_be_deactivated(model):
    model.follower.one_rack.deactivate()
    with pytest.raises(bv.ModelError, match=r"follower\.one_rack"):
        bv.solve(model)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("model.stays['smal'].fix(1)", r"line 3: unknown id 'smal'.*did you mean 'small'"),
        ("model.follower.place['small', 'z'].fix(1)", r"line 3: unknown id 'z'"),
        ("model.instance.vms['nobody']", r"line 3: unknown key or id 'nobody'"),
        ("model.x = pyo.Constraint(expr=missing <= 1)", r"line 3: NameError.*\n +model\.x ="),
        ("model.x = pyo.Constraint(model.vms, rule=lambda m, v: 1 / 0)", "line 3: ZeroDivision"),
        ("model.x = (", r"line 3: SyntaxError"),
    ],
)
def test_a_mistake_is_shown_with_its_file_and_line(tmp_path, body, message):
    file = tmp_path / "rule.py"
    file.write_text(f"import pyomo.environ as pyo\ndef customize(model):\n    {body}\n")
    with pytest.raises(bv.ModelError, match=rf"rule\.py, {message}"):
        bv.solve(instance_of(CROWDED), customize=file)


def test_check_names_the_broken_constraint(cli, tmp_path):
    plan = bv.solve(case("tiny-01"), "exact")
    plan.save(tmp_path / "plan.json")
    vm = plan.migrations[0].vm
    (tmp_path / "rule.py").write_text(
        "import pyomo.environ as pyo\ndef customize(model):\n"
        f"    model.hands_off = pyo.Constraint(expr=model.stays[{vm!r}] == 1)\n"
    )
    done = cli(
        "check", case_path("tiny-01"), tmp_path / "plan.json", "--model", tmp_path / "rule.py"
    )
    assert done.returncode == 1 and "the plan breaks hands_off" in done.stdout


def test_check_names_a_rule_on_figures_too(model):
    plan = bv.solve(model)
    model.slow = pyo.Constraint(expr=model.follower.hotspots <= plan.hotspots - 1)
    assert bv.check(model, plan) == ["pod 'default': the plan breaks slow"]


COPIES = {
    "clone": lambda model: model.clone(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
}


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("movable", [None, ["small", "large"]])
def test_a_copy_solves_like_its_original(how, formulation, movable):
    # Rack b is empty, so its loads are plain numbers.
    model = bv.build_model(instance_of(CROWDED), formulation=formulation, movable=movable)
    model.pin = pyo.Constraint(expr=model.stays["small"] == 1)
    copied = COPIES[how](model)
    plan = bv.solve(copied, "exact")
    assert (plan.status, plan.latency) == ("optimal", 3)
    copied.remaining_load["b", "cpu"].set_value(1.0)
    with pytest.raises(bv.ModelError, match="was edited"):
        bv.solve(copied, "exact")


def test_auto_takes_search_where_exact_refuses_a_variable(model):
    model.share = pyo.Var(bounds=(0, 1))
    model.follower.rule = pyo.Constraint(expr=model.follower.place["small", "b"] <= model.share)
    plan = bv.solve(model)
    assert (plan.latency, plan.pods[0].strategy) == (0, "search")


def test_a_rule_that_inflates_the_latency_gets_a_note(model):
    model.follower.rule = pyo.Constraint(expr=model.follower.latency >= 50)
    assert "counts a latency of 50" in " ".join(bv.solve(model).pods[0].notes)


def test_a_rule_that_takes_the_name_of_the_capacities_gets_a_note():
    model = bv.build_model(bv.load(ROOT / "instances/shop.json"))
    model.follower.del_component("capacity")
    model.follower.capacity = pyo.Constraint(expr=model.follower.load["r3", "cpu"] <= 100)
    assert "follower.capacity was lifted or replaced" in " ".join(bv.solve(model).pods[0].notes)


def test_the_loads_cannot_be_replaced(model):
    model.follower.del_component("load")
    with pytest.raises(bv.ModelError, match="the expression load was removed or replaced"):
        bv.solve(model)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    "domain",
    [
        lambda: pyo.Binary & pyo.Set(initialize=[4, 8]),
        lambda: pyo.RangeSet(3, 2),
        lambda: pyo.PositiveReals & pyo.NegativeReals,
        lambda: pyo.Reals - pyo.Reals,
        lambda: pyo.EmptySet,
    ],
)
def test_a_variable_with_an_empty_domain_is_named(domain, large, request):
    if large:
        request.getfixturevalue("as_large_pod")
    model = bv.build_model(instance_of(CROWDED))
    model.follower.spare = pyo.Var(domain=domain())
    with pytest.raises(bv.ModelError, match=r"follower\.spare can take no value"):
        bv.solve(model)


@pytest.mark.parametrize("level", ["model", "model.follower"])
def test_a_second_follower_is_refused(level, cli_process, tmp_path):
    (file := tmp_path / "second.py").write_text(
        f"from pao.pyomo import SubModel\ndef customize(model):\n    {level}.other = SubModel()\n"
    )
    done = cli_process("solve", case_path("tiny-01"), "--model", file)
    assert done.returncode == 2 and "other is a second follower" in done.stderr
