import os
import signal
import time

import pytest

import bilevel_vnt as bv
from bilevel_vnt._runtime.clock import now, uncharged
from bilevel_vnt._runtime.executors import InProcess, Lost, Workers

KILLER = """
import os, signal

def solve(problem):
    if {}:
        os.kill(os.getpid(), signal.SIGKILL)
    return problem.run("exact")
"""


def test_a_piece_that_kills_its_worker_costs_no_other():
    def square(number):
        return os.kill(os.getpid(), signal.SIGKILL) if number == 1 else number**2

    with Workers(2).open(5) as executor:
        results = dict(executor.run(square, range(5)))
    assert isinstance(results.pop(1), Lost) and results == {0: 0, 2: 4, 3: 9, 4: 16}


@pytest.mark.slow
def test_the_other_pods_keep_their_plans(cli, tmp_path):
    (tmp_path / "killer.py").write_text(KILLER.format("'p1' in problem.instance.pods"))
    bv.save(bv.generate(6, pods=3, load=0.4), tmp_path / "pods.json")
    words = ["--strategy", tmp_path / "killer.py", "--jobs", 2, "-o", tmp_path / "plan.json"]
    ran = cli("solve", tmp_path / "pods.json", *words)
    pods = bv.load_plan(tmp_path / "plan.json").pods
    assert (ran.returncode, [pod.status.has_remapping for pod in pods]) == (4, [True, False, True])
    assert "worker process died" in ran.stdout


@pytest.mark.slow
def test_the_other_runs_of_a_simulation_are_kept(cli, tmp_path):
    seed = bv.simulate(k=4, pods=1, runs=2, steps=1, strategies="exact").runs[1]["seed"]
    (tmp_path / "killer.py").write_text(KILLER.format(f"problem.seed == {seed}"))
    words = ["--strategy", tmp_path / "killer.py", "--jobs", 2, "--output", tmp_path / "out"]
    ran = cli("simulate", "--k", 4, "--pods", 1, "--runs", 3, "--steps", 1, *words)
    assert ran.returncode == 4 and "Run 2 of" in ran.stderr
    assert len((tmp_path / "out" / "runs.csv").read_text().splitlines()) == 1 + 2


def test_what_a_worker_does_not_charge_is_not_charged_here():
    def compile_something(_):
        with uncharged():
            time.sleep(0.3)

    started, wall = now(), time.perf_counter()
    with Workers(2).open(2) as executor:
        list(executor.run(compile_something, range(2)))
    assert (time.perf_counter() - wall) - (now() - started) >= 0.3


def test_the_default_heeds_a_cpu_limit(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # loky reads a container's limit in the same call
    assert isinstance(Workers(None).open(8), InProcess)
