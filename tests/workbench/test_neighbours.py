"""A user's file gets the modules that lie beside it, as they are now, and no other file's."""

import importlib
import sys

import pytest

import bilevel_vnt as bv
from tests.support import SHOP

NOTE = "\ndef customize(model):\n    model.notes.append(WORD)\n"
# The files of a folder. The word must come through to the plan's notes.
LAYOUTS = {
    "module": {"rule.py": "from settings import WORD" + NOTE, "settings.py": "WORD = '{}'"},
    "late": {
        "rule.py": "def customize(m):\n    import settings\n    m.notes.append(settings.WORD)",
        "settings.py": "WORD = '{}'",
    },
    "chain": {
        "rule.py": "from common import WORD" + NOTE,
        "common.py": "from settings import *",
        "settings.py": "WORD = '{}'",
    },
    "package": {
        "rule.py": "import site_data.words\nWORD = site_data.words.WORD" + NOTE,
        "site_data/__init__.py": "from . import words",
        "site_data/words.py": "WORD = '{}'",
    },
    "plain-folder": {
        "rule.py": "from site_data.words import WORD" + NOTE,
        "site_data/words.py": "WORD = '{}'",
    },
    "data-file": {
        "rule.py": "import pathlib\nWORD = pathlib.Path(__file__).with_name('w').read_text()"
        + NOTE,
        "w": "{}",
    },
}


def write(folder, files, word=""):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.format(word))
    return folder / "rule.py"


def notes(*files):
    return bv.build_model(bv.load(SHOP), customize=files).notes


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_folders_with_the_same_names(layout, tmp_path):
    east, west = (write(tmp_path / word, LAYOUTS[layout], word) for word in ("east", "west"))
    assert notes(east, west) == ["east", "west"]
    assert notes(west) == ["west"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_is_seen_by_the_next_call(layout, tmp_path):
    for word in ("old", "new"):
        assert notes(write(tmp_path, LAYOUTS[layout], word)) == [word]


def test_both_rules_bind_on_the_command_line(cli, tmp_path):
    """`python -m` also puts the current folder, with a third `settings`, on the path."""
    files = {
        "rule.py": "from settings import VM\ndef customize(m): m.stays[VM].fix(0)",
        "settings.py": "VM = '{}'",
    }
    write(tmp_path, files, "nobody")
    models = [f"--model={write(tmp_path / vm, files, vm)}" for vm in ("api", "db")]
    assert cli("solve", SHOP, *models, "--output", "plan.json", cwd=tmp_path).returncode == 0
    assert {"api", "db"} <= {move.vm for move in bv.load_plan(tmp_path / "plan.json").migrations}


def test_a_module_of_the_calling_program_is_shared(tmp_path, monkeypatch):
    rule = write(tmp_path, LAYOUTS["module"], "stored")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        importlib.import_module("settings").WORD = "set by the program"
        assert notes(rule) == ["set by the program"]
    finally:
        del sys.modules["settings"]


def test_libraries_are_not_shadowed_by_accident(tmp_path):
    files = {
        "rule.py": "import random, numpy\nWORD = random.__name__ + numpy.__name__" + NOTE,
        "random.py": "",
        "numpy/results.txt": "",
    }
    assert notes(write(tmp_path, files)) == ["randomnumpy"]


def test_a_model_built_from_files_reaches_another_process(tmp_path):
    files = {
        "rule.py": "import pyomo.environ as pyo\nfrom pins import pin\n"
        "def customize(m): m.pinned = pyo.Constraint(['web'], rule=pin)",
        "pins.py": "def pin(m, vm): return m.stays[vm] == 1",
    }
    model = bv.build_model(bv.load(SHOP), customize=write(tmp_path, files))
    (row,) = bv.compare(model, strategies=["exact"]).rows
    assert (row.status, row.latency) == ("optimal", bv.solve(model).latency)


def test_many_readings_do_not_pile_up(tmp_path):
    rule, pod = write(tmp_path, LAYOUTS["module"]), bv.load(SHOP)

    def modules_after(calls):
        for _ in range(calls):
            bv.build_model(pod, customize=rule, movable=[])
        return len(sys.modules)

    assert modules_after(70) >= modules_after(10)
