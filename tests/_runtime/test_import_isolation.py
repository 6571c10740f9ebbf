"""A user's file gets the modules that lie beside it, as they are now, and no other file's."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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
    "by-name": {
        "rule.py": "import importlib\nWORD = importlib.import_module('settings').WORD" + NOTE,
        "settings.py": "WORD = '{}'",
    },
    "added-folder": {
        "rule.py": "import os, sys\nsys.path.insert(0, os.path.dirname(__file__) + '/lib')\n"
        "def customize(m):\n    import settings\n    m.notes.append(settings.WORD)",
        "lib/settings.py": "WORD = '{}'",
    },
    "pickled": {
        "rule.py": "import pickle, settings\n"
        "WORD = pickle.loads(pickle.dumps(settings.Site())).word" + NOTE,
        "settings.py": "class Site:\n    word = '{}'",
    },
    "working-folder": {
        "rule.py": "import os\nos.chdir(os.path.dirname(__file__))\n"
        "def customize(m):\n    with open('w') as file: m.notes.append(file.read())",
        "w": "{}",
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
    before = sys.path[:], Path.cwd()
    assert notes(east, west) == ["east", "west"]
    assert notes(west) == ["west"]
    assert (sys.path, Path.cwd()) == before and "settings" not in sys.modules


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_is_seen_by_the_next_call(layout, tmp_path):
    for word in ("old", "new"):
        assert notes(write(tmp_path, LAYOUTS[layout], word)) == [word]


@pytest.mark.slow
def test_both_rules_bind_on_the_command_line(cli_process, tmp_path):
    """`python -m` also puts the current folder, with a third `settings`, on the path."""
    files = {
        "rule.py": "from settings import VM\ndef customize(m): m.stays[VM].fix(0)",
        "settings.py": "VM = '{}'",
    }
    write(tmp_path, files, "nobody")
    models = [f"--model={write(tmp_path / vm, files, vm)}" for vm in ("api", "db")]
    assert (
        cli_process("solve", SHOP, *models, "--output", "plan.json", cwd=tmp_path).returncode == 0
    )
    assert {"api", "db"} <= {move.vm for move in bv.load_plan(tmp_path / "plan.json").migrations}


def test_a_module_of_the_calling_program_is_shared(tmp_path, monkeypatch):
    rule = write(tmp_path, LAYOUTS["module"], "stored")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        importlib.import_module("settings").WORD = "set by the program"
        assert notes(rule) == ["set by the program"]
        assert notes(write(tmp_path / "other", LAYOUTS["module"], "its own")) == ["its own"]
        assert sys.modules["settings"].WORD == "set by the program"
    finally:
        del sys.modules["settings"]


def test_libraries_are_not_shadowed_by_accident(tmp_path):
    files = {
        "rule.py": "import random, numpy\nWORD = random.__name__ + numpy.__name__" + NOTE,
        "random.py": "",
        "numpy/results.txt": "",
    }
    assert notes(write(tmp_path, files)) == ["randomnumpy"]


@pytest.mark.slow
def test_a_model_built_from_files_reaches_another_process(tmp_path):
    files = {
        "rule.py": "import pyomo.environ as pyo\nfrom pins import pin\n"
        "def customize(m): m.pinned = pyo.Constraint(['web'], rule=pin)",
        "pins.py": "def pin(m, vm): return m.stays[vm] == 1",
    }
    model = bv.build_model(bv.load(SHOP), customize=write(tmp_path, files))
    (row,) = bv.compare(model, strategies=["exact"]).rows
    assert (row.status, row.latency) == ("optimal", bv.solve(model).latency)


def test_threads_do_not_mix_their_modules(tmp_path):
    files = LAYOUTS["late"] | {"settings.py": "import time\ntime.sleep(0.02)\nWORD = '{}'"}
    words = ["east", "west", "north", "south"]
    rules = [write(tmp_path / word, files, word) for word in words]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(notes, rules)) == [[word] for word in words]


def test_a_plug_in_and_a_model_file_each_keep_theirs(tmp_path):
    code = (
        "def solve(problem):\n    plan = problem.run('exact')\n    import settings\n"
        "    assert settings.WORD == 'plug-in'\n    return plan"
    )
    plug_in = write(tmp_path / "a", LAYOUTS["late"] | {"rule.py": code}, "plug-in")
    rule = write(tmp_path / "b", LAYOUTS["late"], "model")
    (pod,) = bv.solve(bv.load(SHOP), plug_in, customize=rule).pods
    assert pod.status == "optimal" and "model" in pod.notes


def test_a_file_knows_where_it_lies(tmp_path, monkeypatch):
    rule = write(tmp_path, {"rule.py": "WORD = __file__" + NOTE})
    monkeypatch.chdir(tmp_path)
    assert notes("rule.py") == [str(rule.resolve())]


def test_a_mistake_in_a_neighbour_shows_both_lines(tmp_path):
    files = {"rule.py": "import pins\ndef customize(m): pins.pin(m)", "pins.py": "\n\npin = 1 / 0"}
    with pytest.raises(bv.ModelError, match=r"(?s)rule\.py, line 1.*pins\.py, line 3"):
        notes(write(tmp_path, files))
