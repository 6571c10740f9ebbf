"""The model files in models/, against the brute force and against careless data."""

import copy
import json
import random
from itertools import count, islice

import pyomo.environ as pyo
import pytest

import bilevel_vnt as bv
from tests.brute_force import bilevel_optimum, random_document
from tests.brute_force_checks import assert_optimal, instance_of
from tests.gallery.cases import GALLERY, mark, with_attributes
from tests.support import ROOT, SHOP, case, slow_among

SHOP_RULES = ROOT / "instances" / "shop-rules.json"
ALL = list(GALLERY.values())


def pods_where_it_matters(name):
    """Random pods whose optimum the file changes, so that a file that does nothing would fail."""
    for seed in count():
        document = random_document(seed, racks=3 + seed % 2, vms=4)
        plain = bilevel_optimum(document)
        meaning = with_attributes(document, [name], seed)
        ruled = bilevel_optimum(document, **meaning)
        if plain and (ruled.figures != plain.figures if ruled else name == "migration_budget"):
            yield document, meaning


def test_the_gallery_is_complete():
    assert len(GALLERY) == 16


@pytest.mark.parametrize("number", slow_among(range(3), [1, 2]))
@pytest.mark.parametrize("name", GALLERY)
def test_each_file_agrees_with_brute_force(name, number):
    strategy, formulation = ("enumerate", "paper") if number == 1 else ("exact", "compact")
    document, meaning = next(islice(pods_where_it_matters(name), number, None))
    instance, file = instance_of(document), GALLERY[name]
    plan = bv.solve(instance, strategy, customize=file, formulation=formulation)
    if assert_optimal(document, plan, meaning):
        assert bv.check(instance, plan, customize=file) == []


@pytest.mark.parametrize("seed", slow_among(range(12), range(6, 12)))
def test_files_combine(seed):
    document = random_document(seed, racks=4, vms=4)
    names = random.Random(seed).sample(list(GALLERY), 3)
    meaning, ties = with_attributes(document, names, seed), ("optimistic", "pessimistic")[seed % 2]
    files = [GALLERY[name] for name in names]
    plan = bv.solve(instance_of(document), "exact", customize=files, ties=ties)
    assert_optimal(document, plan, meaning, ties)


@pytest.mark.parametrize("name", GALLERY)
@pytest.mark.sampled("name")
def test_a_restricted_model_means_the_same(name):
    for seed, (document, meaning) in enumerate(islice(pods_where_it_matters(name), 3)):
        best = bilevel_optimum(document, **meaning)
        needed = sorted(best.moved) if best else []
        movable = {*needed[seed == 2 :], document["vms"][seed]["id"]}
        held = meaning | {
            "leader_rule": lambda s, m=movable, rule=meaning["leader_rule"]: (
                s.moved <= m and rule(s)
            )
        }
        model = bv.build_model(instance_of(document), customize=GALLERY[name], movable=movable)
        assert_optimal(document, bv.solve(model, "exact"), held)


def test_all_hold_at_once_on_the_example():
    plan = bv.solve(bv.load(SHOP_RULES), "exact", customize=ALL)
    assert (plan.status, plan.latency, plan.hotspots) == ("optimal", 14, 4)
    assert {(move.vm, move.target) for move in plan.migrations} == {("api", "r3"), ("store", "r4")}
    assert not any("binds nothing" in note for note in plan.pods[0].notes)


def test_rows_grow_with_the_marked_vms_and_not_with_the_settled_ones():
    pod = case("fat-tree-32")
    vms = [{"id": v.id, "rack": v.rack, "cpu": v.cpu, "memory": v.memory} for v in pod.vms.values()]
    for number, vm in enumerate(vms[:40]):
        vm.update(apart=f"a{number // 2}", together=f"t{number // 2}", banned_racks=list(pod.racks))
    racks = [{"id": rack, "optical_bandwidth": 5} for rack in pod.racks]
    defaults = {"cpu": 1e4, "memory": 1e4, "io": 1e6, "eps": 1e3}
    instance = bv.from_records(racks, vms, pod.links, rack_defaults=defaults)

    def size(files):
        model = bv.build_model(instance, movable=[vms[-1]["id"]], customize=files)
        return len(list(model.follower.component_data_objects(pyo.Constraint)))

    assert (
        size([file for file in ALL if file.stem != "one_step"]) - size([])
        <= 2 * len(racks) + 2 * 40
    )


def test_each_pod_reads_its_own_records():
    document = json.loads(SHOP_RULES.read_text())
    twin = json.loads(json.dumps(document).replace('"r', '"r_').replace('"r_ack', '"rack'))
    for rack in twin["racks"]:
        rack.update(pod="twin", attributes={})
    document["racks"] += twin["racks"]
    document["vms"].append({"id": "idle", "rack": "r_5", "cpu": 1, "memory": 1})
    del document["format"], document["version"]
    plan = bv.solve(instance_of(document), "exact", customize=ALL)
    first, second = plan.pods
    assert (plan.status, first.latency, second.migrations) == ("optimal", 14, [])
    assert not any("binds nothing" in note for note in first.notes)
    assert "No rack sets the attribute 'drain', so its rule binds nothing." in second.notes


@pytest.mark.parametrize("name", sorted(GALLERY.keys() - {"one_step"}))
def test_a_file_that_finds_nothing_says_so(name):
    model = bv.build_model(bv.load(SHOP), customize=GALLERY[name])
    assert len(model.notes) == 1 and "binds nothing" in model.notes[0]


def shop_with(table, **attributes):
    document = copy.deepcopy(json.loads(SHOP.read_text()))
    del document["format"], document["version"]
    mark(document[table][0] if table else document, **attributes)
    return instance_of(document)


def test_notes_reach_the_plan_with_a_hint():
    instance = shop_with("vms", pined=True, apart="alone")
    files = [GALLERY["pin"], GALLERY["keep_apart"]]
    notes = " ".join(bv.solve(instance, "approx", customize=files).pods[0].notes)
    assert "'pinned' (did you mean 'pined'?)" in notes and "only one VM in the pod" in notes


@pytest.mark.parametrize(
    ("name", "table", "attributes", "message"),
    [
        ("pin", "vms", {"pinned": "maybe"}, "VM 'web'.*true or false, not the text 'maybe'"),
        ("pin", "vms", {"pinned": 2}, "true or false, not 2"),
        ("drain", "racks", {"drain": "soon"}, "rack 'r1'.*true or false"),
        ("ban_racks", "vms", {"banned_racks": "r1, r2"}, "'r1, r2'.*as a JSON list"),
        ("ban_racks", "vms", {"banned_racks": ["r22"]}, "'r22'.*did you mean 'r2'"),
        ("ban_racks", "vms", {"banned_racks": {"r2": True}}, "a list of rack ids"),
        ("keep_apart", "vms", {"apart": True}, "a name or a list of names"),
        ("keep_together", "vms", {"together": "a; b"}, "as a JSON list"),
        ("migration_budget", None, {"max_migrations_per_pod": "3"}, "not the text '3'"),
        ("hotspot_cap", None, {"max_hotspots_per_pod": -1}, "whole number from 0"),
        ("circuit_changes", None, {"max_circuit_changes_per_pod": 1.5}, "whole number"),
        ("weighted_hotspots", "racks", {"it_weight": -2}, "a number from 0"),
        ("weighted_hotspots", "racks", {"uplink_weight": True}, "a number from 0"),
        ("optical_bandwidth", "racks", {"optical_bandwidth": 0}, "a number above 0"),
    ],
)
def test_malformed_attributes_are_refused(name, table, attributes, message):
    with pytest.raises(bv.ModelError, match=rf"{name}\.py, line \d+: .*{message}"):
        bv.solve(shop_with(table, **attributes), "exact", customize=GALLERY[name])


def test_values_as_spreadsheets_give_them():
    model = bv.build_model(shop_with("vms", pinned=1, apart=7.0, banned_racks="r2", together=""))
    attributes = bv.Attributes(model)
    assert attributes.of_vms("pinned", "flag") == {"web": True}
    assert attributes.of_vms("apart", "names") == {"web": ["7"]}
    assert attributes.of_vms("banned_racks", "racks") == {"web": ["r2"]}
    assert attributes.of_vms("together", "names") == {}
