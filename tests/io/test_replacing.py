import json
import random

import pytest

import bilevel_vnt as bv
from tests.support import SHOP

shop = bv.load(SHOP)


def test_only_the_given_fields_change():
    later = shop.replace(racks={"r1": {"cpu": 120, "eps": 7}}, thresholds={"it": 0.8})
    assert (later.racks["r1"].cpu, later.racks["r1"].eps, later.thresholds.it) == (120, 7, 0.8)
    assert later.racks["r1"].migration_out == shop.racks["r1"].migration_out
    assert (later.vms, later.links, later.circuits) == (shop.vms, shop.links, shop.circuits)
    assert later.thresholds.bandwidth == shop.thresholds.bandwidth
    assert shop == bv.load(SHOP) == shop.replace(vms={})
    assert bv.solve(shop.replace(racks={"r1": {"cpu": 120}})).migrations == []


def test_records_are_added_and_removed():
    new = {"rack": "r5", "cpu": 1, "memory": 2, "pinned": True}
    later = shop.replace(
        racks={"r5": {"cpu": 9, "memory": 9, "io": 9, "eps": 9}},
        vms={"web": None, "new": new},
        links={("new", "db"): 3},
    )
    assert "web" not in later.vms and all("web" not in (k.source, k.target) for k in later.links)
    assert (later.vms["new"].attributes, later.links[-1].bandwidth) == ({"pinned": True}, 3)
    assert len(later.pods) == 1
    back = later.replace(racks={"r5": None}, vms={"new": {"rack": "r1", "pinned": None}})
    assert (back.racks, back.vms["new"].attributes) == (shop.racks, {})


def test_a_rack_takes_its_circuit_along():
    moved = {vm.id: {"rack": "r1"} for vm in shop.vms.values() if vm.rack == "r4"}
    later = shop.replace(racks={"r4": None}, vms=moved)
    assert (
        later.circuits == tuple(pair for pair in shop.circuits if "r4" not in pair) != shop.circuits
    )


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"racks": {"r1": {"cpu": -1}}}, "must not be negative"),
        ({"racks": {"r1": {"cpus": 1}}}, "did you mean 'cpu'"),
        ({"racks": {"r1": None}}, "r1"),
        ({"racks": {"r1": 120}}, "must be a dict"),
        ({"vms": {"webb": {"cpu": 1}}}, "is new.*did you mean 'web'"),
        ({"vms": {"webb": None}}, "no VM 'webb'"),
        ({"vms": {"web": {"id": "www"}}}, "another id"),
        ({"links": {"web": 1}}, "source, target"),
        ({"links": {("db", "train"): None}}, "no link"),
        ({"thresholds": {"it": 80}}, "did you mean 0.8"),
        ({"thresholds": {"cpu": 0.8}}, "cpu"),
    ],
)
def test_a_wrong_edit_is_refused(edits, message):
    with pytest.raises(bv.InputError, match=message):
        shop.replace(**edits)


def test_set_holds_for_one_run_and_its_plan_remembers(cli, tmp_path):
    plan, after = tmp_path / "plan.json", tmp_path / "next.json"
    settings = "--set", "thresholds.it=95%", "--set", "attributes.max_migrations_per_pod=1"
    ran = cli("solve", SHOP, *settings, "--model", "auto", "-o", plan)
    assert "thresholds.it=95%" in ran.stdout and "migration_budget" in ran.stdout
    same = shop.replace(thresholds={"it": 0.95}, attributes={"max_migrations_per_pod": 1})
    made, expected = bv.load_plan(plan), bv.solve(same, customize="auto")
    assert (made.migrations, made.hotspots) == (expected.migrations, expected.hotspots)
    assert cli("check", SHOP, plan, "--model", "auto", "--reply").returncode == 0
    assert cli("report", SHOP, plan).returncode == 0
    assert cli("apply", SHOP, plan, "-o", after).returncode == 0
    assert bv.load(after).thresholds == shop.thresholds
    del made.options["set"]
    assert bv.check(shop, made)


@pytest.mark.parametrize("command", [["rebalance"], ["frontier"], ["compare", "--strategy=exact"]])
def test_each_command_that_solves_takes_set(cli, command):
    settings = "--set", "thresholds.it=1", "--set", "thresholds.bandwidth=1"
    answer = json.loads(cli(*command, SHOP, *settings, "--json").stdout)
    assert answer.get("points", [answer])[0]["options"]["set"]["thresholds.it"] == 1
    hot = answer.get("points", answer.get("rows", [answer]))[0]["hotspots"]
    assert hot < bv.solve(shop).hotspots


@pytest.mark.parametrize(
    "pair", ["thresholds.it=2", "thresholds.it=high", "thresholds.ti=1", "name=x", "attributes.a="]
)
def test_a_wrong_setting_exits_2(cli, pair):
    ran = cli("solve", SHOP, "--set", pair)
    assert ran.returncode == 2 and "--set" in ran.stderr


def test_an_attribute_that_nothing_reads_is_named(cli):
    assert "did you mean 'level'" in cli("solve", SHOP, "--set", "attributes.levl=true").stderr


@pytest.mark.parametrize("seed", range(10))
def test_an_attribute_is_set_and_removed_in_any_case(seed):
    rng = random.Random(seed)
    first, second, third = (
        "".join(rng.choice([c, c.upper()]) for c in "pods_cpu") for _ in range(3)
    )
    ends = shop.links[0].source, shop.links[0].target

    def edited(instance, name, value):
        edit = {name: value}
        return instance.replace(
            racks={"r2": {"attributes": edit}},
            vms={"web": {"attributes": edit}},
            links={ends: edit},
            attributes=edit,
        )

    def values(instance):
        records = instance, instance.racks["r2"], instance.vms["web"], instance.links[0]
        return [[*r.attributes.items()] for r in records]

    once = edited(shop, first, 1)
    assert values(edited(once, second, 2)) == values(edited(shop, first, 2))
    assert values(edited(once, third, None)) == values(shop)


def test_a_rack_is_drained_in_any_case():
    drained = shop.replace(racks={"r2": {"drain": False}}).replace(racks={"r2": {"Drain": True}})
    after = bv.apply(drained, bv.solve(drained, customize="auto"))
    assert not [vm for vm in after.vms.values() if vm.rack == "r2"]
    with pytest.raises(bv.InputError, match="the same attribute"):
        shop.replace(attributes={"level": True, "Level": False})


def test_set_matches_an_attribute_in_any_case(cli, tmp_path):
    bv.save(shop.replace(attributes={"max_migrations_per_pod": 0}), file := tmp_path / "shop.json")
    solve = "solve", file, "--model", "auto", "--set", "attributes.Max_Migrations_Per_Pod=5"
    assert cli(*solve).returncode == 0
    assert "given twice" in cli(*solve, "--set", "attributes.max_migrations_per_pod=1").stderr


def test_a_rack_s_own_attribute_overrides_the_default_in_any_case():
    racks = [{"id": "a", "attributes": {"Drain": True}}, {"id": "b"}]
    defaults = {"cpu": 1, "memory": 1, "attributes": {"drain": False}}
    racks = bv.from_records(racks, [], rack_defaults=defaults).racks
    assert [rack.attributes for rack in racks.values()] == [{"Drain": True}, {"drain": False}]
