"""Programs and files made for a release keep working. Each folder here was written by one."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import bilevel_vnt as bv
from tests.releases.interface import interface
from tests.support import SHOP

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.json"))
for_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def assert_holds(now, stored, path=()):
    """Later releases may add keys, but must keep every stored value."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, (*path, key)
            assert_holds(now[key], value, (*path, key))
    elif path[-1:] == ("ties",) and isinstance(stored, list):
        assert set(now) >= set(stored), path
    elif isinstance(stored, list):
        assert len(now) == len(stored), path
        for item, value in zip(now, stored, strict=True):
            assert_holds(item, value, path)
    else:
        assert now == stored, path


def assert_takes_the_same_calls(now, stored, name):
    """Positions, names and defaults stay, and any new parameter is optional."""
    positional = [p for p in stored if p["kind"] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional, name
    assert [p for p in stored if p not in now] == [], name
    assert all(p["default"] is not None for p in now if p not in stored), name


@for_each_release
def test_names_signatures_commands_and_flags_stay(release):
    now, stored = interface(), json.loads((release / "interface.json").read_bytes())
    for name, parameters in stored.pop("functions").items():
        assert_takes_the_same_calls(now["functions"][name], parameters, name)
    for name, members in stored.pop("classes").items():
        assert members.keys() <= now["classes"][name].keys(), name
        for member, parameters in members.items():
            if parameters is not None:
                assert_takes_the_same_calls(now["classes"][name][member], parameters, member)
    assert_holds(now, stored)
    for name, command in stored["commands"].items():
        added = [
            o for f, o in now["commands"][name]["options"].items() if f not in command["options"]
        ]
        assert not any(option["required"] for option in added), name


def test_the_entry_point_group_stays(tmp_path, monkeypatch):
    info = tmp_path / "promised-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: promised\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[bilevel_vnt.strategies]\npromised = promised\n")
    (tmp_path / "promised.py").write_text("def solve(problem):\n    return problem.run('exact')\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert bv.solve(bv.load(SHOP), "promised").latency == 3.2


@for_each_release
@pytest.mark.parametrize("name", ["instance.json", "instance.json.gz", "instance.xlsx", "tables"])
def test_stored_instances_open_whole(release, name):
    instance = bv.load(release / name)
    thresholds = instance.thresholds.it, instance.thresholds.bandwidth
    assert (instance.name, thresholds) == ("stored", (0.8, 0.6))
    assert instance.attributes == json.loads((release / "instance.json").read_bytes())["attributes"]

    def values(records, fields):
        return [tuple(getattr(record, name) for name in fields.split()) for record in records]

    rack_fields = "id pod cpu memory io eps migration_out migration_in attributes"
    assert values(instance.racks.values(), rack_fields) == [
        ("r1", "east", 10, 64, 100, 50, 8, 4, {"row": "007", "cpu": "Xeon"}),
        ("r2", "east", 10, 64, 100, 50, 50, 50, {}),
        ("r3", "east", 10, 64, 100, 0.1 + 0.2, 2, 2, {}),
        ("01", "west", 10, 64, 100, 50, 50, 50, {}),
    ]
    own = {"pinned": False, "weight": 1.0, "tier": "3", "tags": ["a", {"b": None}]}
    assert values(instance.vms.values(), "id rack cpu memory size vnt attributes") == [
        ("=web", "r1", 6, 16, 20, "café", own),
        (" db", "r1", 9, 32, 32, "café", {}),
        ("big", "01", 11, 1, 1, None, {}),
    ]
    links = values(instance.links, "source target bandwidth attributes")
    assert links == [("=web", " db", 12.5, {"class": "gold"})]
    assert instance.circuits == (("r1", "r3"),)
    stored = json.loads((release / "instance.json").read_bytes())["racks"]
    assert [r.optical for r in instance.racks.values()] == [r.get("optical", True) for r in stored]


@for_each_release
def test_stored_plans_open_whole(release):
    files = list(release.glob("*plan.json"))
    assert len(files) >= 2
    for file in files:
        assert_holds(bv.load_plan(file).to_dict(), json.loads(file.read_bytes()))


def test_a_stored_plan_is_checked_under_the_settings_that_it_records():
    plan = bv.load_plan(Path(__file__).parent / "2a619b9" / "plan.json")
    instance = bv.load(SHOP.with_name("shop-rules.json"))
    assert bv.check(instance, plan) == []
    del plan.options["set"]
    assert bv.check(instance, plan) != []


@for_each_release
def test_a_half_finished_simulation_resumes_with_its_runs(release, tmp_path):
    folder = shutil.copytree(release / "simulation", tmp_path / "simulation")
    stored = {file: file.read_bytes() for file in folder.glob("runs/*.json")}
    strategies = ["auto", "exact", "search:effort=1", "approx", "single-level", "cpu-balance"]
    bv.simulate(k=4, pods=1, strategies=strategies, runs=2, steps=2, output=folder)

    assert 0 < len(stored) < len(list(folder.glob("runs/*.json"))) == 2 * len(strategies)
    assert all(file.read_bytes() == content for file, content in stored.items())
    with (folder / "steps.csv").open(newline="") as file:
        seconds = {float(row["seconds"]) for row in csv.DictReader(file)}
    steps = [step for content in stored.values() for step in json.loads(content)["run"]["steps"]]
    assert {step["seconds"] for step in steps} <= seconds
