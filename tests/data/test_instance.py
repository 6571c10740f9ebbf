"""No edit of an instance is ignored: it is honoured, or refused with the way to make it."""

import copy
import dataclasses
import json
import pickle

import pytest

import bilevel_vnt as bv
from tests.support import SHOP, case


@pytest.fixture
def shop():
    return bv.load(SHOP)


def test_an_edited_attribute_reaches_solve_check_and_the_file(shop, tmp_path):
    before = bv.solve(shop)
    shop.racks["r3"].attributes["drain"] = True
    plan = bv.solve(shop, customize="auto")
    assert "r3" not in {vm.rack for vm in bv.apply(shop, plan).vms.values()}
    assert bv.check(shop, before, customize="auto")
    shop.links[0].attributes["tier"] = 1
    bv.save(shop, tmp_path / "shop.json")
    assert bv.load(tmp_path / "shop.json") == shop == pickle.loads(pickle.dumps(shop))
    assert shop != bv.load(SHOP)


def test_looking_at_the_records_changes_nothing(shop, tmp_path):
    assert shop.racks and shop.vms and shop.links
    bv.save(shop, tmp_path / "shop.json")
    assert shop == bv.load(SHOP)
    assert not any(
        "attributes" in vm for vm in json.loads((tmp_path / "shop.json").read_text())["vms"]
    )


@pytest.mark.parametrize("split_first", [False, True])
@pytest.mark.parametrize("on_the_pod", [False, True])
def test_the_whole_and_its_pods_share_their_attributes(split_first, on_the_pod):
    whole = case("fat-tree-8-three-pods")
    name = list(whole.pods)[1] if split_first else whole.columns.rack_pods[-1]
    vm = next(
        v
        for v, r in zip(whole.columns.vm_ids, whole.columns.home, strict=True)
        if whole.columns.rack_pods[r] == name
    )
    (whole.pods[name] if on_the_pod else whole).vms[vm].attributes["pinned"] = True
    for part in (whole, whole.pods[name]):
        assert pickle.loads(pickle.dumps(part)).vms[vm].attributes == {"pinned": True}


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, bv.Instance.replace, lambda shop: bv.apply(shop, bv.solve(shop))]
)
def test_a_copy_has_attributes_of_its_own(shop, copied):
    shop.vms["web"].attributes["tags"] = ["a"]
    other = copied(shop)
    other.vms["web"].attributes["tags"].append("b")
    other.vms["db"].attributes["pinned"] = other.attributes["level"] = True
    assert (shop.vms["web"].attributes, shop.vms["db"].attributes) == ({"tags": ["a"]}, {})
    assert "level" not in shop.attributes


@pytest.mark.parametrize(
    "edit",
    [
        "shop.racks['r1'] = dataclasses.replace(shop.racks['r1'], cpu=120)",
        "del shop.vms['web']",
        "shop.vms.pop('web')",
        "shop.racks['r1'].cpu = 120",
        "shop.thresholds.it = 0.9",
        "shop.name = 'other'",
        "shop.links.append(shop.links[0])",
        "shop.circuits[0] = ('r1', 'r3')",
        "shop.pods.clear()",
        "bv.build_model(shop).instance = shop.replace(name='other')",
        "bv.build_model(shop).instance.vms['web'].rack = 'r2'",
    ],
)
def test_any_other_edit_names_replace(shop, edit):
    with pytest.raises(bv.BilevelError, match=r"replace\("):
        exec(edit, {"shop": shop, "bv": bv, "dataclasses": dataclasses})
    assert shop == bv.load(SHOP)


@pytest.mark.parametrize("customize", ["drain", "auto"])
def test_an_attribute_that_is_edited_after_its_rule_ran_is_refused(shop, customize):
    model = bv.build_model(shop, customize=customize)
    shop.racks["r3"].attributes["colour"] = "red"
    assert bv.solve(model).latency == 3.2
    model.instance.racks["r3"].attributes["drain"] = True
    with pytest.raises(bv.ModelError, match=r"'drain'.*replace"):
        bv.solve(model)
