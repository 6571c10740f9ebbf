import json

import pytest

import bilevel_vnt as bv
from tests.gallery.cases import FILES, GALLERY


def marked(pinned=True, name="pinned"):
    racks = [{"id": "a", "gpu": 1}, {"id": "b", "Drain": "Yes", "gpu": 0}]
    vms = [{"id": "x", "memory": 1, "gpu": 1, name: pinned}, {"id": "y", "memory": 50}]
    vms = [vm | {"rack": "a", "cpu": 60} for vm in vms]
    return bv.from_records(racks, vms, rack_defaults={"cpu": 100, "memory": 100})


def test_attributes_that_no_rule_used_are_named():
    (note,) = bv.solve(marked()).pods[0].notes
    assert all(f"{name!r} (--model" in note for name in ("pinned", "Drain", "gpu"))
    (note,) = bv.solve(marked(), customize="pin").pods[0].notes
    assert "pinned" not in note and "Drain" in note
    assert "pinned" not in bv.solve(marked("no")).pods[0].notes[0]


def test_a_rule_of_ones_own_counts_as_using_them():
    def customize(model):
        model.stays["x"].fix(int(model.instance.vms["x"].attributes["pinned"]))

    assert "pinned" not in bv.solve(marked(), customize=customize).pods[0].notes[0]


def test_auto_takes_each_rule_once():
    for models in ("auto", ["pin", "auto"], ["auto", GALLERY["drain"]]):
        plan = bv.solve(marked(), customize=models)
        assert (plan.status, plan.pods[0].notes) == ("infeasible", [])


@pytest.mark.parametrize(
    ("value", "moved"), [("Yes", "y"), ("TRUE", "y"), (1, "y"), ("no", "x"), ("False", "x")]
)
def test_names_match_in_any_case_and_flags_in_any_spelling(value, moved):
    pod = marked(value, "PINNED")
    assert [move.vm for move in bv.solve(pod, customize="pin").migrations] == [moved]
    assert pod.vms["x"].attributes["PINNED"] == value


def test_a_file_of_that_name_comes_first(tmp_path, monkeypatch):
    (tmp_path / "pin").write_text("def customize(model):\n    model.notes.append('mine')\n")
    monkeypatch.chdir(tmp_path)
    assert bv.solve(marked(), customize="pin").pods[0].notes[0] == "mine"
    with pytest.raises(bv.InputError, match="did you mean 'drain'"):
        bv.solve(marked(), customize="drian")


def test_the_rules_are_listed(cli):
    rules = json.loads(cli("strategies", "--json").stdout)["rules"]
    assert [rule["name"] for rule in rules] == [file.stem for file in FILES]
