"""Runs that find Numba's cache empty."""

import json
import re
import shutil
from contextlib import suppress
from functools import partial

import numba
import psutil
import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import stopping_on
from bilevel_vnt.heuristics.local_search import compilation, jit
from tests import sample_changes
from tests.support import ROOT, case, case_path

STOOD_IN = "a simpler method stood in"
SHORT = {"time_limit": 5}  # a day more, as in every test


@pytest.fixture
def never_compiled(monkeypatch):
    """The compiler does not end before any time limit. A call of a kernel fails the test."""
    monkeypatch.delenv(compilation.WAIT_VARIABLE)
    monkeypatch.setattr(compilation, "_load", lambda _: False)
    monkeypatch.setattr(compilation, "_start_compiler", lambda: None)
    monkeypatch.setattr(compilation, "_is_being_compiled", lambda: False)
    monkeypatch.setattr("bilevel_vnt.heuristics.local_search.annealer.assign", None)


def notes(plan):
    return " ".join(note for pod in plan.pods for note in pod.notes)


@pytest.fixture(scope="module")
def pod():
    return bv.generate(16, pods=1, seed=2, load=0.7, skew=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "search"},
        {"ties": "pessimistic"},
        {"customize": sample_changes.first_two_apart},
        {"customize": sample_changes.weighted_uplinks},
    ],
)
@pytest.mark.sampled("options")
def test_a_simpler_method_stands_in_and_the_plan_says_so(never_compiled, pod, options):
    plan = bv.solve(pod, **SHORT, **options)
    assert bv.check(pod, plan, customize=options.get("customize", ())) == []
    assert plan.status == "feasible" and STOOD_IN in notes(plan)
    assert plan.pods[0].leader_bound <= plan.pods[0].leader_objective
    assert plan.tie_settled or "strategy" in options


@pytest.mark.slow
def test_the_stand_in_is_no_worse_than_its_start(pod, request):
    start = bv.solve(pod)
    request.getfixturevalue("never_compiled")
    assert bv.solve(pod, **SHORT).latency > start.latency
    assert bv.solve(pod, start=start, **SHORT).latency == pytest.approx(start.latency)


def test_rebalance_cools_within_its_budgets_and_rules(never_compiled, pod):
    rule, fastest = sample_changes.first_two_apart, bv.solve(pod, "search", **SHORT)
    most = len(fastest.migrations) + 6
    plan = bv.rebalance(pod, "search", max_migrations=most, customize=rule, **SHORT)
    assert bv.check(pod, plan, customize=rule) == [] and STOOD_IN in notes(plan)
    assert plan.hotspots < fastest.hotspots and len(plan.migrations) <= most


def test_ctrl_c_during_the_wait_gives_a_plan(never_compiled, monkeypatch):
    pressed, instance = [], case("fat-tree-32")
    monkeypatch.setattr(compilation, "_is_being_compiled", lambda: pressed.append(1) or True)
    with stopping_on(lambda: bool(pressed)):
        plan = bv.solve(instance)
    assert plan.interrupted and plan.status == "feasible" and STOOD_IN in notes(plan)
    assert bv.check(instance, plan) == []


def test_a_long_limit_goes_on_with_the_search_once_it_is_compiled(pod, monkeypatch):
    warm, load, missing = bv.solve(pod, "search", options={"effort": 3}), compilation._load, [1]
    monkeypatch.setattr(compilation, "_load", lambda c: not (missing and missing.pop()) and load(c))
    monkeypatch.setattr(compilation, "_start_compiler", lambda: None)
    plan = bv.solve(pod, "search", options={"effort": 3}, **SHORT)
    assert "took part of the time limit" in notes(plan) and STOOD_IN not in notes(plan)
    assert plan.pods[0].details["stages"] == warm.pods[0].details["stages"]


def test_without_a_cache_the_note_says_what_to_do(never_compiled, pod, monkeypatch, cli):
    monkeypatch.setattr(compilation, "_cache_folder", lambda: None)
    assert "set NUMBA_CACHE_DIR" in notes(bv.solve(pod, "search", **SHORT))
    done = cli("compile")
    assert done.returncode == 2 and "set NUMBA_CACHE_DIR" in done.stderr


def test_compiling_can_be_stopped_and_taken_up_again():
    function = numba.njit(lambda x: 2 * x)
    with jit.compiling_until(lambda: True):
        jit.compile_for(function, 1)
    assert function.signatures == []
    with jit.compiling_until(lambda: False):
        jit.compile_for(function, 1)
    assert len(function.signatures) == 1 and function(21) == 42


@pytest.mark.slow
def test_a_first_run_leaves_the_search_to_later_ones(cli_process, tmp_path, monkeypatch):
    monkeypatch.delenv(compilation.WAIT_VARIABLE)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    no_cache = shutil.ignore_patterns("__pycache__")  # one beside the source would be read too
    shutil.copytree(ROOT / "bilevel_vnt", tmp_path / "bilevel_vnt", ignore=no_cache)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    run = partial(cli_process, cwd=tmp_path)
    words = "solve", case_path("fat-tree-32"), "--strategy", "search", "--json"
    words += "--time-limit", 1, "--jobs", 2
    first = run(*words)
    (announced,) = re.findall(r"process (\d+) compiles the search", first.stderr)
    assert first.returncode == 0 and STOOD_IN in first.stdout
    with suppress(psutil.NoSuchProcess):
        while (process := psutil.Process(int(announced))).status() != psutil.STATUS_ZOMBIE:
            psutil.wait_procs([process], timeout=0.5)
    later = run(*words)
    assert json.loads(later.stdout)["status"] in ("feasible", "optimal")
    assert "compil" not in later.stdout and "process" not in later.stderr
    assert run("compile").stdout == "The search is compiled.\n"
