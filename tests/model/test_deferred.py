import pickle

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests import sample_changes
from tests.benchmarks.crowded_pods import crowded_pod
from tests.support import SHOP


def rows_of(model):
    levels = model, model.follower
    rows = (row for level in levels for row in level.component_data_objects(pyo.Constraint))
    return {row.name: str(row.expr) for row in rows}


@pytest.mark.parametrize("formulation", ["compact", "paper"])
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_deferred_model_and_its_copies_have_the_rows_of_a_whole_one(request, formulation, copy):
    whole = rows_of(bv.build_model(bv.load(SHOP), formulation=formulation))
    request.getfixturevalue("as_large_pod")
    model = bv.build_model(bv.load(SHOP), formulation=formulation)
    twin = copy(model)
    assert "capacity" not in vars(twin.follower)
    assert rows_of(twin) == whole
    assert "capacity" not in vars(model.follower)


def test_a_family_that_is_built_after_the_solve_has_the_plan_s_values(as_large_pod):
    model = bv.build_model(bv.load(SHOP))
    plan, f = bv.solve(model), model.follower
    assert all(f.circuit[pair].value == 1 for pair in plan.circuits)
    assert all(f.place[move.vm, move.target].value == 1 for move in plan.migrations)
    assert min(row.slack() for row in f.component_data_objects(pyo.Constraint)) > -1e-9


@pytest.mark.parametrize("name", ["first_two_apart", "few_teardowns", "priced_migrations"])
def test_an_edited_object_gives_the_plan_of_the_same_function(name):
    pod, change = crowded_pod(16, 3), getattr(sample_changes, name)
    change(model := bv.build_model(pod))
    edited, given = bv.solve(model, "search"), bv.solve(pod, "search", customize=change)
    assert edited.migrations and edited.migrations == given.migrations
    assert edited.circuits == given.circuits


def test_a_rule_on_a_pod_of_128_racks_builds_no_family():
    pod = bv.generate(128, pods=1)
    sample_changes.first_two_apart(model := bv.build_model(pod))
    after = bv.apply(pod, bv.solve(model, "search", options={"effort": 1}))
    first, second = list(after.vms.values())[:2]
    assert first.rack != second.rack
    assert "one_rack" not in vars(model.follower)


def test_of_a_pod_too_large_to_build_only_the_follower_s_rows_are_refused():
    model = bv.build_model(bv.generate(128, pods=1))
    assert len(list(model.component_data_objects(pyo.Constraint))) == 4 * len(model.racks)
    assert "follower" in model.component_map() and list(model.component_objects())
    with pytest.raises(bv.UnsupportedError, match="name only the components"):
        next(model.follower.component_data_objects(pyo.Constraint))
    assert "one_rack" not in vars(model.follower)
