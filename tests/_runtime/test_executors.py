"""A real Dask scheduler and two workers on loopback, in a folder without the model file."""

import csv
import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import bilevel_vnt as bv
from tests.support import ROOT

pytest.importorskip("distributed")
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


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "on-a-worker").touch()
    with ExitStack() as stack:

        def start(*words):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen([*DASK, *words], cwd=folder, **quiet))
            stack.callback(process.kill)
            return process

        start("scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_for_address(folder / "scheduler.json")
        options = [*LOOPBACK, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        yield address, [start("worker", address, *options) for _ in range(2)]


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
