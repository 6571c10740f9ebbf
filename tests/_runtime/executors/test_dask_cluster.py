"""A real Dask scheduler and two workers on loopback, in a folder without the model file."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import bilevel_vnt as bv
from tests.support import ROOT

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# The first worker to build a model is killed outright, in the middle of the run.
RULE = """
import os, signal
from pathlib import Path

def customize(model):
    if Path("on-a-worker").exists():
        try:
            Path("killed").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        except FileExistsError:
            pass
    model.stays[min(model.vms)].fix(0)
"""


@contextmanager
def started_cluster(folder, workers=2, first_on_path=None):
    """The address, and the processes with the scheduler's last."""
    (folder / "on-a-worker").touch()
    with ExitStack() as stack:

        def start(*words):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            path = (first_on_path or {}).get(words[0])
            env = os.environ | ({"PYTHONPATH": str(path)} if path else {})
            process = stack.enter_context(
                subprocess.Popen([*DASK, *words], cwd=folder, env=env, **quiet)
            )
            stack.callback(process.kill)
            return process

        scheduler = start(
            "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "scheduler.json"
        )
        address = wait_for_address(folder / "scheduler.json")
        options = [*LOOPBACK, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        processes = [start("worker", address, *options) for _ in range(workers)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers)
        yield address, [*processes, scheduler]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started_cluster(tmp_path_factory.mktemp("cluster")) as (address, processes):
        yield address, processes[:-1]


def wait_for_address(file):
    for _ in range(1200):
        try:
            return json.loads(Path(file).read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)
    return pytest.fail("the scheduler did not start")


def decisions(plan):
    return [(p.status, p.latency, p.hotspots, p.migrations, p.circuits) for p in plan.pods]


def test_pods_survive_a_killed_worker_and_equal_the_local_ones(cluster, tmp_path):
    address, workers = cluster
    rule = tmp_path / "rule.py"
    rule.write_text(RULE)
    instance = bv.generate(8, pods=4, seed=2)
    local = bv.solve(instance, "search", customize=rule)

    def remove_the_file(_):
        rule.unlink(missing_ok=True)

    remote = bv.solve(
        instance, "search", customize=rule, scheduler=address, progress=remove_the_file
    )
    assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    assert decisions(remote) == decisions(local)
    assert {min(pod.vms) for pod in instance.pods.values()} <= {m.vm for m in remote.migrations}


def test_comparison_rows_equal_the_local_ones(cluster, cli):
    def rows(*where):
        rule = ROOT / "models" / "pin.py"
        words = [
            "--strategy",
            "exact",
            "--strategy",
            "solvers/first_fit_decreasing.py",
            "--model",
            rule,
        ]
        done = cli(
            "compare", "instances/shop-rules.json", *words, "--json", "--audit-limit", 600, *where
        )
        return [(r["status"], r["latency"], r["hotspots"]) for r in json.loads(done.stdout)["rows"]]

    remote = rows("--scheduler", cluster[0])
    assert remote == rows()
    assert remote[0][0] == "optimal"


def test_a_bad_address_is_a_clear_error():
    with pytest.raises(bv.InputError, match="cannot reach a Dask scheduler"):
        bv.solve(bv.generate(4), scheduler="nonsense://")


def test_simulation_runs_equal_the_local_ones(cluster, tmp_path):
    def steps(folder, **where):
        bv.simulate(k=4, pods=1, strategies="approx", runs=3, steps=2, output=folder, **where)
        with (folder / "steps.csv").open(newline="") as file:
            return [
                {k: v for k, v in row.items() if "seconds" not in k} for row in csv.DictReader(file)
            ]

    remote = steps(tmp_path / "remote", scheduler=cluster[0])
    assert len(remote) == 6
    assert remote == steps(tmp_path / "local")


# It finishes the first pod, and at the second does what the test says.
SECOND_POD = """
import os, signal, time
from pathlib import Path

def solve(problem):
    if "p1" in problem.instance.pods:
        {}
    return problem.run("exact")
"""
WAIT = "Path('waiting').touch(); time.sleep(1000)"


def solve_on(address, folder, action):
    (folder / "plug.py").write_text(SECOND_POD.format(action))
    bv.save(bv.generate(6, pods=3, load=0.4), folder / "pods.json")
    words = ["pods.json", "--strategy", "plug.py", "--scheduler", address, "-o", "plan.json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(
        [sys.executable, "-m", "bilevel_vnt", "solve", *words], cwd=folder, **pipes
    )


@pytest.mark.parametrize(
    ("victim", "how", "cause"),
    [
        ("worker", signal.SIGKILL, "the last Dask worker was lost"),
        ("scheduler", signal.SIGKILL, "scheduler at"),
        ("scheduler", signal.SIGSTOP, "scheduler at"),
        ("command", signal.SIGINT, "did not stop on Ctrl-C"),
    ],
)
def test_a_loss_ends_the_command_and_keeps_the_finished_pods(victim, how, cause, tmp_path):
    with started_cluster(tmp_path, workers=1) as (address, (worker, scheduler)):
        command = solve_on(address, tmp_path, WAIT)
        while not (tmp_path / "waiting").exists() and command.poll() is None:
            time.sleep(0.1)
        {"worker": worker, "scheduler": scheduler, "command": command}[victim].send_signal(how)
        output = command.communicate()[0]
    first, second, _ = bv.load_plan(tmp_path / "plan.json").pods
    assert (command.returncode, first.status.has_remapping) == (4, True)
    assert cause in second.notes[0] and "Traceback" not in output, output


def test_a_pod_that_keeps_crashing_its_worker_costs_no_finished_one(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with started_cluster(tmp_path) as (address, _):
        command = solve_on(address, tmp_path, "os.kill(os.getpid(), signal.SIGKILL)")
        output = command.communicate()[0]
    pods = bv.load_plan(tmp_path / "plan.json").pods
    assert (command.returncode, [pod.status.has_remapping for pod in pods]) == (
        4,
        [True, False, True],
    )
    assert "kept crashing" in output and "Traceback" not in output, output


@pytest.mark.parametrize(
    ("where", "package", "message"),
    [
        ("worker", "raise ImportError('absent')", "cannot import bilevel_vnt"),
        ("worker", "__version__ = '0.0.1'", "has bilevel_vnt version 0.0.1"),
        ("scheduler", "raise ImportError('absent')", None),
    ],
)
def test_only_the_workers_need_the_package(where, package, message, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "bilevel_vnt.py").write_text(package)
    with started_cluster(tmp_path, 1, {where: tmp_path / "other"}) as (address, _):
        if message is None:
            assert bv.solve(bv.generate(4), scheduler=address).status == "optimal"
        else:
            with pytest.raises(bv.UnsupportedError, match=message):
                bv.solve(bv.generate(4), scheduler=address)
